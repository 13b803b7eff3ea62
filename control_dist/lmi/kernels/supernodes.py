"""Sparse Cholesky factorisation by panels: runs of columns that share their rows."""

from typing import NamedTuple

import numpy as np

from ..._ragged import Floats, Ints
from .jit import accumulate, dot, kernel

# Updates with at least this many multiplications go to BLAS; below it the call costs more.
_BLAS_WORK = 1500
# Stands for an infinite pivot, which holds its unknown still for one step.
_PINNED = 1e-150


class Panels(NamedTuple):
    """The layout of a lower-triangular factor. Each panel is dense and row-major."""

    first_column: Ints
    row_start: Ints
    rows: Ints  # ascending within a panel, starting with its own columns
    value_start: Ints
    panel_of: Ints  # for each column


@kernel
def factor(low: int, high: int, panels: Panels, floor: Floats, room: int, L: Floats) -> None:
    """Finish panels `low` to `high` and subtract them from later ones.

    The diagonal is stored inverted. A pivot that rounding has pushed under its `floor` is pinned.
    """
    first_column, row_start, rows, value_start, panel_of = panels
    update = np.empty(room)
    for panel in range(low, high):
        start, width = first_column[panel], first_column[panel + 1] - first_column[panel]
        top, height = row_start[panel], row_start[panel + 1] - row_start[panel]
        at = value_start[panel]
        for j in range(width):
            pivot = L[at + j * width + j] - dot(L, at + j * width, L, at + j * width, j)
            scale = 1 / np.sqrt(pivot) if pivot > floor[start + j] else _PINNED
            L[at + j * width + j] = scale
            for i in range(j + 1, height):
                row = at + i * width
                L[row + j] = (L[row + j] - dot(L, row, L, at + j * width, j)) * scale

        p = width
        while p < height:  # rows p to q are columns of one later panel
            target = panel_of[rows[top + p]]
            base, stride = first_column[target], first_column[target + 1] - first_column[target]
            q = p + 1
            while q < height and rows[top + q] < base + stride:
                q += 1
            tall, wide = height - p, q - p
            use_blas = tall * wide * width >= _BLAS_WORK
            if use_blas:
                lower = L[at + p * width : at + height * width].reshape(tall, width)
                np.dot(lower, lower[:wide].T, update[: tall * wide].reshape(tall, wide))
            r = row_start[target]
            for i in range(p, height):
                while rows[r] != rows[top + i]:
                    r += 1
                row = value_start[target] + (r - row_start[target]) * stride - base
                if use_blas and rows[top + q - 1] - rows[top + p] == wide - 1:
                    accumulate(-1.0, update, (i - p) * wide, L, row + rows[top + p], wide)
                    continue
                for j in range(p, min(q, i + 1)):
                    if use_blas:
                        product = update[np.uint64((i - p) * wide + j - p)]
                    else:
                        product = dot(L, at + i * width, L, at + j * width, width)
                    L[np.uint64(row + rows[np.uint64(top + j)])] -= product
            p = q


@kernel
def solve(panels: Panels, L: Floats, x: Floats) -> None:
    """Overwrite x with ``(L Lᵀ)⁻¹ x``."""
    first_column, row_start, rows, value_start, _ = panels
    count = len(first_column) - 1
    for panel in range(count):
        start, width = first_column[panel], first_column[panel + 1] - first_column[panel]
        top, at = row_start[panel], value_start[panel]
        for i in range(width):
            row = at + i * width
            x[start + i] = (x[start + i] - dot(L, row, x, start, i)) * L[row + i]
        for i in range(width, row_start[panel + 1] - top):
            x[rows[top + i]] -= dot(L, at + i * width, x, start, width)
    for panel in range(count - 1, -1, -1):
        start, width = first_column[panel], first_column[panel + 1] - first_column[panel]
        top, at = row_start[panel], value_start[panel]
        for i in range(width, row_start[panel + 1] - top):
            accumulate(-x[rows[top + i]], L, at + i * width, x, start, width)
        for i in range(width - 1, -1, -1):
            x[start + i] *= L[at + i * width + i]
            accumulate(-x[start + i], L, at + i * width, x, start, i)
