"""The sweep over failures, against the eigenvalues and the Gramian of each loop."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from failing import by_hand, lyapunov_norm, random_loop, worst_growth

import control_dist as cd
from control_dist._progress import Progress
from control_dist.controllers.failures import Failure, promised_failures
from control_dist.linalg.shifted.selected import SelectedInverse
from control_dist.network.network import parts_of
from control_dist.norms.drift import network_drift
from control_dist.norms.outages import checked_failures


def outcomes(net, K, survive="nodes", **options):
    failures = promised_failures(parts_of(K), survive)
    found = checked_failures(net, K, failures, np.random.default_rng(0), Progress(), **options)
    return dict(zip(failures, found, strict=True))


def test_selected_entries_of_an_inverse_that_needs_pivoting():
    random = np.random.default_rng(0)
    matrix = random.normal(size=(30, 30)) * (random.random((30, 30)) < 0.1)
    matrix += np.roll(np.eye(30), 1, 0)
    shifted, (rows, columns) = 1.0 * (np.arange(30) < 20), random.integers(30, size=(2, 40))
    selected = SelectedInverse(sp.csr_array(matrix), shifted, rows, columns)
    for base, rest in (0, 2j), (0, 0), (1, 0.1 - 1j):
        Z = np.linalg.inv(matrix + np.diag((base + rest) * shifted))
        np.testing.assert_allclose(selected.at(base, rest), Z[rows, columns], atol=1e-8)
        np.testing.assert_allclose(selected.solve(np.eye(30)), Z, atol=1e-8)
        np.testing.assert_allclose(selected.solve(np.eye(30), True), Z.T, atol=1e-8)


@pytest.mark.parametrize("seed", [8, 9, 10, 11])
def test_the_sweep_agrees_with_eigenvalues_in_any_units(seed):
    (net, K), scaled, rate = random_loop(seed, spread=6)
    found = outcomes(*scaled, patience=0)
    assert {outcome.stable for outcome in found.values()} == {True, False}
    assert sum(outcome.evidence == "estimated" for outcome in found.values()) > 4
    for failure, outcome in found.items():
        loop = ct.ss(net).lft(by_hand(K, *failure))
        assert outcome.stable == (worst_growth(loop) < 0)
        assert outcome.norm == pytest.approx(lyapunov_norm(loop) * rate**0.5, rel=0.03)
        if outcome.pole is not None:
            assert abs(np.linalg.eigvals(loop.A) - outcome.pole / rate).min() < 1e-6


def relayed(gain, own, count=6, dt=0):
    """Integrators whose nodes each have a gain of their `own`, and more through the next node."""
    node = ct.ss(float(dt > 0), [[1, 1]], [[1], [1]], 0, dt)
    net = cd.Network([node] * count, np.zeros((count, count)), 1, 1)
    pair = [np.array([[0, 1], [-gain, -own]]), np.array([[1, 0], [0, -0.5]])]
    systems = [ct.ss([], [], [], D, dt) for D in pair] * (count // 2)
    return net, cd.Controller(systems, np.kron(np.eye(count // 2), [[0, 1], [1, 0]]))


@pytest.mark.parametrize("patience", [0, 1])
@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize(
    ("own", "stable", "fragile"),
    [(0.3, True, False), (1e-3, True, True), (0, False, False), (-1e-7, False, False)],
)
def test_a_pole_near_the_boundary(own, stable, fragile, dt, patience):
    found = outcomes(*relayed(0.5, own, dt=dt), "links", norms=False, patience=patience)
    assert {(outcome.stable, outcome.fragile) for outcome in found.values()} == {(stable, fragile)}
    if not stable:
        assert found[Failure(((0, 1),))].pole == pytest.approx(dt - own, abs=1e-12)


@pytest.mark.parametrize("patience", [0, 1])
def test_a_failure_that_makes_the_loop_ill_posed(patience):
    net = cd.Network(
        [ct.ss(-1, [[1, 1]], [[1], [1]], [[0, 0], [0, 1]])] * 6, np.zeros((6, 6)), 1, 1
    )
    found = outcomes(net, relayed(3, -1)[1], "links", norms=False, patience=patience)
    assert not any(outcome.stable for outcome in found.values())
    assert cd.h2norm(net.lft(relayed(3, -1)[1])) < np.inf


def test_the_sweep_sets_drift_aside():
    count = 5
    graph = np.roll(np.eye(count), 1, 0) + np.roll(np.eye(count), -1, 0)
    mass = ct.ss([[0, 1], [0, -0.2]], [[0, 0, 0], [1, 1, 1]], [[1, 0], [0, 1], [0, 1]], 0)
    net = cd.couple([mass] * count, graph, nmeas=1, ncon=1, diffusive=True)
    K = cd.Controller([ct.ss([], [], [], [[0, 0, 1], [0, 0, 1], [0.2, 0.3, -1]])] * count, graph)
    correction = network_drift(parts_of(net)).correction
    for failure, outcome in outcomes(net, K, correction=correction, patience=0).items():
        exact = cd.h2norm(ct.ss(net).lft(by_hand(K, *failure)), allow_drift=True)
        assert outcome.stable
        assert outcome.norm == pytest.approx(exact, rel=0.005)
