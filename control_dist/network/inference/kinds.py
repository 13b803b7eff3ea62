"""Sorting the nodes of a network into a few kinds, by their shapes, links and dynamics."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Axis, Floats, Groups, Ints, selector
from ..nodes import Nodes

# No entry differs by more than this factor within a kind. A ratio does not depend on units.
_ALIKE = 1.5


def kinds_of(models: Sequence[Nodes], traits: Sequence[np.ndarray], most: int) -> Ints | None:
    """A number for each node's kind, or None if there would be more than `most`.

    Nodes of one kind have equal `traits`. In each of the `models` they have as many signals, and
    their matrices have the same signs and similar sizes.
    """
    shapes = Groups(*traits, *(counts for nodes in models for counts in nodes.counts.values()))
    if len(shapes.members) > most:
        return None
    unsorted: list[tuple[Ints, Floats]] = []
    stacks = zip(*(_own_dynamics(nodes, shapes) for nodes in models), strict=True)
    for members, each in zip(shapes, stacks, strict=True):
        entries = np.hstack([np.ones((len(members), 1)), *each])
        entries = entries[:, entries.any(0)]
        logs = np.log(abs(entries), out=np.zeros(entries.shape), where=entries != 0)
        unsorted += [(members[own], logs[own]) for own in Groups(*np.sign(entries.T))]

    kind = np.empty(len(models[0]), np.int64)
    count = 0
    while unsorted and count + len(unsorted) <= most:
        members, logs = unsorted.pop()
        spreads = np.ptp(logs, axis=0)
        if spreads.max() <= math.log(_ALIKE):
            kind[members] = count
            count += 1
            continue
        # Several entries often have the same spread, and rounding must not choose among them.
        widest = logs[:, np.argmax(spreads > 0.99 * spreads.max())]
        halves = Groups(widest > (widest.min() + widest.max()) / 2)
        unsorted += [(members[half], logs[half]) for half in halves]
    return None if unsorted else kind


def _own_dynamics(nodes: Nodes, groups: Groups) -> list[Floats]:
    """For each group, a row of entries for each node.

    They are those of its own matrix, with ``A − I`` in discrete time, and one more for each row:
    the sum of the sizes of its gains from the neighbours, whose order means nothing.
    """
    rows, states = nodes.axis("xzy"), np.arange(nodes.totals["x"])
    own = nodes.part("xzy", "xdu")
    own = own - sp.csr_array(
        (np.full(len(states), float(nodes.discrete)), (states, states)), own.shape
    )
    heard = abs(nodes.part("xzy", "s")).sum(1)
    coupling = selector(rows.owner, len(nodes), heard)
    columns = Axis(*(nodes.own[kind] for kind in "xdu"), np.ones(len(nodes), np.int64))
    stacks = groups.gather(sp.hstack([own, coupling], format="csr"), rows, columns)
    return [stack.reshape(len(stack), -1) for stack in stacks]
