"""Cutting graphs, against cuts that are known to be the least."""

import numpy as np
import pytest
import scipy.sparse as sp

from control_dist.linalg.cutting import cut_into_pieces


def edges_cut(one_way, most):
    """The weight that is cut, once the vertices have been shuffled."""
    order = np.random.default_rng(0).permutation(one_way.shape[0])
    graph = sp.csr_array(one_way + one_way.T).astype(np.int64)[order][:, order]
    graph.eliminate_zeros()
    piece = cut_into_pieces(graph, most)
    sizes = np.bincount(piece)
    assert sizes.min() > 0 and sizes.max() <= most and len(sizes) == -(-len(piece) // most)
    graph = graph.tocoo()
    return graph.data[piece[graph.row] != piece[graph.col]].sum() // 2


@pytest.mark.parametrize(("size", "most"), [(100, 10), (101, 7), (3, 2), (5, 1)])
def test_a_chain_is_cut_once_between_pieces(size, most):
    assert edges_cut(sp.eye_array(size, k=1), most) == -(-size // most) - 1


def test_a_lattice_is_cut_nearly_as_well_as_into_squares():
    path = sp.eye_array(32, k=1)
    assert edges_cut(sp.kronsum(path, path), 64) <= 1.3 * 2 * 3 * 32  # strips would cut 15 * 32


def test_what_is_apart_is_not_cut():
    assert edges_cut(sp.block_diag([sp.eye_array(5, k=1)] * 6), 10) == 0
    assert edges_cut(sp.csr_array((9, 9)), 2) == 0


def test_a_star_keeps_as_many_leaves_as_fit():
    star = sp.csr_array((np.ones(19), (np.zeros(19, int), np.arange(1, 20))), (20, 20))
    assert edges_cut(star, 5) == 15
