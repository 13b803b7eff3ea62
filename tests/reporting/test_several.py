"""`margins` and `compare_steps` on several models, and on ranges."""

import math

import control as ct
import matplotlib.pyplot as plt
import pytest
from cases.range_plants import tracking

import control_dist as cd


def servo(gain, lag=1.0):
    return tracking(ct.tf(gain, [lag, 1, 0]))


def test_each_margin_is_the_worst_of_any_model():
    models = {"quick": servo(10, 0.01), "heavy": servo(1, 2), "<easy>": servo(0.1)}
    table = cd.margins(models, 1)
    (quick,), (heavy,) = cd.margins(models["quick"], 1), cd.margins(models["heavy"], 1)
    (row,) = table
    assert (row.model, row.worst) == ("heavy", None)
    assert (row.disk, row.phase_margin, row.crossover) == (heavy.disk, *heavy[6:8])
    assert row.delay == quick.delay < heavy.delay
    assert table.together == heavy.disk
    assert "heavy" in repr(table)
    plt.close(table.plot().figure)


def test_unstable_model_is_named():
    with pytest.raises(ValueError, match="model 1: the closed loop is unstable"):
        cd.margins([servo(1), servo(-1)], 1)
    with pytest.raises(ValueError, match=r"at gain=-1: the closed loop is unstable"):
        cd.margins(cd.uncertain(servo, gain=(-1, 5)), 1)


def test_margins_are_worst_inside_a_range():
    plant = cd.uncertain(lambda p: servo(4 - (p - 0.3) ** 2), p=(-1, 1))
    table = cd.margins(plant, 1)
    assert table[0].worst["p"] == pytest.approx(0.3, abs=0.02)
    assert table[0].disk == pytest.approx(cd.margins(servo(4), 1)[0].disk, rel=1e-3)
    assert "searched" in repr(table)


def test_steps_on_ranges():
    table = cd.compare_steps(cd.uncertain(servo, gain=(1, 4)), {"P": 1}, "r", outputs="e")
    damping = 1 / 4
    assert table[0].overshoot == pytest.approx(
        100 * math.exp(-math.pi * damping / math.sqrt(1 - damping**2)), rel=1e-3
    )
    assert 1 <= table[0].worst["gain"] <= 4


def test_steps_on_models_with_one_unstable_loop():
    lags = {"light": tracking(ct.tf(1, [1, 3, 3, 1])), "strong": tracking(ct.tf(4, [1, 3, 3, 1]))}
    table = cd.compare_steps(lags, {"low": 1, "high": 4}, "load", outputs="e")
    assert (table["low"].model, table["low"].offset) == ("strong", pytest.approx(-0.8))
    assert (table["high"].model, table["high"].peak) == ("strong", math.inf)
    plot = table.plot()
    assert len(plot.lines[0, 0]) == 2
    plt.close(plot.figure)
