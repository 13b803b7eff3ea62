"""Everything that defines a network: its numbers, timebase, labels and order of signals."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..linalg.ragged import Floats, Ints, inverse, owners
from .interconnect.wiring import Wiring
from .labels import Labels, Numbered, spelled_out
from .nodes import Nodes

Timebase: TypeAlias = float | bool | None
Names: TypeAlias = tuple[str, ...] | None

KINDS = "xduzy"
# The argument of `partition` for each kind.
KEYWORDS = {
    "x": "states",
    "d": "disturbances",
    "u": "controls",
    "z": "performance",
    "y": "measurements",
}


def describe_node(node: int, names: Names) -> str:
    """A node as messages call it: "node 3", or "node 3 ('pump')"."""
    return f"node {node} ({names[node]!r})" if names and names[node] else f"node {node}"


@dataclass(frozen=True, eq=False)
class Parts:
    """A network's `nodes`, and how its user sees them.

    `labels` and `order` have an entry for each of ``x``, ``d``, ``u``, ``z`` and ``y``. Labels are
    in the public order. Public signal k of a kind is signal ``order[kind][k]`` of `nodes`, so that
    ``public = by_node[order]``. `names` has one string a node, empty for a node without a name.
    """

    nodes: Nodes
    dt: Timebase
    labels: dict[str, Labels]
    order: dict[str, Ints]
    names: Names = None

    @classmethod
    def plain(
        cls, nodes: Nodes, dt: Timebase, names: Names = None, prefixes: Sequence[str] = KINDS
    ) -> "Parts":
        """Nodes whose signals are public in their own order, and numbered after `prefixes`."""
        totals = nodes.totals
        labels: dict[str, Labels] = {
            kind: (Numbered(prefix, totals[kind]),)
            for kind, prefix in zip(KINDS, prefixes, strict=True)
        }
        return cls(nodes, dt, labels, {kind: np.arange(totals[kind]) for kind in KINDS}, names)

    def __reduce__(self) -> tuple[Any, ...]:
        # Leaves out what is cached: a sparse factorisation cannot be pickled.
        return Parts, tuple(getattr(self, field.name) for field in fields(self))

    def describe(self, node: int) -> str:
        """A node as messages call it: "node 3", or "node 3 ('pump')"."""
        return describe_node(node, self.names)

    def positions(self, kinds: str) -> Ints:
        """`order` for several kinds stacked: ``public = by_node[positions("du")]``."""
        start, pieces = 0, []
        for kind in kinds:
            pieces.append(start + self.order[kind])
            start += len(self.order[kind])
        return np.concatenate(pieces)

    def owner(self, kind: str) -> Ints:
        """The node of each public signal of a kind."""
        return owners(self.nodes.own[kind])[self.order[kind]]

    def words(self, kinds: str) -> list[str]:
        """The labels of several kinds stacked, in the public order."""
        return spelled_out(sum((self.labels[kind] for kind in kinds), ()))

    @cached_property
    def wiring(self) -> Wiring:
        """The interconnected nodes. Raises `IllPosedError` if they are not well-posed."""
        names = self.names
        return Wiring(self.nodes, lambda node: describe_node(node, names))

    def checked(self) -> "Parts":
        """These parts, once they are known to be well-posed."""
        _ = self.wiring
        return self

    @cached_property
    def _permutations(self) -> tuple[Ints, Ints]:
        return self.positions("xzy"), inverse(self.positions("xdu"))

    def apply(self, v: Floats) -> Floats:
        """``[A B; C D] @ v`` in the public order, without forming the matrix."""
        rows, columns = self._permutations
        return self.wiring.apply(v[columns])[rows]
