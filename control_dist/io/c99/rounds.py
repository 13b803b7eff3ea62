"""The order in which nodes must send, where some pass on what they receive in the same sample."""

from collections import defaultdict
from graphlib import CycleError, TopologicalSorter

import numpy as np

from ...linalg.ragged import Ints, owners
from ...network.nodes import Nodes
from ...network.parts import Parts

_NAMED = 6
# Every header repeats the order, so a long one would grow as the square of the network.
_LONGEST_ORDER = 100


def sending_rounds(nodes: Nodes, delays: Ints, parts: Parts) -> list[list[int]] | None:
    """For each node, the rounds of a sample in which it calls ``send``. None if any order will do.

    One call each is enough unless nodes wait for each other, as when feedforward runs both ways
    along a chain. Raises ValueError if a number depends on itself.
    """
    links, sender = nodes.links, owners(nodes.links.sent)
    sent, received = nodes.part("o", "s").nonzero()
    prompt = np.repeat(delays, links.width)[received] == 0
    later, earlier = sent[prompt], links.route[received[prompt]]
    if not len(later):
        return None
    try:
        return [[depth] for depth in _depths(sender[later], sender[earlier], len(nodes))]
    except CycleError:
        pass
    try:
        depths = _depths(later, earlier, len(sender))
    except CycleError as error:
        cycle = [parts.describe(node) for node in sender[error.args[1][1:]]]
        more = f" and {len(cycle) - _NAMED:,} more" * (len(cycle) > _NAMED)
        raise ValueError(
            f"K has algebraic loops: {', '.join(cycle[:_NAMED])}{more} pass a message round a "
            "cycle within one sample, so none of them can send first; design with h2tune(net) or "
            "h2syn(net, loop_free=True), or use refine(net, K, loop_free=True)"
        ) from None
    rounds: list[set[int]] = [set() for _ in range(len(nodes))]
    for node, depth in zip(sender.tolist(), depths, strict=True):
        rounds[node].add(depth)
    return [sorted(own) or [0] for own in rounds]


def order_in_words(rounds: list[list[int]] | None) -> str:
    """All calls of ``send`` in an order that will do, unless there are very many."""
    calls = sorted((turn, node) for node, own in enumerate(rounds or []) for turn in own)
    if not 0 < len(calls) <= _LONGEST_ORDER:
        return ""
    return f"On one processor, call send in this order: {', '.join(f'node {n}' for _, n in calls)}."


def _depths(later: Ints, earlier: Ints, count: int) -> list[int]:
    """The longest chain before each of `count` things, where ``later[k]`` needs ``earlier[k]``."""
    needs: defaultdict[int, set[int]] = defaultdict(set)
    for one, other in zip(later.tolist(), earlier.tolist(), strict=True):
        needs[one].add(other)
    depths = [0] * count
    for one in TopologicalSorter(needs).static_order():
        depths[one] = 1 + max((depths[other] for other in needs.get(one, ())), default=-1)
    return depths
