"""The linear map of a problem, its transpose, and the Schur complement, pack by pack."""

from typing import NamedTuple

from ...linalg.ragged import Ints
from ...linalg.simd.pointers import Pointer, kernel, numbers, prefetch
from ...linalg.simd.products import sparse_dot
from .packs import Packs


class Places(NamedTuple):
    """Where the pairs of each block's unknowns lie in the factor.

    Of a block's unknowns u and v, where u has the earlier column, the entry is
    ``column[u] + rows[table[u] + v]``. The first two arrays are by pack, unknown and lane, from
    each pack's `start`. A spare lane's column is −1.
    """

    start: Ints
    column: Ints
    table: Ints
    rows: Ints


@kernel
def apply(low: int, high: int, packs: Packs, factors: Pointer, out: Pointer) -> None:
    """Write the sum of the terms, each times its factor."""
    column, value = packs.column, packs.value
    for pack in range(low, high):
        n, block = packs.sizes[pack], out + packs.starts[pack]
        pointer = packs.pointer + packs.vector_start[pack]
        for k in range(n * n):
            block[k] = 0.0
        for t in range(packs.term_start[pack], packs.term_start[pack + 1]):
            a, b = pointer + packs.first[t], pointer + packs.second[t]
            for p in range(a[0], a[1]):
                i, scaled = column[p], 0.5 * factors[t] * value[p]
                for q in range(b[0], b[1]):
                    j, entry = column[q], scaled * value[q]
                    block[i * n + j] += entry
                    block[j * n + i] += entry


@kernel
def adjoint(low: int, high: int, packs: Packs, blocks: Pointer, out: Pointer) -> None:
    """Write each term's inner product with its block, before its weight."""
    column, value = packs.column, packs.value
    for pack in range(low, high):
        n, block = packs.sizes[pack], blocks + packs.starts[pack]
        pointer = packs.pointer + packs.vector_start[pack]
        for t in range(packs.term_start[pack], packs.term_start[pack + 1]):
            a, b, product = pointer + packs.first[t], pointer + packs.second[t], 0.0
            for p in range(a[0], a[1]):
                row = sparse_dot(value + b[0], column + b[0], block + column[p] * n, b[1] - b[0])
                product += value[p] * row
            out[t] = product


@kernel
def assemble(
    low: int,
    high: int,
    count: int,
    touching: Pointer,
    packs: Packs,
    places: Places,
    work: Pointer,
    left: Pointer,
    right: Pointer,
    out: Pointer,
) -> None:
    """Add the `count` packs `touching` them to the Schur complement's numbers `low` to `high`.

    With ``P = G left Gᵀ`` and ``Q = G right Gᵀ``, the terms (a, b) and (c, d) give
    ``(P_ac Q_bd + P_bd Q_ac + P_ad Q_bc + P_bc Q_ad) / 4``. A call writes to its own columns
    only, in a fixed order, so threads need no locks and cannot change the result.
    """
    column, value, unknown, lanes = packs.column, packs.value, packs.unknown, packs.lanes
    for k in range(count):
        pack = touching[k]
        n, at, base = packs.sizes[pack], packs.starts[pack], packs.vector_start[pack]
        pointer, m = packs.pointer + base, packs.vector_start[pack + 1] - base
        coming = touching[k + (k + 1 < count)]
        for e in range(places.start[coming], places.start[coming + 1]):
            prefetch(out + places.column[e], 24)
        P, Q, row = work, work + m * m, work + 2 * m * m
        for both in range(2 * m):
            a, block, form = (both, left + at, P) if both < m else (both - m, right + at, Q)
            p, length = pointer[a], pointer[a + 1] - pointer[a]
            for i in range(n):
                row[i] = sparse_dot(value + p, column + p, block + i * n, length)
            for b in range(a + 1):
                p, length = pointer[b], pointer[b + 1] - pointer[b]
                form[a * m + b] = form[b * m + a] = sparse_dot(value + p, column + p, row, length)

        begin, end = packs.term_start[pack], packs.term_start[pack + 1]
        s, columns, table = (
            begin,
            places.column + places.start[pack],
            places.table + places.start[pack],
        )
        while s < end:  # each turn gives the row of unknown u, up to its diagonal
            u, stop = unknown[s], s
            while stop < end and unknown[stop] == u:
                stop += 1
            for v in range(u + 1):
                row[v] = 0.0
            while s < stop:
                a, b, factor = packs.first[s] * m, packs.second[s] * m, 0.25 * packs.weight[s]
                for t in range(begin, stop):
                    c, d = packs.first[t], packs.second[t]
                    products = P[a + c] * Q[b + d] + P[b + d] * Q[a + c]
                    products += P[a + d] * Q[b + c] + P[b + c] * Q[a + d]
                    row[unknown[t]] += factor * packs.weight[t] * products
                s += 1
            v, own = 0, u * lanes
            for e in range(own + lanes):  # the lanes of each unknown v in turn
                lane = e & (lanes - 1)
                start, entry = columns[e], table[e] + u
                if columns[own + lane] < start:
                    start, entry = columns[own + lane], table[own + lane] + v
                if low <= start < high:
                    out[start + places.rows[entry]] += numbers(row)[e]
                v += lane == lanes - 1
