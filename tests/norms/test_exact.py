from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import control as ct
import flint
import numpy as np
import pytest
import scipy.linalg as la
from ill_conditioned import hard_system, integrator_chain
from judges import judge_h2norm
from many_digits import true_h2norm

from control_dist import SynthesisError, couple, h2syn
from control_dist.norms import exact
from control_dist.norms.exact import h2norm


def random_system(seed, dt, n=6):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n, n))
    poles = np.linalg.eigvals(A)
    A = 0.95 * A / abs(poles).max() if dt else A - (poles.real.max() + 0.1) * np.eye(n)
    D = rng.normal(size=(3, 2)) * bool(dt)
    return ct.ss(A, rng.normal(size=(n, 2)), rng.normal(size=(3, n)), D, dt)


def rational_norm(A, B, C):
    """The continuous-time norm, by Gaussian elimination without rounding."""
    A, B, C = (np.vectorize(Fraction, otypes=[object])(part) for part in (A, B, C))
    identity = np.eye(len(A), dtype=int).astype(object)
    rows = np.column_stack([np.kron(A, identity) + np.kron(identity, A), -(B @ B.T).ravel()])
    for k in range(len(rows)):
        pivot = k + np.flatnonzero(rows[k:, k])[0]
        rows[[k, pivot]] = rows[[pivot, k]]
        unit = rows[k] / rows[k, k]
        rows -= np.outer(rows[:, k], unit)
        rows[k] = unit
    return float(np.trace(C @ rows[:, -1].reshape(A.shape) @ C.T)) ** 0.5


@pytest.mark.parametrize("dt", [0, 0.1, True])
@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_python_control_in_any_units(seed, dt):
    sys = random_system(seed, dt)
    expected = ct.norm(sys, 2)
    assert h2norm(sys) == pytest.approx(expected, rel=1e-10)
    assert h2norm(ct.tf(sys)) == pytest.approx(expected, rel=1e-7)
    t = np.logspace(-8, 8, 6)
    scaled = ct.ss(sys.A * t / t[:, None], sys.B / t[:, None], sys.C * t, sys.D, dt)
    assert h2norm(scaled) == pytest.approx(expected, rel=1e-10)
    huge = ct.ss(sys.A, sys.B * 1e200, sys.C, sys.D * 1e200, dt)
    assert h2norm(huge) == pytest.approx(1e200 * expected, rel=1e-10)


@pytest.mark.parametrize("pole", [0.999995, -0.999995, 1 - 1e-11, 0.0])
def test_slow_discrete_pole(pole):
    expected = ((1 - pole) * (1 + pole)) ** -0.5
    assert h2norm(ct.ss(pole, 1, 1, 0, 1)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("slow", [1.0, 1e-5])
@pytest.mark.parametrize("seed", range(5))
def test_stiff_coupled_poles(seed, slow):
    rng = np.random.default_rng(seed)
    rates = rng.permutation([3e12, 1e4, 1.0, slow])
    A = rates[:, None] * (0.3 * rng.uniform(-1, 1, (4, 4)) - np.eye(4))
    B, C = rates[:, None] ** 0.5 * rng.normal(size=(4, 1)), rng.normal(size=(1, 4))
    assert h2norm(ct.ss(A, B, C, 0)) == pytest.approx(rational_norm(A, B, C), rel=1e-6)


def test_stiff_transfer_function():
    a, b = 3e12, 1e-3
    expected = (2 * a * b * (a + b)) ** -0.5
    assert h2norm(ct.tf(1, np.poly([-a, -b]))) == pytest.approx(expected, rel=1e-9)


def test_repeated_slow_pole_beside_a_fast_one():
    A = la.block_diag([[-1e-4, 1], [0, -1e-4]], -3e12)
    B, C = np.ones((3, 1)), np.ones((1, 3))
    assert h2norm(ct.ss(A, B, C, 0)) == pytest.approx(rational_norm(A, B, C), rel=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_poles_on_the_boundary_are_unstable_whatever_the_rounding(seed):
    rng = np.random.default_rng(seed)
    weights = rng.random((7, 7))
    laplacian = np.diag(weights.sum(1)) - weights
    skew = weights[:6, :6] - weights[:6, :6].T
    for A, dt in [(-laplacian, 0), (np.eye(7) - 0.1 * laplacian, 1), (skew, 0), (la.expm(skew), 1)]:
        assert h2norm(ct.ss(A, np.eye(len(A)), np.eye(len(A)), 0, dt)) == np.inf


@pytest.mark.parametrize(
    "sys",
    [
        ct.ss(1.1, 1, 1, 0, 1),
        ct.ss(1, 1, 1, 0),
        ct.ss(-1, 1, 1, 1e-30),
        ct.ss(np.diag([-1.0, 1.0]), [[1], [0]], [[1, 0]], 0),
        ct.tf(1, [1, 0]),
        ct.tf([1, 0], 1),
    ],
)
def test_infinite(sys):
    assert h2norm(sys) == np.inf


def test_cancelled_pole_of_a_transfer_function():
    assert h2norm(ct.tf([1, -1], [1, 0, -1])) == pytest.approx(0.5**0.5)


def test_empty_dimensions():
    assert h2norm(ct.ss([], [], [], [[3, 4]], 1)) == 5
    assert h2norm(ct.tf(0, 1, 0)) == 0
    assert h2norm(ct.ss(-np.eye(2), np.ones((2, 2)), np.zeros((0, 2)), np.zeros((0, 2)))) == 0
    assert h2norm(ct.ss(-np.eye(2), np.zeros((2, 0)), np.eye(2), np.zeros((2, 0)))) == 0


def test_unspecified_timebase_is_continuous():
    assert h2norm(ct.ss(-0.5, 1, 1, 0, None)) == pytest.approx(1)


def test_bad_input():
    with pytest.raises(TypeError, match="StateSpace or TransferFunction"):
        h2norm(np.eye(2))
    with pytest.raises(ValueError, match="NaN"):
        h2norm(ct.ss(np.nan, 1, 1, 0))
    with pytest.raises(ValueError, match="not causal"):
        h2norm(ct.tf([1, 0], 1, 1))


@pytest.mark.parametrize("seed", [4, 9, 11, 20])
def test_an_unseen_oscillation_among_other_states(seed):
    random = np.random.default_rng(seed)
    A = la.block_diag(*random.uniform(-0.5, 0.5, (3, 3, 3)))
    B, C = random.normal(size=(9, 2)), random.normal(size=(2, 9)) * (np.arange(9) > 2)
    truth = np.sqrt(np.trace(C @ la.solve_discrete_lyapunov(A, B @ B.T) @ C.T))
    order = random.permutation(9)
    mixed = ct.ss(A[np.ix_(order, order)], B[order], C[:, order], 0, dt=1)
    assert h2norm(mixed) == pytest.approx(truth, rel=1e-10)


def impulse_sum(sys, steps=3000):
    total, states = (sys.D**2).sum(), np.array(sys.B)
    for _ in range(steps):
        total, states = total + ((sys.C @ states) ** 2).sum(), sys.A @ states
    return total**0.5


def cascade(n, forward, back, pole=0.0):
    return forward * np.eye(n, k=-1) + back * np.eye(n, k=1) + pole * np.eye(n)


def rotated(A):
    turn = la.qr(np.random.default_rng(0).normal(size=A.shape))[0]
    return turn @ A @ turn.T


@pytest.mark.parametrize("A", [cascade(2, 1e-17, 1), cascade(10, 0.4, 1e-6), cascade(60, 1, 1e-30)])
def test_coupling_that_is_nearly_one_way(A):
    sys = ct.ss(A, np.eye(len(A)), np.eye(len(A)), 0, 1)
    assert h2norm(sys) == pytest.approx(impulse_sum(sys, 200), rel=1e-10)


def test_a_loop_free_design_on_a_cascade():
    node = ct.ss(0, [[1, 1, 0, 1]], [[1], [1], [0], [1]], la.block_diag(0, 0, [[0, 1], [1, 0]]), 1)
    net = couple([node] * 5, 0.8 * np.eye(5, k=-1), nmeas=1, ncon=1)
    closed = net.lft(h2syn(net, loop_free=True))
    assert h2norm(closed) == pytest.approx(impulse_sum(closed), rel=1e-8)


@pytest.mark.parametrize(("n", "expected"), [(13, 379228.27118), (14, 1172277.63797)])
def test_a_chain_of_integrators_under_its_optimal_controller(n, expected):
    P = integrator_chain(n)
    closed = P.lft(ct.h2syn(P, 1, 1))
    assert h2norm(closed) == pytest.approx(true_h2norm(closed), rel=1e-9)
    # SLICOT's controller differs from one processor to another, but the cost is flat there.
    assert h2norm(closed) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("decades", [4, 12])
def test_a_transfer_function_with_poles_far_apart(decades):
    poles = np.logspace(-decades, 0, 8)
    lags = ct.ss(poles[:, None] * cascade(8, 1, 0, -1), poles[0] * np.eye(8, 1), np.eye(8)[-1], 0)
    assert h2norm(ct.tf(poles.prod(), np.poly(-poles))) == pytest.approx(true_h2norm(lags), 1e-7)


@pytest.mark.parametrize("seed", range(120))
def test_ill_conditioned_systems(seed):
    judge_h2norm(seed)


@pytest.fixture
def double_precision_only(monkeypatch):
    """Small systems are treated as those that are too large for more digits."""
    monkeypatch.setattr(exact, "_MOST_WORK", 0)
    monkeypatch.setattr(exact, "_QUICK_STATES", 0)


def test_without_more_digits_a_norm_is_right_or_refused(double_precision_only):
    refused = 0
    for seed in range(2, 400, 6):  # the non-normal kind
        sys = hard_system(seed)
        try:
            assert h2norm(sys) == pytest.approx(true_h2norm(sys), rel=1e-6)
        except SynthesisError:
            refused += 1
    assert 0 < refused < 20


@pytest.mark.parametrize("forward", [0.01, 30])
def test_a_cascade_whose_variances_span_hundreds_of_decades(forward, double_precision_only):
    sys = ct.ss(cascade(60, forward, 1e-20, 0.3), np.eye(60, 1), np.eye(60)[-1], 0, 1)
    assert h2norm(sys) == pytest.approx(impulse_sum(sys, 600), rel=1e-6, abs=0)


@pytest.mark.parametrize(("pole", "dt"), [(1.05, 1), (0.2, 0)])
def test_a_cluster_of_unstable_poles(pole, dt, double_precision_only):
    A = rotated(cascade(30, 0.1, 0, pole))
    assert h2norm(ct.ss(A, np.eye(30), np.eye(30), 0, dt)) == np.inf


def test_terms_that_cancel():
    sys = random_system(0, 1)
    assert h2norm(sys - sys) == 0
    assert h2norm(sys - sys * (1 + 2**-30)) == pytest.approx(2**-30 * h2norm(sys), rel=1e-5)


def test_the_precision_of_other_users_of_arb_is_left_alone():
    before, sys = flint.ctx.prec, random_system(0, 1)
    with ThreadPoolExecutor(2) as pool:
        assert not any(pool.map(h2norm, [sys - sys] * 6))
    assert flint.ctx.prec == before
