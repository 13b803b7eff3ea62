"""Plants whose open loop says little of the right units. Without links the LMIs are exact."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la

import control_dist as cd


def lqg(A, B, C, effort=1.0, noise=1.0, W=None, Q=None):
    """A plant with one control, and its least H2 norm by SciPy's Riccati solver."""
    A, B, C = (np.array(matrix, float, ndmin=2) for matrix in (A, B, C))
    W, Q = (np.eye(len(A)) if matrix is None else matrix for matrix in (W, Q))
    (n, nw), nq, ny = W.shape, len(Q), len(C)
    D = np.zeros((nq + 1 + ny, nw + ny + 1))
    D[nq, -1], D[nq + 1 :, nw:-1] = effort, noise * np.eye(ny)
    P = ct.ss(A, np.c_[W, np.zeros((n, ny)), B], np.r_[Q, np.zeros((1, n)), C], D)
    X = la.solve_continuous_are(A, B, Q.T @ Q, effort**2)
    Y = la.solve_continuous_are(A.T, C.T, W @ W.T, noise**2 * np.eye(ny))
    F = B.T @ X / effort
    return P, ny, np.sqrt(np.trace(W.T @ X @ W) + np.trace(F @ Y @ F.T))


def steep(gain):
    return lqg([[0, gain], [0, 0]], [[0], [1]], np.eye(2))


def integrators(count, effort, noise):
    first, last = np.eye(count)[:1], np.eye(count)[:, -1:]
    return lqg(np.eye(count, k=1), last, first, effort, noise, last, first)


PLANTS = {
    "a fast unstable pole": lambda: lqg(1e6, 1, 1, effort=1e3),
    "a slow pole under cheap control": lambda: lqg(1e-6, 1, 1, effort=1e-4),
    "a weak integrator": lambda: steep(1e-8),
    "a steep integrator": lambda: steep(1e4),
    "a steeper integrator": lambda: steep(1e6),
    "three integrators under cheap control": lambda: integrators(3, 1e-4, 1e-4),
    "six integrators under cheap control": lambda: integrators(6, 1e-4, 1e-4),
}


@pytest.mark.parametrize("name", PLANTS)
def test_one_node_matches_the_riccati_optimum(name):
    P, nmeas, optimum = PLANTS[name]()
    assert 0.9999 < cd.h2syn(cd.Network([P], [[0]], nmeas, 1)).gamma / optimum < 1.02


def test_the_optimum_of_the_steeper_integrator():
    assert steep(1e6)[2] == pytest.approx(92.115581, rel=1e-6)


@pytest.mark.parametrize("structure", ["distributed", "decentralized"])
def test_weak_links_cost_little(structure):
    P, nmeas, optimum = steep(1e6)
    node = ct.ss(P.A, np.c_[[0, 1e-4], P.B], np.r_[[[0, 1]], P.C], la.block_diag(0, P.D))
    net = cd.Network([node, node], [[0, 1], [1, 0]], nmeas, 1)
    assert 0.999 < cd.h2syn(net, structure=structure).gamma / (np.sqrt(2) * optimum) < 1.02


def test_an_infimum_of_zero_is_not_pursued_with_ever_higher_gains():
    K = cd.h2syn(cd.Network([ct.ss(-1, [[1, 1]], [[1], [1]], 0)], [[0]], 1, 1))
    assert K.gamma < 1e-3 and np.abs(K.D).max() < 1e10
