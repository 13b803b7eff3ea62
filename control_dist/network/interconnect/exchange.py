"""Writing a system that is as sparse as its graph as nodes that send their states."""

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Axis, Bools, Ints, Sparse, entry_rows, offsets, ranges, selector, tally
from ..nodes import Links, Nodes


def two_way(graph: Links, widths: Ints) -> Links:
    """Channels in which each node sends ``widths[node]`` numbers to all that it is linked with."""
    low, high = graph.edges
    sender = np.append(low, high)
    return Links(graph.count, np.append(high, low), sender, widths[sender])


def exchanging(
    lumped: Sparse, own: dict[str, Ints], shared: Bools, graph: Links, discrete: bool
) -> Nodes:
    """The system ``[x⁺; z] = lumped @ [x; d]``, as nodes that send their x and their `shared` d.

    Raises ValueError if a node would need anything else.
    """
    count, states = graph.count, int(own["x"].sum())
    inputs, outputs = Axis(own["x"], own["d"]), Axis(own["x"], own["z"])
    sent = np.append(np.arange(states), states + np.flatnonzero(shared))
    message = Axis(own["x"], tally(inputs.owner[states:][shared], count))
    links = two_way(graph, message.sizes)
    ports = len(links.route)
    own_column = np.arange(inputs.length) + ports * (np.arange(inputs.length) >= states)
    place = np.full(inputs.length, -1)
    place[sent] = message.local

    lumped = lumped.tocsr()
    column = lumped.indices
    receiver, sender = outputs.owner[entry_rows(lumped)], inputs.owner[column]
    start, width = links.lookup(receiver, sender)
    remote = receiver != sender
    if (remote & ((width == 0) | (place[column] < 0))).any():
        raise ValueError("a node depends on a signal that no neighbour sends")
    column = np.where(remote, states + start + place[column], own_column[column])
    length = inputs.length + ports
    lumped = sp.csr_array((lumped.data, column, lumped.indptr), (outputs.length, length))
    sources = np.empty(ports, np.int64)
    carried = ranges(offsets(message.sizes)[links.sender], links.width)
    sources[links.route] = own_column[sent[message.by_owner[carried]]]
    matrix = sp.vstack([lumped[:states], selector(sources, length), lumped[states:]], format="csr")
    none = np.zeros(count, np.int64)
    return Nodes(matrix, {**own, "u": none, "y": none}, links, discrete)
