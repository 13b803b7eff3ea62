"""Responses behind continuous dead times, against closed forms."""

import math

import control as ct
import numpy as np
import pytest

import control_dist as cd
from control_dist.goals import Overshoot, Peak, Settling, Step

s = ct.tf("s")
LOAD = {"inputs": "load", "outputs": "e"}


def tracking(G, delay):
    return cd.partition(cd.tracking_plant(cd.dead_time(G, delay)), 1, 1)


def achieved(net, K, *goals):
    return [row.achieved for row in cd.assess(net, K, list(goals))]


@pytest.mark.parametrize(("gain", "time"), [(1, 1), (1e-5, 1e4), (1e4, 1e-3)])
def test_a_load_on_a_pure_dead_time_comes_back_as_a_jump(gain, time):
    # Under 0.6 / s the error is a sum of powers, and a load gives it one dead time later.
    times = np.linspace(0, 25, 25_001)
    e = sum((-0.6 * np.maximum(times - k, 0)) ** k / math.factorial(k) for k in range(26))
    net, K = tracking(ct.tf(gain, 1), time), 0.6 / (gain * time * s)
    expected = [
        (Peak(1, **LOAD), gain),
        (Peak(1, after=4 * time, **LOAD), gain * abs(e[times >= 3]).max()),
        (Peak(1, signal="bounded", **LOAD), gain * (1 + abs(np.diff(e)).sum())),
        (Settling(1, **LOAD), time * (1 + times[abs(e) > 0.02][-1])),
        (Step(norm="iae", **LOAD), gain * time * np.trapezoid(abs(e), times)),
    ]
    goals, values = zip(*expected, strict=True)
    assert achieved(net, K, *goals) == pytest.approx(values, rel=5e-4)
    (row,) = cd.compare_steps(net, K, "load", outputs="e")
    assert (row.peak, row.settling, row.iae) == pytest.approx(values[:1] + values[3:], rel=5e-4)


def test_a_gain_around_a_pure_dead_time_makes_stairs():
    # The error is 1, 1/2, 3/4, ..., and 2/3 in the end.
    (row,) = cd.compare_steps(tracking(ct.tf(1, 1), 2), 0.5, "r", outputs="e")
    assert row[3:8] == pytest.approx((1, 10, 2 / 3, 4 / 3, 50), rel=1e-4)


def test_an_impulse_passes_through_a_dead_time_whole():
    # Nothing comes back before the second dead time is over, so the lag's own response is seen.
    net = tracking(1 / (4 * s + 1), 3)
    first, later = (Peak(1, signal="impulse", after=after, **LOAD) for after in (0, 4))
    assert achieved(net, ct.tf(0.5, 1), first, later) == pytest.approx(
        [1 / 4, math.exp(-1 / 4) / 4], rel=1e-4
    )


@pytest.mark.parametrize(
    ("G", "delay", "K"),
    [
        (1 / (s - 1), 0.2, 2.5 + 1 / s),
        (1 / (s * (s + 1)), 1e-5, 1 + 0.001 / s),
        (1 / (s**2 + 0.05 * s + 1), 0.1, 0.2 + 0.01 / s),
    ],
    ids=["unstable", "a short dead time and a slow tail", "lightly damped"],
)
def test_a_smooth_response_is_that_of_an_approximant(G, delay, K):
    pieces = 8 * [ct.ss(ct.tf(*ct.pade(delay / 8, 2)))]
    approximated = cd.partition(cd.tracking_plant(ct.series(*pieces, ct.ss(G))), 1, 1)
    goals = Settling(1, **LOAD), Step(norm="iae", **LOAD), Overshoot(1, inputs="load", outputs="u")
    expected = achieved(approximated, K, *goals)
    assert achieved(tracking(G, delay), K, *goals) == pytest.approx(expected, rel=1e-3)


def test_a_limit_that_only_an_approximant_breaks_costs_nothing():
    net, block = tracking(ct.tf(1, 1), 1), cd.blocks.PID(kd=0)
    K = cd.tune(net, Step(norm="iae", **LOAD), Peak(1.1, **LOAD), blocks=block)
    free = cd.tune(net, Step(norm="iae", **LOAD), blocks=block)
    assert K.report[1].achieved == pytest.approx(1, rel=1e-4)
    assert K.report[0].achieved < 1.02 * free.report[0].achieved


def test_no_picture_rings():
    goals = [Step(inputs="r", outputs="e"), Peak(2, inputs="r", outputs="e")]
    plot = cd.assess(tracking(ct.tf(1, 1), 1), 0.3 + 0.5 / s, goals).plot()
    for ax in plot.axes.flat:
        times, values = max(ax.lines, key=lambda line: len(line.get_xdata())).get_data()
        assert values[times < 0.999] == pytest.approx(1)
