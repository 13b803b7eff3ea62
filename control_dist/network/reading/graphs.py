"""Reading a graph, and numbers given for each node, in the forms that people write them."""

import sys
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Bools, Floats, Ints, Sparse, entry_rows
from ..nodes import Links
from ..parts import Names, describe_node

# Far above any real size, and low enough that sums of sizes cannot overflow.
_LARGEST_COUNT = 2**31


def real_array(values: Any, what: str) -> Floats:
    """A new float array, or an error that names the argument."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"the rows of {what} differ in length") from None
    if array.dtype.kind in "biuf" or (
        array.dtype.kind == "O" and all(isinstance(item, Real | np.bool_) for item in array.flat)
    ):
        return array.astype(float)
    found = type(values).__name__ if array.ndim == 0 else f"entries of type {array.dtype.name}"
    raise TypeError(f"{what} must hold real numbers, not {found}")


def _not_counts(values: Floats) -> Bools:
    return ~((values >= 0) & (values < _LARGEST_COUNT) & (values == np.floor(values)))


def per_node(values: Any, count: int, what: str) -> Floats:
    """One float for each of `count` nodes, from a list or from one number for all."""
    array = real_array(values, what)
    if array.ndim and array.shape != (count,):
        raise ValueError(
            f"{what} must be one number, or a list with one for each of the {count} nodes; "
            f"its shape is {array.shape}"
        )
    return np.broadcast_to(array, count)


def read_counts(values: Any, count: int, what: str, names: Names = None) -> Ints:
    """One whole number for each of `count` nodes, from a list or from one number for all."""
    array = per_node(values, count, what)
    for node in np.flatnonzero(_not_counts(array))[:1]:
        raise ValueError(
            f"{what} is {array[node]:g} for {describe_node(node, names)}; it must be a whole "
            "number, zero or more"
        )
    return array.astype(np.int64)


def read_count(value: Any, what: str, least: int = 0) -> int:
    """One whole number."""
    array = real_array(value, what)
    if array.ndim or _not_counts(array) or array < least:
        raise ValueError(f"{what} must be one whole number, {least} or more, not {value!r}")
    return int(array)


def _is_a(value: Any, module: str, name: str) -> bool:
    """`isinstance` for a library that is not imported unless the user did so."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _from_networkx(graph: Any, what: str) -> Sparse:
    position = {label: k for k, label in enumerate(graph)}
    edges = list(graph.edges(data="weight", default=1))
    if not graph.is_directed():
        edges += [(head, tail, weight) for tail, head, weight in edges if head != tail]
    senders, receivers = (np.array([position[e[end]] for e in edges], np.int64) for end in (0, 1))
    weights = real_array([edge[2] for edge in edges], f"the edge weights of {what}")
    return sp.coo_array((weights, (receivers, senders)), (len(position), len(position)))


def read_graph(graph: Any, what: str, count: int | None = None) -> tuple[Sparse, Names]:
    """A new CSR matrix of finite floats without stored zeros, and the nodes' names if any."""
    labels = None
    if _is_a(graph, "networkx", "Graph"):
        labels, graph = list(graph), _from_networkx(graph, what)
    elif _is_a(graph, "pandas", "DataFrame"):
        labels, columns = list(graph.index), list(graph.columns)
        if labels != columns and set(labels) == set(columns):
            graph = graph[labels]
    if not sp.issparse(graph):
        graph = real_array(graph, what)
    elif graph.dtype.kind not in "biuf":
        raise TypeError(f"{what} must hold real numbers, not entries of type {graph.dtype.name}")
    if graph.ndim != 2 or graph.shape != 2 * (graph.shape[0] if count is None else count,):
        needed = "square" if count is None else f"{count} by {count}"
        raise ValueError(
            f"{what} must be {needed}, with a row and a column for each node; "
            f"its shape is {graph.shape}"
        )
    matrix = sp.csr_array(graph, copy=True).astype(float)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    unnamed = labels is None or labels == list(range(len(labels)))
    names = None if unnamed else tuple(map(str, labels or ()))
    refuse_entries(matrix, ~np.isfinite(matrix.data), what, names, "it must be finite")
    return matrix, names


def refuse_entries(matrix: Sparse, wrong: Bools, what: str, names: Names, remedy: str) -> None:
    """Raise for the first stored entry of a graph's CSR matrix that is `wrong`."""
    for at in np.flatnonzero(wrong)[:1]:
        i, j = entry_rows(matrix)[at], matrix.indices[at]
        raise ValueError(
            f"{what}[{i}][{j}], the link from {describe_node(j, names)} to "
            f"{describe_node(i, names)}, is {matrix.data[at]:g}; {remedy}"
        )


def read_links(adjacency: Sparse, widths: Any, names: Names) -> Links:
    """The channels of an adjacency matrix from `read_graph`, with the widths that the user gave."""
    count = adjacency.shape[0]
    receiver, sender = entry_rows(adjacency), adjacency.indices.astype(np.int64)
    remedy = "a node cannot link to itself: clear the diagonal, and close that loop in the node"
    refuse_entries(adjacency, receiver == sender, "adjacency", names, remedy)
    remedy = "only 0 and 1 are allowed: use couple() for weights, and widths= for wider signals"
    refuse_entries(adjacency, adjacency.data != 1, "adjacency", names, remedy)
    if np.isscalar(widths) or getattr(widths, "ndim", None) == 0:
        return Links(count, receiver, sender, np.full(len(sender), read_count(widths, "widths")))

    table, _ = read_graph(widths, "widths", count)
    remedy = "it must be a whole number, zero or more"
    refuse_entries(table, _not_counts(table.data), "widths", names, remedy)
    rows, columns = entry_rows(table), table.indices
    linked = np.isin(rows * count + columns, receiver * count + sender)
    # A table for every pair is plain enough. Other stray entries suggest a transposed matrix.
    if np.count_nonzero(rows != columns) < count * (count - 1):
        remedy = "adjacency has no such link: add it there, or make this width 0"
        refuse_entries(table, ~linked, "widths", names, remedy)
    return Links(count, rows[linked], columns[linked], table.data[linked].astype(np.int64))
