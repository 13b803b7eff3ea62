"""A design that is worse than no controller is refused."""

import json

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from plants import DATA

from control_dist import (
    Controller,
    Network,
    SynthesisError,
    couple,
    h2syn,
    hinfsyn,
    lqg_plant,
    models,
    partition,
)
from control_dist.controllers.controller import Guarantee, controller_from
from control_dist.network.network import parts_of
from control_dist.norms.adi import Decay
from control_dist.norms.frequency.lanczos import estimated_peak
from control_dist.synthesis.open_loop import excess, open_loop


def lags(count, dt, pole=None, disturbed=None):
    """A ring of lags with ``z = (x, u)`` and ``y = x``, whose first may have its own pole."""
    usual, nodes = 0.5 if dt else -1.0, []
    for k in range(count):
        B = [[0.1, 1, 1]] if disturbed is None or k < disturbed else [[0.1, 1]]
        D = np.zeros((4, len(B[0])))
        D[2, -1] = 1
        if pole is not None and not k:  # cut off from the others, and all but invisible
            nodes.append(ct.ss(pole, [[0, 1e-6, 1]], [[0], [1e-6], [0], [1]], D, dt))
        else:
            nodes.append(ct.ss(usual, B, [[1], [1], [0], [1]], D, dt))
    ring = sp.eye_array(count, k=1) + sp.eye_array(count, k=1 - count)
    return couple(nodes, ring, nmeas=1, ncon=1)


def gains(net, value, gamma=1e3, first=None):
    """A static controller whose gamma is loose, as the LMIs' can be."""
    values = [value if first is None else first] + [value] * (net.nnodes - 1)
    local = [ct.ss([], [], [], [[gain]], net.dt) for gain in values]
    parts = parts_of(Controller(local, sp.csr_array((net.nnodes,) * 2)))
    return controller_from(parts, Guarantee(gamma, "computed"))


def true_norms(net, K):
    P = ct.ss(net)
    return ct.norm(P.lft(ct.ss(K)), 2), ct.norm(P[: -net.nmeas, : -net.ncon], 2)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize(("count", "disturbed"), [(5, None), (100, None), (100, 3)])
@pytest.mark.parametrize("gain", [-0.2, 0, 0.005, 0.1])
def test_the_verdict_is_that_of_the_true_norms(count, disturbed, dt, gain):
    net = lags(count, dt, disturbed=disturbed)
    K = gains(net, gain)
    closed, idle = true_norms(net, K)
    found = excess(net, K, K.gamma)
    assert (found is not None) == (closed > 1.02 * idle) == (gain == 0.1)
    if found:
        assert found.estimated == (count == 100)
        # Sampling errs by under 1% here, and the closed loop's sum may stop early.
        assert found.open == pytest.approx(idle, rel=0.02)
        assert 1.02 * found.open < found.closed < 1.02 * closed


@pytest.mark.parametrize("count", [5, 100])
@pytest.mark.parametrize(("dt", "pole"), [(1, 1), (1, 1.0001), (1, -1.0001), (0, 0), (0, 1e-4)])
def test_a_faint_unstable_mode_makes_any_stabilising_controller_better(count, dt, pole):
    net = lags(count, dt, pole)
    assert excess(net, gains(net, 0.1, first=-0.5 * np.sign(pole or 1)), 1e3) is None


@pytest.mark.parametrize("count", [5, 100])
def test_a_bound_below_the_open_loop_spares_the_closed_loop(count, monkeypatch):
    net = lags(count, 1)
    K = gains(net, -0.2)
    K = gains(net, -0.2, gamma=1.001 * true_norms(net, K)[0])
    monkeypatch.setattr(Network, "lft", lambda *_: pytest.fail("the loop was closed"))
    assert excess(net, K, K.gamma) is None


@pytest.mark.parametrize("dt", [0, 1])
def test_one_slow_step_bounds_the_energy_from_below_and_shows_an_integrator(dt):
    def slow_energy(net):
        decay = Decay(parts_of(open_loop(net)), np.random.default_rng(0))
        return decay.slow_energies(np.eye(5)).sum()

    stable = lags(5, dt)
    assert 0 < slow_energy(stable) <= ct.norm(ct.ss(open_loop(stable)), 2) ** 2
    integrator = ct.ss(dt, [[0, 1, 1]], [[0], [1], [1]], 0, dt)
    assert slow_energy(couple([integrator] * 5, np.eye(5, k=1), nmeas=1, ncon=1)) > 1e9


def stiff_chain(count):
    """Stable masses on stiff springs, with dear controls, for which the LMIs are very loose."""
    mass = ct.ss([[0, 1], [-1, -0.8]], [[0, 0], [1, 1]], [[1, 0], [1, 0]], 0)
    springs = 12 * sp.eye_array(count, k=1)
    return lqg_plant(couple([mass] * count, springs + springs.T, diffusive=True), R=80)


@pytest.mark.parametrize(("design", "order"), [(h2syn, 2), (hinfsyn, "inf")])
@pytest.mark.parametrize("count", [3, 52])
def test_a_controller_worse_than_none_is_refused_unless_gamma_was_given(design, order, count):
    net = stiff_chain(count)
    words = "at least about" * (count > 3)
    with pytest.raises(SynthesisError, match=f"worse than none.*{words}.*tune") as refusal:
        design(net)
    K = refusal.value.controller
    assert K.certificate.verify(net.lft(K))
    if count == 3:
        P = ct.ss(net)
        assert ct.norm(P.lft(ct.ss(K)), order) > 2 * ct.norm(P[:-3, :-3], order)
        assert design(net, gamma=2 * K.gamma).gamma <= 2 * K.gamma


@pytest.mark.parametrize("design", [h2syn, hinfsyn])
def test_good_designs_are_returned(design):
    for net in models.triangle(noise=0.1), lags(210, 0):
        assert design(net).evidence == "certificate"


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_sparse_peak_is_near_the_true_one(dt):
    net = stiff_chain(12)
    idle = open_loop(ct.c2d(net, dt) if dt else net)
    peak = estimated_peak(parts_of(idle), np.random.default_rng(0))
    assert 0.985 < peak / ct.linfnorm(ct.ss(idle))[0] < 1 + 1e-6


def test_the_two_area_system_of_kundur():
    if not (path := DATA / "field" / "kundur.npz").exists():
        pytest.skip("the benchmark data file field/kundur.npz is absent")
    with np.load(path) as file:
        P = ct.ss(*(file[key] for key in "ABCD"), float(file["dt"]))
        net = partition(P, int(file["nmeas"]), int(file["ncon"]), **json.loads(str(file["nodes"])))
    with pytest.raises(SynthesisError, match="worse than none") as refusal:
        h2syn(net)
    K = refusal.value.controller
    closed, idle = true_norms(net, K)
    assert closed > 2 * idle
    assert excess(net, K, K.gamma) == (pytest.approx(closed), pytest.approx(idle), False)
