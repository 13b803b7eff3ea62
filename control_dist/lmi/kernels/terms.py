"""The linear map of a problem, its transpose, and the Schur complement, block by block."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...linalg.jit import accumulate, inlined, kernel
from ...linalg.ragged import Floats, Ints
from ..cholesky.supernodes import Panels

Indices = NDArray[np.uint32]


class Terms(NamedTuple):
    """The arrays of a `Problem`, with each block's terms sorted by variable."""

    sizes: Ints
    starts: Ints
    vector_start: Ints
    pointer: Indices  # `pointer`, `column` and `value` are the CSR form of the vectors
    column: Indices
    value: Floats
    term_start: Ints
    variable: Indices
    first: Indices
    second: Indices
    weight: Floats


@kernel
def apply(low: int, high: int, terms: Terms, y: Floats, out: Floats) -> None:
    """Write ``F(y) − F₀``."""
    sizes, starts, vector_start, pointer, column, value, term_start = terms[:7]
    variable, first, second, weight = terms[7:]
    for block in range(low, high):
        n, at, base = sizes[block], starts[block], vector_start[block]
        for k in range(at, at + n * n):
            out[k] = 0.0
        for t in range(term_start[block], term_start[block + 1]):
            a, b, factor = base + first[t], base + second[t], weight[t] * y[variable[t]] / 2
            for p in range(pointer[a], pointer[a + 1]):
                row, scaled = at + column[p] * n, factor * value[p]
                for q in range(pointer[b], pointer[b + 1]):
                    out[np.uint64(row + column[q])] += scaled * value[q]
        for i in range(n):
            for j in range(i + 1):
                both = out[at + i * n + j] + out[at + j * n + i]
                out[at + i * n + j] = out[at + j * n + i] = both


@kernel
def adjoint(low: int, high: int, terms: Terms, blocks: Floats, out: Floats) -> None:
    """Write each term's inner product with its block."""
    sizes, starts, vector_start, pointer, column, value, term_start = terms[:7]
    _, first, second, weight = terms[7:]
    for block in range(low, high):
        n, at, base = sizes[block], starts[block], vector_start[block]
        for t in range(term_start[block], term_start[block + 1]):
            a, b, total = base + first[t], base + second[t], 0.0
            for p in range(pointer[a], pointer[a + 1]):
                row = at + column[p] * n
                for q in range(pointer[b], pointer[b + 1]):
                    total += value[p] * value[q] * blocks[np.uint64(row + column[q])]
            out[t] = weight[t] * total


@inlined
def _congruence(terms: Terms, block: int, blocks: Floats, row: Floats, out: Floats) -> None:
    """Write ``G @ block @ Gᵀ``, where the rows of G are the block's vectors."""
    pointer, column, value = terms.pointer, terms.column, terms.value
    n, at, base = terms.sizes[block], terms.starts[block], terms.vector_start[block]
    count = terms.vector_start[block + 1] - base
    for a in range(count):
        for k in range(n):
            row[k] = 0.0
        for p in range(pointer[base + a], pointer[base + a + 1]):
            accumulate(value[p], blocks, at + column[p] * n, row, 0, n)
        for b in range(a + 1):
            total = 0.0
            for q in range(pointer[base + b], pointer[base + b + 1]):
                total += value[q] * row[column[q]]
            out[a * count + b] = out[b * count + a] = total


@kernel
def assemble(
    low: int,
    high: int,
    terms: Terms,
    panels: Panels,
    touching: Ints,
    widest: int,
    most_terms: int,
    left: Floats,
    right: Floats,
    out: Floats,
) -> None:
    """Write panels `low` to `high` of the Schur complement, from the blocks `touching` them.

    With ``P = G left Gᵀ`` and ``Q = G right Gᵀ``, the terms (a, b) and (c, d) give
    ``(P_ac Q_bd + P_bd Q_ac + P_ad Q_bc + P_bc Q_ad) / 4``. A call writes to its own panels
    only, in a fixed order, so threads need no locks and cannot change the result.
    """
    variable, first, second, weight = terms[7:]
    first_column, row_start, rows, value_start, panel_of = panels
    P, Q = np.empty(widest * widest), np.empty(widest * widest)
    work, place = np.empty(widest), np.empty(most_terms, np.int64)
    for k in range(value_start[low], value_start[high]):
        out[k] = 0.0
    for block in touching:
        begin, end = terms.term_start[block], terms.term_start[block + 1]
        count = np.uint64(terms.vector_start[block + 1] - terms.vector_start[block])
        _congruence(terms, block, left, work, P)
        _congruence(terms, block, right, work, Q)
        panel = -1
        for s in range(begin, end):
            if not first_column[low] <= variable[s] < first_column[high]:
                continue
            if panel_of[variable[s]] != panel:
                panel = panel_of[variable[s]]
                width, r = first_column[panel + 1] - first_column[panel], row_start[panel]
                for t in range(s, end):
                    while rows[r] != variable[t]:
                        r += 1
                    place[t - begin] = value_start[panel] + (r - row_start[panel]) * width
            a, b = first[s] * count, second[s] * count
            shift, factor = variable[s] - first_column[panel], weight[s] / 4
            same = s  # terms of one variable meet in both orders
            while same > begin and variable[same - 1] == variable[s]:
                same -= 1
            for t in range(np.uint64(same), np.uint64(end)):
                c, d = first[t], second[t]
                total = P[a + c] * Q[b + d] + P[b + d] * Q[a + c]
                total += P[a + d] * Q[b + c] + P[b + c] * Q[a + d]
                out[np.uint64(place[t - np.uint64(begin)] + shift)] += factor * weight[t] * total
