"""The order in which unknowns are eliminated, and the layout of the factor. Done once a problem."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from .._memory import memory_limit
from .._ragged import Ints, Sparse, inverse, offsets, owners, ranges, tally
from .kernels import symbolic
from .kernels.supernodes import PANEL_WIDTH, Panels
from .outcome import TooLargeError
from .problem import Problem, heaviest

_COUNT_ONLY = -(2**60)


def plan_elimination(problem: Problem) -> tuple[Ints, Panels]:
    """Each unknown's position in the factor, and the factor's panels.

    The analysis runs on the graph of clusters, which is far smaller than that of unknowns.
    A minimum-degree order takes each node's own unknowns before those it shares.
    """
    cluster = (np.cumsum(np.bincount(problem.cluster) > 0) - 1)[problem.cluster]
    count = int(cluster.max()) + 1
    incidence = sp.csr_array(
        (np.ones(len(problem.variable)), cluster[problem.variable], problem.term_start.copy()),
        (len(problem.sizes), count),
    )
    incidence.sum_duplicates()
    number, pattern, parent, width, below = analyse(incidence, tally(cluster, count), problem.label)
    cluster, ends = number[cluster], np.ones(count, bool)
    symbolic.amalgamate(parent, width, below, ends)

    # A run of clusters has the rows of its last one, and is cut into panels.
    last = np.flatnonzero(ends)
    run_rows, end = offsets(below[last]), np.full(count, _COUNT_ONLY)
    end[last], under = run_rows[:-1], np.empty(run_rows[-1], np.int64)
    symbolic.walk_rows(*pattern, parent, width, -_COUNT_ONLY, end, under)
    run_end = offsets(width)[last + 1]
    run_start = np.append(0, run_end[:-1])
    pieces = -((run_start - run_end) // PANEL_WIDTH)
    run = owners(pieces)
    first_column = run_start[run] + PANEL_WIDTH * ranges(0, pieces)
    own, rest = run_end[run] - first_column, below[last[run]]
    widths, row_start = np.minimum(own, PANEL_WIDTH), offsets(own + rest)
    rows = np.empty(row_start[-1], np.int64)
    rows[ranges(row_start[:-1], own)] = ranges(first_column, own)
    rows[ranges(row_start[:-1] + own, rest)] = under[ranges(run_rows[run], rest)]
    columns, values = np.append(first_column, len(cluster)), offsets((own + rest) * widths)
    position = inverse(np.argsort(cluster, kind="stable"))
    return position, Panels(columns, row_start, rows, values, owners(widths))


def analyse(
    incidence: Sparse, unknowns: Ints, label: Ints
) -> tuple[Ints, tuple[Ints, Ints], Ints, Ints, Ints]:
    """Order clusters of so many `unknowns`, given the blocks (rows) in which each (column) occurs.

    Returns their new numbers and, by those, their graph, elimination tree, widths, and rows below
    the diagonal. Raises `TooLargeError`, blaming blocks by `label`, if the factor would not fit.
    """
    graph = incidence.T.tocsr() @ incidence
    number = _minimum_degree(graph)
    number = symbolic.postorder(symbolic.elimination_tree(*_renumbered(graph, number)))[number]
    pattern, width = _renumbered(graph, number), unknowns[inverse(number)]
    parent, end = symbolic.elimination_tree(*pattern), np.full(len(width), _COUNT_ONLY)
    room = memory_limit() // 16  # half the memory, in numbers
    fits = symbolic.walk_rows(*pattern, parent, width, room, end, np.zeros(0, np.int64))
    below = end - _COUNT_ONLY
    if not fits:
        raise TooLargeError(heaviest(label, incidence @ below[number]))
    return number, pattern, parent, width, below


def _minimum_degree(graph: Sparse) -> Ints:
    """Each cluster's number in SuperLU's multiple minimum degree order.

    SciPy gives that order only with a factorisation. An incomplete one that drops every entry
    costs next to nothing, however much the true factor fills in.
    """
    dominant = graph + 1e9 * sp.diags_array(graph.diagonal())
    factor = spilu(
        sp.csc_array((dominant.data, dominant.indices, dominant.indptr), graph.shape),
        drop_tol=1,
        fill_factor=1,
        drop_rule="basic",
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return factor.perm_c.astype(np.int64)


def _renumbered(graph: Sparse, number: Ints) -> tuple[Ints, Ints]:
    moved = graph[inverse(number)]
    return moved.indptr.astype(np.int64), number[moved.indices]
