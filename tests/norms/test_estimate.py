import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from looped import looped_ring

from control_dist import SynthesisError, models
from control_dist.network.network import Network
from control_dist.norms import estimate
from control_dist.norms.estimate import estimate_h2norm


@pytest.fixture
def large(monkeypatch):
    """Treat every system as too large for the exact norm."""
    monkeypatch.setattr(estimate, "_EXACT_STATES", -1)


def side_by_side(systems):
    return Network(systems, sp.csr_array((len(systems), len(systems))))


@pytest.mark.parametrize("dt", [0, 1])
def test_the_standard_error_is_honest(large, dt):
    net = looped_ring(150, dt)
    values, errors = np.transpose([estimate_h2norm(net, rtol=0.02, seed=k) for k in range(50)])
    scores = (values - ct.norm(net, 2)) / errors
    assert (errors <= 0.02 * values).all()
    assert (abs(scores) < 3).sum() >= 47
    assert 0.6 < scores.std() < 1.5


@pytest.mark.parametrize("dt", [0, 1])
def test_a_tight_tolerance_gives_the_exact_norm(large, dt):
    net = looped_ring(40, dt)
    value, error = estimate_h2norm(net, rtol=1e-6)
    assert abs(value - ct.norm(net, 2)) < error <= 1e-6 * value


@pytest.mark.parametrize(
    ("fast", "slow", "dt"),
    [(0.1, 0.999995, 1), (0.1, -0.999995, 1), (-3e12, -1, 0), (-1, -1e-7, 0)],
)
def test_a_weakly_excited_slow_mode_is_not_cut_short(large, fast, slow, dt):
    def lag(pole, norm):
        return ct.ss(pole, norm * (1 - pole**2 if dt else -2 * pole) ** 0.5, 1, 0, dt)

    value, _ = estimate_h2norm(side_by_side([lag(fast, 1)] * 64 + [lag(slow, 6)]))
    assert value == pytest.approx(10, rel=1e-6)


def test_a_long_delay_is_not_cut_short(large):
    delay = ct.ss(np.eye(200, k=-1), np.eye(200, 1), np.eye(1, 200, 199), 1, 1)
    assert estimate_h2norm(delay)[0] == pytest.approx(2**0.5)


@pytest.mark.parametrize(("pole", "dt"), [(1.0001, 1), (1, 1), (-1, 1), (1e-4, 0), (0, 0)])
def test_a_hidden_unstable_mode_is_found(large, pole, dt):
    net = side_by_side([ct.ss(-0.5, 1, 1, 0, dt)] * 50 + [ct.ss(pole, 0, 0, 0, dt)])
    assert estimate_h2norm(net) == (np.inf, 0)


def test_a_network_that_can_drift_is_unstable():
    assert estimate_h2norm(models.cycle(1000)) == (np.inf, 0)


def test_light_damping(monkeypatch):
    spring = ct.tf(1, [1, 2e-5, 1])
    assert estimate_h2norm(spring)[0] == pytest.approx(4e-5**-0.5)
    monkeypatch.setattr(estimate, "_EXACT_STATES", -1)
    assert estimate_h2norm(ct.tf(1, [1, 0.02, 1]))[0] == pytest.approx(5)
    monkeypatch.setattr(estimate, "_MOST_STEPS", 100)
    with pytest.raises(SynthesisError, match="undamped"):
        estimate_h2norm(spring)


def test_feedthrough_and_empty_dimensions(large):
    assert estimate_h2norm(ct.ss(-1, 1, 1, 1)) == (np.inf, 0)
    assert estimate_h2norm(ct.ss([], [], [], [[3, 4]], 1))[0] == 5
    assert estimate_h2norm(ct.ss(-np.eye(2), np.zeros((2, 0)), np.eye(2), np.zeros((2, 0)))) == (
        0,
        0,
    )


def test_the_seed_decides_the_result():
    net = looped_ring(60, 1)
    first, again, other = (estimate_h2norm(net, rtol=0.1, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_progress(capsys):
    estimate_h2norm(ct.tf(1, [1, 1]), progress=True)
    assert "H2 estimate" in capsys.readouterr().err


def test_bad_input():
    for rtol in (0, np.nan, "1%"):
        with pytest.raises(ValueError, match="rtol"):
            estimate_h2norm(ct.tf(1, [1, 1]), rtol=rtol)
    with pytest.raises(TypeError, match="not ndarray"):
        estimate_h2norm(np.eye(2))


def lightly_damped(real_parts, dt):
    """Oscillators of several frequencies, as one system whose modes are mixed."""
    poles = real_parts + 1j * np.linspace(0.3, 2, len(real_parts))
    blocks = [[[p.real, p.imag], [-p.imag, p.real]] for p in (np.exp(poles) if dt else poles)]
    mixing = np.eye(2 * len(poles)) + 0.2 * np.random.default_rng(0).normal(
        size=[2 * len(poles)] * 2
    )
    A = mixing @ sp.block_diag(blocks).toarray() @ np.linalg.inv(mixing)
    return ct.ss(A, mixing[:, ::2].sum(1, keepdims=True), np.ones((1, len(A))), 0, dt)


@pytest.mark.parametrize("dt", [0, 1])
def test_a_few_lightly_damped_modes_take_few_steps(large, monkeypatch, dt):
    # Real shifts alone would need a million steps.
    monkeypatch.setattr(estimate, "_MOST_STEPS", 3000)
    system = lightly_damped(np.array([-2e-5, -1e-4, -0.1, -3e-5, -1e-3]), dt)
    assert estimate_h2norm(system)[0] == pytest.approx(ct.norm(system, 2, tol=1e-12), rel=1e-6)


@pytest.mark.parametrize("dt", [0, 1])
def test_one_of_them_that_grows_or_is_undamped_gives_no_norm(large, monkeypatch, dt):
    monkeypatch.setattr(estimate, "_MOST_STEPS", 3000)
    assert estimate_h2norm(lightly_damped(np.array([-2e-5, 1e-5, -0.1]), dt)) == (np.inf, 0)
    with pytest.raises(SynthesisError, match="undamped"):
        estimate_h2norm(lightly_damped(np.array([-2e-5, 0, -0.1]), dt))
