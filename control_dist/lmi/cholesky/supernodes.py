"""Sparse Cholesky factorisation by panels: runs of columns that share their rows.

This is the right-looking supernodal method (Davis, Direct Methods for Sparse Linear Systems,
chapter 4). Kernels read up to `LANES` numbers beyond a column, so L ends with that many spare ones.
"""

import math
from typing import NamedTuple

from ...linalg.ragged import Ints
from ...linalg.simd.lanes import LANES, total
from ...linalg.simd.pointers import Pointer, kernel, store_first, windows
from ...linalg.simd.products import strided_dot, subtract_product

# Wide enough for BLAS to run near its peak, and narrow enough that it does most of the work.
PANEL_WIDTH = 64
# Updates with at least this many multiplications go to BLAS; below it the call costs more.
_BLAS_WORK = 4000
# Stands for an infinite pivot, which holds its unknown still for one step.
_PINNED = 1e-150
# What `factor` is to do with a panel: one or both of these.
FINISH, UPDATE = 1, 2


class Panels(NamedTuple):
    """The layout of a lower-triangular factor. Each panel is dense and column-major."""

    first_column: Ints
    row_start: Ints
    rows: Ints  # ascending within a panel, starting with its own columns
    value_start: Ints
    panel_of: Ints  # for each column


@kernel
def factor(
    count: int,
    chosen: Pointer,
    tasks: Pointer,
    targets: Pointer,
    panels: Panels,
    floor: Pointer,
    work: Pointer,
    place: Pointer,
    L: Pointer,
) -> None:
    """Finish each `chosen` panel, and subtract it from the later ones among `targets`.

    The diagonal is stored inverted, and a pivot under `floor` is pinned.
    """
    first_column, row_start, all_rows, value_start, panel_of = panels
    for k in range(count):
        panel = chosen[k]
        start, rows, own = first_column[panel], all_rows + row_start[panel], L + value_start[panel]
        width, height = first_column[panel + 1] - start, row_start[panel + 1] - row_start[panel]
        i = 0 if tasks[k] & FINISH else height
        while i < height:  # a strip of rows at a time
            strip = windows(own + i)
            for j in range(min(width, i + LANES)):
                column = own + j * height
                if j >= i:
                    pivot = column[j] - strided_dot(own + j, height, own + j, height, j)
                    scale = 1 / math.sqrt(pivot) if pivot > floor[start + j] else _PINNED
                else:
                    scale = column[j]
                rest = strip[j * height] - strided_dot(strip, height, own + j, height, j)
                store_first(column + i, rest * scale, height - i)
                column[j] = scale
            i += LANES

        q = width if tasks[k] & UPDATE else height
        while q < height:  # rows p to q are columns of one later panel
            p, target = q, panel_of[rows[q]]
            while q < height and rows[q] < first_column[target + 1]:
                q += 1
            if not targets[target]:
                continue
            tall, wide, source = height - p, q - p, own + p
            into, their_rows = L + value_start[target], all_rows + row_start[target]
            stride, r = row_start[target + 1] - row_start[target], 0
            for i in range(tall):
                while their_rows[r] != rows[p + i]:
                    r += 1
                place[i] = r
            use_blas = tall * wide * width >= _BLAS_WORK
            if use_blas and r - place[0] == tall - 1:
                corner = into + place[0] * (stride + 1)
                subtract_product(source, height, tall, wide, width, 1.0, corner, stride)
                continue
            if use_blas:
                subtract_product(source, height, tall, wide, width, 0.0, work, tall)
            for j in range(wide):
                column, update, i = into + place[j] * stride, work + j * tall, j
                while i < tall and not use_blas:
                    product = strided_dot(windows(source + i), height, source + j, height, width)
                    windows(update)[i] = 0.0 - product
                    i += LANES
                for i in range(j, tall):
                    column[place[i]] += update[i]


@kernel
def substitute(
    count: int,
    chosen: Pointer,
    forward: bool,
    panels: Panels,
    work: Pointer,
    L: Pointer,
    x: Pointer,
) -> None:
    """Take the `chosen` panels' part in solving with L, or in reverse order with Lᵀ."""
    first_column, row_start, all_rows, value_start, _ = panels
    for k in range(count):
        panel = chosen[k if forward else count - 1 - k]
        own, height = L + value_start[panel], row_start[panel + 1] - row_start[panel]
        part, width = x + first_column[panel], first_column[panel + 1] - first_column[panel]
        rows, tall = all_rows + row_start[panel] + width, height - width
        strips, last = (tall + LANES - 1) // LANES, width - 1
        if forward:
            for j in range(width):
                rest = part[j] - strided_dot(own + j, height, part, 1, j)
                part[j] = rest * own[j * height + j]
            for i in range(strips):
                strip = windows(own + width + i * LANES)
                windows(work)[i * LANES] = strided_dot(strip, height, part, 1, width)
            for i in range(tall):
                x[rows[i]] -= work[i]
            continue
        windows(work)[tall] = 0.0
        for i in range(tall):
            work[i] = x[rows[i]]
        for j in range(last, -1, -1):
            column = own + j * height
            rest = total(strided_dot(windows(column + width), LANES, windows(work), LANES, strips))
            rest += strided_dot(column + last, -1, part + last, -1, last - j)
            part[j] = (part[j] - rest) * column[j]
