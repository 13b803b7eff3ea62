"""Unobservable modes of a sparse system, by the Popov–Belevitch–Hautus test.

A mode at `λ` is unobservable if ``[A − λI; C] v = 0`` has a solution. It is found by inverse
iteration on the augmented system of that least-squares problem (Björck, *Numerical Methods for
Least Squares Problems*, 1996). It counts only if each equation holds to the rounding of its own
terms, since a long stable cascade has vectors with a tiny residual at any `λ`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, structural_rank
from scipy.sparse.linalg import splu

from ..linalg.dense.lyapunov import balancing, margins
from ..linalg.ragged import Bools, Floats, Ints, Sparse, entry_rows

# An equation holds if what is left is this share of its terms,
_CANCELLED = 1e-12
# or this share of its largest coefficient: sampling and linearising leave such dust for zeros.
_DUST = 1e-14
# Inverse iteration tells singular values apart down to this size.
_REGULARISATION = 1e-12
# A computed eigenvalue or eigenvector is taken to be this accurate.
_ROUGH = 1e-9
# A matrix this full is factored as a dense one.
_DENSE_SHARE = 0.05
_SWEEPS, _ELIMINATION_ROUNDS, _MOST_CANDIDATES = 12, 30, 20


@dataclass(frozen=True, eq=False)
class ObservedPencil:
    """``[λ x; 0] = matrix @ [x; s]``, with `x` the first `nstates` unknowns.

    The rows are the dynamics, then one for each algebraic unknown `s`, and then the outputs.
    """

    matrix: Sparse
    nstates: int
    discrete: bool

    def at(self, pole: complex) -> tuple[Sparse, Sparse]:
        """The matrix of the test at `pole`, and the size of the terms in each of its entries."""
        at = np.arange(self.nstates)
        shift = sp.csr_array((np.full(self.nstates, pole), (at, at)), self.matrix.shape)
        return self.matrix - shift, abs(self.matrix) + abs(shift)

    def unobserved(self) -> Bools:
        """The unknowns that the pattern alone does not force to zero, at whatever pole."""
        size = abs(self.matrix)
        rows, n = entry_rows(size), self.nstates
        coupling = (rows != size.indices) | (rows >= n)
        firm = size.data > _CANCELLED * _largest(rows, size.data, size.shape[0])[rows]
        rows, columns, firm = rows[coupling], size.indices[coupling], firm[coupling]
        free = np.ones(size.shape[1], bool)
        for _ in range(_ELIMINATION_ROUNDS):
            terms = np.bincount(rows, minlength=size.shape[0])
            terms[:n] += free[:n]
            forced = columns[(terms[rows] == 1) & firm]
            if not len(forced):
                break
            free[forced] = False
            left = free[columns]
            rows, columns, firm = rows[left], columns[left], firm[left]
        return free


def unobservable_vectors(
    pencil: ObservedPencil, pole: complex, free: Bools
) -> tuple[np.ndarray, Ints]:
    """One solution of the test in each independent part of the system that has one.

    Returns their sum, and for each unknown the number of its solution, or −1. Only the `free`
    unknowns take part.
    """
    matrix, terms = pencil.at(pole)
    units = _units(abs(matrix))
    matrix, terms = (part @ sp.diags_array(units) for part in (matrix, terms))
    rows = entry_rows(terms)
    largest = _largest(rows, terms.data, terms.shape[0])
    vector, group = np.zeros(len(free), matrix.dtype), np.full(len(free), -1)
    columns, sizes, weights, count = np.flatnonzero(free), np.ones(len(free)), largest, 0
    # A further pass is in the units of the last one's result, to get its small entries right.
    for first in True, False, False:
        if not len(columns):
            break
        scaled = sp.diags_array(1 / np.where(weights > 0, weights, 1)) @ matrix[:, columns]
        scaled = scaled @ sp.diags_array(sizes[columns])
        if _clearly_regular(scaled[columns]):
            break
        found, part, residual = _least_vectors(scaled)
        trial, owner = np.zeros_like(vector), np.full(len(free), -1)
        trial[columns], owner[columns] = found * (abs(found) > _ROUGH) * sizes[columns], part
        faint = np.zeros(len(free), bool)
        faint[columns] = first & (abs(found) > _DUST)
        sizes = abs(trial)
        nearby = _largest(rows, sizes[terms.indices], len(largest))
        weights = terms @ sizes + _DUST / _CANCELLED * largest * nearby
        broken = ~(abs(matrix @ trial) <= _CANCELLED * weights)
        failed = np.zeros(len(residual), bool)
        failed[owner[terms.indices[broken[rows] & (sizes[terms.indices] > 0)]]] = True
        good = (sizes > 0) & ~failed[owner]
        vector[good], group[good] = trial[good], count + owner[good]
        count += len(residual)
        # Entries that were too small to trust may be what the equations lack.
        missing = _ROUGH * (faint & (sizes == 0))
        sizes = sizes + missing
        weights = weights + terms @ missing
        columns = np.flatnonzero((sizes > 0) & (failed & (residual < _ROUGH))[owner])
    group[group >= 0] = np.unique(group[group >= 0], return_inverse=True)[1]
    return vector * units, group


def candidate_poles(pencil: ObservedPencil, free: Bools, classes: Ints) -> list[complex]:
    """Poles on or beyond the boundary that may be unobservable, one of each conjugate pair.

    The search is dense, among the vectors that are constant on each class of the `free` states.
    """
    n, matrix = pencil.nstates, pencil.matrix
    x, s = np.flatnonzero(free[:n]), n + np.flatnonzero(free[n:])
    _, first, classes = np.unique(classes[x], return_index=True, return_inverse=True)
    basis = sp.csr_array((np.ones(len(x)), (np.arange(len(x)), classes)))
    images = matrix[:, x] @ basis
    if len(s):
        try:
            messages = splu(matrix[s][:, s].tocsc()).solve(images[s].toarray())
        except RuntimeError:
            return []
        images = images - matrix[:, s] @ sp.csr_array(messages)
    A = images[x[first]].toarray()
    scale = balancing(A)
    others = np.setdiff1d(np.arange(matrix.shape[0]), np.append(x, s))
    outputs = images[others] @ sp.diags_array(scale)
    # A row whose terms have cancelled is no output.
    lengths, terms = abs(outputs).sum(1), abs(matrix[others][:, np.append(x, s)]).sum(1)
    lengths[lengths <= _ROUGH * terms * scale.min()] = np.inf
    outputs = sp.diags_array(1 / lengths) @ outputs
    A = A * scale / scale[:, None]
    size = abs(A - pencil.discrete * np.eye(len(A))).max()
    # Output injection moves every pole but the unobservable ones, and so splits repeated poles.
    gram = (outputs.T @ outputs).toarray()
    gram /= abs(gram).max() or 1.0
    injection = np.random.default_rng(0).normal(size=A.shape) @ gram * (size / len(A) ** 0.5)
    poles, vectors = la.eig(A + injection)
    observability, margin = la.norm(gram @ vectors, axis=0), margins(poles, pencil.discrete)
    tolerance = _ROUGH * (1.0 if pencil.discrete else size)
    poles = np.where(abs(poles.imag) > tolerance, poles, poles.real)
    edge = abs(margin) <= tolerance
    poles[edge] = poles[edge] / abs(poles[edge]) if pencil.discrete else 1j * poles[edge].imag
    wanted = (observability < _ROUGH) & (poles.imag >= 0)
    wanted &= np.where(edge, poles.imag > 0, margin < 0)
    distinct: list[complex] = []
    for pole in poles[wanted][np.argsort(observability[wanted])]:
        if all(abs(pole - other) > _CANCELLED * abs(pole) for other in distinct):
            distinct.append(complex(pole) if pole.imag else float(pole.real))
    return distinct[:_MOST_CANDIDATES]


def _largest(group: Ints, values: Floats, count: int) -> Floats:
    largest = np.zeros(count)
    np.maximum.at(largest, group, values)
    return largest


def _units(size: Sparse) -> Floats:
    """Factors for the columns that, with others for the rows, make the largest entries equal."""
    rows, values, units = entry_rows(size), size.data, np.ones(size.shape[1])
    for _ in range(_SWEEPS):
        down = np.sqrt(_largest(rows, values, size.shape[0]))
        across = np.sqrt(_largest(size.indices, values, size.shape[1]))
        down[down == 0], across[across == 0] = 1, 1
        values, units = values / down[rows] / across[size.indices], units / across
    return np.exp2(np.round(np.log2(units)))


def _clearly_regular(square: Sparse) -> bool:
    """Whether the dynamics alone rule out a mode, which takes a far smaller factorisation."""
    if square.nnz > _DENSE_SHARE * square.shape[0] ** 2:
        return False
    # On a matrix whose pattern is singular, SuperLU calls BLAS with illegal arguments.
    if structural_rank(sp.csr_array(square != 0)) < square.shape[0]:
        return False
    try:
        factors = splu(square.tocsc())
    except RuntimeError:
        return False
    response = factors.solve(np.random.default_rng(0).normal(size=square.shape[0]))
    return bool(abs(response).max() < 1e-2 / _ROUGH)


def _least_vectors(matrix: Sparse) -> tuple[np.ndarray, Ints, Floats]:
    """The last singular vector of each independent part, each column's part, and the residuals."""
    matrix = matrix[np.diff(matrix.indptr) > 0]
    height, width = matrix.shape
    blocks = [
        [-_REGULARISATION * sp.eye_array(height), matrix],
        [matrix.conj().T, _REGULARISATION * sp.eye_array(width)],
    ]
    augmented = sp.block_array(blocks, format="csr")
    count, part = connected_components(abs(augmented), directed=False)
    solve = _solver(augmented)

    def normalised(vector: np.ndarray) -> np.ndarray:
        return (
            vector / np.maximum(_largest(part[height:], abs(vector), count), 1e-300)[part[height:]]
        )

    vector = np.random.default_rng(0).uniform(1, 2, width).astype(matrix.dtype)
    for _ in range(4):
        vector = normalised(solve(np.append(np.zeros(height), vector))[height:])
    residual = _largest(part[:height], abs(matrix @ vector), count)
    # The same step as a correction, which takes out the rounding of the factors.
    correction = solve(np.append(matrix @ vector, np.zeros(width)))[height:]
    small = _largest(part[height:], abs(correction), count) < 0.5
    return normalised(vector - correction * small[part[height:]]), part[height:], residual


def _solver(matrix: Sparse) -> Callable[[np.ndarray], np.ndarray]:
    if matrix.nnz > _DENSE_SHARE * matrix.shape[0] ** 2:
        return partial(la.lu_solve, la.lu_factor(matrix.toarray()))
    lengths = np.diff(matrix.indptr)
    long = lengths > 2 * np.sqrt(len(lengths)) + 10 * np.median(lengths)
    short = np.flatnonzero(~long)
    factors = splu(matrix[short][:, short].tocsc())
    if not long.any():
        return factors.solve
    # Long rows would fill the factors, so they border them. The inner matrix may be all but
    # singular, which refinement makes up for (Govaerts and Pryce, BIT 30, 1990).
    across, border = matrix[long][:, short], factors.solve(matrix[short][:, long].toarray())
    corner = la.lu_factor(matrix[long][:, long].toarray() - across @ border)

    def solve(right: np.ndarray) -> np.ndarray:
        solution = np.zeros(len(right), matrix.dtype)
        for _ in range(3):
            left = right - matrix @ solution
            inner = factors.solve(left[short])
            outer = la.lu_solve(corner, left[long] - across @ inner)
            solution[short] += inner - border @ outer
            solution[long] += outer
        return solution

    return solve
