"""Each goal's value against python-control, and its gradient against finite differences."""

import control as ct
import numpy as np
import pytest
from tuned import (
    differences,
    lags,
    loop_gain,
    noisy_ring,
    peak,
    poles_in_s,
    posed,
    sampled_problem,
    sensitivity,
    weak_controller,
)

import control_dist as cd
from control_dist import goals

s = ct.tf("s")
PROFILE = (s + 0.3) / (s + 2)


def damping(loop, low=0.0):
    poles = poles_in_s(loop)
    return (-poles.real / abs(poles))[abs(poles) >= low].min()


def under_profile(loop):
    omega = np.append(0, np.geomspace(1e-3, np.pi if loop.dt else 1e4, 4000))
    response = loop(np.exp(1j * omega) if loop.dt else 1j * omega)
    return (np.linalg.norm(response, 2, axis=(0, 1)) / abs(PROFILE(1j * omega))).max()


def least_disk(net, K):
    S = sensitivity(loop_gain(net, K)[0])
    return 1 / max(peak(S[k, k] - 0.5) for k in (0, 2))


def local_decay(K):
    return min((-poles_in_s(node).real).min() for node in K.subsystems)


# Each goal, and its value from the closed loop, the plant and the controller.
TRUTHS = [
    (goals.H2(2, inputs=[0, 2], outputs=[0, 2]), lambda T, *_: ct.norm(T[[0, 2], [0, 2]]) / 2),
    (goals.Gain(3), lambda T, *_: peak(T) / 3),
    (goals.Gain(inputs=0, outputs=[0, 4]), lambda T, *_: peak(T[[0, 4], [0]])),
    (goals.Gain(PROFILE, outputs=[0, 2]), lambda T, *_: under_profile(T[[0, 2], :])),
    (goals.Sensitivity(1.5), lambda _, P, K: peak(sensitivity(loop_gain(P, K)[1])) / 1.5),
    (goals.Margins(disk=0.5, controls=[0, 2]), lambda _, P, K: 0.5 / least_disk(P, K)),
    (goals.Poles(damping=0.999), lambda T, *_: 0.999 / damping(T)),
    (goals.Poles(decay=0.2), lambda T, *_: 0.2 / (-poles_in_s(T).real).min()),
    (goals.Poles(frequency=2), lambda T, *_: abs(poles_in_s(T)).max() / 2),
    (goals.ControllerPoles(0.1), lambda _, P, K: 0.1 / local_decay(K)),
]
each_goal = pytest.mark.parametrize(("goal", "truth"), TRUTHS, ids=[repr(g) for g, _ in TRUTHS])


@each_goal
@pytest.mark.parametrize("dt", [0, 1])
def test_the_check_finds_the_true_value(goal, truth, dt):
    net, K = noisy_ring(dt), weak_controller(dt)
    (row,) = cd.assess(net, K, goal)
    assert row.value == pytest.approx(truth(ct.ss(net).lft(ct.ss(K)), net, K), rel=1e-5)
    assert (row.goal, row.met, row.model, row.evidence) == (
        repr(goal),
        row.value <= 1,
        0,
        "computed",
    )


def searched(structure, x):
    """The search's value, its gradient, and that from differences, of a mixture of top pieces."""
    problem, x = sampled_problem(structure, x)
    at = problem.evaluate(x)
    weights = 1.0 * (at.soft >= np.sort(at.soft)[-3:][0] - 1e-9)
    expected = differences(lambda x: weights @ problem.evaluate(x).soft, x, 1e-5)
    return np.exp(at.merit.soft), at.gradient(np.append(weights, 0 * at.hard)), expected


def searched_value(structure, x):
    problem, x = sampled_problem(structure, x)
    return np.exp(problem.evaluate(x).merit.soft)


@each_goal
@pytest.mark.parametrize("dt", [0, 1])
def test_the_search_has_the_value_and_its_gradient(threads, method, goal, truth, dt):
    net, K = noisy_ring(dt), weak_controller(dt)
    value, gradient, expected = searched(*posed(net, K, goal, threads))
    assert value == pytest.approx(truth(ct.ss(net).lft(ct.ss(K)), net, K), rel=2e-3)
    assert gradient == pytest.approx(expected, abs=2e-3 * np.linalg.norm(expected))


def pi_loops(dt):
    nodes = [ct.ss(gain * (0.2 + 0.1 / s)) for gain in (1, -1)]
    return cd.Controller([k.sample(dt, "tustin") if dt else k for k in nodes], np.zeros((2, 2)))


@pytest.mark.parametrize("dt", [0, 0.25])
def test_step_is_the_integral_of_the_squared_error(threads, method, dt):
    net, K, goal = lags(dt), pi_loops(dt), goals.Step(2, inputs="r", outputs="e")
    times = np.arange(0, 150, dt or 0.005)
    squares = (ct.step_response(ct.ss(net).lft(ct.ss(K))[:2, :2], times).outputs ** 2).sum((0, 1))
    root = np.sqrt(squares.sum() * dt if dt else np.trapezoid(squares, times))
    assert cd.assess(net, K, goal)[0].achieved == pytest.approx(root, rel=1e-5)
    value, gradient, expected = searched(*posed(net, K, goal, threads))
    assert value == pytest.approx(root / 2, rel=2e-3)
    assert gradient == pytest.approx(expected, abs=1e-4 * np.linalg.norm(expected))


def test_a_step_that_leaves_an_offset_has_no_value():
    gains = ct.ss([], [], [], np.diag([0.2, -0.2]))
    assert cd.assess(lags(), gains, goals.Step(inputs="r", outputs="e"))[0].value == np.inf


def test_an_unstable_loop_meets_no_goal():
    asked = [goal for goal, _ in TRUTHS] + [goals.Step()]
    report = cd.assess(noisy_ring(1), ct.ss([], [], [], 9 * np.eye(3)), asked)
    assert [(row.value, row.met) for row in report] == len(asked) * [(np.inf, False)]


def test_a_narrow_peak_beside_a_zero_is_found(threads):
    G = ct.ss((s**2 + 2e-5 * s + 1.0002) / (s**2 + 2e-5 * s + 1) / (s + 1))
    net = cd.Network([ct.ss(G.A, np.hstack([G.B, G.B]), np.vstack([G.C, G.C]), 0)], [[0]], 1, 1)
    K = cd.Controller([ct.ss([], [], [], [[0.0]])], [[0]])
    assert cd.assess(net, K, goals.Gain())[0].value == pytest.approx(peak(G), rel=1e-5)
    structure, x = posed(net, K, goals.Gain(), threads)
    assert searched_value(structure, x) == pytest.approx(peak(G), rel=1e-4)


def test_the_peak_of_a_long_cascade_of_equal_lags(threads):
    lag = ct.ss(-1, [[1, 1, 0.5]], [[1.1], [1], [1]], 0)
    first = ct.ss(-1, [[1, 0.5]], [[1.1], [1], [1]], 0)
    last = ct.ss(-1, [[1, 1, 0.5]], [[1], [1]], 0)
    net = cd.Network([first, *[lag] * 28, last], np.eye(30, k=-1), 1, 1)
    K = cd.Controller([ct.ss([], [], [], [[0.0]])] * 30, np.zeros((30, 30)))
    structure, x = posed(net, K, goals.Gain(inputs=0, outputs=29), threads)
    assert searched_value(structure, x) == pytest.approx(1.1**29)


@pytest.mark.parametrize("damping", [0.05, 0.2, 0.3, 0.45, 0.6])
def test_the_peak_of_a_cascade_of_equal_resonances(threads, damping):
    """Its poles differ only by rounding, and its peak is narrower than that of one stage."""
    count, random, nodes = 12, np.random.default_rng(0), []
    for k in range(count):
        first, last = k == 0, k == count - 1
        stage = ct.ss([[0, 1], [-1, -2 * damping]], [[0], [1]], [[1, 0]], 0)
        stage = ct.similarity_transform(stage, np.eye(2) + 0.2 * random.normal(size=(2, 2)))
        nodes.append(ct.ss(stage.A, stage.B.repeat(3 - first, 1), stage.C.repeat(3 - last, 0), 0))
    net = cd.Network(nodes, np.eye(count, k=-1), 1, 1)
    K = cd.Controller([ct.ss([], [], [], [[0.0]])] * count, np.zeros((count, count)))
    structure, x = posed(net, K, goals.Gain(inputs=0, outputs=count - 1), threads)
    top = (2 * damping * np.sqrt(1 - damping**2)) ** -count
    assert searched_value(structure, x) == pytest.approx(top, rel=1e-3)


def test_a_band_leaves_other_poles_out():
    G = ct.ss(1 / (s**2 + 0.02 * s + 1) + 1 / (s**2 + 4 * s + 100))
    net, K = cd.partition(cd.lqg_plant(G), 1, 1), ct.tf(0, 1)
    bands = [goals.Poles(damping=0.1, band=band) for band in (None, (2, 50), (20, np.inf))]
    assert [row.achieved for row in cd.assess(net, K, bands)] == pytest.approx([0.01, 0.2, 1])


def test_a_drifting_mode_is_no_pole():
    swing = ct.ss([[0, 1], [0, -3]], [[0], [1]], [[0, 1]], 0)
    net = cd.partition(cd.lqg_plant(swing, Q=np.diag([0, 1])), 1, 1)
    assert cd.assess(net, ct.tf(-7, 1), goals.Poles(decay=5))[0].achieved == pytest.approx(10)


def test_gain_and_phase_ask_for_a_disk():
    net, K = noisy_ring(1), weak_controller(1)
    asked = [goals.Margins(gain=3), goals.Margins(phase=90), goals.Margins(disk=1, gain=2, phase=9)]
    rows = cd.assess(net, K, asked)
    assert [row.value * row.achieved for row in rows] == pytest.approx([1, 2, 1])


def test_outputs_may_be_controls_and_measurements():
    net, K = lags(), pi_loops(0)
    effort = ct.feedback(ct.ss(K), ct.ss(net)[-2:, -2:], sign=1)
    u, y = net.input_labels[-1], net.output_labels[-2:]
    rows = cd.assess(net, K, [goals.Gain(inputs="r", outputs=each) for each in (u, y)])
    expected = peak(effort[1, :]), peak(sensitivity(loop_gain(net, K)[1]))
    assert [row.value for row in rows] == pytest.approx(expected, rel=1e-5)


def test_the_worst_model_is_reported_and_drawn():
    report = cd.assess([lags(gain=gain) for gain in (1, 3, 2)], pi_loops(0), goals.Sensitivity(1.2))
    assert (report[0].model, report.stopped) == (1, None)
    assert "worst at model 1" in report.plot().axes[0, 0].get_title()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: goals.H2(0), r"H2\(0\): limit must be a positive"),
        (lambda: goals.Gain(np.nan), "Gain.*positive"),
        (lambda: goals.Gain(0 * s), "Gain.*positive"),
        (lambda: goals.Step("1"), "Step.*positive"),
        (lambda: goals.Sensitivity(-1), "Sensitivity.*positive"),
        (lambda: goals.Margins(), "disk, gain or phase"),
        (lambda: goals.Margins(gain=0.5), "gain must be .* above 1"),
        (lambda: goals.Margins(phase=180), "phase must be .* below 180"),
        (lambda: goals.Poles(), "needs damping"),
        (lambda: goals.Poles(damping=1.5), "damping must be .* below 1"),
        (lambda: goals.Poles(damping=0.1, band=(2, 1)), "band must be"),
        (lambda: goals.ControllerPoles(0), "decay must be a positive"),
        (lambda: cd.tune(lags(), goals.Gain(inputs="wind")), r"Gain\(inputs='wind'\).*'r\[0\]'"),
        (lambda: cd.tune(lags(), goals.Margins(disk=1, controls=2)), "Margins.*2 controls"),
        (lambda: cd.tune(lags(), goals.Gain(outputs=[])), "outputs is empty"),
        (lambda: cd.tune(lags(), goals.H2()), r"H2\(\).*infinite.*'r\[0\]'"),
        (lambda: cd.tune(lags(), goals.Gain(ct.tf(1, [1, 0], 1))), "profile has dt=1"),
        (lambda: cd.tune(lags(), goals.Step(outputs="e")), "Step.*settle at zero.*integral="),
        (lambda: cd.tune(cd.models.cycle(900), goals.Gain()), r"Gain\(\).*at most 32"),
        (lambda: cd.tune(cd.models.cycle(900), goals.Poles(decay=1)), "Poles.*3,200"),
    ],
)
def test_an_error_names_the_goal(make, words):
    with pytest.raises(ValueError, match=words):
        make()
