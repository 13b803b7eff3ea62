"""Sparse Cholesky factorisation by panels: runs of columns that share their rows.

This is the right-looking supernodal method (Davis, Direct Methods for Sparse Linear Systems,
chapter 4). Kernels read up to `TILE_ROWS` numbers beyond a column, so L ends with spare ones.
"""

import math
from typing import NamedTuple

from ...linalg.ragged import Ints
from ...linalg.simd.lanes import LANES, total
from ...linalg.simd.pointers import Pointer, kernel, prefetch, store_first, windows
from ...linalg.simd.products import TILE_COLUMNS, TILE_ROWS, strided_dot, tile_product

# Wider panels scatter fewer updates, and narrower ones stay in the cache.
PANEL_WIDTH = 48
# The processor does not foresee the way through small panels, so it is told this far ahead.
_AHEAD = 1024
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
    scales: Pointer,
    tile: Pointer,
    place: Pointer,
    L: Pointer,
) -> None:
    """Finish each `chosen` panel, and subtract it from the later ones among `targets`.

    The reciprocals of the diagonal go to `scales`, and a pivot under `floor` is pinned.
    """
    first_column, row_start, all_rows, value_start, panel_of = panels
    for k in range(count):
        panel = chosen[k]
        start, rows, own = first_column[panel], all_rows + row_start[panel], L + value_start[panel]
        width, height = first_column[panel + 1] - start, row_start[panel + 1] - row_start[panel]
        prefetch(own + _AHEAD, width * height if width * height < _AHEAD else 0)
        scale = scales + start
        for left in range(0, width if tasks[k] & FINISH else 0, TILE_COLUMNS):
            group = own + left * height
            for i in range(left, height, LANES):  # a strip of rows at a time
                within = (i - left) % TILE_ROWS
                if not within:  # what the columns before this group subtract
                    tile_product(own + i, own + left, height, left, tile)
                strip = windows(group + i)
                for j in range(min(TILE_COLUMNS, width - left)):
                    column = group + j * height
                    row = group + left + j
                    earlier = tile + j * TILE_ROWS + within
                    if i == left:
                        pivot = (
                            column[i + j] - earlier[j] - strided_dot(row, height, row, height, j)
                        )
                        sound = pivot > floor[start + left + j]
                        scale[left + j] = 1 / math.sqrt(pivot) if sound else _PINNED
                    rest = strip[j * height] - windows(earlier)[0]
                    rest -= strided_dot(strip, height, row, height, j)
                    store_first(column + i, rest * scale[left + j], height - i)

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
            top = 0
            while top < tall:
                size, left = min(TILE_ROWS, tall - top), 0
                adjacent = size == TILE_ROWS and place[top + size - 1] - place[top] == size - 1
                while left < min(wide, top + size):
                    tile_product(source + top, source + left, height, width, tile)
                    for j in range(min(TILE_COLUMNS, wide - left)):
                        column, update = into + place[left + j] * stride, tile + j * TILE_ROWS
                        if adjacent:
                            for i in range(0, TILE_ROWS, LANES):
                                windows(column + place[top])[i] -= windows(update)[i]
                        else:
                            for i in range(max(left + j - top, 0), size):
                                column[place[top + i]] -= update[i]
                    left += TILE_COLUMNS
                top += TILE_ROWS


@kernel
def substitute(
    count: int,
    chosen: Pointer,
    forward: bool,
    panels: Panels,
    scales: Pointer,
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
        scale = scales + first_column[panel]
        rows, tall = all_rows + row_start[panel] + width, height - width
        strips, last = (tall + LANES - 1) // LANES, width - 1
        prefetch(own + (_AHEAD if forward else -_AHEAD), width * height)
        if forward:
            for j in range(width):
                rest = part[j] - strided_dot(own + j, height, part, 1, j)
                part[j] = rest * scale[j]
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
            part[j] = (part[j] - rest) * scale[j]
