"""The strongly connected components of a system, whose poles together are all of its poles.

States of different components do not act on each other both ways. So each component is decomposed
by itself, and feedback cannot move the poles of one that no loop passes through.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..linalg.ragged import Floats, Ints, Sparse, offsets
from ..network.parts import Parts

# The most states of one component: a plant of 1,500 under controllers of its order, and some more.
MOST_STATES = 3200


class Components(NamedTuple):
    """The component of each state, input and output, in the public order."""

    states: Ints
    inputs: Ints
    outputs: Ints


def strong_components(parts: Parts, feedback: Sparse | None = None) -> Components:
    """The components once output `j` may act on input `i` wherever ``feedback[i, j]`` is not 0.

    The inputs are ``[d, u]`` and the outputs ``[z, y]``. It takes time in proportion to the size of
    the network, and forms no lumped matrix.
    """
    nodes = parts.nodes
    route = nodes.links.route
    states = parts.order["x"]
    inner = len(states) + len(route)
    inputs = nodes.columns("du")[parts.positions("du")]
    outputs = nodes.rows("zy")[parts.positions("zy")]
    rows = np.concatenate([states, len(states) + route, outputs])
    columns = np.concatenate([states, np.arange(len(states), inner), inputs])
    acts = sp.coo_array(nodes.matrix[rows][:, columns] != 0)
    closes = sp.coo_array((len(inputs), len(outputs)) if feedback is None else feedback != 0)

    # The graph's vertices are the states, the messages, the inputs and then the outputs.
    targets = np.append(acts.row + len(inputs) * (acts.row >= inner), inner + closes.row)
    sources = np.append(acts.col, inner + len(inputs) + closes.col)
    size = inner + len(inputs) + len(outputs)
    graph = sp.csr_array((np.ones(len(targets), bool), (targets, sources)), (size, size))
    component = connected_components(graph, connection="strong")[1].astype(np.int64)
    return Components(component[: len(states)], *np.split(component[inner:], [len(inputs)]))


def require_decomposable(component: Ints, remedy: str) -> None:
    """Refuse a component of states that is too large for all its poles to be found."""
    largest = np.bincount(component).max(initial=0)
    if largest > MOST_STATES:
        raise ValueError(
            f"all poles need a dense matrix, which takes at most {MOST_STATES:,} closed-loop "
            f"states that act on each other, and here there are {largest:,}; {remedy}"
        )


def lumped_matrix(parts: Parts) -> Sparse:
    """``[A B; C D]`` in the public order, in CSR form."""
    return parts.wiring.sparse()[parts.positions("xzy")][:, parts.positions("xdu")]


def diagonal_blocks(A: Sparse, component: Ints) -> Iterator[tuple[Ints, Floats]]:
    """The states of each component, and its dense block of `A`."""
    order = np.argsort(component, kind="stable")
    starts = offsets(np.unique(component, return_counts=True)[1])
    ordered = sp.coo_array(A[order][:, order])
    inside = component[order[ordered.row]] == component[order[ordered.col]]
    rows = ordered.row[inside]
    columns = ordered.col[inside]
    values = ordered.data[inside]
    firsts = np.searchsorted(rows, starts)
    for k, start in enumerate(starts[:-1]):
        own = slice(firsts[k], firsts[k + 1])
        block = np.zeros(2 * (starts[k + 1] - start,))
        block[rows[own] - start, columns[own] - start] = values[own]
        yield order[start : starts[k + 1]], block
