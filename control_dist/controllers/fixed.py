"""The states of a controller that tuning leaves alone: integrators, and messages on their way."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Axis, Floats, Ints, offsets, owners, ranges, tally
from ..network.nodes import Links, Nodes


@dataclass(frozen=True, eq=False)
class FixedStates:
    """`delay` is the samples that messages take: one number, or one for each link of `Links`.

    Waiting messages are the last states of the node that receives them: first all that are a
    sample old, in the order of `s`, then those that are two samples old, and so on.

    `integrators` are positions among the states of all nodes, and their rows are never tuned.
    A design adds them to `z` with these `weights`, where 0 means that none is known.
    """

    delay: int | Ints = 0
    integrators: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    weights: Floats = field(default_factory=lambda: np.zeros(0))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FixedStates) and all(
            np.array_equal(mine, vars(other)[name]) for name, mine in vars(self).items()
        )

    def delays(self, links: Links) -> Ints:
        """The delay of each link."""
        return np.broadcast_to(self.delay, len(links.width)).astype(np.int64)

    def waiting(self, links: Links) -> Ints:
        """How many states of each node hold waiting messages."""
        return tally(links.receiver, links.count, links.width * self.delays(links))

    def moved(self, before: Ints, after: Ints) -> "FixedStates":
        """These, once the nodes' numbers of states have changed by adding or dropping last ones."""
        shift = offsets(after) - offsets(before)
        return replace(self, integrators=self.integrators + shift[owners(before)[self.integrators]])


class Delayed(NamedTuple):
    """A controller with its waiting messages, and where the `rows` and `columns` of the rest lie.

    The column of a message is that of its oldest copy.
    """

    nodes: Nodes
    fixed: FixedStates
    rows: Ints
    columns: Ints


def with_delay(nodes: Nodes, fixed: FixedStates) -> Delayed:
    """The controller that acts on each message some samples after it was sent."""
    links, own, waiting = nodes.links, nodes.own["x"], fixed.waiting(nodes.links)
    whole = replace(nodes, own=nodes.own | {"x": own + waiting})
    states, registers = np.split(Axis(own, waiting).place, [own.sum()])
    delays, received = np.repeat(fixed.delays(links), links.width), whole.columns("s")
    # One copy for each number of a message and each age.
    number, age = owners(delays), ranges(0, delays)
    copies = np.empty_like(registers)
    copies[np.lexsort((number, age, owners(links.received)[number]))] = registers
    sources = np.where(age > 0, np.roll(copies, 1), received[number])
    oldest = received.copy()
    oldest[delays > 0] = copies[offsets(delays)[1:][delays > 0] - 1]

    rows = np.append(states, whole.rows("oz"))
    columns = np.concatenate([states, oldest, whole.columns("d")])
    entries = nodes.matrix.tocoo()
    places = np.append(rows[entries.row], copies), np.append(columns[entries.col], sources)
    shape = whole.axis("xoz").length, whole.axis("xsd").length
    matrix = sp.csr_array((np.append(entries.data, np.ones(len(copies))), places), shape)
    return Delayed(replace(whole, matrix=matrix), fixed.moved(own, own + waiting), rows, columns)


def without_delay(nodes: Nodes, fixed: FixedStates) -> tuple[Nodes, FixedStates]:
    """What `with_delay` was given."""
    own = nodes.own["x"] - fixed.waiting(nodes.links)
    shape, fixed = replace(nodes, own=nodes.own | {"x": own}), fixed.moved(nodes.own["x"], own)
    blank = sp.csr_array((shape.axis("xoz").length, shape.axis("xsd").length))
    _, _, rows, columns = with_delay(replace(shape, matrix=blank), fixed)
    return replace(shape, matrix=nodes.matrix[rows][:, columns]), fixed


def plain_integrators(nodes: Nodes) -> Ints:
    """The states that only add up the node's inputs, as those of `integral` do."""
    n = nodes.totals["x"]
    change = nodes.matrix[:n, :n] - nodes.discrete * sp.eye_array(n)
    return np.flatnonzero((abs(change).sum(1) == 0) & (abs(nodes.matrix[:n, n:]).sum(1) > 0))
