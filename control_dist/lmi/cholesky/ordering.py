"""The order in which clusters of unknowns are eliminated, and the size of factor that it gives."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...linalg.memory import available_memory
from ...linalg.ragged import Ints, Sparse, inverse, selector
from ...linalg.superlu import minimum_degree
from ..outcome import TooLargeError
from ..problem import heaviest
from . import symbolic
from .fill import minimum_fill

COUNT_ONLY = -(2**60)
_ALWAYS_FITS = 2**21  # numbers
# Minimum degree does well at first and badly among the last clusters, where most of the work is.
# So many of them are ordered again, if a factorisation takes enough operations to repay that.
_CORE = 8000
_WORTH_REORDERING = 1e9
_REORDERING_WORK = 3e8  # word operations in one kernel, for which Ctrl-C has to wait


class Order(NamedTuple):
    """The new `number` of each cluster, and the rest by those numbers."""

    number: Ints
    pattern: tuple[Ints, Ints]  # their graph, in CSR form
    parent: Ints  # in the elimination tree
    width: Ints
    below: Ints  # rows of the factor under the diagonal block
    fits: bool

    @property
    def operations(self) -> float:
        """The work of one factorisation."""
        width, below = self.width.astype(float), self.below
        return float((width * (below * (below + width) + width**2 / 3)).sum())


def order_clusters(
    incidence: Sparse, unknowns: Ints, label: Ints, improve: bool = True, last: int = 0
) -> Order:
    """Order clusters of so many `unknowns`, given the blocks (rows) in which each (column) occurs.

    The `last` columns stay last: minimum degree takes quadratic time on one that meets all others.
    Raises `TooLargeError`, blaming blocks by `label`, if the factor would not fit.
    """
    graph = incidence.T.tocsr() @ incidence
    local = len(unknowns) - last
    tail = np.arange(local, len(unknowns))
    number = minimum_degree(graph[:local, :local] if last else graph)
    order = _analyse(graph, unknowns, np.append(number, tail))
    if not order.fits:
        raise TooLargeError(heaviest(label, incidence @ order.below[order.number]))
    if not improve or order.operations <= _WORTH_REORDERING:
        return order
    if (reordered := _core_reordered(incidence[:, :local], number)) is None:
        return order
    other = _analyse(graph, unknowns, np.append(reordered, tail))
    return other if other.fits and other.operations < order.operations else order


def _analyse(graph: Sparse, unknowns: Ints, number: Ints) -> Order:
    count = len(number)
    work, (parent, postorder) = np.zeros(3 * count + 2, np.int64), np.empty((2, count), np.int64)
    symbolic.elimination_tree(count, *_renumbered(graph, number), work, parent, postorder)
    number, parent = postorder[number], np.append(postorder, count)[parent[inverse(postorder)]]
    pattern, width = _renumbered(graph, number), unknowns[inverse(number)]
    end = np.full(count, COUNT_ONLY)
    room = max(available_memory() // 16, _ALWAYS_FITS)  # half the memory, in numbers
    fits = symbolic.walk_rows(count, *pattern, parent, width, room, work, end, work[:0])
    return Order(number, pattern, parent, width, end - COUNT_ONLY, fits)


def _core_reordered(incidence: Sparse, number: Ints) -> Ints | None:
    """`number` with the last clusters in an order of minimum fill, if one is found in time."""
    in_core = number >= len(number) - _CORE
    core, early = np.flatnonzero(in_core), incidence[:, ~in_core]
    # Eliminating the early clusters merges the blocks that they join.
    joins = sp.block_array([[None, early], [early.T, None]])
    count, merged = connected_components(joins, directed=False)
    cliques = selector(merged[: incidence.shape[0]], count).T.tocsr() @ incidence[:, core]
    pattern = cliques.indptr.astype(np.int64), cliques.indices.astype(np.int64)
    order = minimum_fill(*pattern, len(core), _REORDERING_WORK)
    if not len(order):
        return None
    number = number.copy()
    number[core[order]] = np.arange(len(number) - len(order), len(number))
    return number


def _renumbered(graph: Sparse, number: Ints) -> tuple[Ints, Ints]:
    moved = graph[inverse(number)]
    return moved.indptr.astype(np.int64), number[moved.indices]
