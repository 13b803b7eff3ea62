"""Chosen entries of the inverse of ``M + λ E``, at about the cost of its LU factors.

The inverse is the transposed gradient of ``log det``, so running the elimination backwards gives
it wherever the factors have an entry. These are Takahashi's equations (Erisman and Tinney,
Comm. ACM 18, 1975).
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..jit import inlined, kernel
from ..ragged import Floats, Ints, Sparse, entry_rows, inverse
from .pencil import elimination_order, filled_pattern

# Pivots are chosen with the first threshold, and kept until a multiplier exceeds the second.
_PIVOT_THRESHOLD, _LARGEST_MULTIPLIER = 0.01, 1e4
# Fill decays along a chain, and subnormal numbers are slow on many processors.
_NEGLIGIBLE = 1e-150


class SelectedInverse:
    """The entries at `rows` and `columns` of ``(matrix + λ diag(shifted))⁻¹``, and its solves."""

    def __init__(self, matrix: Sparse, shifted: Floats, rows: Ints, columns: Ints) -> None:
        given, size = matrix.tocoo(), len(shifted)
        # The matrix, its diagonal, and zeros that make the factors cover the chosen entries.
        self._rows = np.concatenate([given.row, np.arange(size), columns]).astype(np.int64)
        self._columns = np.concatenate([given.col, np.arange(size), rows]).astype(np.int64)
        self._values, self._shifted = given.data, shifted
        graph = sp.csr_array((np.ones(len(self._rows)), (self._rows, self._columns)), matrix.shape)
        place = inverse(elimination_order(graph))
        self._column_place = place
        self._analyse(place)

    @property
    def entries(self) -> int:
        """The size of the factors."""
        return len(self._constant)

    def _analyse(self, row_place: Ints) -> None:
        """Find the pattern of the factors, with each row moved to its place."""
        size, self._row_place = len(row_place), row_place
        rows, columns = row_place[self._rows], self._column_place[self._columns]
        filled = filled_pattern(rows, columns, size, lambda entries: None)
        keys = entry_rows(filled) * size + filled.indices
        pivots = np.searchsorted(keys, np.arange(size) * (size + 1))
        self._pattern = tuple(a.astype(np.uint32) for a in (filled.indptr, pivots, filled.indices))
        places = np.searchsorted(keys, rows * size + columns)
        own, self._diagonal, self._chosen = np.split(places, np.cumsum([len(self._values), size]))
        self._own, self._constant = own, np.bincount(own, self._values, filled.nnz)

    def load(self, values: Floats) -> None:
        """Give the matrix other entries, in the order of its `tocoo`."""
        if values is not self._values:
            self._values, self._constant = values, np.bincount(self._own, values, self.entries)

    def at(self, base: float, rest: complex) -> np.ndarray:
        """The chosen entries at ``λ = base + rest``. Raises `LinAlgError` if that is a pole."""
        self.factor(base, rest)
        gradient = np.zeros_like(self._factors)
        _invert(*self._pattern, self._factors, np.zeros(len(self._shifted), complex), gradient)
        return gradient[self._chosen]

    def factor(self, base: float, rest: complex) -> None:
        """Go to a point for `solve` alone."""
        if not self._factor(base, rest):
            size, count = len(self._shifted), len(self._values)
            rows, columns = (self._column_place[k[:count]] for k in (self._rows, self._columns))
            shifts = self._shifted[inverse(self._column_place)]
            shift = sp.diags_array(shifts, shape=(size, size))
            matrix = sp.csc_array((self._values, (rows, columns)), (size, size)) + base * shift
            try:
                lu = splu((matrix + complex(rest) * shift).tocsc(), "NATURAL", _PIVOT_THRESHOLD)
            except RuntimeError:
                raise np.linalg.LinAlgError("the point is a pole") from None
            before = self._column_place
            self._column_place = lu.perm_c.astype(np.int64)[before]
            self._analyse(lu.perm_r.astype(np.int64)[before])
            if not self._factor(base, rest):
                raise np.linalg.LinAlgError("the point is a pole but for rounding")

    def _factor(self, base: float, rest: complex) -> bool:
        self._factors = factors = self._constant.astype(complex)
        factors[self._diagonal] = (factors[self._diagonal] + base * self._shifted) + (
            rest * self._shifted
        )
        return bool(_factor(*self._pattern, factors, np.zeros(len(self._shifted), complex)))

    def solve(self, rhs: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The inverse at the last point, or its plain transpose, times the columns of `rhs`."""
        first, last = (self._row_place, self._column_place)[:: -1 if transposed else 1]
        work = np.empty(rhs.shape, complex)
        work[first] = rhs
        (_solve_transposed if transposed else _solve)(*self._pattern, self._factors, work)
        return work[last]


@inlined
def _flushed(value: complex) -> complex:
    return 0j if abs(value.real) + abs(value.imag) <= _NEGLIGIBLE else value


@kernel
def _factor(
    starts: np.ndarray, pivots: np.ndarray, columns: np.ndarray, lu: np.ndarray, row: np.ndarray
) -> bool:
    """Factor in place, in the layout of `kernels`. False if a pivot is too small."""
    for i in range(len(pivots)):
        for entry in range(starts[i], starts[i + 1]):
            row[columns[entry]] = lu[entry]
        for entry in range(starts[i], pivots[i]):
            k = columns[entry]
            multiplier = row[k] = row[k] * lu[pivots[k]]
            if not abs(multiplier.real) + abs(multiplier.imag) < _LARGEST_MULTIPLIER:
                return False
            for above in range(pivots[k] + np.uint32(1), starts[k + np.uint32(1)]):
                row[columns[above]] -= multiplier * lu[above]
        if not abs(row[i]) > _NEGLIGIBLE:
            return False
        row[i] = 1 / row[i]
        for entry in range(starts[i], starts[i + 1]):
            lu[entry] = _flushed(row[columns[entry]])
    return True


@kernel
def _invert(
    starts: np.ndarray,
    pivots: np.ndarray,
    columns: np.ndarray,
    lu: np.ndarray,
    row: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Add the transposed inverse, on the pattern of the factors, to a `gradient` of zeros."""
    for i in range(len(pivots) - 1, -1, -1):
        for entry in range(starts[i], starts[i + 1]):
            row[columns[entry]] = gradient[entry]
        row[i] += lu[pivots[i]]
        for entry in range(np.int64(pivots[i]) - 1, np.int64(starts[i]) - 1, -1):
            k, multiplier, total = columns[entry], lu[entry], 0j
            for above in range(pivots[k] + np.uint32(1), starts[k + np.uint32(1)]):
                total -= row[columns[above]] * lu[above]
                gradient[above] -= multiplier * row[columns[above]]
            row[k] = _flushed(total * lu[pivots[k]])
            gradient[pivots[k]] -= multiplier * row[k]
        for entry in range(starts[i], starts[i + 1]):
            gradient[entry] = row[columns[entry]]


@kernel
def _solve(
    starts: np.ndarray, pivots: np.ndarray, columns: np.ndarray, lu: np.ndarray, x: np.ndarray
) -> None:
    for i in range(len(pivots)):
        for entry in range(starts[i], pivots[i]):
            for k in range(x.shape[1]):
                x[i, k] -= lu[entry] * x[columns[entry], k]
        for k in range(x.shape[1]):
            x[i, k] = _flushed(x[i, k])
    for i in range(len(pivots) - 1, -1, -1):
        for entry in range(pivots[i] + np.uint32(1), starts[i + 1]):
            for k in range(x.shape[1]):
                x[i, k] -= lu[entry] * x[columns[entry], k]
        for k in range(x.shape[1]):
            x[i, k] = _flushed(x[i, k] * lu[pivots[i]])


@kernel
def _solve_transposed(
    starts: np.ndarray, pivots: np.ndarray, columns: np.ndarray, lu: np.ndarray, x: np.ndarray
) -> None:
    for i in range(len(pivots)):
        for k in range(x.shape[1]):
            x[i, k] = _flushed(x[i, k] * lu[pivots[i]])
        for entry in range(pivots[i] + np.uint32(1), starts[i + 1]):
            for k in range(x.shape[1]):
                x[columns[entry], k] -= lu[entry] * x[i, k]
    for i in range(len(pivots) - 1, -1, -1):
        for k in range(x.shape[1]):
            x[i, k] = _flushed(x[i, k])
        for entry in range(starts[i], pivots[i]):
            for k in range(x.shape[1]):
                x[columns[entry], k] -= lu[entry] * x[i, k]
