"""Reading the weights between nodes from a table with a row for each edge."""

import math
import re
from collections import Counter
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Floats, Ints, Sparse
from ..labels import index_of
from .labelled import Words, as_words, first_names, labels_in, listed, numbering
from .systems import own_names, read_systems
from .tables import EdgeTable, edge_columns, folded, named_ends

__all__ = ["edge_columns", "read_edges"]

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# With a decimal point after them, commas can only stand between thousands.
_GROUPED = re.compile(r"[+-]?\d{1,3}(,\d{3})+\.\d+")
_WHOLE = re.compile(r"\+?(\d+)(\.0*)?")
# Weights that agree to this share may be one weight, written down twice and rounded.
_SAME_WEIGHT = 1e-3


def read_edges(table: EdgeTable, weight: Any, systems: Any, both_ways: bool) -> tuple[Any, Sparse]:
    """The systems, under the table's names if they had none, and the matrix of weights."""
    given = read_systems(systems)
    keyed = labels_in(systems) is not None
    own = first_names([systems], len(given)) if keyed else own_names(given)
    if own and len(set(own)) < len(given):
        own = None
    weighed = None if weight is None else table.find(weight)
    ends = _ends(table, weighed, own or (), len(given))
    first, second = (_nodes(table, end, own or ()) for end in ends)
    mentioned = list(
        dict.fromkeys(word for pair in zip(first, second, strict=True) for word in pair)
    )
    _require_headings([table.headings[end] for end in ends], {*mentioned, *(own or ())})
    values = _weights(table, weight, weighed)
    if keyed:
        names = own if own and not _by_position(mentioned, own) else numbering(len(given))
    else:
        systems, names = _named(given, own, mentioned)

    sender, receiver = _positions(first, names), _positions(second, names)
    unknown = (sender < 0) | (receiver < 0)
    if unknown.any():
        at = unknown.argmax()
        raise ValueError(
            f"row {table.rows[at]} of the edges has the node "
            f"{(first if sender[at] < 0 else second)[at]!r}, but the nodes are {listed(names)}; "
            "correct it, or give the systems in a dict under the table's names"
        )
    if (sender == receiver).any():
        at = (sender == receiver).argmax()
        raise ValueError(
            f"row {table.rows[at]} of the edges has the node {first[at]!r} at both ends; remove "
            "the row, and put that term in the node's own system"
        )
    matrix = sp.csr_array((values, (receiver, sender)), (len(names), len(names)))
    if both_ways:
        matrix = _undirected(matrix, sender, receiver, table.rows, names)
    return systems, matrix


def _positions(words: Words, names: Words) -> Ints:
    """The node of each word, or −1. Capitals and spacing count only where they tell nodes apart."""
    exact = index_of(names)
    folded_names = [folded(name) for name in names]
    uses = Counter(folded_names)
    loose = {name: node for node, name in enumerate(folded_names) if uses[name] == 1}
    return np.array(
        [exact[word] if word in exact else loose.get(folded(word), -1) for word in words], np.int64
    )


def _ends(table: EdgeTable, weighed: int | None, names: Words, count: int) -> tuple[int, int]:
    """The column that sends and the one that receives."""
    others = [k for k in range(len(table.headings)) if k != weighed]
    headings = listed(map(str, table.headings))
    if len(others) < 2:
        raise ValueError(
            f"a table of edges needs two columns of nodes, but has {headings or 'no column'}"
        )
    pairs = named_ends([table.headings[k] for k in others])
    if len(pairs) == 1:
        return others[pairs[0][0]], others[pairs[0][1]]
    if pairs or (len(others) > 2 and _may_number_the_rows(table, others, names, count)):
        raise ValueError(
            f"it is not clear which two of the columns {headings} have the nodes of the edges; "
            "call those 'from' and 'to'"
        )
    return others[0], others[1]


def _may_number_the_rows(table: EdgeTable, others: list[int], names: Words, count: int) -> bool:
    """Whether the first column repeats nothing, while the third could be one of nodes."""
    first, second, third = (as_words(table.columns[k]) for k in others[:3])
    nodes = {*names, *second, *numbering(count + 1)}
    could_be_nodes = set(third) <= nodes or len({*second, *third}) == count
    return len(set(first)) == len(first) and could_be_nodes


def _nodes(table: EdgeTable, end: int, names: Words) -> Words:
    """A column of nodes, in which a number has one spelling whether or not it is text."""
    column = table.columns[end]
    if None in column:
        raise ValueError(
            _empty_cell(table, end) + ", or with keep_default_na=False if a node is called 'NA'"
        )
    known = set(names)
    words = as_words(column)
    numbers = (None if word in known else _WHOLE.fullmatch(word) for word in words)
    return tuple(
        str(int(number[1])) if number else word for word, number in zip(words, numbers, strict=True)
    )


def _empty_cell(table: EdgeTable, column: int) -> str:
    row = table.rows[table.columns[column].index(None)]
    return (
        f"row {row} of the edges has nothing for {table.headings[column]!r}; fill that in or "
        "remove the row. Read a file with index_col=False if its rows end in a comma"
    )


def _require_headings(headings: list[Any], nodes: set[str]) -> None:
    """Refuse a file without headings, whose first edge pandas has taken for them."""
    texts = all(isinstance(heading, str) for heading in headings) and not named_ends(headings)
    if texts and (nodes & set(headings) or all(map(_WHOLE.fullmatch, headings))):
        raise ValueError(
            f"the headings {listed(headings)} of the edges look like an edge themselves; read "
            "the file with names=['from', 'to', 'weight'], or call its columns so"
        )


def _weights(table: EdgeTable, weight: Any, weighed: int | None) -> Floats:
    """The column `weight`. Without one every edge weighs 1, unless another column may be meant."""
    if weighed is None:
        if weight is None or (weight == "weight" and len(table.columns) == 2):
            return np.ones(len(table.rows))
        raise ValueError(
            f"the edges have no column {weight!r}, only {listed(map(str, table.headings))}; name "
            "the one to use with weight=, or give weight=None for weights of 1"
        )
    if None in table.columns[weighed]:
        raise ValueError(_empty_cell(table, weighed))
    values = []
    for row, cell in zip(table.rows, table.columns[weighed], strict=True):
        # One cell of text makes pandas read its whole column as text.
        text = cell.replace("−", "-") if isinstance(cell, str) else ""
        text = text.replace(",", "") if _GROUPED.fullmatch(text) else text
        value = float(text) if _NUMBER.fullmatch(text) else cell
        if not isinstance(value, Real | np.bool_) or not math.isfinite(value):
            raise ValueError(
                f"row {row} of the edges has {cell!r} for {weight!r}; it must be a finite number"
                + ("," in text) * ", so say what the comma is, with decimal=',' or thousands=','"
            )
        values.append(value)
    return np.array(values, float)


def _by_position(mentioned: list[str], names: Words) -> bool:
    """Whether the table calls the nodes by their positions, and not by these names."""
    by_position = set(mentioned) <= set(numbering(len(names))) and set(mentioned).isdisjoint(names)
    if by_position:
        _require_node_zero(mentioned)
    return by_position


def _require_node_zero(mentioned: list[str]) -> None:
    if mentioned and "0" not in mentioned:
        raise ValueError(
            "no edge has the node 0, and none has the last node if they count from 1, so it is not "
            "clear where the numbers start; give the systems in a dict by number"
        )


def _named(given: list[Any], own: Words | None, mentioned: list[str]) -> tuple[Any, Words]:
    """A list of systems, and what the table calls each of them."""
    positions = numbering(len(given))
    if own and not _by_position(mentioned, own):
        return given, own
    if set(mentioned) <= set(positions):
        _require_node_zero(mentioned)
        return given, positions
    # The systems have no names of their own. Numbers tell their order, and equal ones need none.
    numbered = all(word.isdecimal() for word in mentioned)
    if len(mentioned) == len(given) and (numbered or all(system is given[0] for system in given)):
        names = tuple(sorted(mentioned, key=int) if numbered else mentioned)
        return dict(zip(names, given, strict=True)), names
    if numbered:
        return given, positions
    raise ValueError(
        f"the edges name {len(mentioned)} nodes, {listed(mentioned)}, but the {len(given)} systems "
        "have no names to match; give them in a dict by name"
    )


def _undirected(
    matrix: Sparse, sender: Ints, receiver: Ints, rows: list[int], names: Words
) -> Sparse:
    """Each edge both ways. A table that has them so already stays as it is."""
    if not len(rows):
        return matrix
    forth, back = matrix[receiver, sender], matrix[sender, receiver]
    if (forth == back).all():
        return matrix
    # Two lines side by side may be listed in either direction, and then differ in weight.
    doubtful = (back != 0) & (abs(forth - back) <= _SAME_WEIGHT * abs(forth))
    if back[forth != 0].all():
        doubtful = forth != back
    if doubtful.any():
        at = doubtful.argmax()
        other = ((sender == receiver[at]) & (receiver == sender[at])).argmax()
        raise ValueError(
            f"rows {rows[at]} and {rows[other]} of the edges join {names[sender[at]]!r} and "
            f"{names[receiver[at]]!r} in opposite directions, which may be one edge or two, since "
            "diffusive=True joins each row both ways; list each edge once and parallel edges in "
            "one direction, or give a matrix for weights that differ by direction"
        )
    return matrix + matrix.T
