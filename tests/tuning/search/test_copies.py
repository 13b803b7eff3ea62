"""Large networks of a few kinds of node, whose controllers are copies of those of a piece."""

import logging

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp

import control_dist as cd
from control_dist.controllers.failures import all_links_down, failed_parts
from control_dist.network.inference.kinds import kinds_of
from control_dist.network.interconnect.piece import cut_out, joined_ends
from control_dist.network.network import network_from, parts_of
from control_dist.network.sampling import sampled
from control_dist.tuning.stages import copies

COUNT = 430


def mass(m=1.0, damping=0.0, unit=1.0):
    """A mass on a spring, whose speed is in this unit."""
    A = [[0, unit], [-0.1 / m / unit, -damping / m]]
    B = np.array([[0, 0, 0, 0], [1, 1, 0, 1]]) / m / unit
    C, D = [[1, 0], [1, 0], [0, unit], [0, 0], [1, 0]], np.zeros((5, 4))
    D[3, 3], D[4, 2] = 3, 0.1
    return ct.ss(A, B, C, D)


def ring(nodes, ahead=1.0, behind=1.0):
    one_way = sp.eye_array(len(nodes), k=1) + sp.eye_array(len(nodes), k=1 - len(nodes))
    weights = ahead * one_way + behind * one_way.T
    return cd.couple(nodes, weights, nmeas=1, ncon=1, diffusive=True)


def discrete(net):
    return network_from(sampled(parts_of(net), 0.1, "zoh"))


def kinds(nodes, most=8):
    return kinds_of([parts_of(ring(nodes)).nodes], [], most)


def test_kinds_follow_the_dynamics_in_any_units():
    masses = np.tile([1.0, 1.1, 3.0, 3.2], 10)
    masses[7] = 50
    for unit in 1.0, 1e4:
        kind = kinds([mass(m, unit=unit) for m in masses])
        expected = np.digitize(masses, [2, 10])
        assert np.array_equal(kind[:, None] == kind, expected[:, None] == expected)
    assert kinds([mass(m) for m in np.geomspace(1, 1000, 40)]) is None
    assert len(set(kinds([mass(damping=0.1), mass(damping=-0.1), mass()] * 3))) == 3


@pytest.mark.parametrize("behind", [0.0, 0.3])
def test_a_joined_piece_of_a_ring_is_a_smaller_ring(behind):
    nodes = [mass(m) for m in np.linspace(1, 2, 12)]
    whole, members = parts_of(ring(nodes, behind=behind)), np.arange(3, 9)
    piece = cut_out(whole, members, joined_ends(whole.nodes.links, members))
    smaller = ring(nodes[3:9], behind=behind)
    np.testing.assert_allclose(network_from(piece.parts)(0.7j), smaller(0.7j), atol=1e-12)


def steps_on_the_whole(caplog):
    return [m for m in caplog.messages if m.startswith(("copies", "going on")) and "step" in m]


def test_a_ring_comes_near_the_optimum_and_outlives_its_links(caplog):
    net = discrete(ring([mass()] * COUNT))
    with caplog.at_level(logging.DEBUG, "control_dist"):
        K = cd.h2tune(net)
    assert not steps_on_the_whole(caplog)
    # The same nodes on a ring of 40 are judged by dense equations.
    own, members = parts_of(K), np.arange(100, 140)
    small = discrete(ring([mass()] * 40))
    copy = cut_out(own, members, joined_ends(own.nodes.links, members)).parts
    norm = ct.norm(ct.ss(small).lft(ct.ss(network_from(copy))), 2)
    assert norm < 1.006 * cd.h2syn(small, structure="centralized").gamma
    assert K.gamma == pytest.approx(norm * np.sqrt(COUNT / 40), rel=0.015)
    alone = network_from(failed_parts(copy, all_links_down(copy)))
    assert abs(small.lft(alone).poles()).max() < 1


@pytest.mark.parametrize(
    "options",
    [
        {"structure": "decentralized", "order": 1, "integral": 0.1},
        {"groups": "all", "delay": 1, "width": 1},
    ],
)
def test_copies_have_the_form_that_is_asked(options, caplog):
    nets = [discrete(ring([mass(m, 1.0)] * COUNT, 0.2, 0.0)) for m in (1.0, 1.2)]
    with caplog.at_level(logging.DEBUG, "control_dist"):
        K = cd.h2tune(nets, **options)
    assert any(message.startswith("a larger piece") for message in caplog.messages)
    small = cd.h2tune(discrete(ring([mass(1.0, 1.0)] * 6, 0.2, 0.0)), starts=1, **options)
    assert K.nstates * 6 == small.nstates * COUNT
    assert K.widths.sum() * 6 == small.widths.sum() * COUNT
    assert K.gamma == pytest.approx(small.gamma * np.sqrt(COUNT / 6), rel=0.04)


def test_copies_that_the_check_does_not_confirm_are_tuned_on_the_whole(monkeypatch, caplog):
    # The pieces then lack the lighter half of the ring.
    monkeypatch.setattr(copies, "_kinds", lambda search: np.zeros(COUNT, np.int64))
    masses = np.where(abs(np.arange(COUNT) - COUNT // 2) < 110, 1.0, 0.2)
    uneven = discrete(ring([mass(m, 0.2) for m in masses], 0.2, 0.2))
    with caplog.at_level(logging.DEBUG, "control_dist"):
        K = cd.h2tune(uneven, structure="decentralized")
    assert steps_on_the_whole(caplog)
    monkeypatch.setattr(copies, "_kinds", lambda search: None)
    assert K.gamma == pytest.approx(cd.h2tune(uneven, structure="decentralized").gamma, rel=0.02)
