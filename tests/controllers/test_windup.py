"""What winds up without being a plain integrator: rounded, shared, resonant and unstable poles."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la

from control_dist import Controller, with_limits

s = ct.tf("s")


def respond(system, y):
    times = np.arange(np.shape(y)[-1]) * system.dt
    return ct.input_output_response(system, times, y, squeeze=False)


def samples_at_the_limit(K, error, wait):
    """How long the first control stays at its upper limit once the error has turned."""
    y = np.outer(np.broadcast_to(error, K.ninputs), np.repeat([1, -1], [wait, 100]))
    u = respond(with_limits(K, (-1, 1)), y).outputs[0]
    assert u[wait - 1] == 1
    return (u[wait:] >= 1).sum()


@pytest.mark.parametrize("pole", [1 - 1e-3, 1 - 3e-5, 1 - 1e-9, 1 + 1e-9, 1 + 3e-5, 1 + 1e-3])
def test_an_integrator_that_rounding_has_moved_is_held(pole):
    K = ct.zpk([0.8, -1], [pole, 0.3], 0.2, dt=0.01)
    assert samples_at_the_limit(K, 1, 300) <= 2
    T = np.random.default_rng(0).normal(size=(4, 4))
    two = ct.similarity_transform(ct.append(ct.ss(K), ct.ss(K)), T)
    assert samples_at_the_limit(two, 1, 300) <= 2


@pytest.mark.parametrize("G", [(s + 2) / (s + 1), 1 / (s + 1) ** 2, 3 * s / (s + 0.1)])
def test_ordinary_filters_are_only_clipped(G):
    K = ct.c2d(G, 0.02, "tustin")
    y = np.repeat([3.0, -3], 150)
    expected = respond(ct.ss(K), y).outputs.clip(-1, 1)
    np.testing.assert_allclose(respond(with_limits(K, (-1, 1)), y).outputs, expected, atol=1e-9)


@pytest.mark.parametrize("high", [10, 1e3, 1e9, None])
def test_a_far_limit_does_not_weaken_the_near_one(high):
    K = with_limits(2 + 1 / s, (0, high))
    wound = ct.input_output_response(K, [0, 50], -1, solve_ivp_kwargs={"max_step": 0.5})
    assert K.output(0, wound.states[:, -1], [1]) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_unstable_poles_are_reflected_by_the_least_gain(dt):
    A = la.block_diag([[0.5, 2], [-2, 0.5]], 0.7, -1)
    T = np.random.default_rng(0).normal(size=(4, 4))
    K = ct.similarity_transform(ct.ss(A, np.ones((4, 1)), [[1, 0, 2, 1]], 0), T)
    K = ct.c2d(K, dt) if dt else K
    limited = with_limits(K, (0, 0))
    saturated = np.column_stack([limited.dynamics(0, x, [0]) for x in np.eye(4)])
    gain = (ct.dlqr if dt else ct.lqr)(K.A.T, K.C.T, np.zeros((4, 4)), 1)[0]
    np.testing.assert_allclose(saturated, K.A - gain.T @ K.C, atol=1e-7)


def test_an_unstable_controller_lets_a_stable_plant_come_to_rest():
    G = ct.c2d(ct.ss((2 - s) / (s**2 + 0.3 * s + 1) / (s + 2)), 0.25)
    L = ct.dlqe(G.A, G.B, G.C, 1, 1e-4)[0]
    F = ct.dlqr(G.A, G.B, G.C.T @ G.C, 1e-3)[0]
    K = ct.ss(G.A - G.B @ F - L @ G.C, L, -F, 0, G.dt)
    assert abs(K.poles()).max() > 1.01
    limited = with_limits(K, (-1, 1))
    x = np.linalg.solve(np.eye(3) - G.A, 10 * G.B[:, 0])
    state = np.zeros(3)
    for _ in range(600):
        u = limited.output(0, state, G.C @ x)
        state = limited.dynamics(0, state, G.C @ x)
        x = G.A @ x + G.B @ u
    assert abs(u[0]) < 1e-6


@pytest.mark.parametrize("G", [s / (s**2 + 1), s / (s**2 + 1) ** 2, (s + 1) / s / (s - 0.2)])
def test_the_state_stays_bounded_at_a_limit(G):
    K = ct.c2d(ct.ss(G), 0.2)
    y = 0.1 + np.sin(0.2 * np.arange(1200))
    asked = abs(K.C @ respond(with_limits(K, (-1, 1)), y).states)[0]
    assert asked[900:].max() < 1.05 * asked[:600].max() < 100


def averaging(links, shares, dt=0.05):
    """``u_i' = share_i (y_i + Σ (u_j / share_j − u_i / share_i))``, where the nodes send `u`."""
    nodes = []
    for i, (row, column) in enumerate(zip(links, links.T, strict=True)):
        B = dt * shares[i] * np.append(1 / shares[row > 0], 1)
        nodes.append(ct.ss(1 - dt * row.sum(), [B], np.ones((int(column.sum()) + 1, 1)), 0, dt))
    return Controller(nodes, links)


LINE = np.eye(4, k=1) + np.eye(4, k=-1)


@pytest.mark.parametrize("links", [LINE, np.roll(np.eye(4), 1, 1)], ids=["line", "one way"])
@pytest.mark.parametrize("shares", [np.ones(4), np.array([1, 1.5, 2, 1.2])], ids=["equal", "not"])
def test_a_shared_integrator_is_held(links, shares):
    assert samples_at_the_limit(averaging(links, shares), 1, 300) <= 5


def test_one_node_at_its_limit_does_not_hold_the_others_back():
    limited = with_limits(averaging(LINE, np.array([1, 2, 1, 1.0])), {0: (None, 0.5)})
    state = np.zeros(4)
    for _ in range(1000):
        error = 4.5 - limited.output(0, state, np.zeros(4)).sum()
        state = limited.dynamics(0, state, np.full(4, error))
    np.testing.assert_allclose(limited.output(0, state, np.zeros(4)), [0.5, 2, 1, 1], atol=1e-6)


@pytest.mark.parametrize("count", [3, 700])
@pytest.mark.parametrize("dt", [0, 1])
def test_messages_that_make_the_controller_unstable_are_refused(count, dt):
    def ring(gain):
        node = ct.ss(0.5 if dt else -0.5, [[gain, 1]], [[1], [1]], [[0, 0], [1, 1]], dt)
        return Controller([node] * count, np.roll(np.eye(count), 1, 1))

    with pytest.raises(ValueError, match=r"node 0 and its neighbours.*decentralized"):
        with_limits(ring(0.6), (-1, 1))
    assert with_limits(ring(0.4), (-1, 1)).nstates == count


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e300])
def test_a_bad_reading_leaves_no_trace(bad):
    PI = ct.ss(1, 0.1, 0.3, 1, 1)
    limited = with_limits(Controller([PI, PI], np.zeros((2, 2))), (-1, 1))
    assert abs(limited.output(0, [2, 2], [bad, 0.1])).max() <= 1
    np.testing.assert_allclose(limited.dynamics(0, [2, 2], [bad, 0.1]), [2, 2.01])
