"""State-space realizations of transfer functions that keep every pole.

`control.ss` removes uncontrollable and unobservable states by a tolerance that depends on the
units of time and of the signals, so it drops poles that lie far apart. Its result is kept where
it has the right frequency response, since initial states refer to its coordinates. Otherwise the
entries are put in companion form, and only the states that they repeat are removed.
"""

from fractions import Fraction
from typing import TypeAlias

import control as ct
import numpy as np

from ...linalg.ragged import Floats

# Rows of (numerator, denominator), with the highest power first.
Entries: TypeAlias = list[list[tuple[Floats, Floats]]]
Matrices: TypeAlias = tuple[Floats, Floats, Floats, Floats]

# The relative error allowed in each entry of the response, and what rounding adds to a sum.
_RESPONSE_TOLERANCE, _ROUNDING = 1e-8, 1e-15
# The response is compared along this ray, which stable poles and zeros do not come near.
_RAY = np.exp(1.1j)
# A pole this near z = 1 may be a rounded integrator, which has no static gain to compare.
_NEAR_ONE = 1e-9
# SciPy, under `control.ss`, warns of a leading coefficient this small and drops it.
_DROPPED_COEFFICIENT = 2e-14
# In turn: how much of an entry may be left by cancellation for it to count as zero.
_CANCELLATION_TOLERANCES = 1e-6, 1e-9, 1e-12
# In turn: the share of a matrix's largest entry below which `control.ss` may have meant zero.
_RESIDUES = 1e-11, 1e-13, 1e-15, 0


def realize(system: ct.TransferFunction) -> ct.StateSpace:
    """A realization of a proper transfer function, with its labels."""
    entries = _entries(system)
    poles = _poles(entries)
    discrete = system.isdtime(strict=True)
    if not len(poles):
        return ct.ss(system)
    offsets = np.where(abs(poles - 1) > _NEAR_ONE, poles - 1, 0) if discrete else poles
    response = exact_response = _TransferValues(entries, abs(offsets), float(discrete))
    tiny = any(0 < abs(n[0] / d[0]) <= _DROPPED_COEFFICIENT for row in entries for n, d in row)
    shift = discrete and _crowd_at_one(poles)
    if shift:
        entries = _in_powers_about_one(entries)
        exact_response = _TransferValues(entries, abs(offsets), 0.0)
    candidates: list[Matrices] = []
    if not tiny:
        usual = ct.ss(system)
        D = usual.D
        for share in _RESIDUES:
            A, B, C = (_without_residue(M, share) for M in (usual.A, usual.B, usual.C))
            if exact_response.is_that_of((A - shift * np.eye(len(A)), B, C, D)):
                usual.A, usual.B, usual.C = A, B, C
                return usual
        candidates.append((A, B, C, D))

    graded = shift or not discrete
    exact = [_by_columns(entries, graded), _by_rows(entries, graded)]
    reduced = [_minimal(form, small) for small in _CANCELLATION_TOLERANCES for form in exact]
    forms = [(A + shift * np.eye(len(A)), B, C, D) for A, B, C, D in exact + reduced]
    right = forms[:2] + [form for form in forms[2:] + candidates if response.is_that_of(form)]
    return ct.StateSpace(
        *min(right, key=lambda form: len(form[0])),
        system.dt,
        inputs=system.input_labels,
        outputs=system.output_labels,
        remove_useless_states=False,
    )


def _without_residue(matrix: Floats, share: float) -> Floats:
    """Rounding in place of a zero would link nodes, and would spoil the scaling of their states."""
    return np.where(abs(matrix) > share * abs(matrix).max(initial=0), matrix, 0.0)


def realize_by_rows(system: ct.TransferFunction) -> Matrices:
    """A realization, not always minimal, in which each state belongs to one output."""
    entries, discrete = _entries(system), system.isdtime(strict=True)
    shift = discrete and _crowd_at_one(_poles(entries))
    if shift:
        entries = _in_powers_about_one(entries)
    A, B, C, D = _by_rows(entries, shift or not discrete)
    return A + shift * np.eye(len(A)), B, C, D


def _entries(system: ct.TransferFunction) -> Entries:
    return [
        [(np.asarray(n, float), np.asarray(d, float)) for n, d in zip(*row, strict=True)]
        for row in zip(system.num_array, system.den_array, strict=True)
    ]


def _poles(entries: Entries) -> Floats:
    return np.concatenate([np.zeros(0), *map(np.roots, _denominators(entries))])


def _crowd_at_one(poles: Floats) -> bool:
    """Slow poles crowd at z = 1, where powers of z − 1 hold them apart and powers of z do not."""
    return bool(len(poles) and poles.real.mean() > 0.5)


def _denominators(entries: Entries) -> list[Floats]:
    """The distinct monic denominators of the entries that are not zero."""
    monic = (d / d[0] for row in entries for n, d in row if n.any())
    return list({d.tobytes(): d for d in monic}.values())


class _TransferValues:
    """A transfer function's values at `origin` and at its poles' distances from there."""

    def __init__(self, entries: Entries, speeds: Floats, origin: float) -> None:
        octaves = np.unique(np.round(np.log2(speeds[speeds > 0]))) if speeds.any() else np.zeros(1)
        points = origin + _RAY * 2 ** np.r_[octaves[0] - 3, octaves, octaves[-1] + 1]
        if speeds.all():
            points = np.append(points, origin)
        self._points = points
        self._values = np.zeros((len(points), len(entries), len(entries[0])), complex)
        rounding = np.zeros(self._values.shape)
        with np.errstate(all="ignore"):
            for i, j in np.ndindex(rounding.shape[1:]):
                n, d = entries[i][j]
                below = np.polyval(d, points)
                self._values[:, i, j] = value = np.polyval(n, points) / below
                terms = np.polyval(abs(n), abs(points)) + abs(value) * np.polyval(
                    abs(d), abs(points)
                )
                rounding[:, i, j] = terms / abs(below)
            size = abs(self._values)
            # A zero is judged beside the entry's slow response, or else beside its row and column.
            size = np.where(size, size, size[0])
            beside = np.minimum(size.max(1, keepdims=True), size.max(2, keepdims=True))
            self._allowed = (
                _RESPONSE_TOLERANCE * np.where(size, size, beside) + _ROUNDING * rounding
            )

    def is_that_of(self, form: Matrices) -> bool:
        """Whether a realization has these values."""
        A, B, C, D = form
        with np.errstate(all="ignore"):
            try:
                values = C @ np.linalg.solve(self._points[:, None, None] * np.eye(len(A)) - A, B)
            except np.linalg.LinAlgError:
                return False
            return bool((abs(values + D - self._values) <= self._allowed).all())


def _in_powers_about_one(entries: Entries) -> Entries:
    return [[(_about_one(n), _about_one(d)) for n, d in row] for row in entries]


def _about_one(polynomial: Floats) -> Floats:
    """The coefficients in powers of ``z − 1``, by Horner's rule without rounding."""
    exact = [Fraction(coefficient) for coefficient in polynomial]
    for end in range(len(exact), 1, -1):
        for k in range(1, end):
            exact[k] += exact[k - 1]
    return np.array(exact, float)


def _dual(form: Matrices) -> Matrices:
    A, B, C, D = form
    return A.T, C.T, B.T, D.T


def _by_rows(entries: Entries, graded: bool) -> Matrices:
    return _dual(_by_columns([list(column) for column in zip(*entries, strict=True)], graded))


def _by_columns(entries: Entries, graded: bool) -> Matrices:
    """A controllable companion form for each distinct denominator of each column.

    If `graded`, each state is the last one's derivative over the next pole's size, so that the
    states are alike in size. The factors are powers of two, which leaves the coefficients exact.
    """
    columns = list(zip(*entries, strict=True))
    blocks = [(j, d) for j, column in enumerate(columns) for d in _denominators([list(column)])]
    total, start = sum(len(d) - 1 for _, d in blocks), 0
    A, B = np.zeros((total, total)), np.zeros((total, len(columns)))
    C = np.zeros((len(entries), total))
    D = np.array([[n[0] / d[0] * (len(n) == len(d)) for n, d in row] for row in entries])
    for j, monic in blocks:
        order = len(monic) - 1
        if not order:
            continue
        speeds = np.sort(abs(np.roots(monic))) if graded else np.ones(order)
        speeds[speeds == 0] = speeds[speeds > 0].min() if speeds.any() else 1
        speeds = 2 ** np.round(np.log2(speeds))
        # State k is ``s^k / denominator``, times the speeds from k on.
        scale, here = np.cumprod(speeds[::-1])[::-1], slice(start, start + order)
        start += order
        A[here, here] = np.diag(speeds[:-1], 1)
        A[start - 1, here], B[start - 1, j] = -monic[:0:-1] * speeds[-1] / scale, speeds[-1]
        for i, (n, d) in enumerate(columns[j]):
            if np.array_equal(d / d[0], monic):
                rest = np.pad(n / d[0], (len(d) - len(n), 0)) - D[i, j] * monic
                C[i, here] = rest[:0:-1] / scale
    return A, B, C, D


def _minimal(form: Matrices, tolerance: float) -> Matrices:
    with np.errstate(all="ignore"):
        return _controllable(_dual(_controllable(_dual(form), tolerance)), tolerance)


def _controllable(form: Matrices, tolerance: float) -> Matrices:
    """The controllable part, by the staircase algorithm with Gaussian elimination.

    An entry is zero if it is small beside the terms that made it, which no unit changes.
    """
    A, B, C, D = form
    n, m = B.shape
    matrix = np.block([[B, A], [D, C]])
    terms, found = abs(matrix), 0
    for column in range(m + n):
        if column >= m + found or found == n:
            break
        if not matrix[found:n, column].any():
            continue
        pivot = found + int(abs(matrix[found:n, column]).argmax())
        for array in (matrix, terms):
            array[[found, pivot]] = array[[pivot, found]]
            array[:, [m + found, m + pivot]] = array[:, [m + pivot, m + found]]
        factors = matrix[found + 1 : n, column] / matrix[found, column]
        for array, down, across in (
            (matrix, -factors, factors),
            (terms, abs(factors), abs(factors)),
        ):
            array[found + 1 : n] += np.outer(down, array[found])
            array[:, m + found] += array[:, m + found + 1 :] @ across
        matrix[abs(matrix) <= tolerance * terms] = 0
        found += 1
    if found == n:
        return form
    kept = slice(m, m + found)
    return matrix[:found, kept], matrix[:found, :m], matrix[n:, kept], D
