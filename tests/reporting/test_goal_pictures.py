"""The picture of a report shows each goal's own curves, against python-control."""

import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import control_dist as cd
from control_dist import goals
from control_dist.tuning.goals.goal import Goal

s = ct.tf("s")
G = 1 / ((s + 1) * (s**2 / 25 + 0.01 * s + 1))
PI = 0.05 + 0.1 / s
S = ct.feedback(1, G * PI)


def plant(gain=1, **labels):
    return cd.partition(cd.tracking_plant(ct.ss(gain * G, **labels)), 1, 1)


def curve(goal, net=None, K=PI):
    """The first curve of the goal's panel, the axes, and the row."""
    report = cd.assess(plant() if net is None else net, K, goal)
    plot = report.plot()
    return *plot.lines[0, 0][0].get_data(), plot.axes[0, 0], report[0]


def test_a_gain_is_drawn_under_its_profile_within_its_band():
    profile = 2 * s / (s + 0.1)
    omega, gains, ax, row = curve(goals.Sensitivity(profile, band=(1, 9)))
    assert gains == pytest.approx(abs(S(1j * omega)))
    at, limit = ax.lines[1].get_data()
    assert (at[0], at[-1]) == (1, 9)
    assert limit == pytest.approx(abs(profile(1j * at)))
    assert (abs(S(1j * at)) / limit).max() == pytest.approx(row.value, rel=1e-4)


def test_a_sampled_gain_ends_at_the_nyquist_frequency():
    net, K = cd.partition(cd.tracking_plant(G.sample(0.2)), 1, 1), PI.sample(0.2)
    omega, gains, _, row = curve(goals.Gain(inputs="r", outputs="e"), net, K)
    assert omega[-1] == pytest.approx(np.pi / 0.2)
    assert gains == pytest.approx(abs(ct.feedback(1, G.sample(0.2) * K)(np.exp(0.2j * omega))))
    assert gains.max() == pytest.approx(row.value, rel=1e-4)


def test_the_spectrum_of_a_large_network_adds_up_to_its_norm():
    net = cd.models.cycle(60)
    omega, gains, _, row = curve(goals.H2(), net, cd.h2syn(net))
    power = np.trapezoid(gains**2, omega) + gains[0] ** 2 * omega[0]
    assert np.sqrt(power * net.dt / np.pi) == pytest.approx(row.value, rel=0.05)


def test_poles_steps_and_loops_are_those_of_python_control():
    real, imaginary, *_ = curve(goals.Poles(damping=0.1))
    poles = S.poles()[S.poles().imag >= 0]
    assert np.sort(real + 1j * imaginary) == pytest.approx(np.sort(poles))

    times, errors, *_ = curve(goals.Step(inputs="r", outputs="e"))
    fine = ct.step_response(S, np.linspace(0, times[-1], 5000))
    assert errors == pytest.approx(np.interp(times, fine.time, fine.outputs), abs=1e-3)

    real, imaginary, _, row = curve(goals.Margins(disk=1))
    loop = real + 1j * imaginary
    assert np.nanmin(2 * abs(1 + loop) / abs(1 - loop)) == pytest.approx(row.achieved, rel=1e-3)


def test_the_worst_model_is_in_colour_and_names_stay_text():
    models = {"light": plant(0.5, inputs="_$u^$"), r"$\heavy$": plant(inputs="_$u^$")}
    asked = [goals.Sensitivity(1.1), goals.Margins(disk=1)]
    report = cd.assess(models, PI, asked)
    plot = report.plot()
    plot.figure.canvas.draw()
    assert plot.lines[0, 0][0].get_ydata().max() == pytest.approx(report[0].achieved, rel=1e-4)
    assert plot.axes[0, 0].lines[-1].get_ydata().max() < report[0].achieved
    assert "heavy$" in plot.axes[0, 0].get_title()
    assert plot.axes[0, 1].get_legend().get_texts()[0].get_text() == "_$u^$"


def test_of_an_unstable_loop_only_the_poles_are_drawn():
    plot = cd.assess(plant(), -PI, [goals.Gain(1), goals.Poles(decay=1)]).plot()
    assert "not stable" in plot.axes[0, 0].texts[0].get_text()
    assert 0 < plot.lines[0, 1][0].get_xdata().max() < plot.axes[0, 1].get_xlim()[1]


def test_a_goal_without_a_picture_has_a_bar():
    class Plain(goals.Sensitivity):
        _panel = Goal._panel

    report = cd.assess(plant(), PI, Plain(2))
    (bar,) = report.plot().axes[0, 0].patches
    assert bar.get_width() == report[0].value


def test_a_report_without_its_plant_has_bars(tmp_path):
    K = cd.tune(plant(), goals.Sensitivity(2), blocks=cd.blocks.Static(), starts=1)
    assert K.report.plot().axes[0, 0].get_xscale() == "log"
    cd.save(tmp_path / "K.npz", K)
    reports = cd.load(tmp_path / "K.npz").report, pickle.loads(pickle.dumps(K.report))
    for plot in *(report.plot() for report in reports), K.report.plot(plt.subplots()[1]):
        (bar,) = plot.axes[0, 0].patches
        assert bar.get_width() == K.report[0].value
