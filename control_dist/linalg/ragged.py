"""Index arithmetic for many small blocks of different sizes, without a loop over the blocks."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]  # NumPy's stubs lose track of float64
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # a scipy.sparse array; SciPy ships no types


def offsets(counts: Ints) -> Ints:
    """Where each run starts, followed by the total length."""
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def owners(counts: Ints) -> Ints:
    """The run to which each element belongs."""
    return np.repeat(np.arange(len(counts)), counts)


def ranges(starts: Ints | int, counts: Ints) -> Ints:
    """All of ``arange(start, start + count)``, end to end."""
    at = offsets(counts)
    places = np.repeat(starts - at[:-1], counts)
    places += np.arange(at[-1])
    return places


def cells(heights: Ints, widths: Ints) -> tuple[Ints, Ints, Ints]:
    """The block, row and column of every entry of row-major blocks laid end to end."""
    areas = heights * widths
    block = owners(areas)
    row, column = np.divmod(ranges(0, areas), widths[block])
    return block, row, column


def tally(owner: Ints, count: int, weights: Ints | Bools | None = None) -> Ints:
    """How many elements, or how much weight, each of `count` owners has."""
    return np.bincount(owner, weights, count).astype(np.int64)


def distinct(values: Ints) -> Ints:
    """The sorted values without repeats. `numpy.unique` hashes, which takes ten times as long."""
    values = np.sort(values)
    return values[np.diff(values, prepend=values[:1] - 1) != 0]


def inverse(permutation: Ints) -> Ints:
    """The permutation that undoes the one given."""
    undo = np.empty_like(permutation)
    undo[permutation] = np.arange(len(permutation))
    return undo


def selector(columns: Ints, width: int, values: Floats | None = None) -> Sparse:
    """The matrix whose row k picks element ``columns[k]``, times ``values[k]``."""
    data = np.ones(len(columns)) if values is None else values
    return sp.csr_array((data, columns, np.arange(len(columns) + 1)), (len(columns), width))


def entry_rows(matrix: Sparse) -> Ints:
    """The row of each stored entry of a CSR matrix."""
    return owners(np.diff(matrix.indptr))


def block_diagonal(flat: Floats, heights: Ints, widths: Ints) -> Sparse:
    """The block-diagonal matrix of row-major blocks laid end to end in `flat`."""
    lengths = np.repeat(widths, heights)
    columns = ranges(np.repeat(offsets(widths)[:-1], heights), lengths)
    return sp.csr_array((flat, columns, offsets(lengths)), (len(lengths), int(widths.sum())))


def _joined(matrices: Sequence[Sparse], shifts: Sequence[int], width: int) -> Sparse:
    lengths = np.concatenate([np.diff(matrix.indptr) for matrix in matrices])
    data = np.concatenate([matrix.data for matrix in matrices])
    columns = [m.indices + np.int64(shift) for m, shift in zip(matrices, shifts, strict=True)]
    return sp.csr_array((data, np.concatenate(columns), offsets(lengths)), (len(lengths), width))


def stacked(*matrices: Sparse) -> Sparse:
    """CSR matrices one above the other, at a fraction of the overhead of SciPy's `vstack`."""
    return _joined(matrices, [0] * len(matrices), matrices[0].shape[1])


def side_by_side(*matrices: Sparse) -> Sparse:
    """CSR matrices along a diagonal, at a fraction of the overhead of SciPy's `block_diag`."""
    *shifts, width = offsets(np.array([matrix.shape[1] for matrix in matrices]))
    return _joined(matrices, shifts, width)


def flat_blocks(matrix: Sparse, axis: "Axis") -> Floats:
    """The square blocks of a block-diagonal CSR matrix, row-major and end to end."""
    starts, row = offsets(axis.sizes**2), entry_rows(matrix)
    row_start = starts[axis.owner] + axis.local * axis.sizes[axis.owner]
    return np.bincount(row_start[row] + axis.local[matrix.indices], matrix.data, starts[-1]).astype(
        float
    )


def congruence(matrix: Sparse, factors: Floats) -> Sparse:
    """``diag(factors) @ matrix @ diag(factors)``, which is exactly symmetric if `matrix` is."""
    both = np.repeat(factors, np.diff(matrix.indptr)) * factors[matrix.indices]
    return sp.csr_array((matrix.data * both, matrix.indices, matrix.indptr), matrix.shape)


def transposed(stack: Floats) -> Floats:
    """Every matrix of a stack, transposed."""
    return stack.swapaxes(-1, -2)


def symmetrized(stack: Floats) -> Floats:
    """The symmetric part of every matrix of a stack."""
    return (stack + transposed(stack)) / 2


class Axis:
    """The rows or columns of a block-sparse matrix.

    Globally they run kind by kind: the first kind for every owner, then the second. Within one
    owner's block the kinds follow each other. ``counts[kind][owner]`` gives the sizes.
    """

    def __init__(self, *counts: Ints) -> None:
        self.counts = np.array(counts, np.int64)
        self.sizes: Ints = self.counts.sum(0)
        self.length = int(self.sizes.sum())

    @cached_property
    def owner(self) -> Ints:
        """The owner of each global position."""
        return np.repeat(np.tile(np.arange(len(self.sizes)), len(self.counts)), self.counts.ravel())

    @cached_property
    def local(self) -> Ints:
        """Each global position's place in its owner's block."""
        return ranges((np.cumsum(self.counts, 0) - self.counts).ravel(), self.counts.ravel())

    @cached_property
    def place(self) -> Ints:
        """Each global position's place once they are sorted by owner."""
        return offsets(self.sizes)[self.owner] + self.local

    @cached_property
    def by_owner(self) -> Ints:
        """The global positions, sorted by owner."""
        return inverse(self.place)


class Groups:
    """Owners with equal keys, so that their blocks stack into one array a group."""

    def __init__(self, *keys: Ints) -> None:
        self.order = np.lexsort(keys)
        ordered = np.array(keys)[:, self.order]
        cuts = np.flatnonzero((ordered[:, 1:] != ordered[:, :-1]).any(0)) + 1
        self.members: list[Ints] = np.split(self.order, cuts) if len(self.order) else []

    def __iter__(self) -> Iterator[Ints]:
        return iter(self.members)

    def _starts(self, areas: Ints) -> Ints:
        starts = np.empty_like(areas)
        starts[self.order] = offsets(areas[self.order])[:-1]
        return starts

    def row_starts(self, rows: Axis, columns: Axis) -> Ints:
        """Where each row starts when all stacks lie end to end in one flat array."""
        starts = self._starts(rows.sizes * columns.sizes)
        return starts[rows.owner] + rows.local * columns.sizes[rows.owner]

    def stacks(self, flat: Floats, rows: Axis, columns: Axis) -> list[Floats]:
        """The stacks that lie end to end in `flat`."""
        stacks = []
        for members in self.members:
            shape = len(members), rows.sizes[members[0]], columns.sizes[members[0]]
            length = shape[0] * shape[1] * shape[2]
            stacks.append(flat[:length].reshape(shape))
            flat = flat[length:]
        return stacks

    def gather(self, matrix: Sparse, rows: Axis, columns: Axis) -> list[Floats]:
        """One stack a group from a CSR matrix whose entries all lie in their owners' blocks."""
        flat = np.zeros(rows.sizes @ columns.sizes)
        at = np.repeat(self.row_starts(rows, columns), np.diff(matrix.indptr))
        at += columns.local[matrix.indices]
        flat[at] = matrix.data
        return self.stacks(flat, rows, columns)

    def flatten(self, stacks: Sequence[NDArray[Any]], areas: Ints) -> NDArray[Any]:
        """The blocks of all stacks, row-major and end to end in the owners' order."""
        if not stacks:
            return np.zeros(0)
        grouped = np.concatenate([stack.ravel() for stack in stacks])
        return grouped[ranges(self._starts(areas), areas)]

    def scatter(self, stacks: Sequence[Floats], rows: Axis, columns: Axis) -> Sparse:
        """The CSR matrix of which `gather` would give these stacks."""
        lengths = columns.sizes[rows.owner]
        row_start = self.row_starts(rows, columns)
        grouped = np.concatenate([np.zeros(0), *(stack.ravel() for stack in stacks)])
        indices = columns.by_owner[ranges(offsets(columns.sizes)[rows.owner], lengths)]
        matrix = sp.csr_array(
            (grouped[ranges(row_start, lengths)], indices, offsets(lengths)),
            (rows.length, columns.length),
        )
        matrix.eliminate_zeros()
        return matrix
