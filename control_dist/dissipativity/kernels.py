"""The dense work on each node's dissipation inequality, compiled. The solver shares none of it."""

import math
from typing import NamedTuple

from ..linalg.ragged import Floats, Ints
from ..linalg.simd.pointers import Pointer, kernel
from ..linalg.simd.products import strided_dot


class Rows(NamedTuple):
    """A CSR matrix."""

    start: Ints
    column: Ints
    value: Floats


class Layout(NamedTuple):
    """Where each coordinate lies among the nodes' square blocks, which are in one flat array."""

    row_start: Ints
    local: Ints  # its place in its block
    size: Ints  # of that block


@kernel
def add_product(
    low: int,
    high: int,
    count: int,
    weight: float,
    left: Rows,
    middle: Rows,
    right: Rows,
    layout: Layout,
    work: Pointer,
    out: Pointer,
) -> None:
    """Add ``weight · leftᵀ middle right`` to the blocks between `low` and `high` of `out`.

    `left` has `count` rows. One call adds all that a block gets, so threads cannot change a result.
    """
    for row in range(count):
        first = left.start[row]
        last = left.start[row + 1]
        if first == last or not low <= layout.row_start[left.column[first]] < high:
            continue
        size = layout.size[left.column[first]]
        for j in range(size):
            work[j] = 0.0
        for entry in range(middle.start[row], middle.start[row + 1]):
            factor = weight * middle.value[entry]
            other = middle.column[entry]
            for k in range(right.start[other], right.start[other + 1]):
                work[layout.local[right.column[k]]] += factor * right.value[k]
        for entry in range(first, last):
            factor = left.value[entry]
            target = out + layout.row_start[left.column[entry]]
            for j in range(size):
                target[j] += factor * work[j]


@kernel
def has_cholesky_factor(
    low: int,
    high: int,
    size: int,
    blocks: Pointer,
    scales: Pointer,
    shifts: Pointer,
    L: Pointer,
    out: Pointer,
) -> None:
    """Say whether each block's symmetric part, scaled and less its diagonal shift, has one."""
    for k in range(low, high):
        block = blocks + k * size * size
        scale = scales + k * size
        out[k] = True
        for i in range(size):
            row = L + i * size
            for j in range(i + 1):
                entry = 0.5 * (block[i * size + j] + block[j * size + i]) * (scale[i] * scale[j])
                entry -= strided_dot(row, 1, L + j * size, 1, j)
                if j < i:
                    row[j] = entry * L[j * size + j]
                elif entry > shifts[k * size + i]:
                    row[i] = 1 / math.sqrt(entry - shifts[k * size + i])
                else:
                    out[k] = False
            if not out[k]:
                break
