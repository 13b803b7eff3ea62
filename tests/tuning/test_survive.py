"""Designs for links that fail, are few, or are slow. Each failure is closed by hand."""

import warnings
from itertools import combinations

import control as ct
import numpy as np
import pytest
from requirements import unstable
from tuned import RING, changed, noisy_ring, true_norm

import control_dist as cd
from control_dist import blocks, goals
from control_dist.tuning.scenarios.scenario import Scenario
from control_dist.tuning.search import active_set
from control_dist.tuning.stages import link_choice


def crossed(pole=1.05):
    """Two nodes, each of which sees the other's state far better than its own."""
    C = np.array([[0.1, 1], [1, 0.1]])
    P = cd.lqg_plant(ct.ss(np.diag([pole, 0.5]), np.eye(2), C, 0, 1), V=0.01)
    return cd.partition(P, 2, 2, states=[1, 1], controls=[1, 1], measurements=[1, 1])


BOTH_WAYS = 1 - np.eye(2)


def stable_without_links(net, K):
    own = [node[-1:, -1:] for node in K.subsystems]
    return abs(ct.ss(net).lft(ct.append(*own)).poles()).max() < 1


def test_a_default_design_is_stable_with_all_links_down():
    net = crossed()
    with warnings.catch_warnings(action="error"):
        safe, free = (cd.h2tune(net, links=BOTH_WAYS, survive=each) for each in (None, False))
    assert stable_without_links(net, safe)
    assert not stable_without_links(net, free)
    assert free.gamma <= safe.gamma < 0.9 * cd.h2tune(net, structure="decentralized").gamma


def test_a_design_that_cannot_do_without_its_links_warns():
    driven = ct.ss(1.1, [[1, 1]], [[1], [1], [0]], [[0, 0], [0, 0], [0, 1]], 1)
    net = cd.Network([driven, ct.ss([], [], [], [[1, 0.3]], 1)], [[0, 0], [1, 0]], [0, 1], [1, 0])
    with pytest.warns(UserWarning, match="unstable with all .* links down") as said:
        cd.h2tune(net)
    assert said[0].filename == __file__


@pytest.mark.parametrize("everything", [True, False])
def test_lost_links_are_survived(monkeypatch, method, everything):
    changed(monkeypatch, active_set, affordable=np.inf if everything else 0)
    net = crossed()
    K = cd.h2tune(net, links=BOTH_WAYS, survive="links")
    assert unstable(net, K, "links") == 0
    monkeypatch.setattr(Scenario, "dense", True)
    assert true_norm(net, K) < 0.9 * cd.h2tune(net, structure="decentralized").gamma


def test_a_start_that_needs_its_links_is_made_safe():
    net = crossed()
    K = cd.h2tune(net, start=cd.h2tune(net, links=BOTH_WAYS, survive=False), survive="links")
    assert (K.widths.nnz, unstable(net, K, "links")) == (2, 0)


def shared_load():
    """An unstable state that three nodes can each see and drive, the first of them best."""
    P = cd.lqg_plant(ct.ss(0.2, [[1, 0.2, 0.2]], [[1], [0.3], [0.3]], 0))
    return cd.partition(P, 3, 3, states=[1, 0, 0], controls=[1, 1, 1], measurements=[1, 1, 1])


@pytest.mark.parametrize("everything", [True, False])
def test_a_lost_node_is_survived(monkeypatch, everything):
    changed(monkeypatch, active_set, affordable=np.inf if everything else 0)
    net = shared_load()
    assert unstable(net, cd.h2tune(net, order=1, survive=False), "nodes")
    assert unstable(net, cd.h2tune(net, order=1, survive="nodes"), "nodes") == 0


def test_it_works_with_goals_blocks_groups_and_delays():
    net, options = noisy_ring(1), {"links": RING, "width": 1, "delay": 1, "integral": 0.2}
    options |= {"blocks": blocks.PID(kd=0), "groups": "all", "survive": "nodes"}
    K = cd.tune(net, goals.H2(), goals.Margins(disk=1.2), **options)
    assert unstable(net, K, "nodes") == 0
    assert min(row.disk for row in cd.margins(net, K)) >= 1.2


@pytest.mark.filterwarnings("ignore:the closed loop is unstable.* links down")
def test_a_failure_that_cannot_be_survived_is_named():
    with pytest.raises(
        cd.InfeasibleError, match=r"survives controller of node 0 off.*mode at 1.05"
    ):
        cd.h2tune(crossed(), survive="nodes", structure="decentralized")
    driven = ct.ss(1.1, [[1, 1]], [[1], [1], [0]], [[0, 0], [0, 0], [0, 1]], 1)
    net = cd.Network([driven, ct.ss([], [], [], [[1, 0.3]], 1)], [[0, 0], [1, 0]], [0, 1], [1, 0])
    with pytest.raises(cd.InfeasibleError, match=r"survives all links down.*mode at 1.1"):
        cd.h2tune(net, survive="links")
    assert list(zip(*cd.h2tune(net, max_links=1).widths.nonzero(), strict=True)) == [(0, 1)]


def test_the_chosen_links_are_the_best():
    C = np.array([[0.1, 0, 1], [0, 1, 0], [0, 0.6, 0.1]])
    P = cd.lqg_plant(ct.ss(0.9 * np.eye(3), np.eye(3), C + 0.5 * np.eye(3, k=-1), 0, 1))
    net = cd.partition(P, 3, 3, states=[1] * 3, controls=[1] * 3, measurements=[1] * 3)
    norms = []
    for pair in combinations(zip(*RING.nonzero(), strict=True), 2):
        links = np.zeros((3, 3))
        links[tuple(np.transpose(pair))] = 1
        norms.append(cd.h2tune(net, links=links, order=0).gamma)
    K = cd.h2tune(net, links=RING, max_links=2, order=0)
    assert K.widths.nnz == 2
    assert K.gamma <= 1.001 * min(norms) < 0.99 * np.median(norms)


def test_a_batch_is_no_worse_than_the_strongest_couplings(monkeypatch):
    def the_wrong_ones(search, draft, candidates):
        return np.flatnonzero(candidates.receiver + candidates.sender == 3)

    monkeypatch.setattr(link_choice, "_SMALL", 0)
    monkeypatch.setattr(link_choice, "_BATCHES", 2)
    monkeypatch.setattr(link_choice, "ranked_links", the_wrong_ones)
    units = np.array([1e3, 1, 1e-4])
    A = np.array([[0.5, 0.8, 0], [0.8, 0.5, 0.01], [0, 0.01, 0.5]]) * units[:, None] / units
    G = ct.ss(A, np.diag(units), np.diag(1 / units), 0, 1)
    P = cd.lqg_plant(G, Q=np.diag(units**-2.0), W=np.diag(units**2))
    K = cd.h2tune(cd.partition(P, 3, 3, states=[1] * 3), max_links=2)
    assert list(zip(*K.widths.nonzero(), strict=True)) == [(0, 1), (1, 0)]


def test_a_start_with_all_its_links_still_meets_the_hard_goals():
    net = noisy_ring(1)
    start = cd.h2tune(net, max_links=1, order=0)
    limit = 0.9 * cd.assess(net, start, goals.Gain(outputs="u"))[0].achieved
    K = cd.tune(net, goals.H2(), goals.Gain(limit, outputs="u"), start=start, max_links=1)
    assert K.report[1].met and K.widths.nnz == 1


def test_a_noisy_sensor_without_an_actuator_can_be_chosen():
    G = ct.ss(-0.1, [[1, 0.01]], [[0.01], [0.02], [1]], 0)
    lists = {"states": [1, 0, 0], "controls": [1, 1, 0], "measurements": [1, 1, 1]}
    K = cd.h2tune(cd.partition(cd.lqg_plant(G), 3, 2, **lists), links=RING, max_links=1)
    assert K.widths[0, 2]


@pytest.mark.parametrize(
    "options",
    [{"survive": "links"}, {"groups": "all"}, {"blocks": blocks.Static()}, {"delay": 1}],
    ids=str,
)
def test_max_links_works_with_other_options(options):
    net = noisy_ring(1)
    K, alone = (cd.h2tune(net, max_links=count, order=0, **options) for count in (2, 0))
    assert (K.widths.nnz, alone.widths.nnz) == (2, 0)
    assert K.gamma < alone.gamma


def test_each_link_takes_its_own_delay(tmp_path):
    net, delays = noisy_ring(1), np.array([[0, 1, 3], [0, 0, 2], [1, 0, 0]])
    K = cd.h2tune(net, delay=delays, order=0)
    markov = np.array([K.D, *(K.C @ np.linalg.matrix_power(K.A, k) @ K.B for k in range(4))])
    assert np.array_equal((markov != 0).argmax(0), delays)
    cd.save(tmp_path / "K.npz", K)
    again = cd.h2tune(net, start=cd.load(tmp_path / "K.npz"))
    assert np.array_equal(again.delay.toarray(), delays)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"survive": "all"}, "survive must be 'links' or 'nodes',.* not 'all'"),
        ({"max_links": -1}, "max_links"),
        ({"max_links": 2, "structure": "decentralized"}, "max_links cannot"),
        ({"delay": -RING}, "link to node 0 from node 1"),
        ({"delay": np.ones((2, 2))}, "delay must be 3 by 3"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(ValueError, match=words):
        cd.h2tune(noisy_ring(1), **options)
