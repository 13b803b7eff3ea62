"""Standard PIDs, set-point weights, filters, fixed systems, and their products and sums."""

import control as ct
import numpy as np
import pytest
from compiled import compiled_nodes, needs_compiler, run_groups, run_nodes
from scipy.signal import butter
from tuned import differences, lags, posed, sampled_problem

import control_dist as cd
from control_dist import goals
from control_dist.blocks import PID, Custom, LeadLag, LowPass, Notch, Static

s = ct.tf("s")
POINTS = np.array([0.3 + 0.4j, -0.2 + 2j])
TRACKING = goals.Step(inputs="r", outputs="e")
LOADS = goals.Gain(inputs="load", outputs="e")
ROBUST = goals.Sensitivity(1.5)
RESONANT = 1 / (s + 1) * 9 / (s**2 + 0.1 * s + 9)


def loop(G=1 / (s + 1) ** 3, dt=0, **options):
    G = ct.c2d(ct.ss(G), dt) if dt else G
    return cd.partition(cd.tracking_plant(G, **options), 1 + len(options), 1)


def standard(kc, ti, td, n):
    return kc * (1 + 1 / (ti * s) + td * s / (td * s / n + 1))


def notch(frequency, damping, depth):
    width = 2 * damping * frequency
    return (s**2 + depth * width * s + frequency**2) / (s**2 + width * s + frequency**2)


def low_pass(frequency, order):
    return ct.tf(*butter(order, frequency, analog=True))


def lag(time):
    return 1 / (time * s + 1)


FORMS = [
    (PID(form="standard", ti=(1, 5), n=10), lambda p: standard(**p)),
    (PID(form="standard", ti=np.inf, td=0, kc=(0, 2)), lambda p: p["kc"] + 0 * s),
    (Static((0, 1)) * LowPass(order=3), lambda p: p["gain"].item() * low_pass(p["frequency"], 3)),
    (
        (Static((0, 1)) + 0.1 / s) * LowPass((1, 9), 2) * LowPass(5) * lag(0.1),
        lambda p: (p["gain"].item() + 0.1 / s) * low_pass(p["frequency"], 2) * lag(0.2) * lag(0.1),
    ),
    (
        LeadLag(stages=1, gain=(0, 1), times={"lag1": 0.3, "lead1": (1, 2)})
        * Custom(lag, time=(0.1, 0.2, 1)),
        lambda p: p["gain"] * (p["lead1"] * s + 1) * lag(0.3) * lag(p["time"]),
    ),
    (2 * (1 + 0.1 / s) * Static(0.25), lambda p: 0.5 + 0.05 / s),
    (0.5 + 0.2 / s, lambda p: 0.5 + 0.2 / s),
]  # fmt: skip


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize(("block", "form"), FORMS)
def test_the_parameters_are_the_controller(block, form, dt, tmp_path):
    K = cd.tune(loop(dt=dt), LOADS, goals.Sensitivity(2), blocks=block, starts=1)
    cd.save(tmp_path / "K.npz", K)
    expected = form(cd.load(tmp_path / "K.npz").parameters[0])
    expected = expected.sample(dt, "tustin") if dt else expected
    assert ct.ss(K)(POINTS) == pytest.approx(expected(POINTS), rel=1e-8)


def test_the_standard_form_does_as_well_as_the_parallel_one():
    net, soft = loop(), goals.Step(inputs="load", outputs="e")
    one, other = (
        cd.tune(net, soft, ROBUST, blocks=PID(form=f), starts=2) for f in ("standard", "parallel")
    )
    assert one.report[0].value == pytest.approx(other.report[0].value, rel=0.01)
    assert list(one.parameters[0]) == ["kc", "ti", "td", "n"]


def test_a_notch_finds_the_resonance_and_stays_there_when_sampled():
    net, block = loop(RESONANT, 0.3), PID(kd=0) * Notch()
    K = cd.tune(net, TRACKING, ROBUST, blocks=block, starts=1)
    kp, ki, _, _, *rest = K.parameters[0].values()
    assert rest[0] == pytest.approx(3, rel=0.1)
    assert (
        K.report[0].value
        < 0.8 * cd.tune(net, TRACKING, ROBUST, blocks=PID(kd=0), starts=1).report[0].value
    )
    warped = notch(*rest).sample(0.3, "tustin", prewarp_frequency=rest[0])
    expected = (kp + ki / s).sample(0.3, "tustin") * warped
    assert ct.ss(K)(POINTS) == pytest.approx(expected(POINTS), rel=1e-8)


def test_set_point_weights_change_only_the_answer_to_the_set_point():
    net, block = loop(set_points=True), PID(kp=2, ki=0.9, kd=1, tf=0.1, b=None, c=0) * LowPass(20)
    K = cd.tune(net, TRACKING, blocks=block)
    assert list(K.parameters[0]) == ["kp", "ki", "kd", "tf", "b", "c", "frequency"]
    assert 0 <= (b := K.parameters[0]["b"]) <= 1
    on_error, on_r = ct.ss(K)(POINTS)[0]
    whole = (2 + 0.9 / s + s * lag(0.1)) * lag(0.05)
    assert on_error == pytest.approx(whole(POINTS))
    assert on_error + on_r == pytest.approx(((2 * b + 0.9 / s) * lag(0.05))(POINTS))
    assert cd.assess(net, K, ROBUST)[0].value == pytest.approx(
        cd.assess(loop(), whole, ROBUST)[0].value
    )
    assert not ct.ss(cd.tune(net, TRACKING, ROBUST, blocks=PID(kd=0), starts=1))(POINTS)[0, 1].any()


def test_a_start_with_other_weights_keeps_its_feedback():
    net = loop(set_points=True)
    start = cd.tune(net, TRACKING, blocks=PID(kp=2, ki=0.9, kd=1, tf=0.1, b=0, c=0))
    K = cd.tune(net, TRACKING, blocks=PID(form="standard"), start=start, time_limit=0)
    assert ct.ss(K)(1j)[0, 0] == pytest.approx(ct.ss(start)(1j)[0, 0], rel=0.05)


def test_a_design_with_set_points_runs_on_the_bare_plant():
    K = cd.tune(loop(dt=0.2, set_points=True), TRACKING, blocks=PID(kp=1, ki=0.4, kd=0, b=0.5))
    response = cd.sampled_response(1 / (s + 1) ** 3, K, [0, 60], initial_state=[1, 1, 1])
    assert abs(response.outputs[:, -1]).max() < 1e-4


def test_each_set_point_goes_to_the_node_of_its_error():
    G = ct.ss(-np.eye(3), [[1, 5, 0, 1], [5, 1, 0, 0], [0, 1, 1, 0]], np.eye(3), 0)
    P = cd.tracking_plant(G, disturbances=3, measured=3, set_points=True)
    assert P.output_labels[6:] == ["y[0]", "y[1]", "y[2]", "r[0]", "r[1]", "r[2]", "u[3]"]
    np.testing.assert_array_equal(P.D[9:12], np.eye(3, 7))
    for options in {}, {"states": [[1], [2], [0]]}:
        for own in cd.partition(P, 7, 3, **options).assignment["measurements"]:
            assert [w[1:] for w in own if w[0] == "y"] == [w[1:] for w in own if w[0] == "r"]


def test_one_node_weighs_each_set_point_in_its_own_loop_behind_a_decoupler():
    G = ct.ss(-np.eye(2), [[2, 1], [-1, 1]], np.eye(2), 0)
    net = cd.Network([cd.tracking_plant(G, set_points=True)], [[0]], 4, 2)
    decoupler = np.linalg.inv(G.B)
    block = decoupler * PID(kp=(1, 2), ki=(1, 3), kd=0, b=(0.2, 0.6))
    K = cd.tune(net, TRACKING, blocks=block, starts=1)
    kp, ki, _, _, b = K.parameters[0].values()
    expected = decoupler @ np.hstack([np.diag(kp + ki / 2j), np.diag(kp * (b - 1))])
    assert ct.ss(K)(2j) == pytest.approx(expected)


@pytest.mark.parametrize("dt", [0, 0.25])
def test_the_gradient_passes_through_every_block(threads, dt):
    block = PID(form="standard", b=None, c=None) * Notch() + LowPass(order=2) * Static()
    net = loop(dt=dt, set_points=True)
    with np.errstate(divide="ignore"):  # as in `tune`: no control moves a set-point
        structure, x = posed(net, None, goals.H2(inputs="load", outputs="e"), threads, blocks=block)
    problem, x = sampled_problem(structure, x, discount=0.5, stabilising=True)
    expected = differences(lambda at: problem.evaluate(at).soft[0], x)
    assert problem.evaluate(x).jacobian(np.arange(1))[0] == pytest.approx(expected, 1e-4, 1e-7)


@needs_compiler
def test_a_group_of_standard_pids_with_notches_runs_in_c(tmp_path):
    G = ct.c2d(ct.append(ct.ss(RESONANT), ct.ss(1.2 * RESONANT)), 0.1)
    net = cd.partition(cd.tracking_plant(G), 2, 2)
    block = PID(form="standard") * Notch()
    K = cd.tune(net, TRACKING, ROBUST, blocks=block, groups="all", starts=1)
    options = {"limits": (-0.5, 1), "rates": 3}
    y = np.repeat(np.random.default_rng(1).normal(size=(2, 10)), 30, axis=1)
    expected = ct.input_output_response(cd.with_limits(K, **options), 0.1 * np.arange(300), y).y
    nodes = compiled_nodes(cd.export_c(K, tmp_path / "nodes", **options))
    np.testing.assert_allclose(run_nodes(K, nodes, y), expected, atol=1e-9, rtol=0)
    paths = cd.export_c(K, tmp_path / "group", by_group=True, **options)
    np.testing.assert_allclose(run_groups(K, paths, y), expected, atol=1e-9, rtol=0)
    assert expected.min() == -0.5


def test_an_installed_loop_stays_as_it_is_beside_a_new_one():
    installed = 0.3 + 0.2 / s
    K = cd.tune(lags(), TRACKING, ROBUST, blocks=[installed, PID(kd=0)], starts=1)
    assert K.subsystems[0](POINTS) == pytest.approx(installed(POINTS))
    assert K.parameters[0] == {} and "Fixed" in repr(K.parameters)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (PID(b=0.5), r"PID\(b=0.5\) at node 0: .*set_points=True"),
        (PID(kc=1), "kc belongs to form='standard'"),
        (PID(form="standard", kd=0), "kd belongs to form='parallel'"),
        (PID(form="series"), "'parallel' or 'standard'"),
        (PID(form="standard", ti=0), "ti is 0, but a time must be positive"),
        (PID() * Notch(frequency=20), r"PID\(\) \* Notch.*Nyquist frequency is 15.7"),
        (Notch(depth=-1), "depth is -1"),
        (LowPass(order=0), "order"),
        (LeadLag(times={"lag3": 1}), "times has 'lag3'"),
        (ct.tf(1, [1, -0.5], 0.1), "dt=0.1, but the plant dt=0.2"),
        (np.ones((2, 2)) * PID(), r"shape \(2, 2\)"),
        (ct.ss([], [], [], [[1, 2]]), r"shape \(1, 2\)"),
    ],
)
def test_bad_input_is_named(block, message):
    with pytest.raises(ValueError, match=message):
        cd.tune(loop(dt=0.2), TRACKING, blocks=block)
