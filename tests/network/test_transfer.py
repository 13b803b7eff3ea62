"""Transfer functions keep their poles and their static gain, wherever they come in."""

import control as ct
import numpy as np
import pytest

import control_dist as cd

POLES = np.logspace(-4, 0, 8)


def lags(poles, gain=1.0):
    return ct.tf(gain * np.prod(poles), np.poly(-poles))


def realized(G):
    return cd.Network([G], [[0]])


def static_gain(sys):
    return sys.D + sys.C @ np.linalg.solve(bool(sys.dt) * np.eye(sys.nstates) - sys.A, sys.B)


def test_slow_lags_have_their_norm_and_their_step_response():
    residues = [POLES.prod() / np.prod(np.delete(POLES, k) - p) for k, p in enumerate(POLES)]
    norm = np.sqrt(residues @ (1 / (POLES + POLES[:, None])) @ residues)
    assert cd.h2norm(realized(lags(POLES))) == pytest.approx(norm, rel=1e-6)
    times = np.linspace(0, 2e5, 21)
    truth = 1 - np.exp(-np.outer(times, POLES)) @ (residues / POLES)
    # The simulation keeps its states to 1e-8 of their peaks.
    np.testing.assert_allclose(
        cd.forced_response(lags(POLES), times, 1.0).outputs, truth, atol=1e-6
    )


@pytest.mark.parametrize("seed", range(30))
def test_any_spread_of_poles_in_any_units(seed):
    random = np.random.default_rng(seed)
    low, gain = random.uniform(-8, 2), 10 ** random.uniform(-12, 9)
    poles = np.logspace(low, low + random.uniform(3, 9), random.integers(2, 9))
    net = realized(lags(poles, gain))
    # Eigenvalues are right to about 1e-16 of the largest, which is 1e-7 of the smallest.
    np.testing.assert_allclose(np.sort(-net.poles().real), poles, rtol=1e-4)
    assert static_gain(net).item() == pytest.approx(gain, rel=1e-6, abs=0)


def test_slow_poles_in_discrete_time():
    # The coefficients are exact in binary, so the static gain is exactly 1.
    poles = 1 - 2.0 ** -np.array([1, 4, 8, 12, 16])
    net = realized(ct.tf(np.prod(1 - poles), np.poly(poles), 0.1))
    assert (net.nstates, net.dt) == (5, 0.1)
    assert static_gain(net).item() == pytest.approx(1, rel=1e-6)


def test_poles_that_entries_share_are_kept_once():
    G, W = lags(POLES) * ct.tf(1, [1, 0]), lags(np.array([0.03]))
    P = ct.combine_tf([[G * W, 2.3 * G], [0.7 * G * W, 0.7 * 2.3 * G]])
    net = realized(P)
    assert net.nstates == len(POLES) + 2
    for s in 1e-5j, 1e-3j, 0.1j:
        np.testing.assert_allclose(net(s), P(s), rtol=1e-6)


def test_every_way_in_keeps_the_poles():
    G, one = lags(POLES), realized(ct.ss(-1, 1, 1, 0))
    whole = {"disturbances": [1], "controls": [0], "performance": [1], "measurements": [0]}
    assert cd.partition(G, 0, 0, states=[8], **whole).nstates == 8
    assert cd.couple([G], [[0]], ncoupling=0).nstates == 8
    for joined in (one.append(G), one + G, one - G, one * G, one.feedback(G)):
        assert joined.nstates == 9
    assert cd.Network([ct.ss(-1, [[1, 1]], [[1], [1]], 0)], [[0]], 1, 1).lft(G).nstates == 9


@pytest.mark.parametrize(
    "G",
    [
        ct.tf([1, 2], [1, 3, 5, 1]),
        ct.tf([1, 0, 0], [1, 2, 2]),
        ct.tf([1, -1], [1, 0, -1]),
        ct.tf([1, 0.3], np.poly([1, 0.7]), 1),
    ],
)
def test_an_ordinary_one_has_the_coordinates_of_python_control(G):
    np.testing.assert_allclose(realized(G).A, ct.ss(G).A, rtol=0, atol=1e-14)


@pytest.mark.parametrize("seed", range(6))
def test_a_transfer_matrix_has_no_rounding_in_place_of_zeros(seed):
    rng, size = np.random.default_rng(seed), 2 + seed % 2
    gains, times = rng.normal(size=(size, size, 1)), rng.uniform(1, 30, (size, size, 2))
    orders = rng.integers(1, 2 + seed // 3, (size, size))
    lag = [[np.poly(-1 / times[i, j, : orders[i, j]]) for j in range(size)] for i in range(size)]
    G = ct.tf(gains.tolist(), lag)
    system = realized(G)
    for matrix in map(abs, (system.A, system.B, system.C)):
        assert matrix[matrix > 0].min() > 1e-11 * matrix.max()
    np.testing.assert_allclose(system(0.1j), G(0.1j), rtol=1e-8)


def test_a_small_entry_that_matters_is_kept():
    G = ct.tf([[[1], [0]], [[0], [1e-12]]], [[[1, 1], [1]], [[1], [1, 2]]])
    np.testing.assert_allclose(np.diag(static_gain(realized(G))), [1, 5e-13], rtol=1e-8)
