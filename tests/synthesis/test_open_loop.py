"""The warning that a design is worse than no controller."""

import json
import warnings

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from plants import DATA

from control_dist import Controller, Network, couple, h2syn, models, partition
from control_dist.controllers.controller import Guarantee, controller_from
from control_dist.network.network import parts_of
from control_dist.norms.adi import Decay
from control_dist.synthesis.open_loop import excess, open_loop, warn_if_worse_than_none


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
    found = excess(net, K)
    assert (found is not None) == (closed > 1.01 * idle) == (gain == 0.1)
    if found:
        assert found.estimated == (count == 100)
        # Sampling errs by under 1% here, and the closed loop's sum may stop early.
        assert found.open == pytest.approx(idle, rel=0.02)
        assert 1.01 * found.open < found.closed < 1.02 * closed


@pytest.mark.parametrize("count", [5, 100])
@pytest.mark.parametrize(("dt", "pole"), [(1, 1), (1, 1.0001), (1, -1.0001), (0, 0), (0, 1e-4)])
def test_a_faint_unstable_mode_makes_any_stabilising_controller_better(count, dt, pole):
    net = lags(count, dt, pole)
    assert excess(net, gains(net, 0.1, first=-0.5 * np.sign(pole or 1))) is None


@pytest.mark.parametrize("count", [5, 100])
def test_a_bound_below_the_open_loop_spares_the_closed_loop(count, monkeypatch):
    net = lags(count, 1)
    K = gains(net, -0.2)
    K = gains(net, -0.2, gamma=1.001 * true_norms(net, K)[0])
    monkeypatch.setattr(Network, "lft", lambda *_: pytest.fail("the loop was closed"))
    assert excess(net, K) is None


@pytest.mark.parametrize("dt", [0, 1])
def test_one_slow_step_bounds_the_energy_from_below_and_shows_an_integrator(dt):
    def slow_energy(net):
        decay = Decay(parts_of(open_loop(net)), np.random.default_rng(0))
        return decay.slow_energies(np.eye(5)).sum()

    stable = lags(5, dt)
    assert 0 < slow_energy(stable) <= ct.norm(ct.ss(open_loop(stable)), 2) ** 2
    integrator = ct.ss(dt, [[0, 1, 1]], [[0], [1], [1]], 0, dt)
    assert slow_energy(couple([integrator] * 5, np.eye(5, k=1), nmeas=1, ncon=1)) > 1e9


def test_an_estimate_is_called_one():
    for count, words in (5, r"is \d\.\d+ with it, and \d"), (100, "at least about.*an estimated"):
        net = lags(count, 1)
        with pytest.warns(UserWarning, match=f"worse than none.*{words}.*h2tune"):
            warn_if_worse_than_none(net, gains(net, 0.1))


def test_good_designs_are_silent():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for net in models.triangle(), models.cycle(100), lags(100, 0):
            assert excess(net, h2syn(net)) is None


def test_the_two_area_system_of_kundur():
    if not (path := DATA / "field" / "kundur.npz").exists():
        pytest.skip("the benchmark data file field/kundur.npz is absent")
    with np.load(path) as file:
        P = ct.ss(*(file[key] for key in "ABCD"), float(file["dt"]))
        net = partition(P, int(file["nmeas"]), int(file["ncon"]), **json.loads(str(file["nodes"])))
    K = h2syn(net)
    closed, idle = true_norms(net, K)
    assert closed > 2 * idle
    assert excess(net, K) == (pytest.approx(closed), pytest.approx(idle), False)
