"""Reading a graph, and numbers given for each node, in the forms that people write them."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Bools, Floats, Ints, Sparse, entry_rows
from ..nodes import Links
from ..parts import Names, describe_node
from .labelled import (
    in_node_order,
    is_default,
    is_frame,
    is_graph,
    labels_in,
    listed,
    node_words,
    positions_of,
    square_in_order,
)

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


def real_sparse(matrix: Any, what: str) -> Sparse:
    """A new CSR matrix of floats, with no entry stored twice and no zero stored."""
    if matrix.dtype.kind not in "biuf":
        raise TypeError(f"{what} must hold real numbers, not entries of type {matrix.dtype.name}")
    matrix = sp.csr_array(matrix, copy=True).astype(float)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _not_counts(values: Floats) -> Bools:
    return ~((values >= 0) & (values < _LARGEST_COUNT) & (values == np.floor(values)))


def per_node(values: Any, count: int, what: str, names: Names = None) -> Floats:
    """One float for each of `count` nodes, from one for all, a list, a Series or a dict."""
    array = real_array(in_node_order(values, names, count, what), what)
    if array.ndim and array.shape != (count,):
        raise ValueError(
            f"{what} must be one number, or a list with one for each of the {count} nodes; "
            f"its shape is {array.shape}"
        )
    return np.broadcast_to(array, count)


def read_counts(values: Any, count: int, what: str, names: Names = None) -> Ints:
    """One whole number for each of `count` nodes, in the forms of `per_node`."""
    array = per_node(values, count, what, names)
    if (wrong := _not_counts(array)).any():
        node = int(wrong.argmax())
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


def weighted_by(graph: Any, weight: Any, remedy: str) -> Any:
    """A networkx graph whose ``weight`` is the attribute `weight`, and any other value as it is.

    Without ``weight`` an edge weighs 1, but only if no edge has a number of any name.
    """
    if not is_graph(graph):
        if weight not in ("weight", None):
            raise ValueError(
                f"weight={weight!r} names a column of a table of edges or an attribute of a "
                "graph's, but the weights have no such thing; check its spelling, or leave it out"
            )
        return graph
    edges = list(graph.edges(data=True))
    if weight == "weight":
        numbers = {
            str(key) for *_, data in edges for key, value in data.items() if isinstance(value, Real)
        }
        bare = [(tail, head) for tail, head, data in edges if weight not in data]
        if bare and numbers:
            advice = remedy.format(name=repr(min(numbers)))
            raise ValueError(
                f"the edge from {bare[0][0]!r} to {bare[0][1]!r} has no 'weight', but the graph's "
                f"edges have {listed(sorted(numbers))}; "
                + ("give every edge its weight" if weight in numbers else advice)
            )
        return graph
    weighted = graph.__class__()
    weighted.add_nodes_from(graph)
    for tail, head, data in edges:
        if weight is not None and weight not in data:
            raise ValueError(
                f"the edge from {tail!r} to {head!r} has no {weight!r}, only "
                f"{listed(map(str, data)) or 'its ends'}; give every edge that attribute"
            )
        weighted.add_edge(tail, head, weight=data.get(weight, 1))
    return weighted


def has_numbers_out_of_order(graph: Any) -> bool:
    """Whether this is a networkx graph of numbers, which it keeps in the order first met."""
    nodes = list(graph) if is_graph(graph) else []
    return all(isinstance(node, Integral) for node in nodes) and nodes != sorted(nodes)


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
    labels = labels_in(graph) if is_graph(graph) or is_frame(graph) else None
    if is_graph(graph):
        graph = _from_networkx(graph, what)
    elif labels is not None:
        graph = square_in_order(graph, labels, what, "node")
    names = None if labels is None or is_default(labels) else labels
    return _square(graph, what, count, names), names


def read_graph_on(graph: Any, what: str, count: int, names: Names) -> Sparse:
    """`read_graph` for nodes that have their order already, to which labels are matched."""
    if is_frame(graph):
        graph = square_in_order(graph, node_words(names, count), what, "node")
    elif is_graph(graph):
        words = node_words(names, count)
        at = positions_of(labels_in(graph) or (), words, what, "node", numbers=True)
        graph = _from_networkx(graph, what).tocsr()[at][:, at]
    return _square(graph, what, count, names)


def _square(graph: Any, what: str, count: int | None, names: Names) -> Sparse:
    if not sp.issparse(graph):
        graph = real_array(graph, what)
    if graph.ndim != 2 or graph.shape != 2 * (graph.shape[0] if count is None else count,):
        needed = "square" if count is None else f"{count} by {count}"
        raise ValueError(
            f"{what} must be {needed}, with a row and a column for each node; "
            f"its shape is {graph.shape}"
        )
    matrix = real_sparse(graph, what)
    refuse_entries(matrix, ~np.isfinite(matrix.data), what, names, "it must be finite")
    return matrix


def refuse_entries(matrix: Sparse, wrong: Bools, what: str, names: Names, remedy: str) -> None:
    """Raise for the first stored entry of a graph's CSR matrix that is `wrong`."""
    if wrong.any():
        at = wrong.argmax()
        i, j = entry_rows(matrix)[at], matrix.indices[at]
        raise ValueError(
            f"{what}[{i}][{j}], the link from {describe_node(j, names)} to "
            f"{describe_node(i, names)}, is {matrix.data[at]:g}; {remedy}"
        )


def linked_pairs(
    adjacency: Sparse, what: str, names: Names, for_loops: str, for_weights: str
) -> tuple[Ints, Ints]:
    """The receivers and senders of a 0-1 matrix, or an error with one of the two remedies."""
    receiver, sender = entry_rows(adjacency), adjacency.indices.astype(np.int64)
    remedy = f"a node cannot link to itself: {for_loops}"
    refuse_entries(adjacency, receiver == sender, what, names, remedy)
    remedy = f"only 0 and 1 are allowed: {for_weights}"
    refuse_entries(adjacency, adjacency.data != 1, what, names, remedy)
    return receiver, sender


def channel_widths(
    widths: Any, receiver: Ints, sender: Ints, count: int, names: Names, what: str, graph: str
) -> Ints:
    """The width of each link of the argument `graph`, from one number or a matrix."""
    if np.isscalar(widths) or getattr(widths, "ndim", None) == 0:
        return np.full(len(sender), read_count(widths, what))
    table = read_graph_on(widths, what, count, names)
    remedy = "it must be a whole number, zero or more"
    refuse_entries(table, _not_counts(table.data), what, names, remedy)
    rows, columns = entry_rows(table), table.indices.astype(np.int64)
    # A table for every pair is plain enough. Other stray entries suggest a transposed matrix.
    if np.count_nonzero(rows != columns) < count * (count - 1):
        linked = np.isin(rows * count + columns, receiver * count + sender)
        remedy = f"{graph} has no such link: add it there, or make this width 0"
        refuse_entries(table, ~linked, what, names, remedy)
    return Links(count, rows, columns, table.data.astype(np.int64)).lookup(receiver, sender)[1]


def read_links(adjacency: Sparse, widths: Any, names: Names) -> Links:
    """The channels of an adjacency matrix from `read_graph`, with the widths that the user gave."""
    count = adjacency.shape[0]
    receiver, sender = linked_pairs(
        adjacency,
        "adjacency",
        names,
        "clear the diagonal, and close that loop in the node",
        "use couple() for weights, and widths= for wider signals",
    )
    width = channel_widths(widths, receiver, sender, count, names, "widths", "adjacency")
    return Links(count, receiver, sender, width)
