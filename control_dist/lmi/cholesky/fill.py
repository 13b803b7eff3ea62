"""A greedy elimination order, on a graph held as rows of bits.

Each step takes the vertex of least mean local fill (Rothberg and Eisenstat, SIAM J. Matrix Anal.
Appl. 19, 1998).
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ...linalg.ragged import Ints
from ...linalg.simd.pointers import Pointer, kernel, subroutine


@intrinsic
def _ones(_: Any, word: Any) -> Any:
    """The number of set bits."""
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])


@subroutine
def _unpack(row: Pointer, width: int, words: Pointer, members: Pointer) -> tuple[int, int]:
    """List the words of a row that are not zero, and its set bits, and count both."""
    used, count = 0, 0
    for w in range(width):
        word = row[w]
        if word:
            words[used], used = w, used + 1
        while word:
            members[count], count = 64 * w + _ones(~word & (word - 1)), count + 1
            word &= word - 1
    return used, count


@subroutine
def _same(a: Pointer, b: Pointer, width: int) -> bool:
    difference = 0
    for w in range(width):
        difference |= a[w] ^ b[w]
    return not difference


def minimum_fill(pointer: Ints, column: Ints, size: int, most_work: float) -> Ints:
    """The vertices in order, or none if that takes more than `most_work`.

    The graph is the union of the cliques in the rows of a CSR pattern, which covers every vertex.
    """
    width = (size + 63) // 64
    graph, order = np.zeros((size + 1) * width, np.int64), np.empty(size, np.int64)
    _join(len(pointer) - 1, pointer, column, width, graph[-width:], graph)
    scratch = graph[-width:], np.empty(width, np.int64), np.empty(size, np.int64), np.empty(size)
    found = _eliminate(size, width, float(most_work), graph, np.arange(size), *scratch, order)
    return order if found else order[:0]


@kernel
def _join(
    count: int, pointer: Pointer, column: Pointer, width: int, clique: Pointer, graph: Pointer
) -> None:
    """Add the cliques to the graph."""
    for row in range(count):
        for w in range(width):
            clique[w] = 0
        for p in range(pointer[row], pointer[row + 1]):
            clique[column[p] >> 6] |= 1 << (column[p] & 63)
        for p in range(pointer[row], pointer[row + 1]):
            for w in range(width):
                graph[column[p] * width + w] |= clique[w]


@kernel
def _eliminate(
    size: int,
    width: int,
    most_work: float,
    graph: Pointer,
    changed: Pointer,
    clique: Pointer,
    words: Pointer,
    members: Pointer,
    score: Pointer,
    order: Pointer,
) -> bool:
    count, work, done = size, 0, 0
    while done < size:
        for k in range(count):
            row = graph + changed[k] * width
            if k and _same(row, graph + changed[k - 1] * width, width):
                score[changed[k]] = score[changed[k - 1]]
                continue
            # Neighbours that gain no fill can follow at no cost, so they share in the mean.
            (used, degree), fill, free = _unpack(row, width, words, members), 0, 0
            for m in range(degree):
                other, missing = graph + members[m] * width, 0
                for u in range(used):
                    missing += _ones(row[words[u]] & ~other[words[u]])
                fill, free = fill + missing, free + (missing == 0)
            score[changed[k]], work = fill / free, work + used * degree + width
            if work > most_work:
                return False

        # The best vertex goes, with the neighbours that have no others. The rest become a clique.
        best = 0
        for vertex in range(size):
            best = vertex if score[vertex] < score[best] else best
        for w in range(width):
            clique[w] = graph[best * width + w]
        count, first = 0, done
        for m in range(_unpack(clique, width, words, members)[1]):
            vertex, row = members[m], graph + members[m] * width
            for w in range(width):
                row[w] |= clique[w]
            if _same(row, clique, width):
                order[done], score[vertex], done = vertex, math.inf, done + 1
            else:
                changed[count], count = vertex, count + 1
        for m in range(first, done):
            for k in range(count):
                graph[changed[k] * width + (order[m] >> 6)] &= ~(1 << (order[m] & 63))
    return True
