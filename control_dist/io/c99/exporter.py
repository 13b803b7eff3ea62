"""From a controller to the units of its C: one for each node, or one for each group."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...controllers.actuators import Actuators
from ...controllers.running import Running
from ...controllers.windup.design import WindupDesign
from ...controllers.windup.local import LocalControllers
from ...linalg.ragged import Floats, Ints, offsets
from ...network.nodes import Links
from .precision import TYPES, rounded_actuators
from .rounds import order_in_words, sending_rounds
from .tables import tables_of
from .unit import Group, LinkSlice, Unit

# C99 tells macros apart by their first 63 characters, and a symbol leaves room for their endings.
_LONGEST_SYMBOL = 56
_WORD = re.compile(r"[A-Za-z0-9_]+")


class Exporter:
    """A controller with its limits, and what all its units have in common."""

    def __init__(
        self, running: Running, actuators: Actuators, name: str, prefix: str, dtype: str
    ) -> None:
        self._running = running
        self._actuators = actuators
        self._prefix = prefix
        self._dtype = dtype
        nodes = running.nodes
        parts = running.parts
        self._delays = running.fixed.delays(nodes.links)
        self._rounds = sending_rounds(nodes, self._delays, parts)
        self._y = np.array(running.K.input_labels, object)[running.sensors]
        self._u = np.array(running.K.output_labels, object)[running.controls]
        self._first_y = offsets(nodes.own["d"])
        self._first_u = offsets(nodes.own["z"])
        self._common: dict[str, Any] = {
            "prefix": prefix,
            "dtype": dtype,
            "controller": name,
            "names": parts.names,
            "dt": parts.dt,
            "order": order_in_words(self._rounds),
        }

    def of_nodes(self, design: WindupDesign) -> Iterator[Unit]:
        """A unit for each node, by shape."""
        nodes = self._running.nodes
        runs = _runs(nodes.links, self._delays)
        names = [self._running.parts.describe(node) for node in range(len(nodes))]
        for shape, windup in zip(design.shapes, design.of_nodes, strict=True):
            found = tables_of(nodes, shape, windup, self._dtype, names)
            for node, tables in zip(shape.members.tolist(), found, strict=True):
                yield Unit(
                    symbol=f"{self._prefix}{node}",
                    number=node,
                    s=runs["s"][node],
                    o=runs["o"][node],
                    rounds=self._rounds[node] if self._rounds else [],
                    tables=tables,
                    **self._signals(node),
                    **self._common,
                )

    def of_groups(self, design: WindupDesign) -> Iterator[Unit]:
        """A unit for each group, by shape."""
        laws = self._running.laws
        if laws is None:
            raise ValueError(
                "by_group=True needs nodes that share one controller, and those of K do not; tune "
                "it with groups, give a Consensus in a product or a sum one share for all, or "
                "leave by_group out"
            )
        if design.of_laws is None:
            raise ValueError(
                "the nodes of a group need different anti-windup; limit the same controls at all "
                "of them, tune with diffusive=True if they share an integrator, or leave by_group "
                "out"
            )
        if any(len(own) > 1 for own in self._rounds or []):
            raise ValueError(
                "some nodes must send several times in a sample, which one program for a group "
                "cannot say; tune with delay=1, or leave by_group out"
            )
        labels = self._running.groups[0]
        symbols = _symbols(self._prefix, labels)
        names = [f"the group {label!r}" for label in labels]
        width = int(laws.nodes.links.width.max(initial=0))
        runs = [LinkSlice(0, 0, width, delay) for delay in np.unique(self._delays).tolist()]
        for shape, windup in zip(LocalControllers.of(laws.nodes), design.of_laws, strict=True):
            found = tables_of(laws.nodes, shape, windup, self._dtype, names)
            for number, tables in zip(shape.members.tolist(), found, strict=True):
                members = np.flatnonzero(laws.group == number)
                signals = self._signals(int(members[0]))
                signals["actuators"], settings = self._settings(members, names[number])
                if laws.has_share[number]:
                    settings = {("share", 0): laws.share[members]} | settings
                settings = {key: v.astype(TYPES[self._dtype]) for key, v in settings.items()}
                diffusive = bool(laws.diffusive[number] and width)
                yield Unit(
                    symbol=symbols[number],
                    number=number,
                    s=runs,
                    o=runs,
                    rounds=[],
                    tables=tables,
                    group=Group(labels[number], members.tolist(), width, diffusive, settings),
                    **signals,
                    **self._common,
                )

    def _signals(self, node: int) -> dict[str, Any]:
        """The labels and the limits of one node."""
        controls = slice(self._first_u[node], self._first_u[node + 1])
        u = self._u[controls].tolist()
        own = self._actuators[self._running.controls[controls]]
        return {
            "y": self._y[self._first_y[node] : self._first_y[node + 1]].tolist(),
            "u": u,
            "actuators": rounded_actuators(own, self._dtype, self._running.parts.describe(node), u),
        }

    def _settings(self, members: Ints, who: str) -> tuple[Actuators, dict[tuple[str, int], Floats]]:
        """A group's limits, and for each that differs among its members their own values."""
        each = [self._signals(node)["actuators"] for node in members.tolist()]
        if any(not np.array_equal(own.slow, each[0].slow) for own in each):
            raise ValueError(
                f"only some nodes of {who} have a rate, so their states differ in length; give "
                "each of them a rate, or leave by_group out"
            )
        largest = np.finfo(TYPES[self._dtype]).max
        common = {}
        settings = {}
        for field in "low", "high", "step":
            values = np.array([getattr(own, field) for own in each])
            differs = (values != values[0]).any(0)
            common[field] = np.where(differs, values[0].clip(-largest, largest), values[0])
            for control in np.flatnonzero(differs).tolist():
                settings[field, control] = values[:, control].clip(-largest, largest)
        return replace(each[0], **common), settings


def _symbols(prefix: str, labels: list[str]) -> list[str]:
    """The groups' own labels where all of them are fit for C, and otherwise their numbers."""
    symbols = [f"{prefix}_{label}" for label in labels]
    fit = all(_WORD.fullmatch(symbol) and len(symbol) <= _LONGEST_SYMBOL for symbol in symbols)
    if fit and len({symbol.upper() for symbol in symbols}) == len(symbols):
        return symbols
    return [f"{prefix}_{number}" for number in range(len(labels))]


def _runs(links: Links, delays: Ints) -> dict[str, list[list[LinkSlice]]]:
    """For `s` and `o`, the links of each node by ascending neighbour."""
    runs: dict[str, list[list[LinkSlice]]] = {way: [[] for _ in range(links.count)] for way in "so"}
    table = np.array([links.receiver, links.sender, links.width, delays])
    for receiver, sender, width, delay in table.T.tolist():
        for own, neighbour in (runs["s"][receiver], sender), (runs["o"][sender], receiver):
            own.append(
                LinkSlice(neighbour, own[-1].start + own[-1].length if own else 0, width, delay)
            )
    return runs
