import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from judges import judge_hinf_norm

from control_dist import SynthesisError
from control_dist.linalg.dense.realization import Realization
from control_dist.norms import hinf


def norm(sys, **options):
    return hinf.measure_hinf(Realization.of(ct.ss(sys)), **options)


def resonance(frequency, damping, peak):
    """A band-pass whose gain is `peak` at `frequency`, and less elsewhere."""
    width = 2 * damping * frequency
    return ct.ss([[0, frequency], [-frequency, -width]], [[0], [width]], [[0, peak]], 0)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("n", [1, 5, 80])
def test_agrees_with_slicot(n, dt):
    rng = np.random.default_rng(n)
    A = rng.normal(size=(n, n))
    poles = la.eigvals(A)
    A = 0.98 * A / abs(poles).max() if dt else A - (poles.real.max() + 0.05) * np.eye(n)
    sys = ct.ss(A, rng.normal(size=(n, 3)), rng.normal(size=(2, n)), rng.normal(size=(2, 3)), dt)
    value, bound, _ = norm(sys)
    assert value == pytest.approx(ct.linfnorm(sys)[0], rel=2e-7)
    assert ct.linfnorm(sys)[0] < bound < value * (1 + 2e-6)


def test_the_highest_of_many_narrow_peaks():
    peaks = 1 + 1e-4 * np.random.default_rng(0).permutation(12)
    sys = ct.append(*map(resonance, np.logspace(-4, 6, 12), np.logspace(-8, -1, 12), peaks))
    assert norm(sys).value == pytest.approx(peaks.max(), rel=1e-7)


def test_a_peak_that_only_the_level_sets_find(monkeypatch):
    monkeypatch.setattr(hinf, "_POINTS_PER_DECADE", 0)
    monkeypatch.setattr(hinf, "_CLIMBS", 0)
    assert norm(resonance(3, 50, 2) + 0.1).value == pytest.approx(2.1, rel=1e-6)


@pytest.mark.parametrize(
    ("sys", "expected"),
    [
        (ct.ss(0.999995, 1, 1, 0, 1), 2e5),
        (ct.ss(-0.999995, 1, 1, 0, 1), 2e5),
        (ct.tf([3, 1], [1, 1]), 3),
        (ct.tf([1, -1, 4], [1, 1, 4]), 1),
        (ct.ss([], [], [], [[3, 4]]), 5),
        (ct.ss(-1, 0, 1, 0), 0),
        (ct.ss(1, 1, 1, 0), np.inf),
        (ct.ss(np.diag([-1.0, 0]), [[1], [0]], [[1, 0]], 0), np.inf),
    ],
)
def test_closed_forms(sys, expected):
    assert norm(sys).value == pytest.approx(expected, rel=1e-9)


def test_drift_is_left_out_on_request():
    sys = ct.ss([[-1, 1], [1, -1]], [[1], [0]], [[1, -1]], 0)
    assert norm(sys).value == np.inf
    assert norm(sys, allow_drift=True).value == pytest.approx(0.5)


@pytest.mark.parametrize("seed", range(12, 24))
def test_ill_conditioned_systems(seed):
    judge_hinf_norm(seed)


def test_a_large_system_whose_response_cannot_be_evaluated_is_refused(monkeypatch):
    monkeypatch.setattr(hinf, "_PRECISE_STATES", 0)
    turn = la.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]
    A = turn @ (11 * np.eye(12, k=-1) - np.eye(12)) @ turn.T
    with pytest.raises(SynthesisError, match="too ill-conditioned"):
        norm(ct.ss(A, np.eye(12), np.eye(12), 0))
