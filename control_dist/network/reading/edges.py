"""Reading the weights between nodes from a table with a row for each edge."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any
from warnings import warn

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Floats, Sparse
from ..labels import index_of
from .labelled import Words, as_words, first_names, is_frame, labels_in, listed, numbering
from .systems import own_names, read_systems

# Columns that say which end of an edge is which. Otherwise the first sends to the second.
_ENDS = ("source", "target"), ("from", "to"), ("sender", "receiver")


def edge_columns(table: Any, weight: Any) -> dict[Any, list[Any]] | None:
    """The columns of a table of edges, or None if `table` is a matrix or a graph.

    A table is a DataFrame, a dict of columns, or a list of rows that name their nodes.
    """
    if isinstance(table, Mapping) and len(table) and all(map(_is_row, table.values())):
        return {name: list(column) for name, column in table.items()}
    if is_frame(table):
        headings, (height, width) = list(table.columns), table.shape
        labelled = set(as_words(headings)) == set(as_words(table.index))
        has_text = any(isinstance(item, str) for item in table.iloc[:1].to_numpy().flat)
        named = (weight in headings or _named_ends(headings)) and not labelled
        if has_text or named or width == 2 != height:
            return {name: table.iloc[:, k].tolist() for k, name in enumerate(headings)}
    is_list = isinstance(table, list | tuple) and all(
        isinstance(row, list | tuple) for row in table
    )
    if is_list and set(map(len, table)) in ({2}, {3}) and isinstance(table[0][0], str):
        columns = map(list, zip(*table, strict=True))
        return dict(zip(("source", "target", weight), columns, strict=False))
    return None


def _is_row(items: Any) -> bool:
    return np.iterable(items) and not isinstance(items, str | Mapping)


def _named_ends(headings: Sequence[Any]) -> list[Any]:
    by_word = {str(heading).lower(): heading for heading in headings}
    for pair in _ENDS:
        if by_word.keys() >= set(pair):
            return [by_word[word] for word in pair]
    return []


def read_edges(
    columns: dict[Any, list[Any]], weight: Any, systems: Any, both_ways: bool
) -> tuple[Any, Sparse]:
    """The systems, under the table's names if they had none, and the matrix of weights."""
    others = [heading for heading in columns if heading != weight]
    ends = _named_ends(others) or others[:2]
    if len(ends) < 2 or len({len(column) for column in columns.values()}) > 1:
        raise ValueError("a table of edges needs two columns of nodes, all columns of one length")
    values = _weights(columns, weight, [heading for heading in others if heading not in ends])
    first, second = (as_words(columns[heading]) for heading in ends)
    systems, names = _named(
        systems, [word for pair in zip(first, second, strict=True) for word in pair]
    )

    index = index_of(names)
    sender, receiver = (
        np.array([index.get(w, -1) for w in end], np.int64) for end in (first, second)
    )
    if (unknown := (sender < 0) | (receiver < 0)).any():
        row = unknown.argmax()
        raise ValueError(
            f"row {row} of the edges has the node {(first if sender[row] < 0 else second)[row]!r}, "
            f"but the nodes are {listed(names)}"
        )
    if (loops := sender == receiver).any():
        row = loops.argmax()
        raise ValueError(
            f"row {row} of the edges has the node {first[row]!r} at both ends; remove the row, "
            "and put that term in the node's own system"
        )
    matrix = sp.csr_array((values, (receiver, sender)), (len(names), len(names)))
    if both_ways and matrix.nnz and not (matrix != matrix.T).nnz:
        warn(
            "the table has every edge in both directions, and diffusive=True joins each row both "
            "ways, so every weight counts twice; list each edge once",
            stacklevel=3,
        )
    return systems, matrix + matrix.T if both_ways else matrix


def _weights(columns: dict[Any, list[Any]], weight: Any, spare: list[Any]) -> Floats:
    """The column `weight`. Without one every edge weighs 1, unless another column may be meant."""
    if weight is None or (weight == "weight" and weight not in columns and not spare):
        return np.ones(len(next(iter(columns.values()))))
    if weight not in columns:
        raise ValueError(
            f"the edges have no column {weight!r}, only {listed(map(str, columns))}; name the one "
            "to use with weight=, or give weight=None for weights of 1"
        )
    for row, value in enumerate(columns[weight]):
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise ValueError(
                f"row {row} of the edges has {value!r} for {weight!r}; it must be a finite number"
            )
    return np.array(columns[weight], float)


def _named(systems: Any, mentioned: list[str]) -> tuple[Any, Words]:
    """The systems, and what the table calls each of them."""
    given = read_systems(systems)
    count, distinct = len(given), list(dict.fromkeys(mentioned))
    keyed = labels_in(systems) is not None
    names = first_names([systems], count) if keyed else own_names(given)
    systems, positions = systems if keyed else given, numbering(count)
    if names and len(set(names)) < count:
        names = None
    if names and not (set(distinct) <= set(positions) and set(distinct).isdisjoint(names)):
        return systems, names
    if keyed or set(distinct) <= set(positions):
        return systems, positions
    # The systems have no names of their own. Numbers tell their order, and equal ones need none.
    numbered = all(word.isdecimal() for word in distinct)
    if len(distinct) == count and (numbered or all(system is given[0] for system in given)):
        names = tuple(sorted(distinct, key=int) if numbered else distinct)
        return dict(zip(names, given, strict=True)), names
    if numbered:
        return systems, positions
    raise ValueError(
        f"the edges name {len(distinct)} nodes, {listed(distinct)}, but the {count} systems have "
        "no names to match; give them in a dict by name"
    )
