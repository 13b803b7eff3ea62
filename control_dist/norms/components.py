"""The strongly connected components of a system, whose poles together are all of its poles.

States of different components do not act on each other both ways. So each component is decomposed
by itself, and feedback cannot move the poles of one that no loop passes through.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..linalg.blas import blas_for
from ..linalg.dense.balancing import balancing
from ..linalg.ragged import Bools, Floats, Ints, Sparse, offsets
from ..network.parts import Parts

# The most states of one component: a plant of 1,500 under controllers of its order, and some more.
MOST_STATES = 3200


class Components(NamedTuple):
    """The component of each state, input and output, in the public order, and of the `hub`."""

    states: Ints
    inputs: Ints
    outputs: Ints
    hub: int


def strong_components(
    parts: Parts, feedback: Sparse | None = None, hub: tuple[Ints, Ints] | None = None
) -> Components:
    """The components once output `j` may act on input `i` wherever ``feedback[i, j]`` is not 0.

    The inputs are ``[d, u]`` and the outputs ``[z, y]``. Through the `hub`, all of some inputs hear
    all of some outputs. It takes time in proportion to the size of the network.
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

    # The graph's vertices are the states, the messages, the inputs, the outputs and the hub.
    first_output = inner + len(inputs)
    last = first_output + len(outputs)
    driven, read = hub or np.zeros((2, 0), np.int64)
    targets = [acts.row + len(inputs) * (acts.row >= inner), inner + closes.row]
    sources = [acts.col, first_output + closes.col]
    targets += [inner + driven, np.full(len(read), last)]
    sources += [np.full(len(driven), last), first_output + read]
    edges = np.concatenate(targets), np.concatenate(sources)
    graph = sp.csr_array((np.ones(len(edges[0]), bool), edges), (last + 1, last + 1))
    component = connected_components(graph, connection="strong")[1].astype(np.int64)
    ends = component[inner:first_output], component[first_output:last]
    return Components(component[: len(states)], ends[0], ends[1], int(component[last]))


def most_coupled_states(parts: Parts, added: int) -> int:
    """The largest component if a controller of `added` states may join any `y` to any `u`."""
    totals = parts.nodes.totals
    controls = np.arange(totals["d"], totals["d"] + totals["u"])
    measurements = np.arange(totals["z"], totals["z"] + totals["y"])
    components = strong_components(parts, hub=(controls, measurements))
    sizes = np.bincount(components.states, minlength=components.hub + 1)
    sizes[components.hub] += added
    return int(sizes.max())


def require_decomposable(largest: int, remedy: str) -> None:
    """Refuse a component of so many states, if that is too large for all its poles to be found."""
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


def component_poles(parts: Parts, chosen: Bools | None = None) -> np.ndarray:
    """All poles, or those of the components that the `chosen` states make up."""
    n = parts.nodes.totals["x"]
    states = np.arange(n) if chosen is None else np.flatnonzero(chosen)
    A = lumped_matrix(parts)[states][:, states]
    component = connected_components(A != 0, connection="strong")[1]
    alone = np.bincount(component)[component] == 1
    found = [A.diagonal()[alone] + 0j]
    for _, block in diagonal_blocks(A[~alone][:, ~alone], component[~alone]):
        scale = balancing(block)
        with blas_for(len(block)):
            found.append(np.linalg.eigvals(block * scale / scale[:, None]))
    return np.concatenate(found)
