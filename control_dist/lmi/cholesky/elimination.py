"""The layout of the factor. Done once a problem."""

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Ints, inverse, offsets, owners, ranges, tally
from ..problem import SHARED, Problem
from . import symbolic
from .ordering import COUNT_ONLY, order_clusters
from .supernodes import PANEL_WIDTH, Panels


def plan_elimination(problem: Problem) -> tuple[Ints, Panels]:
    """Each unknown's position in the factor, and the factor's panels.

    The analysis runs on the graph of clusters, which is far smaller than that of unknowns.
    A minimum-degree order takes each node's own unknowns before those it shares.
    """
    shared = problem.cluster == SHARED
    cluster = np.where(shared, problem.cluster.max() + 1, problem.cluster)
    cluster = (np.cumsum(np.bincount(cluster) > 0) - 1)[cluster]
    count = int(cluster.max()) + 1
    incidence = sp.csr_array(
        (np.ones(len(problem.variable)), cluster[problem.variable], problem.term_start.copy()),
        (len(problem.sizes), count),
    )
    incidence.sum_duplicates()
    order = order_clusters(incidence, tally(cluster, count), problem.label, last=int(shared.any()))
    number, pattern, parent, width, below, _ = order
    cluster, ends = number[cluster], np.ones(count, bool)
    symbolic.amalgamate(count, parent, width, below, ends)

    # A run of clusters has the rows of its last one, and is cut into panels.
    last = np.flatnonzero(ends)
    run_rows, end = offsets(below[last]), np.full(count, COUNT_ONLY)
    end[last], under = run_rows[:-1], np.empty(run_rows[-1], np.int64)
    symbolic.walk_rows(count, *pattern, parent, width, -COUNT_ONLY, np.empty_like(end), end, under)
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
