"""A greedy elimination order that adds the least mean fill, on a graph held as rows of bits."""

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from ...linalg.jit import inlined, kernel
from ...linalg.ragged import Ints

Bits = NDArray[np.uint64]


@inlined
def _ones(word: int) -> int:
    """The number of set bits."""
    word = word - ((word >> uint64(1)) & uint64(0x5555555555555555))
    word = (word & uint64(0x3333333333333333)) + ((word >> uint64(2)) & uint64(0x3333333333333333))
    word = (word + (word >> uint64(4))) & uint64(0x0F0F0F0F0F0F0F0F)
    return int(np.int64((word * uint64(0x0101010101010101)) >> uint64(56)))


@inlined
def _unpack(row: Bits, words: Ints, members: Ints) -> tuple[int, int]:
    """List the words of a row that are not zero, and its set bits, and count both."""
    used, count = 0, 0
    for w in range(len(row)):
        word = row[w]
        if word:
            words[used], used = w, used + 1
        while word:
            rest = word & (word - uint64(1))
            members[count], count = 64 * w + _ones((word ^ rest) - uint64(1)), count + 1
            word = rest
    return used, count


@inlined
def _score(graph: Bits, vertex: int, words: Ints, members: Ints) -> tuple[float, int]:
    """The mean fill of eliminating a vertex, and the work of finding that.

    Neighbours that gain no fill can follow it at no cost, so they share in the mean.
    """
    used, count = _unpack(graph[vertex], words, members)
    fill, free = 0, 0
    for other in members[:count]:
        missing = 0
        for w in words[:used]:
            missing += _ones(graph[vertex, w] & ~graph[other, w])
        fill, free = fill + missing, free + (missing == 0)
    return fill / free, used * count


@inlined
def _same(a: Bits, b: Bits) -> bool:
    difference = uint64(0)
    for w in range(len(a)):
        difference |= a[w] ^ b[w]
    return not difference


@kernel
def minimum_fill(pointer: Ints, column: Ints, size: int, most_work: float) -> Ints:
    """The vertices in order, or none if that takes more than `most_work`.

    The graph is the union of the cliques in the rows of a CSR pattern, which covers every vertex.
    """
    width = (size + 63) // 64
    graph, clique = np.zeros((size, width), np.uint64), np.empty(width, np.uint64)
    for row in range(len(pointer) - 1):
        clique[:] = 0
        for vertex in column[pointer[row] : pointer[row + 1]]:
            clique[vertex // 64] |= uint64(1) << uint64(vertex % 64)
        for vertex in column[pointer[row] : pointer[row + 1]]:
            for w in range(width):
                graph[vertex, w] |= clique[w]

    words, members = np.empty(width, np.int64), np.empty(size, np.int64)
    changed, count, work = np.arange(size), size, 0
    order, done, score = np.empty(size, np.int64), 0, np.empty(size)
    while done < size:
        for k in range(count):
            if k and _same(graph[changed[k]], graph[changed[k - 1]]):
                score[changed[k]] = score[changed[k - 1]]
                continue
            score[changed[k]], spent = _score(graph, changed[k], words, members)
            work += spent + width
            if work > most_work:
                return order[:0]

        # The best vertex goes, with the neighbours that have no others. The rest become a clique.
        best = 0
        for vertex in range(size):
            best = vertex if score[vertex] < score[best] else best
        for w in range(width):
            clique[w] = graph[best, w]
        count, first = 0, done
        for vertex in members[: _unpack(clique, words, members)[1]]:
            for w in range(width):
                graph[vertex, w] |= clique[w]
            if _same(graph[vertex], clique):
                order[done], score[vertex], done = vertex, np.inf, done + 1
            else:
                changed[count], count = vertex, count + 1
        for vertex in order[first:done]:
            for other in changed[:count]:
                graph[other, vertex // 64] &= ~(uint64(1) << uint64(vertex % 64))
    return order
