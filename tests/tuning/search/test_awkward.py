"""Plants whose time scales lie far apart, and designs that must not be poor in silence."""

import warnings

import control as ct
import numpy as np
import pytest
from awkward_networks import awkward_network
from many_digits import h2_optimum, true_h2norm

import control_dist as cd
from control_dist.optimise.lbfgs import Lbfgs
from control_dist.optimise.problem import Stop


def lqg_network(G):
    return cd.partition(cd.lqg_plant(G), G.noutputs, G.ninputs)


def over_optimum(net, K):
    return true_h2norm(net, K) / h2_optimum(net, net.nmeas, net.ncon)


@pytest.mark.parametrize("seed", [1, 10, 21, 37, 42])
def test_light_drag_and_fast_actuators_in_any_units(seed):
    case = awkward_network(seed)
    assert over_optimum(case.plain, cd.h2tune(case.net)) < 1.005


def test_messages_help_however_fast_the_sampling():
    ring = np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0)
    net = lqg_network(ct.ss(ring - 1.8 * np.eye(4), np.eye(4), np.eye(4), 0)).sample_locally(1e-5)
    assert over_optimum(net, cd.h2tune(net)) < 1.01


def test_an_unstable_plant_is_tuned_as_well_when_sampled_fast():
    case = awkward_network(1271)
    assert over_optimum(case.plain, cd.h2tune(case.net)) < 1.02


def test_a_tiny_integral_weight_costs_next_to_nothing():
    net = lqg_network(ct.ss([[0, 1], [-1, -0.1]], [[0], [1]], [[1, 0]], 0)).sample_locally(0.2)
    K = cd.h2tune(net, integral=1e-10)
    assert over_optimum(net, K) < 1.005
    assert abs(K.poles() - 1).min() == 0


def test_a_continuation_that_creeps_at_first_goes_on():
    count = 6
    chain = 2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)
    chain[0, 0] = chain[-1, -1] = 1
    # A stick's angle and rate, and the speed of its cart, which drags on the next ones.
    A = np.kron(np.eye(count), [[0, 1, 0], [31.3, 0, 0.016], [-31.3, 0, -0.216]])
    A += np.kron(chain, [[0, 0, 0], [0, 0, 0.148], [0, 0, -0.148]])
    A -= np.kron(np.diag(np.diag(chain)), np.diag([0, 0, 1.85]))
    B, C = np.kron(np.eye(count), [[0], [-0.65], [8.65]]), np.kron(np.eye(count), np.eye(3)[::2])
    P = cd.lqg_plant(ct.ss(A, B, C, 0), W=B @ B.T, V=1e-4)
    net = cd.partition(P, 2 * count, count, states=[3] * count, controls=[1] * count)
    assert net.lft(cd.h2tune(net, structure="decentralized")).poles().real.max() < 0


@pytest.mark.parametrize(
    ("A", "B", "C", "words"),
    [
        ([[-1, 1], [0, 0]], [[1], [0]], [[1, 0]], "not stabilizable: no control moves.* at 0,"),
        ([[-1, 0], [1e-6, 2]], [[1], [1]], [[1, 0]], "not detectable: no measurement.* at 2,"),
    ],
)
@pytest.mark.parametrize("time_limit", [0, None])
def test_a_mode_out_of_reach_is_named_whatever_the_time(A, B, C, words, time_limit):
    P = cd.lqg_plant(ct.ss(A, B, C, 0, states=["air", "wall"]), Q=np.eye(2), W=np.eye(2))
    with pytest.raises(cd.InfeasibleError, match=words + ".*'wall'"):
        cd.h2tune(cd.partition(P, 1, 1), time_limit=time_limit)


def test_a_mode_out_of_reach_in_a_large_network():
    sound = ct.ss(
        -1, [[0.2, 1, 0, 1]], [[1], [1], [0], [1]], np.eye(4)[[0, 1, 3, 2]] * [0, 0, 1, 1]
    )
    nodes = [sound] * 500
    nodes[321] = ct.ss(0.5, [[0, 1, 0, 0]], sound.C, sound.D)
    net = cd.couple(nodes, np.eye(500, k=1) + np.eye(500, k=-1), nmeas=1, ncon=1)
    with pytest.raises(cd.InfeasibleError, match=r"not stabilizable.* at 0.5,.*node 321") as caught:
        cd.h2tune(net)
    assert list(caught.value.nodes) == [321]


def test_a_pi_loop_is_told_that_it_has_no_p():
    net = lqg_network(ct.ss(-0.1, 1, 1, 0, outputs=["level"]))
    with pytest.warns(UserWarning, match="no proportional gain on 'level'") as caught:
        assert not cd.h2tune(net, order=0, integral=1).D.any()
    assert caught[0].filename == __file__
    assert cd.h2tune(net.sample_locally(0.1), order=0, integral=1).D.any()


def test_a_design_that_stays_far_above_the_optimum_is_pointed_out(monkeypatch):
    net = lqg_network(ct.ss(np.eye(3, k=1) + np.eye(3, k=-1), np.eye(3), np.eye(3), 0))
    monkeypatch.setattr(Lbfgs, "solve", lambda self: Stop.CONVERGED)
    with pytest.warns(UserWarning, match="far above the centralized optimum"):
        assert over_optimum(net, cd.h2tune(net, survive=False)) > 1.05


def test_only_a_design_with_every_link_is_held_to_the_optimum():
    # The sensor and the actuator are at different nodes.
    A = [[0.9, 0, 0], [1, 0, 0], [1, 0, 0]]
    G = ct.ss(A, [[1], [0], [0]], [[0, 0, 1]], 0, 1)
    P = cd.lqg_plant(G, Q=np.diag([1, 0, 0]), R=0.01, W=np.diag([1, 0, 0]), V=0.01)
    lists = {"states": [1, 1, 1], "controls": [1, 0, 0], "measurements": [0, 0, 1]}
    net = cd.partition(P, 1, 1, **lists)
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "the closed loop is unstable")
        assert over_optimum(net, cd.h2tune(net)) < 1.05
        assert over_optimum(net, cd.h2tune(net, structure="decentralized")) > 1.2
