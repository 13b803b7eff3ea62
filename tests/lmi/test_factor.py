"""The sparse factor, against dense solves, on patterns with tall and wide panels."""

from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from control_dist.linalg import threads
from control_dist.linalg.ragged import Axis, cells
from control_dist.lmi.builder import Builder
from control_dist.lmi.cholesky import schedule
from control_dist.lmi.cholesky.elimination import plan_elimination
from control_dist.lmi.cholesky.factor import Factor

GRAPHS = {
    "one edge": nx.path_graph(2),
    "apart": nx.disjoint_union_all([nx.path_graph(3)] * 20),
    "lattice": nx.grid_2d_graph(9, 9),
    "small world": nx.connected_watts_strogatz_graph(70, 4, 0.5, seed=0),
}


def matrix_on(graph, random):
    """Its factor's panels, and a positive definite matrix with a few unknowns on each edge."""
    node, edge = sp.coo_array(nx.incidence_matrix(graph)).coords
    builder, counts = Builder(), random.integers(1, 8, graph.number_of_edges())
    unknowns = builder.rectangular(counts, np.ones_like(counts), np.arange(len(counts)))
    axis, rows = Axis(np.ones(len(graph), np.int64)), sp.eye_array(len(graph), format="csr")
    blocks = builder.inequalities(axis, rows)
    builder.add(blocks, 1, unknowns.take(edge), rows[np.repeat(node, counts[edge])], rows[node])
    problem = builder.build()
    position, panels = plan_elimination(problem)
    H = np.eye(len(position))
    for members in np.split(position[problem.variable], problem.term_start[1:-1]):
        G = random.normal(size=(len(members), 3))
        H[np.ix_(members, members)] += G @ G.T
    return panels, H


def solved(panels, H, rhs, count):
    panel, column, row = cells(np.diff(panels.first_column), np.diff(panels.row_start))
    rows, columns = panels.rows[panels.row_start[panel] + row], panels.first_column[panel] + column
    with ThreadPoolExecutor(2) as executor:
        factor = Factor(panels, threads.Workers(executor, count))
        factor.values[: len(rows)] = np.tril(H)[rows, columns]
        factor.factorise(1e-15)
        return factor.solve(rhs, np.arange(len(H)))


@pytest.mark.parametrize("sharing", [0, 3e4, np.inf])
@pytest.mark.parametrize("name", GRAPHS)
def test_solves_are_right_and_the_same_on_any_threads(monkeypatch, name, sharing):
    monkeypatch.setattr(threads, "_LEAST_WORK", 1)
    monkeypatch.setattr(schedule, "_WORTH_SHARING", sharing)
    random = np.random.default_rng(0)
    panels, H = matrix_on(GRAPHS[name], random)
    x = random.normal(size=len(H))
    one, *others = (solved(panels, H, H @ x, count) for count in (1, 2, 3))
    np.testing.assert_allclose(one, x, atol=1e-10)  # the condition number is below 1e3
    np.testing.assert_array_equal(others, [one, one])


def test_an_unknown_without_a_pivot_is_held_still():
    panels, H = matrix_on(GRAPHS["lattice"], np.random.default_rng(0))
    H[5] = H[:, 5] = 0
    x = np.where(np.arange(len(H)) == 5, 0, 1.0)
    np.testing.assert_allclose(solved(panels, H, H @ x + (x == 0), 1), x, atol=1e-10)
