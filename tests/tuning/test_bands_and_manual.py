"""Profiles, bands of frequency and loops in manual, against python-control."""

import control as ct
import numpy as np
import pytest
from tuned import differences, lags, noisy_ring, posed, sampled_problem, weak_controller

import control_dist as cd
from control_dist import blocks, goals

s = ct.tf("s")
PROFILE = (s + 0.3) / (s + 2)


def responses(net, K, band=(0, 1e4), opened=()):
    """Frequencies, and at each the loop from d to z and the sensitivities at y and at u."""
    omega = np.linspace(*band, 3000) if band[1] < 1e4 else np.geomspace(1e-4, 1e4, 6000)
    omega = omega[omega <= np.pi / net.dt] if net.dt else omega
    points = np.exp(1j * omega * net.dt) if net.dt else 1j * omega
    P, C = (np.moveaxis(ct.ss(each)(points, squeeze=False), 2, 0) for each in (net, K))
    C[:, list(opened)] = 0
    u, y = C.shape[1:]
    G = P[:, -y:, -u:]
    S = np.linalg.inv(np.eye(y) - G @ C)
    T = P[:, :-y, :-u] + P[:, :-y, -u:] @ C @ S @ P[:, -y:, :-u]
    return omega, T, S, np.linalg.inv(np.eye(u) - C @ G)


def gains(matrices):
    return np.linalg.norm(matrices, 2, axis=(1, 2))


# Each goal, the arguments of `responses`, and the value from those.
TRUTHS = [
    (goals.Gain(2, band=(0.7, 1.5)), {"band": (0.7, 1.5)}, lambda w, T, *_: gains(T).max() / 2),
    (
        goals.Sensitivity(PROFILE),
        {},
        lambda w, T, S, _: (gains(S) / abs(PROFILE(1j * w))).max(),
    ),
    (
        goals.Sensitivity(s, band=(0.5, 2), opened=1),
        {"band": (0.5, 2), "opened": [1]},
        lambda w, T, S, _: (gains(S) / w).max(),
    ),
    (
        goals.Margins(disk=1, opened="u[1]"),
        {"opened": [1]},
        lambda w, T, _, S: abs(S[:, [0, 2], [0, 2]] - 0.5).max(),
    ),
]


@pytest.mark.parametrize(("goal", "arguments", "truth"), TRUTHS, ids=[repr(t[0]) for t in TRUTHS])
@pytest.mark.parametrize("dt", [0, 1])
def test_the_values_and_the_gradient(threads, method, goal, arguments, truth, dt):
    net, K = noisy_ring(dt), weak_controller(dt)
    expected = truth(*responses(net, K, **arguments))
    assert cd.assess(net, K, goal)[0].value == pytest.approx(expected, rel=1e-4)

    problem, x = sampled_problem(*posed(net, K, goal, threads))
    at = problem.evaluate(x)
    assert np.exp(at.merit.soft) == pytest.approx(expected, rel=2e-3)
    top = 1.0 * (at.soft == at.soft.max())
    slope = differences(lambda x: top @ problem.evaluate(x).soft, x, 1e-5)
    gradient = at.gradient(np.append(top, 0 * at.hard))
    assert gradient == pytest.approx(slope, abs=2e-3 * np.linalg.norm(slope))


@pytest.mark.parametrize("band", [(0.9, 1.001), (0.999, 3), (1.01, 3), (0, 0.5)])
def test_a_resonance_beside_the_end_of_a_band(threads, band):
    resonance = 1 / (s**2 + 0.004 * s + 1)
    A, B, C, _ = ct.ssdata(ct.ss(resonance))
    net = cd.partition(ct.ss(A, np.hstack([B, B]), np.vstack([C, C]), 0), 1, 1)
    K, goal = cd.Controller([ct.ss(-1, 1, 0, 0)], [[0]]), goals.Gain(band=band)
    expected = abs(resonance(1j * np.clip(1, *band)))
    assert cd.assess(net, K, goal)[0].value == pytest.approx(expected, rel=1e-4)
    problem, x = sampled_problem(*posed(net, K, goal, threads))
    assert np.exp(problem.evaluate(x).merit.soft) == pytest.approx(expected, rel=1e-4)


def test_the_value_under_s_is_one_over_the_bandwidth():
    net = cd.partition(cd.tracking_plant(1 / (s + 1)), 1, 1)
    (row,) = cd.assess(net, 4 * (s + 1) / s, goals.Sensitivity(s))
    assert row.value == pytest.approx(1 / 4, rel=1e-4)
    assert cd.assess(net, ct.tf(4, 1), goals.Sensitivity(s))[0].value == np.inf


@pytest.mark.parametrize("mixing", [np.eye(2), np.array([[1, 2], [-1, 1]])])
def test_the_integrator_of_a_loop_in_manual_does_not_count(mixing):
    net = lags()
    K = ct.ss(np.zeros((2, 2)), np.eye(2), np.diag([0.1, -0.1]), np.diag([0.2, -0.2]))
    K = ct.similarity_transform(K, mixing)
    expected = gains(responses(net, K, opened=[0])[2]).max()
    (row,) = cd.assess(net, K, goals.Sensitivity(1, opened=0))
    assert row.value == pytest.approx(expected, rel=1e-4)


def test_both_loops_must_be_stable():
    asked = goals.Sensitivity(9, opened=0), goals.Margins(disk=0.1, opened=0)
    # The first loop is unstable in manual, or else in automatic.
    for pole, gain in (1, 3), (-1, -3):
        G = ct.ss(np.diag([pole, -1]), np.eye(2), np.eye(2), 0)
        net, K = cd.partition(cd.tracking_plant(G), 2, 2), ct.ss([], [], [], np.diag([gain, 1]))
        assert [row.value for row in cd.assess(net, K, asked)] == [np.inf] * 2


def test_a_level_cannot_be_left_in_manual():
    G = ct.ss(np.diag([0, -1]), np.eye(2), np.eye(2), 0, inputs=["valve", "heater"])
    net, goal = cd.partition(cd.tracking_plant(G), 2, 2), goals.Sensitivity(2, opened="valve")
    with pytest.raises(cd.SynthesisError, match=r"'valve' opened.*leave out of opened"):
        cd.tune(net, goal, blocks=blocks.Static(), starts=1)


@pytest.mark.parametrize("one_node", [False, True])
def test_a_design_keeps_its_margin_with_either_loop_in_manual(one_node):
    G = ct.combine_tf([[1 / (s + 1) ** 3, 0.6 / (s + 1)], [0.9 / (s + 1), 1 / (s + 1) ** 3]])
    P = cd.tracking_plant(G)
    net = cd.Network([P], [[0]], 2, 2) if one_node else cd.partition(P, 2, 2)
    hard = [goals.Margins(disk=1.3, opened=k) for k in (0, 1)]
    quick = goals.Step(inputs="r", outputs="e")
    K = cd.tune(net, quick, hard, blocks=blocks.PID(kd=0), starts=1)
    peaks = [abs(responses(net, K, opened=[k])[3][:, 1 - k, 1 - k] - 0.5).max() for k in (0, 1)]
    assert 1 / max(peaks) == pytest.approx(1.3, rel=2e-3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: goals.Gain(band=(2, 2)), r"Gain\(band=.*0 <= low < high"),
        (lambda: goals.Sensitivity(2, band=3), "band must be"),
        (lambda: goals.Sensitivity(0 * s), "Sensitivity.*positive"),
        (lambda: cd.tune(lags(0.5), goals.Gain(band=(7, 9))), "band is empty.*6.28"),
        (lambda: cd.tune(lags(), goals.Sensitivity(2, opened="valve")), "opened.*'valve'"),
        (lambda: cd.tune(lags(), goals.Margins(disk=1, opened=[0, 1])), "no loop is left"),
    ],
)
def test_an_error_gives_the_remedy(make, words):
    with pytest.raises(ValueError, match=words):
        make()
