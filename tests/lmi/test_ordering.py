"""Elimination orders, against elimination carried out on a dense pattern."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import control_dist as cd
from control_dist.lmi.cholesky import ordering
from control_dist.lmi.cholesky.fill import minimum_fill


def incidence_of(graph):
    """One block a node, and one cluster an edge, as in synthesis."""
    return sp.csr_array(nx.incidence_matrix(graph))


def rows_below(incidence, unknowns, sequence):
    pattern, below = (incidence.T @ incidence).toarray() > 0, []
    for cluster in sequence:
        pattern[:, cluster] = False
        later = np.flatnonzero(pattern[cluster])
        pattern[np.ix_(later, later)] = True
        below.append(unknowns[later].sum())
    return np.array(below)


def least_fill(incidence, most_work=1e9):
    pattern = incidence.indptr.astype(np.int64), incidence.indices.astype(np.int64)
    return minimum_fill(*pattern, incidence.shape[1], most_work)


@pytest.mark.parametrize("nodes", [2, 65, 66, 300])
def test_a_tree_is_eliminated_without_fill(nodes):
    incidence = incidence_of(nx.random_labeled_tree(nodes, seed=nodes))
    sequence, edges = least_fill(incidence), nodes - 1
    assert sorted(sequence) == list(range(edges))
    entries = ((incidence.T @ incidence).nnz - edges) // 2
    assert rows_below(incidence, np.ones(edges), sequence).sum() == entries


def test_the_search_gives_up_beyond_its_work():
    assert len(least_fill(incidence_of(nx.grid_2d_graph(9, 9)), most_work=100.0)) == 0


@pytest.mark.parametrize(("core", "work"), [(8000, 1e9), (200, 1e9), (200, 10.0)])
def test_reordering_is_counted_rightly_and_never_costs_more(monkeypatch, core, work):
    monkeypatch.setattr(ordering, "_WORTH_REORDERING", 0)
    monkeypatch.setattr(ordering, "_CORE", core)
    monkeypatch.setattr(ordering, "_REORDERING_WORK", work)
    gains = []
    for seed in range(5):
        incidence = incidence_of(nx.connected_watts_strogatz_graph(200, 4, 0.2, seed=seed))
        unknowns = np.random.default_rng(seed).integers(2, 5, incidence.shape[1])
        plain, better = (
            ordering.order_clusters(incidence, unknowns, np.arange(200), improve)
            for improve in (False, True)
        )
        truth = rows_below(incidence, unknowns, np.argsort(better.number))
        np.testing.assert_array_equal(better.below, truth)
        gains.append(plain.operations / better.operations)
    assert min(gains) >= 1
    assert (max(gains) > 1.05) == (work > 10)


def test_reordering_leaves_the_bound_alone(monkeypatch):
    graph = nx.connected_watts_strogatz_graph(120, 4, 0.2, seed=0)
    net = cd.models.oscillators(1, 2, nx.to_scipy_sparse_array(graph))
    bound = cd.h2syn(net).gamma
    monkeypatch.setattr(ordering, "_WORTH_REORDERING", 0)
    assert cd.h2syn(net).gamma == pytest.approx(bound, rel=1e-4)
