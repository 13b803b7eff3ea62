"""The parameters of a controller's blocks, as an engineer would type them in."""

from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._table import Table, printable
from ..linalg.ragged import Floats, Ints
from ..network.parts import Names, describe_node

# Tuned parameters are rounded to so many digits, so that the printed ones are exact.
DIGITS = 6


class ParameterSet(NamedTuple):
    """The `nodes` that have one kind of `block`. Each of `values` has a first axis along them."""

    block: str
    nodes: Ints
    values: dict[str, Floats]


class Parameters(Mapping[Any, dict[str, Any]]):
    """For each node that has a block, by its index or its name, a dict of its parameters.

    A parameter is a float, or an array where the node has several loops or the block a matrix.
    """

    def __init__(self, sets: list[ParameterSet], count: int, names: Names = None) -> None:
        self.sets, self._names = sets, names
        self._set, self._member = np.full((2, count), -1)
        for number, (_, nodes, _) in enumerate(sets):
            self._set[nodes], self._member[nodes] = number, np.arange(len(nodes))

    def __len__(self) -> int:
        return int((self._set >= 0).sum())

    def __iter__(self) -> Iterator[int]:
        return iter(np.flatnonzero(self._set >= 0).tolist())

    def __getitem__(self, key: Any) -> dict[str, Any]:
        count = len(self._set)
        if isinstance(key, str) and key and key in (self._names or ()):
            key = (self._names or ()).index(key)
        if not isinstance(key, Integral) or not -count <= (node := int(key)) < count:
            raise KeyError(f"there is no node {key!r}; give an index below {count}, or a name")
        if self._set[node] < 0:
            raise KeyError(f"{describe_node(node, self._names)} has no block, so no parameters")
        values, member = self.sets[self._set[node]].values, self._member[node]
        return {
            name: array[member].copy() if array.ndim > 1 else float(array[member])
            for name, array in values.items()
        }

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Mapping)
            and list(self) == list(other)
            and all(_same(self[node], other[node]) for node in self)
        )

    def _copied(self, source: Ints, names: Names) -> "Parameters":
        """For other nodes, of which node i has those of ``source[i]``, or none at −1."""
        sets = []
        for number, each in enumerate(self.sets):
            nodes = np.flatnonzero((source >= 0) & (self._set[source] == number))
            rows = self._member[source[nodes]]
            values = {name: array[rows] for name, array in each.values.items()}
            sets += [ParameterSet(each.block, nodes, values)] * bool(len(nodes))
        return Parameters(sets, len(source), names)

    def _consensus_shares(self) -> Floats:
        """The share of each node that has a `Consensus` block, and 0 at the others."""
        shares = np.zeros(len(self._set))
        for block, nodes, values in self.sets:
            if "Consensus" in block and "share" in values:
                shares[nodes] = values["share"].reshape(len(nodes), -1)[:, 0]
        return shares

    def _with_shares(self, shares: Floats) -> "Parameters":
        """These with other shares at the nodes where those are not NaN."""
        sets = []
        for block, nodes, values in self.sets:
            if "share" in values:
                old = values["share"].T
                values = values | {"share": np.where(np.isnan(shares[nodes]), old, shares[nodes]).T}
            sets.append(ParameterSet(block, nodes, values))
        return Parameters(sets, len(self._set), self._names)

    def _table(self) -> Table[tuple[str]]:
        headings = list(dict.fromkeys(name for each in self.sets for name in each.values))
        rows, cells = [], []
        for node, values in self.items():
            rows.append(((self._names and self._names[node]) or str(node),))
            texts = [_typed(values[name]) if name in values else "-" for name in headings]
            cells.append((printable(self.sets[self._set[node]].block), *texts))
        notes = ["The sign is that of u = +K y." if rows else "No node has a block."]
        return Table(rows, ("node", "block", *map(printable, headings)), cells, notes)

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()


def _same(first: dict[str, Any], second: Mapping[str, Any]) -> bool:
    return first.keys() == second.keys() and all(np.array_equal(first[k], second[k]) for k in first)


def _typed(value: Any) -> str:
    """The shortest text that gives this number or array back."""
    if np.ndim(value):
        return f"[{', '.join(map(_typed, value))}]"
    short = f"{value + 0:.{DIGITS}g}"
    return short if float(short) == value else repr(float(value))
