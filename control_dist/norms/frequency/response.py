"""The diagonal of a transfer matrix: the response of output k to input k, at any points."""

from typing import Any, Protocol, TypeAlias

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from ...linalg.dense.realization import Realization
from ...linalg.ragged import Ints, Sparse, entry_rows
from ...linalg.shifted.pencil import elimination_order
from ...network.parts import Parts

Complexes: TypeAlias = NDArray[Any]

# Pivots on the diagonal keep the factors sparse, and do not depend on the units.
_PIVOT_THRESHOLD = 0.01
# A message is eliminated beforehand if that adds at most so many entries for each that it removes,
# and if its pivot, which is 1 less the gain of its algebraic loops, is not small.
_GROWTH, _LEAST_PIVOT, _ROUNDS = 1.5, 0.1, 12
# How many inputs go through a sparse factor at a time.
_BATCH = 32
# The Schur form is trusted where it agrees with elimination to this share of 1 or of the value.
_AGREEMENT = 1e-8


class Diagonal(Protocol):
    """``c_k (λ − A)⁻¹ b_k + d_kk``, with a row for each point λ and a column for each k."""

    def __call__(self, points: Complexes, channels: Ints) -> Complexes: ...


class SparseDiagonal:
    """One sparse LU factorisation a point, for the states and the messages together."""

    def __init__(self, parts: Parts) -> None:
        nodes = parts.nodes
        n, route = nodes.totals["x"], nodes.links.route
        size = n + len(route)
        inner = nodes.matrix[np.append(np.arange(n), n + route)]
        inputs = nodes.columns("du")[parts.positions("du")]
        outer = nodes.matrix[nodes.rows("zy")[parts.positions("zy")[: len(inputs)]]]
        identity = sp.diags_array(1.0 * (np.arange(size) >= n), shape=(size, size))
        # The response is the Schur complement of the first block, with λ added for the states.
        blocks = [
            [identity - inner[:, :size], inner[:, inputs]],
            [-outer[:, :size], outer[:, inputs]],
        ]
        matrix, size = _without_cheap_messages(sp.block_array(blocks, format="csr"), n, size)
        # The pattern is the same at every point, so its order of elimination is found once.
        order = elimination_order(matrix[:size, :size])
        inner, outer = matrix[order], matrix[size:]
        self._constant, self._B = inner[:, order].tocsc(), inner[:, size:].tocsc()
        self._C, self._D = -outer[:, order], outer[:, size:].diagonal()
        self._shift = sp.diags_array(1.0 * (order < n), shape=(size, size), format="csc")

    def __call__(self, points: Complexes, channels: Ints) -> Complexes:
        values = np.empty((len(points), len(channels)), complex)
        batches = [slice(first, first + _BATCH) for first in range(0, len(channels), _BATCH)]
        ends = [(self._B[:, channels[at]], self._C[channels[at]]) for at in batches]
        for row, point in zip(values, points, strict=True):
            pencil = self._constant + point * self._shift
            factors = splu(pencil, "NATURAL", _PIVOT_THRESHOLD, relax=1, panel_size=1)
            for at, (B, C) in zip(batches, ends, strict=True):
                row[at] = np.diagonal(C @ factors.solve(B.toarray()))
        return values + self._D[channels]


def _without_cheap_messages(matrix: Sparse, first: int, stop: int) -> tuple[Sparse, int]:
    """Eliminate those variables from `first` to `stop` that add few entries, and move `stop` down.

    Their pivots do not depend on the frequency, so this is done once instead of at each.
    """
    random = np.random.default_rng(0)
    for _ in range(_ROUNDS):
        size, pivots = matrix.shape[0], matrix.diagonal()
        rows, columns = entry_rows(matrix), matrix.indices
        reads, readers = np.diff(matrix.indptr) - 1, np.bincount(columns, minlength=size) - 1
        chosen = (reads * readers <= _GROWTH * (reads + readers)) & (abs(pivots) >= _LEAST_PIVOT)
        chosen[:first] = chosen[stop:] = False
        # Of two that are coupled, one waits for a later round.
        clash, rank = chosen[rows] & chosen[columns] & (rows != columns), random.permutation(size)
        chosen[np.where(rank[rows] < rank[columns], rows, columns)[clash]] = False
        if not chosen.any():
            break
        kept, solved = matrix[~chosen], sp.diags_array(1 / pivots[chosen]) @ matrix[chosen]
        matrix = (kept[:, ~chosen] - kept[:, chosen] @ solved[:, ~chosen]).tocsr()
        stop -= int(chosen.sum())
    return matrix, stop


class DenseDiagonal:
    """One triangular solve a point, in the complex Schur form of `A`.

    That form mixes all states, which can spoil a stiff or far from normal system. So the largest
    value of each call is checked by elimination on `A` itself, which takes over if they differ.
    """

    def __init__(self, system: Realization) -> None:
        self._system = system = system.balanced()
        self._schur, basis = la.rsf2csf(*la.schur(system.A))
        self._B, self._C = basis.conj().T @ system.B, system.C @ basis
        self.poles: Complexes = np.diag(self._schur)

    def __call__(self, points: Complexes, channels: Ints) -> Complexes:
        shifted, B, C = np.asfortranarray(-self._schur), self._B[:, channels], self._C[channels]
        values = np.empty((len(points), len(channels)), complex)
        for row, point in zip(values, points, strict=True):
            np.fill_diagonal(shifted, point - self.poles)
            row[:] = (C.T * la.lapack.ztrtrs(shifted, B)[0]).sum(0)
        largest = abs(values).max(1).argmax()
        check = self._eliminated(points[largest], channels)
        if not (abs(values[largest] - check) <= _AGREEMENT * (1 + abs(check))).all():
            values = np.array([self._eliminated(point, channels) for point in points])
        return values + self._system.D[channels, channels]

    def _eliminated(self, point: complex, channels: Ints) -> Complexes:
        A, B, C = self._system.A, self._system.B[:, channels], self._system.C[channels]
        return (C.T * np.linalg.solve(point * np.eye(len(A)) - A, B)).sum(0)
