"""Overshoot, settling, peaks and the IAE, against closed forms, python-control and differences."""

import math
import pickle

import control as ct
import numpy as np
import pytest
from tuned import first_cost, noisy_ring, posed, weak_controller

import control_dist as cd
from control_dist.goals import Overshoot, Peak, Sensitivity, Settling, Step

s = ct.tf("s")
ERROR = {"inputs": "r", "outputs": "e"}


def tracking(G):
    return cd.partition(cd.tracking_plant(G), 1, 1)


def searched(net, K, goal, threads, soft=True):
    """The goal's pieces as a function of the vector, and the vector of `K`."""
    K = K if isinstance(K, cd.Controller) else cd.Controller([ct.ss(K)], np.zeros((1, 1)))
    structure, x = posed(net, K, [goal] * soft or [Peak(1)], threads, hard=[goal] * (not soft))
    structure.terms = structure.terms[not soft :]
    structure.terms = [term for term in structure.terms if term.goal is not None][-1:]
    cost, loop = first_cost(structure, x)
    return lambda x: cost.at(loop(x)), x


def both_values(net, K, goal, threads):
    """The value by the check, and by the search."""
    cost, x = searched(net, K, goal, threads)
    return [cd.assess(net, K, goal)[0].value, math.exp(cost(x).logs.max())]


@pytest.mark.parametrize(("damping", "rate"), [(0.5, 1e-4), (0.004, 1e5)])
def test_a_loop_of_second_order_has_its_closed_forms(threads, damping, rate):
    net, K = tracking(1 / (s * (s + 2 * damping * rate))), ct.tf(rate**2, 1)
    root = math.sqrt(1 - damping**2)
    swing = math.exp(-math.pi * damping / root)
    # The error's first zero, and the signed integral up to it, after which the lobes shrink alike.
    lobe = math.exp(-damping * (math.pi - math.acos(damping)) / root)
    expected = [
        (Overshoot(1, **ERROR), 100 * swing),
        (Peak(1, inputs="load", outputs="e"), (1 + swing) / rate**2),
        (Peak(1, inputs="load", outputs="u", signal="bounded"), (1 + swing) / (1 - swing)),
        (
            Peak(1, inputs="load", outputs="u", signal="impulse"),
            rate * math.exp(-damping * math.acos(damping) / root),
        ),
        (Peak(1, after=2.9 * math.pi / root / rate, **ERROR), swing**3),
        (Step(1, norm="iae", **ERROR), (2 * damping + 2 * lobe / (1 - swing)) / rate),
    ]
    for goal, value in expected:
        goal = type(goal)(**goal._arguments | {next(iter(goal._arguments)): value})
        assert both_values(net, K, goal, threads) == pytest.approx([1, 1], rel=1e-3), goal


def test_a_fast_peak_and_a_slow_tail_both_count(threads, method):
    # The output is 2 exp(−t / 1e4) + 5 (exp(−1e3 t) − exp(−2e3 t)), whatever the controller does.
    path = ct.ss(np.diag([-1e-4, -1e3, -2e3]), np.ones((3, 1)), [[-2e-4, -5e3, 1e4]], 2)
    net, K = cd.partition(ct.append(path, ct.ss(-1, 1, 1, 0)), 1, 1), ct.tf(-1, 1)
    for goal in Peak(3.25), Step(2e4, norm="iae"), Settling(1e4 * math.log(2 / 0.02 / 3.25)):
        assert both_values(net, K, goal, threads) == pytest.approx([1, 1], rel=1e-3), goal


@pytest.mark.parametrize("dt", [0, 0.25, 0.01])
def test_values_are_those_of_python_control(threads, method, dt):
    G, K = ct.ss(1 / (s + 1) ** 3), ct.ss(1.4 + 0.6 / s)
    G, K = (ct.c2d(each, dt) if dt else each for each in (G, K))
    step = dt or 0.01
    times = step * np.arange(round(60 / step))
    e = 1 - ct.step_response(ct.feedback(G * K), times).outputs
    load = ct.step_response(ct.feedback(G, K), times).outputs
    pulse = ct.impulse_response(ct.feedback(G, K), times).outputs
    late = times > 3.099
    settled = times[np.flatnonzero(abs(e) > 0.05)[-1] + 1]
    expected = [
        Overshoot(-100 * e.min(), **ERROR),
        Peak(abs(load[late]).max(), inputs="load", outputs="e", after=3.1),
        Peak(abs(pulse[late]).max(), inputs="load", outputs="e", after=3.1, signal="impulse"),
        Peak(1 + abs(np.diff(e)).sum() + abs(np.diff(load)).sum(), outputs="e", signal="bounded"),
        Step(step * (abs(e).sum() + abs(load).sum() - (not dt) / 2), outputs="e", norm="iae"),
    ]
    for goal in expected:
        assert both_values(tracking(G), K, goal, threads) == pytest.approx([1, 1], rel=1e-3), goal
    checked, believed = both_values(tracking(G), K, Settling(settled, band=0.05, **ERROR), threads)
    assert checked == pytest.approx(1, rel=2e-3)
    assert checked - 1e-4 < believed < 1 + 1e-3 + dt / settled


RING_GOALS = [
    Overshoot(0.1, outputs="u"),
    Settling(2.5, inputs=[0, 2]),
    Peak(1, outputs=[0, 3, 9]),
    Peak(0.1, after=1.5, inputs=[0, 1], signal="impulse"),
    Peak(1, outputs=[2, 9], signal="bounded"),
    Step(norm="iae", inputs=[0, 3]),
]


def assert_gradients(cost, x, moved=True):
    pieces = cost(x)
    chosen = np.argsort(-pieces.logs)[:4]
    chosen = chosen[pieces.logs[chosen] > -6]
    assert len(chosen)
    gradients = pieces.gradients(chosen)
    for direction in moved * np.random.default_rng(0).normal(size=(2, len(x))):
        ahead, behind = (cost(x + h * direction).logs[chosen] for h in (1e-6, -1e-6))
        tolerance = 2e-3 * np.linalg.norm(gradients, axis=1) + 1e-7
        assert (abs((ahead - behind) / 2e-6 - gradients @ direction) <= tolerance).all()


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("goal", RING_GOALS, ids=repr)
def test_gradients_on_a_network_are_those_of_differences(threads, method, dt, goal):
    assert_gradients(*searched(noisy_ring(dt), weak_controller(dt, 1), goal, threads))


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize(
    ("goal", "soft"),
    [
        (Overshoot(5, **ERROR), False),
        (Settling(6, outputs="e"), False),
        (Settling(6, inputs="load"), False),
        (Settling(6, inputs="load", band=0.06), True),
        (Peak(1, inputs="load", outputs="u", signal="impulse"), True),
    ],
    ids=repr,
)
def test_gradients_of_a_swinging_loop_are_those_of_differences(threads, dt, goal, soft):
    G, K = ct.ss(1 / (s + 1) ** 3), ct.ss(1.4 + 0.7 / s)
    G, K = (ct.c2d(each, dt) if dt else each for each in (G, K))
    # The first entry is the integrator's pole, which must stay for the errors to end at zero.
    assert_gradients(*searched(tracking(G), K, goal, threads, soft), np.arange(4) > 0)


def test_an_output_that_ends_where_it_began_has_no_overshoot():
    net, K = tracking(1 / (s + 1) ** 3), 1.4 + 0.6 / s
    every, moving = cd.assess(net, K, [Overshoot(5, outputs="e"), Overshoot(5, **ERROR)])
    assert every.achieved == pytest.approx(moving.achieved)
    assert moving.achieved > 5


def test_what_has_no_finite_value_is_missed():
    net = tracking(1 / (s + 1) ** 3)
    goals = [Overshoot(5), Settling(5), Peak(5), Step(norm="iae", **ERROR)]
    assert [row.value for row in cd.assess(net, ct.tf(9, 1), goals)] == [math.inf] * 4
    goals = [goals[-1], Peak(5, signal="impulse", **ERROR)]
    assert [row.value for row in cd.assess(net, ct.tf(1, 1), goals)] == [math.inf] * 2
    with pytest.raises(ValueError, match="integral action"):
        cd.tune(net, goals[0], order=0, starts=1)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Overshoot(0), "percent must be a positive number"),
        (lambda: Settling(-1), "time must be a positive number"),
        (lambda: Settling(1, band=2), "band must be a positive number below 1"),
        (lambda: Peak(None), "limit must be a positive number"),
        (lambda: Peak(1, after=-1), "after must be a positive number"),
        (lambda: Peak(1, signal="ramp"), "'step', 'impulse' or 'bounded'"),
        (lambda: Step(norm="itae"), "'ise' or 'iae'"),
    ],
)
def test_bad_arguments_are_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_too_many_responses_are_refused():
    lags = cd.Network([ct.ss(-1, [[1, 1]], [[1], [1]], 0)] * 1600, np.zeros((1600, 1600)), 1, 1)
    with pytest.raises(ValueError, match="at most 32 with inputs="):
        cd.tune(lags, Peak(1))
    with pytest.raises(ValueError, match="40,000 pairs"):
        cd.tune(lags, Peak(1, inputs=range(30)))


@pytest.mark.parametrize("goal", [*RING_GOALS, Settling(1, band=0.1, models=0)], ids=repr)
def test_a_goal_can_be_sent_to_another_process(goal):
    assert vars(pickle.loads(pickle.dumps(goal))) == vars(goal)


@pytest.mark.parametrize("dt", [0, 0.2])
def test_a_specification_in_time_is_met_on_every_model(dt):
    plants = [ct.ss(gain / (s + 1) ** 3) for gain in (0.8, 1.2)]
    plants = [ct.c2d(G, dt) if dt else G for G in plants]
    hard = [Overshoot(5, **ERROR), Settling(9, **ERROR), Peak(3, inputs="r", outputs="u")]
    soft = Step(inputs="load", outputs="e", norm="iae")
    nets = [tracking(G) for G in plants]
    K = cd.tune(nets, soft, hard=[*hard, Sensitivity(1.8)], blocks=cd.blocks.PID(), starts=1)
    times = (dt or 0.02) * np.arange(round(40 / (dt or 0.02)))
    worst = np.zeros(3)
    for G in plants:
        y = ct.step_response(ct.feedback(G * ct.ss(K)), times).outputs
        u = ct.step_response(ct.feedback(ct.ss(K), G), times).outputs
        worst = np.maximum(worst, [(y.max() - 1) / 0.05, abs(y - 1)[times >= 9].max() / 0.02, 0])
        worst[2] = max(worst[2], abs(u).max() / 3)
    assert 0.99 < worst.max() < 1 + 1e-6


def test_values_are_those_of_the_exact_dead_time():
    # Under a gain of 0.6 / s, the error after a dead time of 1 is a known sum of powers.
    times = np.linspace(0, 25, 25_001)
    e = sum((-0.6 * np.maximum(times - k, 0)) ** k / math.factorial(k) for k in range(26))
    goals = [
        Overshoot(-100 * e.min(), **ERROR),
        Settling(times[abs(e) > 0.02][-1], **ERROR),
        Peak(abs(e[times >= 3]).max(), after=3, **ERROR),
        Step(np.trapezoid(abs(e), times), norm="iae", **ERROR),
    ]
    report = cd.assess(tracking(cd.dead_time(1 / s, 1, order=1)), ct.tf(0.6, 1), goals)
    assert [row.value for row in report] == pytest.approx([1] * 4, rel=3e-3)


def test_the_worst_overshoot_of_a_range_is_found():
    plants = cd.uncertain(lambda gain: tracking(gain / (s * (s + 2))), gain=(1, 4))
    (row,) = cd.assess(plants, ct.tf(1, 1), Overshoot(5, **ERROR))
    assert row.achieved == pytest.approx(100 * math.exp(-math.pi / math.sqrt(3)), rel=1e-3)
