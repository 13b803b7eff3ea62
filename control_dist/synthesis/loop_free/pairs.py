"""What each node of a loop-free controller knows, and the plants that allow one."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...dissipativity.objective import Objective
from ...linalg.blockwise import repeated_blocks
from ...linalg.ragged import Axis, Bools, Ints, Sparse, entry_rows, offsets, ranges, tally
from ...network.nodes import Nodes


def require_loop_free_plant(nodes: Nodes, describe: Callable[[int], str], remedy: str) -> None:
    """Raise ValueError, with the condition that fails, unless the plant suits the LMIs."""
    if not nodes.discrete:
        raise ValueError(
            "loop_free=True needs a discrete-time plant; sample it with net.sample_locally(Ts), "
            f"or {remedy}"
        )
    for row, column in "os", "od", "ou", "ys":
        rows = nodes.part(row, column).nonzero()[0]
        if len(rows):
            raise ValueError(
                "loop_free=True needs o to depend on x alone, and y not on s, but "
                f"{describe(nodes.axis(row).owner[rows[0]])} has feedthrough from {column} to "
                f"{row}; {remedy}"
            )


def loop_free_sizes(nodes: Nodes, objective: Objective) -> tuple[Ints, Ints]:
    """About how many unknowns and rows each node's inequalities have."""
    own, (low, high), count = nodes.own, nodes.links.edges, len(nodes)
    node, other = (np.concatenate([np.arange(count), *ends]) for ends in ((low, high), (high, low)))
    sent = 2 * own["x"] + tally(nodes.axis("d").owner[objective.supplied(nodes)], count)
    both, x = sent[node] + sent[other], own["x"][other]
    gains = (own["x"] + own["u"])[node] * own["y"][other]
    unknowns = (node != other) * both * (both + 1) // 2 + gains + x * (x + 1)
    return tally(node, count, unknowns), tally(node, count, sent[other]) + 2 * own["x"] + own["z"]


def copies(counts: Ints, members: Ints) -> Ints:
    """The positions of these members' signals, where member k has ``counts[k]``."""
    return ranges(offsets(counts)[members], counts[members])


class Pairs:
    """Each node with itself and with each of its neighbours, sorted by `node` and then by `other`.

    A pair has a copy of the other node's states, of the sensors that it reads, and of the
    disturbances in the inequality that reach it. `state`, `sensor` and `disturbance` say whose.
    """

    def __init__(self, nodes: Nodes, objective: Objective, sent_sensors: Bools) -> None:
        self._nodes, count, own = nodes, len(nodes), nodes.own
        each, (low, high) = np.arange(count), nodes.links.edges
        keys = each * (count + 1), low * count + high, high * count + low
        self._keys = np.sort(np.concatenate(keys))
        self.node, self.other = np.divmod(self._keys, count)
        self.own = self.index(each, each)

        supplied = objective.supplied(nodes)
        self.sent_sensors = sent_sensors
        self.exchanged = supplied & (sent_sensors @ abs(nodes.part("y", "d")) > 0)
        self.state, self.states = copies(own["x"], self.other), Axis(own["x"][self.other])
        self._read, self.sensor, self.sensors = self._known(
            "y", np.ones_like(sent_sensors), sent_sensors
        )
        self._kept, self.disturbance, self.disturbances = self._known("d", supplied, self.exchanged)

    def __len__(self) -> int:
        return len(self.node)

    def _known(self, kind: str, at_home: Bools, sent: Bools) -> tuple[Bools, Ints, Axis]:
        counts = self._nodes.own[kind]
        signal, pair = copies(counts, self.other), Axis(counts[self.other]).owner
        known = np.where((self.node == self.other)[pair], at_home[signal], sent[signal])
        return known, signal[known], Axis(tally(pair[known], len(self), None))

    def index(self, node: Ints, other: Ints) -> Ints:
        """The numbers of these pairs."""
        return np.searchsorted(self._keys, node * len(self._nodes) + other)

    def by_node(self, counts: Ints) -> Ints:
        """The sum over each node's pairs."""
        return tally(self.node, len(self._nodes), counts)

    def sensing(self, kind: str) -> Sparse:
        """The map to the sensors that each pair reads, from all its other node's x or d."""
        nodes = self._nodes
        part = nodes.part("y", kind)
        return repeated_blocks(part, nodes.own["y"], nodes.own[kind], self.other)[self._read]

    def readings(self) -> Sparse:
        """The map to the sensors that each pair reads, from its states and disturbances."""
        return sp.hstack([self.sensing("x"), self.sensing("d")[:, self._kept]], format="csr")

    def split(self, lumped: Sparse, heights: Ints) -> Sparse:
        """A map from the states with ``heights[i]`` rows at node i, as one block a pair."""
        rows, x, row = Axis(heights), self._nodes.axis("x"), entry_rows(lumped)
        pair = self.index(rows.owner[row], x.owner[lumped.indices])
        first_row = offsets(heights[self.node])
        at = (
            first_row[pair] + rows.local[row],
            offsets(self.states.sizes)[pair] + x.local[lumped.indices],
        )
        return sp.csr_array((lumped.data, at), (first_row[-1], self.states.length))
