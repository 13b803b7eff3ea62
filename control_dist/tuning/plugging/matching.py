"""Which node of a start stands for each node of a network that has gained or lost some."""

from typing import NamedTuple

import control as ct
import numpy as np
from scipy.sparse.csgraph import dijkstra

from ...linalg.ragged import Bools, Groups, Ints, inverse, offsets, owners, ranges, tally
from ...network.labels import index_of
from ...network.network import Network, parts_of
from ...network.parts import Parts
from ...network.reading.labelled import listed, node_words


class Match(NamedTuple):
    """Node i is the start's node ``source[i]``, or a copy of that if it `is_new`, or −1 for none.

    `signals` has the start's ``d`` for each measurement and its ``z`` for each control, all in the
    order of the nodes, or −1. `counts` has how many of those each node has.
    """

    source: Ints
    is_new: Bools
    signals: dict[str, Ints]
    counts: dict[str, Ints]


def has_other_nodes(net: Network, K: ct.LTI) -> bool:
    """Whether `K` is made of local controllers for other nodes than those of `net`."""
    if not isinstance(K, Network):
        return False
    if K.nnodes != net.nnodes:
        return K.nnodes > 1 or K.shape != (net.ncon, net.nmeas)
    ours, theirs = parts_of(net).names, parts_of(K).names
    return bool(ours and theirs and ours != theirs and set(ours) & set(theirs) - {""})


def matched(plant: Parts, K: Parts) -> Match:
    """Nodes are matched by name, or else by index. A new one copies the nearest that fits it."""
    source = _namesakes(plant, K)
    own, theirs = plant.nodes.own, K.nodes.pooled().own
    fits = (source >= 0) & (own["y"] == theirs["d"][source]) & (own["u"] == theirs["z"][source])
    if not fits.any():
        node = int((source >= 0).argmax())
        raise ValueError(
            f"start matches no node: {plant.describe(node)} has {own['y'][node]} measurements and "
            f"{own['u'][node]} controls, but its controller has {theirs['d'][source[node]]} inputs "
            f"and {theirs['z'][source[node]]} outputs; give a start that was made for these nodes"
        )
    source = np.where(fits, source, -1)
    for alike in Groups(own["y"], own["u"]):
        old, new = alike[fits[alike]], alike[~fits[alike]]
        if len(old) and len(new):
            graph = plant.nodes.links.matrix()
            nearest = dijkstra(graph, False, old, True, unweighted=True, min_only=True)[2][new]
            source[new] = source[np.where(nearest >= 0, nearest, old[0])]
    signals = {
        "d": _signals(plant, "y", K, "du", source),
        "z": _signals(plant, "u", K, "zy", source),
    }
    return Match(source, ~fits, signals, {"d": own["y"], "z": own["u"]})


def _namesakes(plant: Parts, K: Parts) -> Ints:
    count, known = len(plant.nodes), len(K.nodes)
    ours, theirs = node_words(plant.names, count), node_words(K.names, known)
    index = index_of(theirs)
    by_name = np.array([index.get(word, -1) for word in ours], np.int64)
    distinct = len(index) == known and len(set(ours)) == count
    if distinct and (by_name >= 0).any():
        return by_name
    if distinct and plant.names and K.names:
        raise ValueError(
            f"start matches no node: its nodes are called {listed(theirs)}, and the plant's "
            f"{listed(ours)}; give the nodes that stay the names that they had"
        )
    return np.where(np.arange(count) < known, np.arange(count), -1)


def _signals(plant: Parts, kind: str, K: Parts, kinds: str, source: Ints) -> Ints:
    """By label at a node whose source has just its labels, and otherwise by position."""
    counts, axis = plant.nodes.own[kind], K.nodes.axis(kinds)
    owner = owners(counts)
    by_position = ranges(offsets(axis.sizes)[source], counts)
    places = dict(zip(K.words(kinds), axis.place[K.positions(kinds)].tolist(), strict=True))
    public = np.array([places.get(word, -1) for word in plant.words(kind)], np.int64)
    by_label = public[inverse(plant.order[kind])]
    foreign = np.append(owners(axis.sizes), -1)[by_label] != source[owner]
    labelled = tally(owner, len(counts), foreign) == 0
    return np.where(source[owner] < 0, -1, np.where(labelled[owner], by_label, by_position))
