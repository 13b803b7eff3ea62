"""Single loops and cascades, against SLSQP on their exact frequency responses."""

import control as ct
import numpy as np
import pytest
from cases import pid_loops
from scipy.optimize import minimize_scalar

import control_dist as cd
from control_dist import blocks, goals

s = ct.tf("s")
PI = blocks.PID(kd=0)
LOAD = goals.Step(inputs="load", outputs="e")
SET_POINT = goals.Step(inputs="r", outputs="e")


def single_loop(G):
    return cd.partition(cd.tracking_plant(G), 1, 1)


@pytest.mark.parametrize("seed", range(1000, 1008), ids=pid_loops.KINDS)
def test_each_kind_of_loop_reaches_the_best_known_without_a_warning(seed):
    job = pid_loops.random_job(seed)
    assert pid_loops.tuned(job)[0] <= 1.01 * pid_loops.best_known(job)


@pytest.mark.parametrize(("gain", "pace"), [(-3e-7, 1), (1e8, 1e4), (1, 1e-5)])
def test_a_pi_loop_does_not_depend_on_the_units_of_gain_and_time(gain, pace):
    def tuned(gain, pace):
        net = single_loop(cd.dead_time(gain / (8 * s / pace + 1), 1 / pace))
        found = cd.tune(net, SET_POINT, goals.Sensitivity(1.5), blocks=PI).parameters[0]
        return found["kp"] * gain, found["ki"] * gain / pace

    assert tuned(gain, pace) == pytest.approx(tuned(1, 1), rel=0.01)


def test_a_custom_parameter_may_end_far_from_its_start():
    net, limit = single_loop(1e-8 / (s + 1) ** 3), goals.Sensitivity(1.5)
    block = blocks.Custom(lambda kp, ki: ct.ss(0, 1, ki, kp), kp=0, ki=0)
    own, usual = (cd.tune(net, SET_POINT, limit, blocks=b).parameters[0] for b in (block, PI))
    assert [own["kp"], own["ki"]] == pytest.approx([usual["kp"], usual["ki"]], rel=0.01)


def test_lags_that_lie_eight_decades_apart():
    """The fastest plays no part, so the design is that for the other two."""
    slow = 1 / (3e3 * s + 1) / (2e4 * s + 1)
    stiff, plain = (
        cd.tune(single_loop(G), SET_POINT, goals.Sensitivity(1.4), blocks=PI).report[0].achieved
        for G in (ct.ss(slow) * ct.ss(1 / (2e-4 * s + 1)), slow)
    )
    assert stiff == pytest.approx(plain, rel=2e-3)


def test_a_free_filter_keeps_the_gain_on_noise_within_a_hundred_times_kp():
    net = single_loop(1 / (s + 1) ** 2 / (0.3 * s + 1))
    found = cd.tune(net, SET_POINT, goals.Sensitivity(1.6), blocks=blocks.PID()).parameters[0]
    assert 50 < found["kd"] / found["tf"] / found["kp"] <= 100.01


def test_the_outer_loop_of_a_cascade_starts_from_the_closed_inner_one():
    inner = ct.ss(ct.tf(1.5, [0.3, 1.3, 1]), inputs="v", outputs="flow")
    outer = ct.ss(ct.tf(1, [60, 17, 1]), inputs="flow", outputs="level")
    sums = {"v": ["u", "load"], "e1": ["r", "-level"], "e2": ["wanted", "-flow"]}
    parts = [inner, outer, *(ct.summing_junction(terms, name) for name, terms in sums.items())]
    P = ct.interconnect(parts, inputs=["r", "load", "wanted", "u"], outputs=["level", "e1", "e2"])
    net = cd.partition(P, 2, 2, controls=[["wanted"], ["u"]], measurements=[["e1"], ["e2"]])
    soft = goals.Step(inputs=["r", "load"], outputs="e1")
    hard = [goals.Sensitivity(1.5, measurements=name) for name in ("e1", "e2")]
    by_hand = cd.Controller([1.5 + 0.1 / s, 1.5 + 1.5 / s], np.zeros((2, 2)))
    known = cd.assess(net, by_hand, [soft, *hard])
    assert known[1].met and known[2].met
    assert cd.tune(net, soft, hard, blocks=PI).report[0].value < known[0].value


def test_rounding_does_not_give_a_free_body_a_time_scale():
    A = np.kron([[0, 1], [0, 0]], np.eye(2)) + np.kron([[0, 0], [2, 0]], [[-1, 1], [1, -1]])
    net = cd.partition(cd.lqg_plant(ct.ss(A, np.eye(4)[:, 2:3], np.eye(4)[1:2], 0)), 1, 1)
    K = cd.tune(net, [], goals.Poles(decay=0.1))
    assert net.lft(K).poles().real.max() <= -0.1


def test_a_design_at_the_edge_of_a_hard_goal_meets_it():
    """With u = k y the sensitivity is (z − 2) / (z − 2 − k), which peaks at z = ±1."""
    net = cd.partition(cd.lqg_plant(ct.ss(2, 1, 1, 0, 1)), 1, 1)
    K = cd.tune(net, goals.H2(), goals.Sensitivity(2.01), order=0)
    assert 2.009 < max(abs((z - 2) / (z - 2 - K.D.item())) for z in (-1, 1)) <= 2.01 * (1 + 1e-6)
    with pytest.raises(cd.InfeasibleError, match=r"has the value 1\.000"):
        cd.tune(net, goals.H2(), goals.Sensitivity(1.9995), order=0)


def ring_of_lags(count, track):
    one = np.eye(count)
    A = 0.8 * one + 0.05 * (np.roll(one, 1, 0) + np.roll(one, -1, 0))
    G = ct.ss(A, 0.1 * one, one, 0, 0.1)
    return cd.partition((cd.tracking_plant if track else cd.lqg_plant)(G), count, count)


@pytest.mark.usefixtures("few_starts")
def test_a_goal_at_one_node_tunes_a_large_group_as_it_does_a_small_one(monkeypatch):
    net, options = ring_of_lags(12, True), {"blocks": blocks.PID(kp=(0, 2), kd=0), "groups": "all"}
    goal = goals.Step(inputs="r[0]", outputs="e[0]")
    dense = cd.tune(net, goal, **options).report[0].value
    monkeypatch.setattr("control_dist.tuning.scenarios.scenario.Scenario.dense", False)
    assert cd.tune(net, goal, **options).report[0].value <= 1.02 * dense


def test_a_shared_gain_reaches_the_least_peak_from_one_disturbance():
    net, goal = ring_of_lags(8, False), goals.Gain(inputs=0)

    def peak(gain):
        return ct.linfnorm(ct.ss(net).lft(ct.ss([], [], [], gain * np.eye(8), 0.1))[:, 0])[0]

    K = cd.tune(net, goal, blocks=blocks.Static(), groups="all")
    assert K.report[0].value <= 1.001 * minimize_scalar(peak, bounds=(-10, 0)).fun


def test_a_singular_plant_is_tuned_as_well_as_by_its_lmis():
    """The optimum has a nearly singular algebraic loop, far from the node's own design."""
    A, B = [[-0.9, 0.6], [0, 0.15]], [[0, 0, 0, -0.9], [-0.3, -0.6, 0, 1.9]]
    C = [[-0.2, 0.3], [-0.1, -1.5], [-1.1, 0]]
    D = [[0, 0, 0.8, 0.2], [0, 1.5, -0.2, 0.5], [0, 0, -2, -0.8]]
    net = cd.Network([ct.ss(A, B, C, D)], [[0]], 2, 2)
    assert cd.h2tune(net).gamma < 1.5 * cd.h2norm(net.lft(cd.h2syn(net)))


def test_one_integral_weight_leaves_out_what_no_control_can_hold():
    tank = ct.ss(0.9, [[1, -1]], 1, 0, 0.1)
    P = cd.tracking_plant(tank, disturbances=1, measured=1, set_points=True)
    net = cd.partition(P, 3, 1)
    K = cd.h2tune(net, integral=1, order=0)
    assert K.nstates == 1
    assert ct.dcgain(net.lft(K))[0, :2] == pytest.approx([0, 0], abs=1e-9)


def test_free_gains_that_nothing_opposes_are_pointed_out():
    net = cd.partition(cd.tracking_plant(ct.tf(1, [1, 1])), 1, 1)
    error = cd.goals.Step(inputs="r", outputs="e")
    options = {"integral": 1, "order": 0, "starts": 1}
    with pytest.warns(UserWarning, match="no goal opposes"):
        cd.tune(net, error, cd.goals.Margins(disk=0.7), **options)
    K = cd.tune(net, error, cd.goals.Peak(500, inputs="r", outputs="u"), **options)
    assert K.D.item() == pytest.approx(500, rel=0.02)
