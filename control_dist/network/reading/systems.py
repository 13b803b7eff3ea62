"""Reading a user's python-control systems into block-sparse form."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ...linalg.ragged import Axis, Floats, Ints, Sparse, block_diagonal
from ..labels import index_of, labels_of, undotted
from ..nodes import Nodes
from ..origin.record import Origin, origin_of_all
from ..parts import KINDS, Names, Parts, Timebase, describe_node
from .graphs import has_numbers_out_of_order, read_counts, read_graph, read_graph_on, read_links
from .labelled import first_names, in_node_order, labels_in, listed
from .transfer import realize

_DEFAULT_NAME = re.compile(r"sys\[\d+\](\$\w+)*")


def as_state_space(system: Any, what: str) -> ct.StateSpace:
    """The system itself, or a realization of a transfer function."""
    if isinstance(system, ct.StateSpace):
        return system
    if isinstance(system, ct.NonlinearIOSystem):
        raise TypeError(
            f"{what} must be a StateSpace or a TransferFunction, not {type(system).__name__}; "
            "find an operating point with control.find_operating_point, and use "
            "control.linearize there"
        )
    if not isinstance(system, ct.TransferFunction):
        raise TypeError(
            f"{what} must be a StateSpace or a TransferFunction, not {type(system).__name__}; "
            "use control.ss(A, B, C, D), or control.ss([], [], [], D) for a gain"
        )
    for numerator, denominator in zip(system.num_array.flat, system.den_array.flat, strict=True):
        if not (np.isfinite(numerator).all() and np.isfinite(denominator).all()):
            raise ValueError(f"{what} has a NaN or infinite coefficient; all must be finite")
        if len(numerator) > len(denominator):
            raise ValueError(f"{what} is not proper, so it has no state-space form; add a lag")
    return realize(system)


def system_matrix(system: ct.StateSpace, what: str) -> Floats:
    """``[A B; C D]``, checked to be real and finite."""
    n = system.nstates
    matrix = np.empty((n + system.noutputs, n + system.ninputs))
    places = np.s_[:n, :n], np.s_[:n, n:], np.s_[n:, :n], np.s_[n:, n:]
    for letter, place in zip("ABCD", places, strict=True):
        block = np.asarray(getattr(system, letter))
        if block.shape != matrix[place].shape or block.dtype.kind not in "biuf":
            raise ValueError(f"{letter} of {what} must be real, of shape {matrix[place].shape}")
        matrix[place] = block
    if not np.isfinite(matrix).all():
        letter = next(k for k in "ABCD" if not np.isfinite(getattr(system, k)).all())
        raise ValueError(f"{letter} of {what} has a NaN or infinite entry; all must be finite")
    if system.dt is not None and not 0 <= system.dt < math.inf:
        raise ValueError(f"{what} has dt={system.dt}; it must be finite and not negative")
    return matrix


def shared_timebase(first: Timebase, second: Timebase, one: str, other: str) -> Timebase:
    """The timebase of two systems together, which are called `one` and `other` if they clash."""
    if first is None or (first is True and second):
        return second
    if second is None or (second is True and first):
        return first
    # Unlike python-control's test this is relative, so that nanoseconds are told apart.
    if math.isclose(first, second, rel_tol=1e-5):
        return first
    raise ValueError(
        f"{one} has dt={first} but {other} has dt={second}; they need one timebase, so sample "
        "them at the same rate"
    )


class Reading:
    """A user's list of systems, with inputs ``[port, d, u]`` and outputs ``[port, z, y]``.

    `graph` is their graph as a CSR matrix, `names` their names, and `dt` their timebase. Where
    neither the graph nor the systems name the nodes, the first labelled one of `others` does.
    """

    def __init__(self, systems: Any, graph: Any, what: str, others: Sequence[Any] = ()) -> None:
        given, self.graph, self.names = _on_graph(systems, graph, what, others)

        self.dt: Timebase = None
        timekeeper = ""
        # Many nodes are often one object, which is then read once.
        known: dict[int, tuple[ct.StateSpace, Floats]] = {}
        for node, entry in enumerate(given):
            if id(entry) not in known:
                called = describe_node(node, self.names)
                system = as_state_space(entry, called)
                known[id(entry)] = system, system_matrix(system, called).ravel()
                dt = shared_timebase(self.dt, system.dt, timekeeper, called)
                if dt is not self.dt:
                    self.dt, timekeeper = dt, called
        self._systems = [known[id(entry)][0] for entry in given]
        self._entries = np.concatenate([known[id(entry)][1] for entry in given])

    def split(
        self, port_in: Ints, port_out: Ints, nmeas: Any, ncon: Any, ports: str
    ) -> tuple[Sparse, dict[str, Ints]]:
        """The matrix from ``[x; port; d; u]`` to ``[x⁺; port; z; y]``, and each node's sizes.

        `ports` tells the user what decides the size of the ports.
        """
        count = len(self._systems)
        x, inputs, outputs = np.array([(s.nstates, s.ninputs, s.noutputs) for s in self._systems]).T
        u, y = (read_counts(n, count, k, self.names) for n, k in ((ncon, "ncon"), (nmeas, "nmeas")))
        for side, have, port, last, keyword in (
            ("inputs", inputs, port_in, u, "ncon"),
            ("outputs", outputs, port_out, y, "nmeas"),
        ):
            if (short := have < port + last).any():
                node = int(short.argmax())
                raise ValueError(
                    f"{describe_node(node, self.names)} has too few {side}: it has {have[node]}, "
                    f"and needs {port[node]} for its neighbours and {keyword}={last[node]} more; "
                    f"check {ports}, and that {keyword} counts each node's own, not the total"
                )
        own = {"x": x, "d": inputs - port_in - u, "u": u, "z": outputs - port_out - y, "y": y}
        rows, columns = Axis(x, port_out, own["z"], y), Axis(x, port_in, own["d"], u)
        matrix = block_diagonal(self._entries.copy(), rows.sizes, columns.sizes)
        matrix.eliminate_zeros()
        return matrix[rows.place][:, columns.place], own

    def parts(self, nodes: Nodes, prefixes: Sequence[str] = KINDS) -> Parts:
        """The `nodes` made from these systems, under the labels that the user chose.

        The other signals are numbered, with one of `prefixes` for each kind.
        """
        parts = Parts.plain(nodes, self.dt, self.names, prefixes)
        chosen = {id(s): _chosen_labels(s) for s in {id(s): s for s in self._systems}.values()}
        labels = dict(parts.labels)
        for side, kinds in enumerate(("x", "du", "zy")):
            if not any(words[side] for words in chosen.values()):
                continue
            found: dict[str, list[tuple[int, str | None]]] = {kind: [] for kind in kinds}
            for node, system in enumerate(self._systems):
                words = chosen[id(system)][side]
                end = len(words)
                for kind in reversed(kinds):
                    size = int(nodes.own[kind][node])
                    mine = words[end - size : end] if words else size * [None]
                    found[kind] += [(node, word) for word in mine]
                    end -= size
            uses = Counter(word for pairs in found.values() for _, word in pairs)
            stems = self._stems()
            for kind, pairs in found.items():
                labels[kind] = tuple(
                    default if word is None else f"{stems[node]}_{word}" if uses[word] > 1 else word
                    for (node, word), default in zip(pairs, parts.words(kind), strict=True)
                )
        return replace(parts, labels=labels)

    def origin(self) -> Origin:
        """The dead times that these systems remember."""
        return origin_of_all(self._systems)

    def _stems(self) -> list[str]:
        """What goes before a label that several nodes use."""
        names = self.names or len(self._systems) * ("",)
        uses = Counter(names)
        return [
            undotted(name) if name and uses[name] == 1 else f"node{node}"
            for node, name in enumerate(names)
        ]


def read_network(
    subsystems: Any,
    adjacency: Any,
    nmeas: Any,
    ncon: Any,
    widths: Any,
    prefixes: Sequence[str] = KINDS,
) -> tuple[Parts, Origin]:
    """The well-posed network that the arguments of `Network` describe, and its origin."""
    reading = Reading(subsystems, adjacency, "adjacency", (widths, nmeas, ncon))
    links = read_links(reading.graph, widths, reading.names)
    matrix, own = reading.split(links.received, links.sent, nmeas, ncon, "adjacency and widths")
    parts = reading.parts(Nodes(matrix, own, links, bool(reading.dt)), prefixes)
    return parts.checked(), reading.origin()


def read_systems(systems: Any) -> list[Any]:
    """The items of a list or a dict with one system a node."""
    if isinstance(systems, ct.InputOutputSystem | str) or not isinstance(systems, Iterable):
        raise TypeError(
            "the subsystems must be a list with one system a node, in the order of the graph's "
            f"nodes, not {type(systems).__name__}; write [sys] * n for n equal nodes"
        )
    if not (given := list(systems.values() if isinstance(systems, Mapping) else systems)):
        raise ValueError("a network needs at least one node, but the list of systems is empty")
    return given


def _on_graph(
    systems: Any, graph: Any, what: str, others: Sequence[Any]
) -> tuple[list[Any], Sparse, Names]:
    """The systems and their graph in one order, and the nodes' names."""
    given, keys = read_systems(systems), labels_in(systems)
    count, labelled = len(given), labels_in(graph) is not None
    matrix, names = read_graph(graph, what, None if labelled and keys else count)
    if keys is not None:
        names = names if labelled else first_names([systems], count)
        given = in_node_order(systems, names, matrix.shape[0], "the subsystems")
    own = own_names(given)
    by_place = keys is None and set(own or ()) != set(names or ())
    if by_place and has_numbers_out_of_order(graph) and not _all_equal(given):
        raise ValueError(
            f"the graph has its nodes in the order {listed(map(str, graph))}, so it is not clear "
            "whether the subsystems are in that order or in the order of the numbers; give them "
            "in a dict by node"
        )
    if names and own and keys is None and len(set(own)) == count:
        places = index_of(names)
        # The graph calls a system by its name, but in another place than the list has it.
        if any(places.get(name, node) != node for node, name in enumerate(own)):
            return given, read_graph_on(graph, what, count, own), own
    return given, matrix, names or own or (None if labelled else first_names(others, count))


def _all_equal(systems: list[Any]) -> bool:
    """Whether the order of these systems cannot matter."""
    distinct = {id(system): system for system in systems}.values()
    matrices = (system_matrix(as_state_space(each, "a node"), "a node") for each in distinct)
    first = next(matrices)
    return all(np.array_equal(first, matrix) for matrix in matrices)


def own_names(systems: list[Any]) -> Names:
    """The names that the user gave the systems."""
    names = (s.name if isinstance(s, ct.InputOutputSystem) else "" for s in systems)
    chosen = tuple("" if _DEFAULT_NAME.fullmatch(name) else name for name in names)
    return chosen if any(chosen) else None


def _chosen_labels(system: ct.StateSpace) -> list[tuple[str, ...]]:
    """The labels of the states, inputs and outputs, or none where they are the default ones."""
    return [
        () if all(word == f"{prefix}[{k}]" for k, word in enumerate(words)) else words
        for prefix, words in zip("xuy", labels_of(system), strict=True)
    ]
