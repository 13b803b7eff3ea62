"""Cutting a graph into pieces of bounded size, through few edges."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from .ragged import Floats, Ints, Sparse, entry_rows, inverse, offsets, tally


def cut_into_pieces(graph: Sparse, most: int) -> Ints:
    """The piece of each vertex, from halving all pieces at once until none has over `most`.

    `graph` is symmetric, in CSR form, with whole weights and no diagonal. A piece is put in order
    of the distance from some of its extreme vertices, and cut where its halves make whole numbers
    of pieces. Of those orders it takes the one that cuts least. METIS does the same job, but has
    no wheels for Windows, or for Linux on ARM.
    """
    if most == 1:
        return np.arange(graph.shape[0])
    start, end = entry_rows(graph).astype(np.int32), graph.indices.astype(np.int32)
    weight, piece = graph.data, np.zeros(graph.shape[0], np.int64)
    while (sizes := np.bincount(piece)).max() > most:
        inside = piece[start] == piece[end]
        start, end, weight = start[inside], end[inside], weight[inside]
        lengths = sp.csr_array((1 / weight, (start, end)), graph.shape)
        component = connected_components(lengths, directed=False)[1]
        parts = -(-sizes // most)
        first_half = offsets(sizes)[:-1] + sizes * (parts // 2) // parts
        halves = np.array(
            [
                inverse(np.lexsort((tie, key, component, piece))) < first_half[piece]
                for key, tie in _orders(lengths, component)
            ]
        )
        cuts = [tally(piece[start], len(sizes), weight * (h[start] != h[end])) for h in halves]
        half = halves[np.argmin(cuts, 0)[piece], np.arange(len(piece))]
        piece = np.unique(2 * piece + ~half, return_inverse=True)[1]
    return piece


def _orders(lengths: Sparse, component: Ints) -> list[tuple[Floats, Floats]]:
    """Ways to sweep each connected component, as a key and what settles its ties."""
    last = offsets(np.bincount(component))[1:] - 1

    def from_farthest(*keys: Floats) -> Floats:
        seeds = np.lexsort((*keys, component))[last]
        return dijkstra(lengths, indices=seeds, min_only=True)

    a = from_farthest(from_farthest(component))
    b = from_farthest(a)
    c = from_farthest(np.minimum(a, b))
    d = from_farthest(np.minimum(a, b), c)
    # On a lattice these are the corners, so the differences run along its diagonals and its sides.
    across, along = a - b, c - d
    sides = across + along, across - along
    return [(a, b), (b, a), (across, along), (along, across), sides, sides[::-1]]
