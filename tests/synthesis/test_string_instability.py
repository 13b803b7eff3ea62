"""Chains that amplify by many orders of magnitude until a controller stops them."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp

import control_dist as cd

NODES = [(0.1, 0.3), (-0.1, 0.3), (0.0, 0.5), (0.3, 1.0)]


def chain(count, pole, coupling, dt, closed=False):
    """Lags with noisy sensors and costly controls, each driven by the one before it."""
    one = sp.eye_array(count, format="csr")
    before = one[np.roll(np.arange(count), 1)] if closed else sp.eye_array(count, k=-1)
    A, none = (pole + dt) * one + coupling * before, 0 * one
    D = sp.block_array([[none, none, none], [none, none, 0.5 * one], [none, 0.3 * one, none]])
    matrices = A, sp.hstack([one, none, one]), sp.vstack([one, none, one]), D
    return cd.partition(matrices, count, count, dt=dt)


def optimum_a_node(pole, coupling, dt):
    """That of a long ring, each of whose Fourier modes is a scalar LQG problem."""
    a = pole + dt + coupling * np.exp(2j * np.pi * np.arange(64) / 64)

    def riccati(r):
        if not dt:
            return r * (a.real + np.sqrt(a.real**2 + 1 / r))
        b = 1 + r * (abs(a) ** 2 - 1)
        return (b + np.sqrt(b**2 + 4 * r)) / 2

    X, Y = riccati(0.25), riccati(0.09)
    error_cost = abs(a * X) ** 2 / (X + 0.25) * Y * 0.09 / (Y + 0.09) if dt else X**2 / 0.25 * Y
    return np.sqrt(np.mean(X + error_cost))


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize(("pole", "coupling"), NODES)
class TestChains:
    # The first nodes of a chain are disturbed less than those of a ring.
    @pytest.mark.parametrize("count", [15, 60])
    def test_the_centralized_design_is_optimal(self, pole, coupling, dt, count):
        K = cd.h2syn(chain(count, pole, coupling, dt), structure="centralized")
        assert 0.98 < K.gamma / count**0.5 / optimum_a_node(pole, coupling, dt) <= 1

    def test_the_centralized_hinf_design_beats_the_distributed(self, pole, coupling, dt):
        net = chain(30, pole, coupling, dt)
        assert cd.hinfsyn(net, structure="centralized").gamma <= 1.01 * cd.hinfsyn(net).gamma < 2

    @pytest.mark.parametrize(("count", "closed"), [(100, False), (100, True), (800, True)])
    def test_the_bound_a_node_does_not_grow(self, pole, coupling, dt, count, closed):
        few = cd.h2syn(chain(4, pole, coupling, dt, closed=True)).gamma / 2
        K = cd.h2syn(chain(count, pole, coupling, dt, closed))
        assert K.gamma / count**0.5 == pytest.approx(few, rel=0.02)


@pytest.mark.parametrize(("pole", "coupling", "dt"), [(-0.1, 0.3, 0), (0.0, 0.5, 1)])
def test_tuning_nears_the_optimum(pole, coupling, dt):
    K = cd.h2tune(chain(800, pole, coupling, dt))
    assert 0.99 < K.gamma / 800**0.5 / optimum_a_node(pole, coupling, dt) < 1.03


def test_analysis_still_sees_the_amplification():
    net = chain(12, -0.1, 0.3, 0)
    unforced = cd.Network([node[:-1, :-1] for node in net.subsystems], net.adjacency)
    norm = ct.norm(ct.ss(unforced), 2)
    assert 1e4 < norm <= cd.analyze(unforced).gamma < 100 * norm
