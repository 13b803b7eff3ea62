"""`sampled_response` against exactly sampled loops, closed forms and a loop written by hand."""

import control as ct
import numpy as np
import pytest

from control_dist import Controller, sampled_response, with_limits

DT = 0.25


def linear(direct=0.0):
    A = [[-0.2, 3, 0], [-3, -0.2, 1], [0, 0, -1]]
    random = np.random.default_rng(0)
    B, C = random.normal(size=(2, 3, 3))
    return ct.ss(A, B, C, direct * random.normal(size=(3, 3)))


def as_nonlinear(G, **labels):
    def update(t, x, u, params):
        return G.A @ x + G.B @ u

    sizes = {"states": G.nstates, "inputs": G.ninputs, "outputs": G.noutputs}
    return ct.nlsys(update, lambda t, x, u, params: G.C @ x + G.D @ u, **sizes | labels)


def pair():
    node = ct.ss(0.5, [[0.2, 0.1]], [[1], [-0.2]], [[0, 0.3], [0.1, -0.1]], DT)
    return Controller([node, node], 1 - np.eye(2))


@pytest.mark.parametrize("form", [lambda G: G, as_nonlinear], ids=["linear", "nonlinear"])
@pytest.mark.parametrize("direct", [0, 0.5])
def test_it_is_the_exactly_sampled_loop(form, direct):
    G = linear(direct)
    times = DT * np.arange(40)
    d = np.random.default_rng(1).normal(size=40)
    gain = np.zeros((3, 3))
    shown = ct.ss(
        G.A, G.B, np.vstack([G.C, gain[:2], G.C[1:]]), np.vstack([G.D, np.eye(3)[1:], G.D[1:]])
    )
    loop = ct.c2d(shown, DT).lft(ct.ss(pair()))
    expected = ct.forced_response(loop, times, d, [1, 2, 3, 0, 0]).outputs
    response = sampled_response(form(G), pair(), times, d, [1, 2, 3])
    np.testing.assert_allclose(response.outputs, expected, atol=1e-7)
    assert response.output_labels == ["y[0]", "y[1]", "y[2]", "u[1]", "u[2]"]
    assert response.plot().axes.shape == (6, 1)


def test_the_time_points_need_not_be_samples():
    times = np.array([1, 1.1, 1.25, 1.3, 2.2])
    response = sampled_response(ct.tf(1, [1, 0]), ct.ss([], [], [], -2, DT), times, initial_state=1)
    samples, rest = np.divmod(times - 1, DT)
    u = -2 * 0.5**samples * response.outputs[0, 0]
    np.testing.assert_allclose(response.outputs, [-u / 2 + rest * u, u], rtol=1e-9)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_stiff_plant_in_any_unit(unit):
    G = ct.ss([[-1, 1], [0, -1e6]], [[0], [1e6]], [[1, 0]], 0)
    K = ct.ss(1, DT, -1, -1, DT)
    times = DT * np.arange(12)
    expected = ct.initial_response(ct.feedback(ct.c2d(G, DT), K, 1), times, [1, 0, 0]).outputs
    response = sampled_response(as_nonlinear(G), K, times, initial_state=[unit, 0])
    np.testing.assert_allclose(response.outputs[0] / unit, expected, atol=1e-7)


def test_labels_an_operating_point_and_limits():
    def tank(t, level, flows, params):
        return flows.sum() - np.sqrt(level)

    G = ct.nlsys(tank, None, states=1, inputs=["pump", "rain"], outputs="level")
    point = ct.OperatingPoint([4], [2, 0])
    PI = ct.ss(1, DT, 1, 2, DT, inputs="e_level", outputs="pump")

    def end(K, rain):
        response = sampled_response(G, K, [0, 80], {"rain": rain}, 4, operating_point=point)
        return response.outputs[:, -1]

    np.testing.assert_allclose(end(PI, 0), [4, 2])
    np.testing.assert_allclose(end(PI, 1), [4, 1], atol=1e-6)
    np.testing.assert_allclose(end(with_limits(PI, (-0.5, 1)), 1), [2.5**2, 1.5], atol=1e-5)


@pytest.mark.parametrize("limits", [None, (-1e9, 1e9)])
def test_a_lost_message_is_repeated(limits):
    clock = ct.ss(0, [[1, 0, 0]], [[1], [0], [0]], 0)
    gains = [[1], [0]], [[1], [1]], [[1]]
    chain = [ct.ss([], [], [], gain[: 1 + (k > 0)], 1) for k, gain in enumerate(gains)]
    K = Controller(chain, np.eye(3, k=-1))
    K = with_limits(K, limits) if limits else K
    G = clock[0, :]

    def heard(loss, seed=0):
        return sampled_response(G, K, np.arange(600), 1, loss=loss, seed=seed).outputs.round(6)

    time, near, far = heard(0.3)
    for u, source in (near, time), (far, near):
        assert ((u[1:] == source[1:]) | (u[1:] == u[:-1])).all()
    assert (near != time).mean() == pytest.approx(0.3, abs=0.06)
    np.testing.assert_array_equal(heard(0.3)[2], far)
    assert (heard(0.3, seed=1)[2] != far).any() and not heard(1)[1:].any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"K": ct.tf(1, [1, 0])}, r"K is not sampled.*c2d"),
        ({"K": ct.tf(1, [1, 0], True)}, "K is not sampled"),
        ({"plant": ct.c2d(linear(), DT)}, "sampled already"),
        ({"plant": ct.tf(1, [1, 1])}, "K needs 2 outputs of the plant, which has 1"),
        ({"plant": as_nonlinear(linear(), outputs=["a", "b", "y[0]"])}, r"but not 'y\[1\]'"),
        ({"loss": 10}, "probability"),
        ({"timepts": [1, 0]}, "increasing"),
        ({"inputs": np.ones((3, 2))}, r"shape \(1, 2\).*not a control"),
        ({"operating_point": ct.OperatingPoint([0, 0, 0], [0, 0])}, "all the plant's inputs"),
        ({"K": ct.ss(1e200, 1, 1, 1, DT), "timepts": [0, 9], "inputs": 1}, "overflows"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        sampled_response(**{"plant": linear(), "K": pair(), "timepts": [0, 1]} | changes)
