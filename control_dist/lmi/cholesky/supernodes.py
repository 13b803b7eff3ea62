"""Sparse Cholesky factorisation by panels: runs of columns that share their rows."""

from typing import NamedTuple

import numpy as np
from numba import uint64

from ...linalg.jit import accumulate, dot, inlined, kernel
from ...linalg.ragged import Bools, Floats, Ints

# Wide enough for BLAS to run near its peak, and narrow enough that it does most of the work.
PANEL_WIDTH = 64
_STRIP = 64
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


@inlined
def _finish(at: int, width: int, height: int, floor: Floats, work: Floats, L: Floats) -> None:
    """Factor one panel. The diagonal is stored inverted, and a pivot under `floor` is pinned."""
    for j in range(width):
        pivot = L[at + j * width + j] - dot(L, at + j * width, L, at + j * width, j)
        scale = 1 / np.sqrt(pivot) if pivot > floor[j] else _PINNED
        L[at + j * width + j] = scale
        for i in range(j + 1, width):
            row = at + i * width
            L[row + j] = (L[row + j] - dot(L, row, L, at + j * width, j)) * scale

    # The rows below are solved a strip at a time, transposed so that the inner loops are long.
    for first in range(width, height, _STRIP):
        n, strip = uint64(min(_STRIP, height - first)), uint64(at + first * width)
        for j in range(width):
            own, row, k = uint64(j * _STRIP), at + j * width, 0
            for i in range(n):
                work[own + i] = L[strip + i * uint64(width) + uint64(j)]
            while k + 4 <= j:
                a, b, c, d = L[row + k], L[row + k + 1], L[row + k + 2], L[row + k + 3]
                p, step = uint64(k * _STRIP), uint64(_STRIP)
                q, r, s = p + step, p + step + step, p + step + step + step
                for i in range(n):
                    work[own + i] -= (
                        a * work[p + i] + b * work[q + i] + c * work[r + i] + d * work[s + i]
                    )
                k += 4
            for rest in range(k, j):
                accumulate(-L[row + rest], work, rest * _STRIP, work, own, n)
            scale = L[row + j]
            for i in range(n):
                work[own + i] *= scale
                L[strip + i * uint64(width) + uint64(j)] = work[own + i]


@kernel
def factor(
    chosen: Ints, finish: bool, targets: Bools, panels: Panels, floor: Floats, room: int, L: Floats
) -> None:
    """Subtract the `chosen` panels from the later ones among `targets`, after any `finish`."""
    first_column, row_start, rows, value_start, panel_of = panels
    update = np.empty(max(room, _STRIP * PANEL_WIDTH))
    for panel in chosen:
        start, width = first_column[panel], first_column[panel + 1] - first_column[panel]
        top, height = row_start[panel], row_start[panel + 1] - row_start[panel]
        at = value_start[panel]
        if finish:
            _finish(at, width, height, floor[start:], update, L)

        q = width
        while q < height:  # rows p to q are columns of one later panel
            p, target = q, panel_of[rows[top + q]]
            base, stride = first_column[target], first_column[target + 1] - first_column[target]
            while q < height and rows[top + q] < base + stride:
                q += 1
            if not targets[target]:
                continue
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
                        product = update[uint64((i - p) * wide + j - p)]
                    else:
                        product = dot(L, at + i * width, L, at + j * width, width)
                    L[uint64(row + rows[uint64(top + j)])] -= product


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
