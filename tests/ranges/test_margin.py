"""`robust_stability`: known margins, and plants on which a certificate would be wrong."""

import gc
import math

import control as ct
import numpy as np
import pytest
from cases.random_ranges import random_loop
from cases.range_plants import single_loop

import control_dist as cd
from control_dist.ranges.margin import stability_margin
from control_dist.ranges.proof.watching import irrational_step

s = ct.tf("s")
CHAIN = np.eye(3, k=1) - np.eye(3)


def lags(gain, rate=1.0, unit=1.0):
    """``−gain / (s / rate + 1)³``, which ``u = y`` keeps stable for gains from −1 to 8."""
    return single_loop(
        ct.ss(rate * CHAIN, [[0], [0], [-gain * rate * unit]], [[1 / unit, 0, 0]], 0)
    )


@pytest.mark.parametrize(("rate", "unit"), [(1e6, 1e-7), (1e-5, 1e6)])
def test_margin_is_enclosed_in_any_units(rate, unit):
    result = cd.robust_stability(cd.uncertain(lambda g: lags(g, rate, unit), g=(4, 6)), 1)
    assert result.evidence == "certificate"
    assert 2.97 < result.lower <= 3 <= result.upper < 3.003
    assert result.worst["g"] == pytest.approx(8, rel=1e-3)


def test_sampled_loop_is_lost_at_the_highest_frequency():
    plant = cd.uncertain(lambda b: single_loop(ct.ss(0.5, b, 1, 0, 0.1)), b=(0.9, 1, 1.2))
    result = cd.robust_stability(plant, -1)
    assert 2.475 < result.lower <= 2.5 <= result.upper < 2.503


def test_ideal_derivative():
    # The loop is s² + (b + 2) s + 1.
    plant = cd.uncertain(lambda b: single_loop(ct.tf(1, [1, b, 0])), b=(-0.5, 0.5))
    result = cd.robust_stability(plant, -(2 * s + 1))
    assert 3.96 < result.lower <= 4 <= result.upper < 4.004


def test_loop_that_turns_ill_posed_is_not_certified_beyond():
    plant = cd.uncertain(lambda d: single_loop(ct.ss(-1, 1, -1, d)), d=(0, 0.5))
    assert 2.9 < cd.robust_stability(plant, 1).lower < 3


def converted(p):
    p = float(p)
    return 30 if 4.3 < p < 4.3001 else p


def stored(p):
    entries = np.zeros(2)
    entries[0] = p
    return p + 30 * np.exp(-1e10 * (entries - 4.3) ** 2).sum()


NARROW = {
    "after float": converted,
    "in float": lambda p: p + max(0, 30 - 1e6 * abs(float(p) - 4.3)),
    "stored": stored,
    "array of floats": lambda p: p + 30 * (abs(np.asarray([p], float) - 4.3) < 1e-5).sum(),
    "if": lambda p: 30 if 4.3 < p < 4.3001 else p,
    "max": lambda p: p + max(0, 30 - 1e6 * abs(p - 4.3)),
    "numpy": lambda p: p + 30 * np.exp(-1e10 * (p - 4.3) ** 2),
    "math": lambda p: p + 30 * math.exp(-1e10 * (p - 4.3) ** 2),
    "numpy scalar": lambda p: p + 30 * np.exp(np.float64(-1e10) * (p - 4.3) ** 2),
    "array": lambda p: p + 30 * np.exp(-1e10 * (np.array([p, 1]) - 4.3) ** 2)[0],
    "where": lambda p: np.where(abs(np.asarray([p]) - 4.3) < 1e-5, 30, p)[0],
    "rational": lambda p: p + 30 / (1 + ((p - 4.3) / 1e-4) ** 8),
    "round": lambda p: p + 30 * (round(p, 4) == 4.3),
}


@pytest.mark.parametrize("law", NARROW.values(), ids=NARROW)
def test_narrow_exception_gets_no_certificate(law):
    result = stability_margin(cd.uncertain(lambda p: lags(law(p)), p=(4, 6)), 1, widest=1)
    assert (result.evidence, result.lower) == ("searched", 0)
    assert "applies" in result.reason


def guarded(p):
    if p / (1 + p) <= 0 or not math.isfinite(p):
        raise ValueError
    return lags(abs(p) * math.sqrt(2) * np.cos(1) / (1 + p * p))


def filled(p):
    gains, angles = np.zeros(3), np.arange(3.0)
    for k in range(3):
        if k < len(gains) - 1 and angles[k] > 0:
            gains[k] = float(p) * np.cos(angles[k]) + gains[max(k - 1, 0)]
    return lags(gains.sum())


@pytest.mark.parametrize(
    "function",
    [
        guarded,
        filled,
        lambda p: lags(1 / (p**9)),
        lambda p: single_loop(p / (s + p) * p),
        lambda p: single_loop(ct.tf(p, np.polymul([p, 1], np.poly([-p, -2 * p])))),
        lambda p: single_loop(ct.ss(-np.linalg.inv([[p, 1], [0, p]]), [[0], [1]], [[p, 0]], 0)),
    ],
)
def test_rational_functions_pass_the_watch(function):
    plant = cd.uncertain(function, p=(1, 20))
    assert irrational_step(plant, plant.box()) is None


def test_a_collection_of_garbage_is_not_taken_for_the_function():
    def callback(*_):
        return len(gc.callbacks) > 0

    plant, thresholds = cd.uncertain(filled, p=(1, 20)), gc.get_threshold()
    gc.callbacks.append(callback)
    gc.set_threshold(7)
    try:
        assert irrational_step(plant, plant.box()) is None
    finally:
        gc.callbacks.remove(callback)
        gc.set_threshold(*thresholds)


def test_smooth_function_that_hides_from_the_watch_is_not_rational():
    plant = cd.uncertain(lambda p: lags(math.exp(float(p))), p=(0, 1))
    result = cd.robust_stability(plant, 1)
    assert (result.evidence, result.lower) == ("searched", 0)
    assert result.worst["p"] == pytest.approx(math.log(8), rel=1e-3)


def test_dead_time_is_searched_as_it_was_given():
    def late(gain):
        return cd.partition(cd.tracking_plant(cd.dead_time(ct.tf(gain, [1, 0]), 1)), 1, 1)

    result = cd.robust_stability(cd.uncertain(late, gain=(0.9, 1.1)), 1)
    assert (result.evidence, result.lower) == ("searched", 0)
    assert result.worst["gain"] == pytest.approx(math.pi / 2, rel=1e-3)


def test_unstable_nominal_loop():
    result = cd.robust_stability(cd.uncertain(lags, gain=(9, 11)), 1)
    assert (result.lower, result.upper, result.worst) == (0, 0, {"gain": 10})


def test_no_time_gives_no_proof():
    result = stability_margin(cd.uncertain(lags, gain=(4, 6)), 1, deadline=-math.inf)
    assert (result.evidence, result.lower) == ("searched", 0)
    assert "time" in repr(result)


def test_one_plant_is_refused():
    with pytest.raises(TypeError, match="from uncertain"):
        cd.robust_stability(lags(1), 1)


@pytest.mark.parametrize("seed", [4, 5])
def test_random_loops_against_a_sweep(seed):
    loop = random_loop(seed)
    result = stability_margin(loop.plant(), loop.K, widest=2)
    assert loop.contradiction(result) is None
    assert (result.evidence == "certificate") == loop.rational
