"""`with_limits` is the controller until a limit is reached, and then does not wind up."""

import warnings

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as la
import scipy.signal

from control_dist import Controller, h2syn, models, partition, with_limits

DT = 0.5


def respond(system, y):
    times = np.arange(np.shape(y)[-1]) * system.dt
    return ct.input_output_response(system, times, y, squeeze=False).outputs


def pid():
    """Its states are the integral and the derivative's filter."""
    return ct.ss(np.diag([1, 0.4]), [[0.1], [1]], [[1, -0.9]], 3.5, DT)


def changed(system, T):
    back = np.linalg.inv(T)
    return ct.ss(T @ system.A @ back, T @ system.B, system.C @ back, system.D, system.dt)


def wander(rows, steps=300):
    random = np.random.default_rng(0)
    return np.repeat(random.normal(size=(rows, steps // 25)), 25, axis=1)


def textbook_pid(errors, low, high, step):
    integral = lag = last = 0
    for error in errors:
        asked = integral - 0.9 * lag + 3.5 * error
        last = min(max(min(max(asked, last - step), last + step), low), high)
        push, excess = 0.1 * error, asked - last
        if push * excess > 0:
            push = np.sign(push) * max(abs(push) - abs(excess), 0)
        integral, lag = integral + push, 0.4 * lag + error
        yield last


@pytest.mark.parametrize(
    ("low", "high", "rate"),
    [(-1, 2, np.inf), (-np.inf, 1, 0.3), (0.5, 2, 1), (-np.inf, np.inf, 0.2)],
)
def test_every_realization_of_a_pid_holds_only_its_integral(low, high, rate):
    y, G = wander(1), ct.tf(pid())
    expected = list(textbook_pid(y[0], low, high, rate * DT))
    A, B, C, D = scipy.signal.tf2ss(G.num[0][0], G.den[0][0])
    forms = [pid(), G, ct.ss(A, B, C, D, DT), ct.ss(A.T, C.T, B.T, D, DT)]
    forms += [changed(pid(), np.array(T)) for T in ([[1, 0], [3, 1]], [[1e6, 2e6], [-1e-6, 1e-6]])]
    for K in forms:
        u = respond(with_limits(K, (low, high), rate), y)[0]
        np.testing.assert_allclose(u, expected, atol=1e-9)


def test_one_loop_at_its_limit_leaves_the_other_alone():
    y, T = wander(2), np.random.default_rng(1).normal(size=(4, 4))
    K = changed(ct.ss(*(la.block_diag(M, M) for M in ct.ssdata(pid())), DT), T)
    u = respond(with_limits(K, {"y[1]": (-1, 1)}), y)
    np.testing.assert_allclose(u[0], respond(pid(), y[0])[0], atol=1e-9)
    np.testing.assert_allclose(u[1], list(textbook_pid(y[1], -1, 1, np.inf)), atol=1e-9)


@pytest.mark.parametrize(
    "K",
    [
        ct.c2d(ct.tf([1, 0.6, 0.05], [0.3, 1, 0, 0]), DT, "tustin"),
        ct.ss(1, 0.1, [[1], [-2]], [[1], [-1]], DT),
        ct.ss(np.eye(2), np.eye(2) / 10, [[1, 2]], [[1, 1]], DT),
    ],
    ids=["double integrator", "two controls", "two measurements"],
)
def test_the_time_at_a_limit_does_not_matter(K):
    def recovery(wait):
        y = np.tile(np.repeat([1, -0.2], [wait, 60]), (K.ninputs, 1))
        return respond(with_limits(K, (-2, 2)), y)[:, wait:]

    assert recovery(200)[0, 5] < 1.9
    np.testing.assert_allclose(recovery(200), recovery(400), atol=1e-6)


def test_limits_that_are_not_reached_change_nothing():
    net = models.triangle()
    shuffled = partition(
        ct.ss(np.diag([1, 1, 0.5]), np.eye(3)[::-1], np.eye(3), np.eye(3)[::-1], DT),
        3,
        3,
        states=[[2], [0], [1]],
        controls=[[0], [2], [1]],
        measurements=[[2], [0], [1]],
    )
    for K in h2syn(net), shuffled, ct.ss([], [], [], [[2, 1]], DT):
        y = wander(K.ninputs, 25)
        for options in {}, {"limits": (-1e30, 1e30), "rates": 1e30}:
            with warnings.catch_warnings(action="ignore"):
                limited = with_limits(K, **options)
            assert (limited.input_labels, limited.dt) == (K.input_labels, K.dt)
            np.testing.assert_allclose(respond(limited, y), respond(ct.ss(K), y), 1e-10, 1e-12)
    y = wander(3)
    u = respond(with_limits(shuffled, {"y[1]": (-1, 1)}), y)
    np.testing.assert_allclose(u[1], respond(with_limits(ct.ss(1, 1, 1, 1, DT), (-1, 1)), y[1])[0])


@pytest.mark.parametrize("unit", [1, 1e4])
@pytest.mark.parametrize("limits", [(-2, 2), (None, 2)])
def test_continuous_time(unit, limits):
    K, times = with_limits(ct.tf([unit, 1], [unit, 0]), limits), np.linspace(0, 30 * unit, 61)
    wound = ct.input_output_response(K, times, 1, solve_ivp_kwargs={"rtol": 1e-6})
    np.testing.assert_allclose(wound.outputs, np.minimum(1 + times / unit, 2), atol=1e-3)
    assert K.output(0, wound.states[:, -1], [0]) == pytest.approx(1, abs=0.05)


def gates():
    labelled = [ct.ss(pid(), inputs=f"level[{k}]", outputs=f"gate[{k}]") for k in range(3)]
    return Controller(labelled, np.zeros((3, 3)))


@pytest.mark.parametrize(
    ("limits", "rates", "expected"),
    [
        ((None, 1), None, [1, 1, 1]),
        ((0, [1, 2, None]), None, [1, 2, 3.5]),
        ({"gate": (0, 1), "gate[1]": None}, None, [1, 3.5, 1]),
        ({2: (0, 1)}, {"gate[0]": 4}, [2, 3.5, 1]),
        (pd.DataFrame({"high": [2], "low": [0]}, ["gate[1]"]), [None, 8, 2], [3.5, 2, 1]),
        (None, pd.Series({"gate[2]": 2, "gate[0]": 4}), [2, 3.5, 1]),
    ],
)
def test_limits_for_all_or_by_label(limits, rates, expected):
    K = with_limits(gates(), limits, rates)
    np.testing.assert_allclose(K.output(0, np.zeros(K.nstates), np.ones(3)), expected)
    assert K.state_labels[6:] in ([], ["last_gate[0]"]) or K.state_labels[-1] == "last_gate[2]"


@pytest.mark.parametrize(
    ("limits", "rates", "message"),
    [
        ({"gate[1]": (1, -1)}, None, r"'gate\[1\]' are \(1, -1\).*lower first"),
        ((np.nan, 1), None, r"'gate\[0\]' are \(nan"),
        ((np.inf, None), None, r"'gate\[0\]' are \(inf"),
        ({"weir": (0, 1)}, None, "no control is called 'weir'"),
        ({"gate[2]": 5}, None, r"'gate\[2\]' must be \(low, high\)"),
        (18, None, r"\(low, high\) for all"),
        ([(0, 1), (0, 2)], None, "a dict from a control's label"),
        ((0, [1, 2]), None, "each of the 3"),
        (None, {"gate[1]": 0}, r"rate of the control 'gate\[1\]' is 0"),
        (None, {"gate[1]": (-1, 1)}, r"'gate\[1\]'; give one number"),
        (None, {"level[0]": 1}, r"no control is called 'level\[0\]'"),
    ],
)
def test_bad_limits_are_named(limits, rates, message):
    with pytest.raises(ValueError, match=message):
        with_limits(gates(), limits, rates)


def test_rates_need_samples():
    with pytest.raises(ValueError, match=r"not sampled.*c2d"):
        with_limits(ct.tf(1, [1, 0]), rates=1)


def test_an_integrator_far_from_its_control_is_refused():
    sensor, valve = ct.ss(1, 1, 1, 0, 1), ct.ss(0.5, 1, 1, 0, 1)
    with pytest.raises(ValueError, match="node 0 has an integrator that acts only through"):
        with_limits(Controller([sensor, valve], [[0, 0], [1, 0]]), (-1, 1))
