"""Dead times, against closed forms and python-control's Padé approximants."""

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from process_plants import column_model

from control_dist import Network, couple, models
from control_dist.network.delays.dead_time import dead_time

s = ct.tf("s")


def exact_steps(G, delays, times):
    """The step responses of the delayed entries, by the matrix exponential."""
    steps, delays = np.zeros((*G.shape, len(times))), np.broadcast_to(delays, G.shape)
    for i, j in np.ndindex(G.shape):
        entry = ct.ss(G[i, j])
        M = np.block([[entry.A, entry.B], [np.zeros((1, entry.nstates + 1))]])
        for k, time in enumerate(times - delays[i, j]):
            if time > -1e-12:
                steps[i, j, k] = (np.hstack([entry.C, entry.D]) @ la.expm(M * time))[0, -1]
    return steps


def assert_exact(G, delays, dt, count=25):
    sampled, times = dead_time(G, delays, dt=dt), dt * np.arange(count)
    steps, truth = (
        ct.step_response(sampled, times, squeeze=False).outputs,
        exact_steps(G, delays, times),
    )
    assert (abs(steps - truth) <= 1e-10 * abs(truth).max(2, keepdims=True) + 1e-14).all()
    return sampled


def unstable(G):
    poles = G.poles()
    return np.count_nonzero((abs(poles) - 1 if G.dt else poles.real) > -1e-4)


def in_other_units(G, seed=0):
    x = 10 ** np.random.default_rng(seed).uniform(-6, 6, (G.nstates, 1))
    return ct.ss(x * G.A / x.T, x * G.B, G.C / x.T, G.D)


@pytest.mark.parametrize("name", ["wood_berry", "ogunnaike_ray"])
@pytest.mark.parametrize("dt", [0.7, 1, 11])
def test_sampled_columns_are_exact(name, dt):
    G, delays = column_model(name)
    sampled = assert_exact(G, delays, dt)
    assert sampled.nstates == ct.ss(G).nstates + np.ceil(delays.max(0) / dt).sum()


@pytest.mark.parametrize("shape", [(), (3,), (2, 1), (2, 3)])
@pytest.mark.parametrize("seed", range(3))
def test_any_state_space_is_exact_with_its_feedthrough(shape, seed):
    random = np.random.default_rng(seed)
    G = ct.ss(*(random.normal(size=size) for size in [(3, 3), (3, 3), (2, 3), (2, 3)]))
    delays = random.uniform(0, 1, shape).round(1 + seed)
    assert_exact(G, np.broadcast_to(delays, (2, 3)) if shape == (2, 1) else delays, 0.1)


def test_rounding_adds_no_sample():
    assert assert_exact(ct.tf(2, 1), 0.1 + 0.2, 0.1).nstates == 3
    assert assert_exact(1 / (s + 1), 0.3, 0.1).nstates == 4
    assert dead_time(1 / (s + 1), 0).nstates == 1


@pytest.mark.parametrize("order", [1, 2, 5, 8])
@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_a_given_order_is_pade_of_that_order(order, form):
    G, delays = column_model("wood_berry")
    delayed = dead_time(form(G), delays, order=order)
    for point in (0.01j, 0.3j, 2j):
        factors = [[ct.tf(*ct.pade(time, order))(point) for time in row] for row in delays]
        np.testing.assert_allclose(delayed(point), G(point) * factors, rtol=1e-9)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_the_default_order_keeps_the_peak_sensitivity_in_any_unit_of_time(unit):
    G, delays = column_model("wood_berry")
    lags = [[[entry[0] * unit, 1] for entry in row] for row in G.den_array]
    delayed = dead_time(ct.tf(G.num_list, lags), delays * unit)
    assert delayed.nstates == 15
    points = 1j * np.geomspace(0.01, 10, 300)
    K = np.array([0.55, -0.0263]) + np.array([0.0181, -0.00731]) / points[:, None]
    peaks = [
        np.linalg.norm(np.linalg.inv(np.eye(2) + np.moveaxis(g, 2, 0) * K[:, None]), 2, (1, 2))
        for g in (delayed(points / unit), G(points) * np.exp(-delays[..., None] * points))
    ]
    assert peaks[0].max() == pytest.approx(peaks[1].max(), rel=2e-3)


def test_a_resonance_raises_the_order_until_it_cannot_be_followed():
    def resonant(w):
        return w**2 / (s**2 + 0.02 * w * s + w**2)

    delayed = dead_time(resonant(9), 1)
    assert delayed(9j) == pytest.approx(resonant(9)(9j) * np.exp(-9j), rel=0.011)
    delayed = dead_time(resonant(50), 1)
    assert delayed(50j) == pytest.approx(resonant(50)(50j) * np.exp(-50j), rel=0.011)
    with pytest.raises(ValueError, match=r"resonates too fast.*give dt"):
        dead_time(resonant(90), 1)


SHARED = {
    "integrator": (1 / s, 1),
    "integrator and lag": (1 / (s * (3 * s + 1)), 1),
    "unstable pole": (1 / (s - 0.5), 1),
    "double integrator": (1 / s**2, 2),
    "oscillation": (1 / (s**2 - 0.1 * s + 1), 2),
}


@pytest.mark.parametrize("name", SHARED)
@pytest.mark.parametrize("delays", [[[0.35, 1.2]], [[0.35], [1.2]], [[0.35, 1.2], [0.8, 1.65]]])
@pytest.mark.parametrize("form", [ct.tf, lambda G: in_other_units(ct.ss(G))])
def test_a_shared_pole_stays_one_state(name, delays, form):
    pole, count = SHARED[name]
    rows, columns = np.shape(delays)
    G = ct.combine_tf([[(1 + i) * (2 - 3 * j) * pole for j in range(columns)] for i in range(rows)])
    sampled = dead_time(form(G), delays, dt=0.25)
    times = 0.25 * np.arange(20)
    steps = ct.step_response(sampled, times, squeeze=False).outputs
    np.testing.assert_allclose(steps, exact_steps(G, delays, times), rtol=1e-9, atol=1e-9)
    assert unstable(sampled) == unstable(dead_time(form(G), delays)) == count


@pytest.mark.parametrize("form", [ct.tf, ct.ss, lambda G: in_other_units(ct.ss(G))])
@pytest.mark.parametrize("dt", [None, 0.4])
def test_an_integrator_is_shared_whatever_the_dead_times(form, dt):
    G = ct.combine_tf([[1 / s, 2 / (s * (s + 1))], [3 / (s * (2 * s + 1)), 6 / s]])
    delays = np.array([[1, 3], [7, 0.5]])
    delayed = dead_time(form(G), delays, dt=dt)
    assert unstable(delayed) == 1
    if dt:
        times = dt * np.arange(30)
        steps = ct.step_response(delayed, times).outputs
        np.testing.assert_allclose(steps, exact_steps(G, delays, times), rtol=1e-9, atol=1e-9)
    else:
        np.testing.assert_allclose(delayed(0.1j), G(0.1j) * np.exp(-0.1j * delays), rtol=1e-5)


def test_dead_times_can_really_double_an_unstable_pole():
    G = ct.ss(0.5, [[1, 1]], [[1], [1]], 0)
    assert unstable(assert_exact(G, [[1, 0.3], [0, 1]], 0.4)) == 2


def test_a_sampled_model_takes_whole_samples_and_keeps_its_labels():
    names = {"states": ["a", "b"], "inputs": ["p", "q"], "outputs": ["ya", "yb"]}
    G = ct.ss(np.eye(2), [[1, -1], [0, 1]], np.eye(2), 0, 0.5, **names)
    delayed = dead_time(G, pd.DataFrame({"q": [1.5, 0], "p": [9, 1]}, ["yb", "ya"]))
    assert delayed.state_labels[:4] == ["a", "b", "p_delay[0]", "p_delay[1]"]
    assert (delayed.nstates, delayed.dt) == (7, 0.5)
    assert delayed.input_labels + delayed.output_labels == ["p", "q", "ya", "yb"]
    np.testing.assert_allclose(delayed(2), G(2) / 2.0 ** np.array([[2, 0], [0, 3]]))
    np.testing.assert_allclose(dead_time(G, {"q": 1})(2), G(2) * [1, 0.25])
    assert dead_time(ct.tf(1, [1, -0.5], True), 3).nstates == 4


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_network_stays_a_network(dt):
    net = models.cycle(4, dt=dt)
    delays = 0.1 * (np.arange(net.ninputs) % 3)
    delayed = dead_time(net, delays)
    assert isinstance(delayed, Network) and (delayed.widths != net.widths).nnz == 0
    assert delayed.assignment["controls"] == net.assignment["controls"]
    assert delayed.assignment["measurements"] == net.assignment["measurements"]
    point = np.exp(0.07j) if dt else 0.7j
    np.testing.assert_allclose(delayed(point), net(point) * np.exp(-0.7j * delays), atol=1e-7)


def test_a_large_network_is_not_made_dense():
    chain = couple([ct.ss(-1, [[1, 1]], [[1], [1]], 0)] * 20000, sp.eye_array(20000, k=1), 1, 1)
    assert dead_time(chain, 2).nstates == 4 * 20000


TANK = ct.ss(-1, [[1, 1]], 1, 0, inputs=["pump", "valve"], outputs="level")


@pytest.mark.parametrize(
    ("G", "delays", "options", "message"),
    [
        (TANK, [1, -2], {}, "dead time of 'valve' is -2; it must be finite and not negative"),
        (TANK, [[np.nan, 2]], {}, "from 'pump' to 'level' is nan"),
        (TANK, [1, 2, 3], {}, "each of the 2 inputs, or a 1 by 2 matrix"),
        (TANK, {"pmup": 1}, {}, "no input is called 'pmup'"),
        (TANK.sample(1), [1, 2.5], {}, "'valve' is 2.5; G is sampled every 1"),
        (TANK.sample(1), 1, {"dt": 2}, "G has dt=1 but the call has dt=2"),
        (TANK, 1, {"dt": 1, "order": 2}, "leave order out"),
        (TANK, 1, {"order": 0}, "order must be"),
        (TANK, 1, {"dt": True}, "dt must be a sampling time"),
        (TANK, 1e9, {"dt": 1}, "samples of dead time needs about"),
        (ct.ss(1e3, 1, 1, 0), 1, {"dt": 1}, "overflows"),
    ],
)
def test_bad_arguments_are_explained(G, delays, options, message):
    with pytest.raises(ValueError, match=message):
        dead_time(G, delays, **options)
