"""The closed loop between chosen signals, its step responses and its poles."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from looped import looped_ring

from control_dist import Controller, Network, partition
from control_dist.network.conversion import dense_system, sparse_parts
from control_dist.norms import check
from control_dist.norms.check import poles
from control_dist.norms.loops import loop_parts
from control_dist.norms.steps import checked_step, step_offset

RANDOM = np.random.default_rng


@pytest.fixture(params=["computed", "estimated"])
def evidence(request, monkeypatch):
    if request.param == "estimated":
        monkeypatch.setattr(check, "COMPUTED_STATES", -1)
    return request.param


def talking(count, dt):
    rng, ring = RANDOM(1), np.roll(np.eye(count), 1, 0)
    nodes = [
        ct.ss(0.3 if dt else -2, *(0.2 * rng.normal(size=s) for s in [(1, 2), (2, 1), (2, 2)]), dt)
        for _ in range(count)
    ]
    return Controller(nodes, ring)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("on_nodes", [True, False])
def test_every_channel_is_that_of_the_block_diagram(dt, on_nodes):
    net, K = looped_ring(4, dt, nmeas=1, ncon=1), talking(4, dt)
    inputs, outputs = {"y": [3, 0], "d": [2], "u": [1, 1]}, {"u": [2, 1], "z": [3, 0], "y": [0]}
    loop = loop_parts(net, K if on_nodes else ct.ss(K.A, K.B, K.C, K.D, dt), inputs, outputs)
    P, k, eye = net(0.4 + 1j), K(0.4 + 1j), np.eye(4)
    y = np.linalg.solve(eye - P[4:, 4:] @ k, np.hstack([P[4:], eye]))  # from d, u and y
    u = k @ y + np.eye(4, 12, 4)
    z = P[:4, :4] @ np.eye(4, 12) + P[:4, 4:] @ u
    expected = np.vstack([u[[2, 1]], z[[3, 0]], y[[0]]])[:, [11, 8, 2, 5, 5]]
    found = dense_system(loop)
    assert ct.ss(found.A, found.B, found.C, found.D, dt)(0.4 + 1j) == pytest.approx(expected)
    closed = ct.StateSpace.lft(net, K)
    assert pytest.approx(closed.A) == found.A
    assert np.sort_complex(poles(loop).round(9)) == pytest.approx(
        np.sort_complex(closed.poles().round(9))
    )
    assert len(loop.nodes) == (4 if on_nodes else 1)
    assert loop.words("z") == ["u[2]", "u[1]", "z[3]", "z[0]", "y[0]"]


def test_signals_and_the_correction_keep_the_public_order():
    P = ct.ss(-np.diag([1, 2]), np.tile(np.eye(2), 2), np.tile(np.diag([3, 4]), (2, 1)), 0)
    backwards = [[1], [0]]
    net = partition(P, 2, 2, states=backwards, controls=backwards, measurements=backwards)
    for K in ct.ss([], [], [], -np.eye(2)), Network([ct.ss([], [], [], -1)] * 2, np.zeros((2, 2))):
        found = dense_system(loop_parts(net, K, "u", "y", sp.csr_array([[-10, 0], [0, 0]])))
        assert pytest.approx(np.diag([-14, -6])) == found.A
        assert pytest.approx(np.diag([3, 4])) == found.C @ found.B


def test_a_large_plant_under_a_dense_controller_stays_sparse():
    lag, idle = ct.ss(-1, [[1, 1]], [[1], [1]], 0), ct.ss(-1, 1, 1, 0)
    sizes = [1] + [0] * 49_999
    net = Network([lag] + [idle] * 49_999, sp.csr_array((50_000, 50_000)), sizes, sizes)
    loop = loop_parts(net, ct.ss([], [], [], -3), {"d": [0]}, "y")
    assert check.checked_h2(loop, RANDOM(0)).value == pytest.approx(8**-0.5)


@pytest.mark.parametrize("rate", [1e-6, 1, 1e6])
def test_the_step_energy_of_a_washout_in_any_unit_of_time(evidence, rate):
    parts = sparse_parts(ct.ss(-rate, [[3e5 * rate, 4e5 * rate]], -1e-5, [[3, 4]]))
    found = checked_step(parts, RANDOM(0))
    assert (found.value, found.evidence) == (pytest.approx(5 / (2 * rate) ** 0.5), evidence)
    assert step_offset(parts, RANDOM(0)) is None


@pytest.mark.parametrize("dt", [True, 0.1])
def test_the_sampled_step_energy_is_the_sum_times_the_sampling_time(evidence, dt):
    system = ct.ss(ct.tf([2, -1, -1], [1, -1.2, 0.7], dt))
    outputs = ct.step_response(system, np.arange(300) * float(dt)).outputs
    found = checked_step(sparse_parts(system), RANDOM(0))
    assert found.value == pytest.approx((outputs @ outputs * dt) ** 0.5)
    assert step_offset(sparse_parts(system), RANDOM(0)) is None


@pytest.mark.parametrize("pole", [0, 0.1])
def test_a_step_that_does_not_settle_has_no_energy(evidence, pole):
    assert checked_step(sparse_parts(ct.ss(pole, 1, 1, 0)), RANDOM(0)).value == np.inf


def test_one_small_offset_among_thousands_is_named():
    nodes = [ct.ss(-1, 1, -1e3, 1e3)] * 3000
    nodes[1234] = ct.ss(-1, 1, -1, 1.0001)
    parts = sparse_parts(Network(nodes, sp.csr_array((3000, 3000))))
    assert step_offset(parts, RANDOM(0)) == pytest.approx((1234, 1234, 1e-4))


def test_a_hub_that_passes_its_control_on_does_not_fill_the_loop():
    count = 60
    star = np.zeros((count + 1, count + 1))
    star[0, 1:] = 1
    hub = ct.ss(0.5, [[1, 1]], np.eye(count + 2, 2, -count).sum(1, keepdims=True), 0, 1)
    hub.D[:count, 1] = 1
    leaf = ct.ss(0.5, [[0.1, 1, 1]], [[1], [1]], 0, 1)
    net = Network([hub] + count * [leaf], star.T, 1, 1)
    listener = ct.ss([], [], [], np.full((1, count + 1), -0.01), 1)
    K = Controller([listener] + count * [ct.ss([], [], [], [[1], [-0.2]], 1)], star)
    loop = loop_parts(net, K)
    assert loop.nodes.matrix.nnz < 20 * count
    np.testing.assert_allclose(dense_system(loop).A, ct.ss(net).lft(ct.ss(K)).A, atol=1e-14)
