"""The figures of step and impulse responses, against closed forms and python-control."""

import control as ct
import numpy as np
import pytest

from control_dist.network.conversion import sparse_parts
from control_dist.norms.balance import fastest_rate
from control_dist.simulation import free
from control_dist.simulation.settling import Transients

s = ct.tf("s")


def responses(G):
    parts = sparse_parts(ct.ss(G))
    return Transients(parts, fastest_rate(parts))


@pytest.fixture(params=["dense", "sparse"])
def both_routes(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(free, "_SMALL_STATES", 0)
        monkeypatch.setattr(free, "_DENSE_STATES", 0)


@pytest.mark.parametrize("damping", [0.9, 0.3, 1e-2, 1e-4])
@pytest.mark.parametrize(("rate", "unit"), [(1, 1), (1e5, 1e-9)])
def test_a_resonance_beside_a_very_fast_lag(damping, rate, unit):
    A = rate * np.array([[0, 1 / unit, 0], [-unit, -2 * damping, unit], [0, 0, -1e8]])
    G = responses(ct.ss(A, [[0], [0], [1e8 * rate]], [[1, 0, 0]], 0))
    root = np.sqrt(1 - damping**2)
    ratio = np.exp(-np.pi * damping / root)
    step, impulse = G.steps(), G.impulses()
    assert step.finished and step.overshoot == pytest.approx(100 * ratio, rel=3e-4)
    assert step.settling * rate == pytest.approx(np.log(50 / root) / damping, abs=np.pi / root)
    highest = np.exp(-damping * np.arccos(damping) / root)
    assert impulse.peak / rate == pytest.approx(highest, rel=3e-4)
    assert impulse.iae == pytest.approx((1 + ratio) / (1 - ratio), rel=3e-4)


@pytest.mark.usefixtures("both_routes")
def test_a_fast_peak_and_a_slow_tail_both_count():
    # The response is exp(−1000 t) − exp(−2000 t) + 0.03 exp(−t / 1000).
    G = responses(ct.ss(np.diag([-1e3, -2e3, -1e-3]), np.ones((3, 1)), [[1, -1, 0.03]], 0))
    assert G.impulses().peak == pytest.approx(0.28, rel=3e-4)
    assert G.impulses().iae == pytest.approx(30.0005, rel=1e-4)
    assert G.impulses(after=5e3).peak == pytest.approx(0.03 * np.exp(-5), rel=1e-6)
    assert G.steps(band=0.05).settling == pytest.approx(1e3 * np.log(20), rel=1e-4)
    assert G.steps().rise == pytest.approx(1e3 * np.log(9), rel=1e-4)


def test_a_band_about_a_tiny_offset_is_waited_for():
    found = responses(ct.ss(-1, 1, -1, 1 + 1e-7)).steps()
    assert found.settling == pytest.approx(np.log(50e7), rel=1e-4)


@pytest.mark.usefixtures("both_routes")
@pytest.mark.parametrize("dt", [0, 0.25])
@pytest.mark.parametrize("after", [0, 0.25, 3.1])
def test_peaks_from_a_time_on_are_those_of_python_control(dt, after):
    random = np.random.default_rng(1)
    A = [[-0.3, 2, 0], [-2, -0.3, 1], [0, 0, -1]]
    G = ct.ss(A, random.normal(size=(3, 2)), random.normal(size=(2, 3)), 0)
    G = ct.c2d(G, dt) + 3 * np.eye(2) if dt else G
    times = np.arange(0, 50, dt or 0.005)
    late = times >= after - 1e-9
    step, impulse = (way(G, times).y for way in (ct.step_response, ct.impulse_response))
    own = responses(G)
    assert own.steps(after=after).peak == pytest.approx(abs(step[..., late]).max(2).T, rel=3e-4)
    highest = abs(impulse[..., late]).max(2).T
    assert own.impulses(after).peak == pytest.approx(highest, rel=3e-4)
    area = dt * abs(impulse).sum(2) if dt else np.trapezoid(abs(impulse), times)
    assert own.impulses().iae == pytest.approx(area.T, rel=3e-4)
    at, traces = own.traces(1, 10, "impulse")
    np.testing.assert_allclose(traces[:, 0], np.interp(at, times, impulse[0, 1]), atol=1e-3)


def test_an_impulse_that_passes_straight_through_has_no_finite_peak():
    G = responses(2 + 1 / (s + 1))
    assert G.impulses().peak == np.inf and G.impulses().iae == pytest.approx(3, rel=1e-4)
    assert G.impulses(after=1).peak == pytest.approx(np.exp(-1))


def test_a_long_trace_keeps_a_spike_of_one_sample():
    spike = ct.ss(ct.tf(1, np.eye(1, 8)[0], 1) - ct.tf(1, np.eye(1, 9)[0], 1))
    times, values = responses(spike + ct.ss(1 - 1e-5, 1e-6, 1, 0, 1)).traces(0, 5e5)
    assert len(times) < 30_000 and values.max() > 1
