"""The peak over frequency, by each of its routes."""

import math

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from looped import looped_ring

from control_dist import Network
from control_dist.network.conversion import sparse_parts
from control_dist.norms.frequency import peak

s = ct.tf("s")


def peak_of(system, **options):
    parts = sparse_parts(system if isinstance(system, Network) else ct.ss(system))
    return peak.checked_peak(parts, np.random.default_rng(0), **options)


@pytest.fixture(params=["computed", "estimated"])
def evidence(request, monkeypatch):
    if request.param == "estimated":
        monkeypatch.setattr(peak, "QUICK_STATES", 0)
    return request.param


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("profile", [None, ct.tf(1, 1)])
def test_a_network_agrees_with_python_control(evidence, dt, profile):
    net = looped_ring(12, dt)
    value, frequency = ct.linfnorm(net, 1e-12)
    found = peak_of(net, profile=profile)
    assert found.evidence == evidence
    assert found.value == pytest.approx(value, rel=1e-6)
    assert value <= found.bound <= value * 1.001
    assert found.frequency == pytest.approx(frequency, rel=0.02, abs=0.01)


@pytest.mark.parametrize("rate", [1e-7, 1e7])
def test_a_resonance_in_any_unit_of_time(evidence, rate):
    found = peak_of(ct.ss(rate * np.array([[0, 1], [-1, -0.02]]), [[0], [rate]], [[1, 0]], 0))
    assert found.value == pytest.approx(1 / (0.02 * (1 - 1e-4) ** 0.5), rel=1e-6)
    assert found.frequency == pytest.approx(rate, rel=1e-3)


def test_a_long_delay_is_not_aliased(evidence):
    n = 101
    echo = ct.ss(np.eye(n, k=-1), np.eye(n, 1), np.eye(1, n, n - 1) - 0.1 * np.eye(1, n, 1), -1, 1)
    assert peak_of(echo).value == pytest.approx(ct.linfnorm(echo, 1e-10)[0], rel=1e-6)


@pytest.mark.parametrize("dt", [0, 1])
def test_a_faint_narrow_peak_among_thousands_of_states_is_found(dt):
    pole = np.exp(-1e-6 + 0.7j) if dt else -1e-6 + 0.7j
    A = sp.block_diag([[[pole.real, pole.imag], [-pole.imag, pole.real]], [[-1 + 1.5 * dt]]])
    seen = ct.ss(A.toarray(), [[1], [0], [1]], [[4e-6, 0, 1 - dt / 2]], 0, dt)
    others = ct.ss(-0.5 * np.eye(2), np.zeros((2, 0)), np.zeros((0, 2)), np.zeros((0, 0)), dt)
    found = peak_of(Network([seen] + [others] * 1000, sp.csr_array((1001, 1001))))
    frequencies = 0.7 + np.linspace(-1e-5, 1e-5, 4001)
    truth = abs(seen(np.exp(1j * frequencies) if dt else 1j * frequencies)).max()
    assert truth > 2
    assert (found.value, found.evidence) == (pytest.approx(truth, rel=1e-5), "estimated")


@pytest.mark.parametrize(
    ("system", "profile", "value"),
    [
        (s / (s + 1), s, 1),  # a zero on the axis, and improper
        (s**2 / (s + 1) ** 2, s**2 / 3, 3),
        (1 / (s + 1), 1 / s, 1),  # a pole on the axis, and the peak at infinity
        (1 / (s + 1) ** 2, 2 / (s + 0.5) ** 2, 0.5),
        ((s**2 + 4) / (s + 1) ** 2, (s**2 + 4) / (s + 3) ** 2, 9),
        ((s + 2e-9) / (s + 1), (s + 1e-9) / (s + 1), 2),  # a slow zero is not on the axis
        (1 / (s + 1), (s - 0.1) / (s - 2), 20),
        (1 / (s + 1), s, math.inf),
        (s / (s + 1), s**2, math.inf),
        (1 / (s + 1), 1 / s**2, math.inf),
        (1 / (s + 1), (s**2 + 4) / (s + 1) ** 2, math.inf),
    ],
)
def test_profiles(evidence, system, profile, value):
    assert peak_of(system, profile=profile).value == pytest.approx(value, rel=1e-3)
    if len(profile.num[0][0]) <= len(profile.den[0][0]):
        assert peak_of(system, profile=ct.ss(profile)).value == pytest.approx(value, rel=1e-3)


def test_profiles_of_a_sampled_system(evidence):
    z = ct.tf([1, 0], 1, 0.5)
    assert peak_of((z - 1) / (z - 0.5), profile=z - 1).value == pytest.approx(2, rel=1e-5)
    assert peak_of((z - 1) ** 2 / z**2, profile=(z - 1) ** 2 / 4).value == pytest.approx(
        4, rel=1e-3
    )
    assert peak_of((z + 1) / z, profile=(z + 1) / (z - 0.5)).value == pytest.approx(1.5, rel=1e-5)
    assert peak_of(1 / z, profile=(z + 1) / z).value == math.inf
    assert peak_of(1 / z, profile=z - 1).value == math.inf
    # A profile in continuous time is read at the true frequency.
    assert peak_of((z - 1) / z, profile=s).value == pytest.approx(0.5, rel=1e-5)
    found = peak_of(1 / z, profile=1 / s)
    assert (found.value, found.frequency) == pytest.approx((2 * math.pi, 2 * math.pi), rel=1e-5)


def test_an_unstable_system_has_no_peak(evidence):
    found = peak_of(ct.ss(np.diag([-1, 1e-3]), [[1], [0]], [[1, 0]], 0))
    assert (found.value, found.evidence) == (math.inf, evidence)


def test_a_gain_without_states():
    gain = ct.ss([], [], [], [[3, 4]])
    assert peak_of(gain).value == 5
    assert peak_of(gain, profile=ct.tf([1, 1], [1, 2])).value == pytest.approx(10)


def test_too_many_signals_are_refused_at_once():
    net = Network([ct.ss(-1, 1, 1, 0)] * 2000, sp.csr_array((2000, 2000)))
    with pytest.raises(ValueError, match="choose at most 128"):
        peak_of(net)
