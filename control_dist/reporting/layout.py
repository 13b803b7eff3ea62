"""Positions at which to draw a graph, in time linear in its size.

Pivot MDS gives a start, and sparse stress majorisation against the same pivots improves it.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra, reverse_cuthill_mckee

from ..linalg.ragged import Floats, Ints, Sparse, entry_rows, offsets, owners, ranges

# Each step compares every node with every pivot. Small graphs can afford more of both.
_PAIRS, _FEWEST_PIVOTS = 200_000, 30
_STEPS = 60
# Further components are drawn as rings, so that thousands of small ones stay quick.
_COMPONENTS_LAID_OUT = 20


def layout(count: int, first: Ints, second: Ints) -> Floats:
    """A point for each node of the graph with these edges, which come out about 1 long."""
    graph = sp.csr_array((np.ones(len(first)), (first, second)), (count, count))
    graph = graph + graph.T
    _, component = connected_components(graph, directed=False)
    sizes = np.bincount(component)
    ranking = np.argsort(-sizes, kind="stable")
    nearby = reverse_cuthill_mckee(graph, symmetric_mode=True)[::-1]
    members = nearby[np.argsort(np.argsort(ranking)[component[nearby]], kind="stable")]
    sizes = sizes[ranking]
    starts, owner = offsets(sizes), owners(sizes)

    radius = np.where(sizes > 1, 0.5 / np.sin(np.pi / np.maximum(sizes, 2)), 0)
    points = radius[owner] * np.exp(2j * np.pi * ranges(0, sizes) / sizes[owner])
    for k in np.flatnonzero(sizes[:_COMPONENTS_LAID_OUT] > 2):
        part = slice(starts[k], starts[k + 1])
        points[part] = _connected_layout(graph[members[part]][:, members[part]])
    xy = np.column_stack([points.real, points.imag])
    low, high = (extreme.reduceat(xy, starts[:-1]) for extreme in (np.minimum, np.maximum))
    positions = np.empty((count, 2))
    positions[members] = xy + (_shelved(high - low + 1) - (low + high) / 2)[owner]
    return positions


def _shelved(boxes: Floats) -> Floats:
    """The centres of boxes of these widths and heights, set in rows to fill about a square."""
    room = max(boxes[:, 0].max(), 1.2 * np.sqrt(boxes.prod(1).sum()))
    centres = []
    left = top = tallest = 0.0
    for width, height in boxes.tolist():
        if left + width > room:
            left, top, tallest = 0.0, top - tallest, 0.0
        centres.append((left + width / 2, top - height / 2))
        left, tallest = left + width, max(tallest, height)
    return np.array(centres)


def _pivots(graph: Sparse) -> tuple[Ints, Floats]:
    """Nodes spread far apart, and every node's distance from each."""
    count = graph.shape[0]
    wanted = max(_PAIRS // count, _FEWEST_PIVOTS)
    if wanted >= count:
        return np.arange(count), dijkstra(graph, unweighted=True)
    pivots, distances, nearest = [], [], np.full(count, np.inf)
    for _ in range(wanted):
        pivots.append(int(nearest.argmax()))
        distances.append(dijkstra(graph, indices=pivots[-1], unweighted=True))
        nearest = np.minimum(nearest, distances[-1])
    return np.array(pivots), np.column_stack(distances)


def _connected_layout(graph: Sparse) -> np.ndarray:
    """The positions of a connected graph, as complex numbers."""
    count = graph.shape[0]
    pivots, distance = _pivots(graph)
    centred = distance**2 - (distance**2).mean(0)
    centred -= centred.mean(1, keepdims=True)
    axes = np.linalg.eigh(centred.T @ centred)[1]
    points = centred @ axes[:, -1] + 1j * (centred @ axes[:, -2])
    spans = np.abs(points[:, None] - points[pivots])
    points *= (spans * distance).sum() / (spans**2).sum()
    # Nodes with the same distances start at one point, where nothing would part them.
    points += np.random.default_rng(0).normal(0, 0.05, (count, 2)) @ [1, 1j]

    # A pivot speaks for the nodes nearest to it, though less so for those that are close by.
    region = np.bincount(distance.argmin(1), minlength=len(pivots))
    speaks_for = 1 + (region - 1) * np.minimum(distance / (2 * distance.min(1).max() + 1), 1) ** 2
    weight = np.where(distance > 1, speaks_for / np.maximum(distance, 1) ** 2, 0)
    node, other = entry_rows(graph), graph.indices
    length = np.ones(len(node))
    if len(pivots) < count:
        # Neighbours of one node keep apart, which the distant pivots cannot see to.
        siblings = np.flatnonzero(node[1:] == node[:-1])
        one, two = other[siblings], other[siblings + 1]
        node, other = np.concatenate([node, one, two]), np.concatenate([other, two, one])
        length = np.concatenate([length, np.full(2 * len(one), 2.0)])
    near = sp.csr_array((length**-2, (node, np.arange(len(node)))), (count, len(node)))
    total, reach = weight.sum(1) + near.sum(1), weight * distance

    for _ in range(_STEPS):
        anchors = points[pivots]
        push = reach / (np.abs(points[:, None] - anchors) + 1e-9)
        pull = weight - push
        far = points * push.sum(1) + pull @ anchors.real + 1j * (pull @ anchors.imag)
        apart = points[node] - points[other]
        close = near @ (points[other] + length * apart / (np.abs(apart) + 1e-9))
        # All nodes move at once, so a full step could make two of them swap back and forth.
        points = 0.2 * points + 0.8 * (far + close) / total
    return points
