"""The diagonal of a transfer matrix: the response of output k to input k, at any points."""

from typing import Any, Protocol, TypeAlias

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from ...linalg.dense.realization import Realization
from ...linalg.ragged import Ints
from ...linalg.shifted.pencil import elimination_order
from ...network.parts import Parts

Complexes: TypeAlias = NDArray[Any]

# Pivots on the diagonal keep the factors sparse, and do not depend on the units.
_PIVOT_THRESHOLD = 0.01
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
        outer = nodes.matrix[nodes.rows("zy")[parts.positions("zy")]]
        inputs = nodes.columns("du")[parts.positions("du")]
        is_state = np.arange(size) < n
        constant = sp.diags_array(1.0 * ~is_state, shape=(size, size)) - inner[:, :size]
        # The pattern is the same at every point, so its order of elimination is found once.
        order = elimination_order(constant.tocsr())
        self._constant = constant.tocsr()[order][:, order].tocsc()
        self._shift = sp.diags_array(1.0 * is_state[order], shape=(size, size), format="csc")
        self._B, self._C = inner[order][:, inputs].tocsc(), outer[:, order]
        self._D = outer[:, inputs].diagonal()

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
