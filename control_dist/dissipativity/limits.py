"""Refusing, before anything is allocated, a network whose LMIs are too large."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp

from ..linalg.memory import require_memory
from ..linalg.ragged import Ints, tally
from ..lmi.outcome import TooLargeError
from ..network.nodes import Nodes
from .inequality import Edges

# A node's unknowns form a dense block of the solver's factor: at this limit 0.6 GiB, and some
# 10¹² operations an iteration. The busiest bus of the 9,241-bus PEGASE grid has under 300.
MOST_UNKNOWNS = 12_000
# The rows of one inequality. Beyond this, one dense operation on it would hold up Ctrl-C.
MOST_ROWS = 1_000
# Bytes, from the peak memory of synthesis on cycles, lattices and grids.
_BYTES_PER_ENTRY = 500
_BYTES_PER_PAIR = 4
# With fewer edges than this beyond those of a tree, scaling is quick on any graph.
_MANY_LOOPS = 3_000


def _triangle(sizes: Ints) -> Ints:
    return sizes * (sizes + 1) // 2


def unknowns_at_nodes(states: Ints, edges: Edges) -> Ints:
    """How many unknowns of one storage and one set of multipliers each node meets."""
    shared = np.tile(_triangle(edges.sizes), 2)
    return _triangle(states) + tally(np.append(edges.low, edges.high), len(states), shared)


def too_linked(error: TooLargeError, describe: Callable[[int], str]) -> ValueError:
    """The refusal of a factor that would not fit."""
    return ValueError(
        f"the network is too highly linked: {error}, most of all around "
        f"{', '.join(map(describe, error.blamed))}; remove or narrow links, or use a machine with "
        "more memory"
    )


@contextmanager
def refusing_beyond_memory() -> Iterator[None]:
    """Word a failed allocation as the refusal that an estimate would have given."""
    try:
        yield
    except MemoryError:
        raise ValueError(
            "the network is too large: solving its inequalities needs more memory than this "
            "process may take; reduce the nodes' orders, narrow their links, or allow more memory"
        ) from None


def require_sparse(nodes: Nodes, multipliers: int, describe: Callable[[int], str]) -> None:
    """Raise ValueError if so many multipliers an edge alone would fill the solver's factor.

    The solver would find that too, but only after scaling, which is slow on such a graph.
    """
    if len(nodes.links.edges[0]) - len(nodes) < _MANY_LOOPS:
        return
    from ..lmi.cholesky.ordering import order_clusters  # which imports Numba

    edges = Edges(nodes.links)
    ends = np.append(edges.low, edges.high), np.tile(np.arange(len(edges)), 2)
    incidence = sp.csr_array((np.ones(2 * len(edges)), ends), (len(nodes), len(edges)))
    unknowns = multipliers * _triangle(edges.sizes)
    try:
        order_clusters(incidence, unknowns, np.arange(len(nodes)), improve=False)
    except TooLargeError as error:
        raise too_linked(error, describe) from None


def require_room(unknowns: Ints, rows: Ints, describe: Callable[[int], str]) -> None:
    """Raise ValueError unless nodes with these numbers of unknowns and rows fit."""
    for counts, most, what in (unknowns, MOST_UNKNOWNS, "unknowns"), (rows, MOST_ROWS, "rows"):
        node = int(counts.argmax())
        if counts[node] > most:
            raise ValueError(
                f"{describe(node)} is too large: its states and links give its inequalities "
                f"{counts[node]:,} {what}, and the limit is {most:,}; reduce its order, narrow its "
                "links, or split it into several nodes"
            )
    needs = _BYTES_PER_ENTRY * rows**2.0 + _BYTES_PER_PAIR * unknowns**2.0
    require_memory(
        needs.sum(),
        "the network is too large: solving its inequalities",
        f"{describe(int(needs.argmax()))} needs the most. Reduce the nodes' orders, narrow their "
        "links, or use a machine with more memory",
    )
