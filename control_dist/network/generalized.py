"""From a physical model to a generalized plant: its signals sorted into d, u, z and y."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Ints, Sparse, inverse, selector, tally
from .labels import Labels, labels_of, spelled_out
from .network import Network, network_from, parts_of
from .nodes import Nodes
from .origin.record import origin_of, remembering
from .parts import Parts
from .reading.labelled import chosen_positions, listed
from .reading.systems import as_state_space, system_matrix
from .subsystems import state_space


@dataclass(frozen=True, eq=False)
class Ports:
    """Some states or signals: their labels, their nodes, and their order within a node."""

    words: Sequence[str]
    owner: Ints
    place: Ints

    def __len__(self) -> int:
        return len(self.words)

    def __add__(self, other: "Ports") -> "Ports":
        later = other.place + self.place.max(initial=0) + 1
        return Ports(
            [*self.words, *other.words],
            np.append(self.owner, other.owner),
            np.append(self.place, later),
        )

    def __getitem__(self, at: Ints) -> "Ports":
        return Ports([self.words[k] for k in at.tolist()], self.owner[at], self.place[at])

    def called(self, words: Iterable[str], beside: Sequence[str] = ()) -> "Ports":
        """New signals at the same nodes. A label is changed if it would displace one `beside`."""
        return replace(self, words=spelled_out((*beside, *words))[len(beside) :])


class PhysicalModel:
    """A user's `G`, with its inputs told apart into disturbances `d` and controls `u`.

    `dynamics` and `readings` map ``[inner; d; u]`` to ``inner⁺`` and to the outputs `y`, where
    `inner` is the states `x`, followed in a network by the signals of the links. `sensed` has the
    positions in `d` of the disturbances that are measured.
    """

    def __init__(self, G: Any, disturbances: Any = None, measured: Any = None) -> None:
        if isinstance(G, tuple):
            raise TypeError(
                "G must be a system, not a tuple; use control.ss(A, B, C, D), or for sparse "
                "matrices partition((A, B, C, D), C.shape[0], B.shape[1], dt=dt)"
            )
        G = as_state_space(G, "G")
        self.dt = G.dt
        self.origin = origin_of(G)
        self.parts = parts_of(G) if isinstance(G, Network) else None
        matrix, (self.x, inputs, self.y) = _in_public_order(G, self.parts)
        self.inner = inner = matrix.shape[1] - len(inputs)

        self.names = self.parts.names if self.parts else None
        d = chosen_positions(disturbances, inputs.words, "disturbances", "input", self.names)
        u = np.setdiff1d(np.arange(len(inputs)), d)
        sensed = chosen_positions(measured, inputs.words, "measured", "input", self.names)
        if len(strays := np.setdiff1d(sensed, d)):
            raise ValueError(
                f"measured has {listed(inputs[strays].words)}, which disturbances has not; only "
                "a disturbance can be measured, so list it in both"
            )
        if len(d) and not len(u):
            raise ValueError("disturbances has every input of G; leave at least one as a control")
        self.d, self.u = inputs[d], inputs[u]
        self._places = inverse(np.append(d, u))
        self.sensed = self._places[sensed]
        matrix = matrix[:, np.concatenate([np.arange(inner), inner + d, inner + u])]
        self.dynamics, self.readings = matrix[:inner], matrix[inner:]

    def picking(self, first: int, at: Ints) -> Sparse:
        """The rows that give the elements ``first + at`` of ``[inner; d; u]``."""
        return selector(first + at, self.dynamics.shape[1])

    def controls(self) -> Sparse:
        """The rows that give `u`."""
        return self.picking(self.inner + len(self.d), np.arange(len(self.u)))

    def generalized(self, matrix: Sparse, feed: Sparse, **ports: Ports) -> ct.StateSpace:
        """The plant ``[inner⁺; z; y] = matrix @ [inner; d; u]``, with these `ports` by kind.

        By default `x` and `u` are the model's. The model's ``[d; u]`` is `feed` times the plant's
        added states and its inputs.
        """
        plant = self._assembled(matrix, {"x": self.x, "u": self.u} | ports)
        variables = sp.block_diag([sp.eye_array(len(self.x)), sp.csr_array(feed)[self._places]])
        return remembering(plant, self.origin.fed(sp.csr_array(variables)))

    def _assembled(self, matrix: Sparse, ports: dict[str, Ports]) -> ct.StateSpace:
        n = len(ports["x"])
        first = n + self.inner - len(self.x)
        labels: dict[str, Labels] = {kind: tuple(some.words) for kind, some in ports.items()}
        if self.parts is None:
            return state_space(
                matrix.toarray(),
                n,
                dt=self.dt,
                states=spelled_out(labels["x"]),
                inputs=spelled_out(labels["d"] + labels["u"]),
                outputs=spelled_out(labels["z"] + labels["y"]),
            )
        nodes = self.parts.nodes
        by_node = {kind: np.lexsort((some.place, some.owner)) for kind, some in ports.items()}
        inner = np.append(by_node["x"], np.arange(n, first))
        rows, columns = (
            np.concatenate([inner, first + by_node[a], first + len(ports[a]) + by_node[b]])
            for a, b in ("zy", "du")
        )
        own = {kind: tally(some.owner, len(nodes)) for kind, some in ports.items()}
        nodes = Nodes(sp.csr_array(matrix)[rows][:, columns], own, nodes.links, nodes.discrete)
        order = {kind: inverse(at) for kind, at in by_node.items()}
        return network_from(replace(self.parts, nodes=nodes, labels=labels, order=order))


def _in_public_order(G: ct.StateSpace, parts: Parts | None) -> tuple[Sparse, list[Ports]]:
    """The matrix from ``[x; s; inputs]`` to ``[x⁺; o; outputs]``, and the three sets of ports."""
    if parts is None:
        return sp.csr_array(system_matrix(G, "G")), [
            Ports(words, np.zeros(len(words), np.int64), np.arange(len(words)))
            for words in labels_of(G)
        ]
    nodes, ports = parts.nodes, []
    for kinds, words in zip(("x", "du", "zy"), labels_of(G), strict=True):
        axis, at = nodes.axis(kinds), parts.positions(kinds)
        ports.append(Ports(words, axis.owner[at], axis.place[at]))
    rows = [parts.order["x"], nodes.rows("o"), nodes.rows("zy")[parts.positions("zy")]]
    columns = [parts.order["x"], nodes.columns("s"), nodes.columns("du")[parts.positions("du")]]
    return nodes.matrix[np.concatenate(rows)][:, np.concatenate(columns)], ports
