"""Closed loops with their y and u, and the figures of their step responses."""

import io

import control as ct
import numpy as np
import pandas as pd
import pytest

import control_dist as cd

s = ct.tf("s")
COLUMN = ct.ss(
    [[-1, 0.5], [0.2, -0.4]],
    [[1, 0.3], [0, 1]],
    np.eye(2),
    0,
    inputs=["reflux", "steam"],
    outputs=["top", "bottom"],
)


def loops(dt=0):
    G, PI = (ct.c2d(sys, dt) if dt else sys for sys in (COLUMN, ct.ss(0.5 + 2 / s)))
    return cd.partition(cd.tracking_plant(G), 2, 2), cd.Controller([PI, 0.5 * PI], np.zeros((2, 2)))


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_closed_loop_has_z_y_and_u_however_the_controller_is_given(dt):
    net, K = loops(dt)
    G, at = ct.c2d(COLUMN, dt) if dt else COLUMN, 0.3 + 0.8j
    e = np.linalg.solve(np.eye(2) + G(at) @ K(at), np.hstack([np.eye(2), -G(at)]))
    names = {"inputs": ["e_bottom", "e_top"], "outputs": ["steam", "reflux"]}
    backwards = ct.ss(K.A, K.B[:, ::-1], K.C[::-1], K.D[::-1, ::-1], dt, **names)
    for plant, controller in (net, K), (net, backwards), (ct.ss(net), backwards):
        loop = cd.closed_loop(plant, controller)
        assert isinstance(loop, cd.Network) == (controller is K)
        assert loop.output_labels == [*net.output_labels, "reflux", "steam"] and loop.dt == dt
        np.testing.assert_allclose(loop(at), np.vstack([e, K(at) @ e] * 2), atol=1e-12)


def test_a_gain_in_a_frame_is_wired_by_label():
    gain = pd.DataFrame([[1, 2], [3, 4]], ["steam", "reflux"], ["e_top", "e_bottom"])
    net = loops()[0]
    np.testing.assert_allclose(cd.closed_loop(net, gain).A, net.lft([[3, 4], [1, 2]]).A)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_figures_are_those_of_python_control(dt):
    net, K = loops(dt)
    table = cd.compare_steps(net, {"PI": K, "P": 2 * np.eye(2)}, ["r", "load[1]"], size=-3)
    times = np.arange(0, 60, dt or 0.004)
    assert len(table) == 24 and table[0] is table["PI", "r[0]", "e[0]"]
    for name, controller in ("PI", K), ("P", 2 * np.eye(2)):
        loop = -3 * net.lft(controller)
        traces, finals = ct.step_response(loop, times).outputs, loop.dcgain()
        for row in (row for row in table if row.controller == name):
            at = net.output_index[row.output], net.input_index[row.input]
            y, final = traces[at], finals[at]
            assert row.offset == pytest.approx(final, abs=1e-10)
            assert row.peak == pytest.approx(abs(y).max(), rel=1e-4)
            area = abs(y - final).sum() * dt if dt else np.trapezoid(abs(y - final), times)
            assert row.iae == pytest.approx(area, rel=3e-4)
            # Where the output returns to zero, step_info gets the peak as its final value.
            shift = 0 if row.offset else row.peak
            info = ct.step_info(y + shift, times, final_output=final + shift)
            assert row.settling == pytest.approx(info["SettlingTime"], abs=0.005)
            if abs(final - y[0]) < 1e-9:
                assert np.isnan(row[7:9]).all()
                continue
            info = ct.step_info(y - y[0], times, final_output=final - y[0])
            assert row.overshoot == pytest.approx(info["Overshoot"], rel=1e-3, abs=1e-6)
            assert row.rise == pytest.approx(info["RiseTime"], abs=0.005)


def alone(G):
    """The row of a system's own step response."""
    G = ct.ss(G)
    plant = ct.ss(G.A, G.B * [1, 0], G.C * [[1], [0]], G.D * [[1, 0], [0, 0]], G.dt)
    return cd.compare_steps(plant, 0, 0)[0]


@pytest.mark.parametrize("damping", [0.5, 0.01])
@pytest.mark.parametrize(("rate", "unit"), [(1, 1), (1e4, 1e-8), (1e-5, 1e8)])
def test_a_resonance_has_its_closed_form_in_any_units(damping, rate, unit):
    A = rate * np.array([[0, 1 / unit], [-unit, -2 * damping]])
    row = alone(ct.ss(A, [[0], [rate * unit]], [[0, 1 / unit]], 0))
    root = np.sqrt(1 - damping**2)
    assert row.peak == pytest.approx(np.exp(-damping * np.arccos(damping) / root), rel=2e-4)
    assert row.iae * rate == pytest.approx(1 / np.tanh(np.pi * damping / root / 2), rel=2e-4)
    assert row.offset == 0


def test_a_faint_slow_tail_and_a_late_answer_are_waited_for():
    tail = ct.ss(np.diag([-1e3, -1e-6]), [[1e3], [1e-6]], [[1, 1e-7]], 0)
    assert alone(tail).iae == pytest.approx(0.101, rel=1e-4)
    late = alone(cd.dead_time(ct.ss(0.5, 0.5, 1, 0, 2), 700))
    assert late[3:7] == pytest.approx((1, 712, 1, 704))
    fine = alone(ct.ss(1 - 1e-5, 1e-5, 1, 0, 1))
    assert (fine.settling, fine.iae) == pytest.approx((1e5 * np.log(50), 1e5), rel=1e-4)


def test_what_does_not_move_has_zeros():
    twins = ct.ss(np.diag([-3, -3]), [[0.1], [0.7]], [[7, -1]], 0)
    assert alone(twins)[3:7] == (0, 0, 0, 0)
    for dt in 0, 1:
        assert alone(ct.ss([], [], [], -2, dt))[3:7] == (2, 0, -2, 0)


def test_a_loop_that_outlasts_the_simulation_says_so(monkeypatch):
    monkeypatch.setattr("control_dist.simulation.settling._MOST_STRETCHES", 5)
    with pytest.warns(UserWarning, match="lower bounds"):
        assert 0 < alone(1 / (s**2 + 1e-3 * s + 1)).settling < 2e3 * np.log(50)


def test_an_angle_that_nobody_sees_may_drift():
    A, B = [[0, 1], [0, -1]], [[0, 0], [1, 1]]
    row = cd.compare_steps(ct.ss(A, B, [[0, 1], [0, 1]], 0), -3, 0)[0]
    assert row[3:7] == pytest.approx((0.25, np.log(50) / 4, 0.25, 1 / 16), rel=1e-4)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_large_ring_answers_like_a_small_one_and_is_never_dense(dt, monkeypatch):
    def figures(count):
        ring = np.roll(np.eye(count), 1, 1)
        net = cd.models.oscillators(1, 2, ring + ring.T, dt=dt)
        K = cd.Controller([ct.ss([], [], [], -2.0, dt)] * count, 0 * ring)
        assert isinstance(cd.closed_loop(net, K), cd.Network)
        return [row[3:7] for row in cd.compare_steps(net, K, 0, outputs=["z[2]", "u[0]"])]

    small = figures(30)
    monkeypatch.delattr("control_dist.network.interconnect.wiring.Wiring.dense")
    np.testing.assert_allclose(figures(400), small, rtol=1e-3)


def test_the_picture_has_the_stable_loops_and_names_stay_text():
    net, K = loops()
    named = {r"_$\bad$": K, "<wrong sign>": -1 * K}
    table = cd.compare_steps(net, named, "r", size={"r[1]": 2, "r[0]": 1}, outputs=["e", "steam"])
    assert table["<wrong sign>"][3:9] == (np.inf,) * 6 and "&lt;wrong" in table._repr_html_()
    assert list(pd.DataFrame(table).columns[:4]) == ["controller", "input", "output", "peak"]
    plot = table.plot()
    plot.figure.savefig(io.BytesIO())
    assert plot.axes.shape == (3, 2) and table.plot("r[1]", "e").axes.shape == (2, 1)
    assert [text.get_text() for text in plot.figure.legends[0].get_texts()] == [
        r"_$\bad$",
        "set-point",
    ]
    ((times, steam),) = (line.get_data() for line in plot.lines[2, 1])
    loop = cd.closed_loop(net, K)["steam", "r[1]"]
    truth = 2 * ct.step_response(loop, np.linspace(0, times[-1], 2000))[1]
    np.testing.assert_allclose(
        np.interp(np.linspace(0, times[-1], 2000), times, steam), truth, 2e-3
    )


def test_the_picture_of_a_tracking_plant_has_the_process_value_and_its_set_point():
    net, K = loops()
    plot = cd.compare_steps(net, K, "r[1]", size=2, outputs=["e", "e_bottom"]).plot()
    assert [ax.get_ylabel() for ax in plot.axes[:, 0]] == ["top", "bottom", "bottom"]
    for ax, set_point in zip(plot.axes[:, 0], [0, 2, 2], strict=True):
        value, level = (line.get_ydata() for line in ax.lines)
        assert (value[0], value[-1], level[0]) == pytest.approx((0, set_point, set_point), abs=0.04)
    # These names alone do not make a set-point.
    lag = ct.ss(-1, [[1, 1]], [[1], [1]], 0, inputs=["r[0]", "u"], outputs=["e[0]", "y"])
    assert cd.compare_steps(lag, -1, 0).plot().axes[0, 0].get_ylabel() == "e[0]"


@pytest.mark.parametrize(("ki", "scale"), [(20, "linear"), (0.05, "symlog")])
def test_a_brief_dip_before_a_long_tail_gets_logarithmic_time(ki, scale):
    plant = cd.tracking_plant(1 / (0.1 * s + 1) / (0.2 * s + 1))
    plot = cd.compare_steps(plant, 9 + ki / s, "load", outputs="e").plot()
    assert plot.axes[0, 0].get_xscale() == scale


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"inputs": "reflux"}, ValueError, r"inputs has 'reflux'.*r\[0\]"),
        ({"inputs": []}, ValueError, "at least one"),
        ({"outputs": "level"}, ValueError, "outputs has 'level'"),
        ({"size": np.nan}, ValueError, "size"),
        ({"size": [1, 2, 3]}, ValueError, "one for each"),
        ({"controllers": {}}, ValueError, "no controller"),
        ({"controllers": {"one": 1 / s}}, ValueError, "controller 'one' has 1 inputs"),
        ({"controllers": ct.nlsys(None, lambda *_: 0, inputs=2, outputs=2)}, TypeError, "lineari"),
    ],
)
def test_bad_arguments_are_named(changes, error, message):
    net, K = loops()
    with pytest.raises(error, match=message):
        cd.compare_steps(net, **{"controllers": K, "inputs": "r"} | changes)


def test_a_far_node_is_flat_and_a_quick_rise_is_spread_out():
    A = -np.eye(40) + 0.3 * (np.eye(40, k=1) + np.eye(40, k=-1))
    plant = cd.tracking_plant(ct.ss(A, np.eye(40), np.eye(40), 0))
    K = ct.ss(0 * A, np.eye(40), 0.3 * np.eye(40), 9 * np.eye(40))
    plot = cd.compare_steps(plant, K, ["r[0]", "r[39]"], outputs=["e[0]", "e[39]"]).plot()
    assert not plot.lines[1, 0][0].get_ydata().any()
    assert plot.axes[0, 0].get_xscale() == "symlog"
