"""One law for networks with different numbers of nodes: which links it has on each."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...linalg.ragged import Ints
from ...network.network import Network, parts_of
from ...network.nodes import Links
from ..arguments import plant_graph


def links_on_each(networks: Sequence[Network], links: Links) -> tuple[Links, ...]:
    """For each network, the links that follow its graph as `links` follow the first one's."""
    width = links.width.max(initial=0)
    wanted = set(zip(links.receiver.tolist(), links.sender.tolist(), strict=True))
    for patterns in zip(*map(_patterns, networks), strict=True):
        receiver, sender = patterns[0]
        if set(zip(receiver.tolist(), sender.tolist(), strict=True)) == wanted:
            return tuple(
                Links(network.nnodes, receiver, sender, np.full(len(sender), width))
                for network, (receiver, sender) in zip(networks, patterns, strict=True)
            )
    raise ValueError(
        "the models have different numbers of nodes, and the links do not follow the first one's "
        "graph, so those of the others are not known; leave links out, or give all of the plant's "
        "edges, both ways or in one direction"
    )


def _patterns(network: Network) -> Iterator[tuple[Ints, Ints]]:
    """The receivers and senders of each way in which links can follow a graph."""
    receiver, sender = plant_graph([network])
    yield receiver[:0], sender[:0]
    yield receiver, sender
    for one_way in receiver > sender, receiver < sender:
        yield receiver[one_way], sender[one_way]
    own = parts_of(network).nodes.links
    yield own.receiver, own.sender
    yield own.sender, own.receiver
    # One way around a ring.
    for step in 1, -1:
        one_way = (receiver - sender - step) % network.nnodes == 0
        yield receiver[one_way], sender[one_way]
