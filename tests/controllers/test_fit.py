"""Every call reads a controller, and chooses signals, in the same way."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp

import control_dist as cd

s = ct.tf("s")
TIMES = np.linspace(0, 30, 61)


def rooms(names=None):
    room = ct.ss(-1, [[1, 1]], [[1], [1]], 0, inputs=["v", "heat"], outputs=["w", "temp"])
    nodes = dict.fromkeys(names, room) if names else 3 * [room]
    return cd.tracking_plant(cd.couple(nodes, np.eye(3, k=1) + np.eye(3, k=-1), diffusive=True))


@pytest.mark.parametrize("names", [None, ["hall", "west_wing", "no.3"]])
def test_own_name_chooses_a_signal_at_every_node(names):
    net = rooms(names)
    K = cd.Controller(3 * [ct.ss([], [], [], 3)], np.zeros((3, 3)))
    assert [row.name for row in cd.margins(net, K, "heat")] == net.input_labels[-3:]
    own, full = (cd.goals.Gain(outputs=each) for each in ("heat", net.input_labels[-3:]))
    assert cd.assess(net, K, own)[0].value == cd.assess(net, K, full)[0].value
    assert len(cd.compare_steps(net, K, "r[0]", outputs="e_temp")) == 3
    response = cd.forced_response(cd.closed_loop(net, K), TIMES, {"r": 1}, output_indices="heat")
    np.testing.assert_allclose(response.outputs[:, -1], 3 * [0.75])


def test_own_name_serves_where_plants_and_limits_are_made():
    room = ct.ss(-1, [[1, 1, 1]], [[1], [1]], 0, inputs=["v", "sun", "heat"], states="temp")
    G = cd.couple({"hall": room, "attic": room}, 1 - np.eye(2))
    assert cd.dead_time(G, {"heat": 0.3}, dt=0.1).nstates == 2 + 2 * 3
    net = cd.lqg_plant(G, Q={"temp": 4}, R={"heat": 1}, disturbances="sun", measured="sun")
    assert net.input_labels[-2:] == ["hall_heat", "attic_heat"]
    assert np.diag(net.C[:2]).tolist() == [2, 2]
    K = cd.h2tune(net, structure="decentralized", time_limit=0)
    limited = cd.with_limits(K, {"heat": (0, 1), "attic_heat": (0, 2)})
    assert limited.output(0, 1e6 * np.linalg.pinv(K.C) @ [1, 1], np.zeros(4)).tolist() == [1, 2]


def test_a_label_overrides_its_base_name():
    loop = cd.closed_loop(rooms(), np.eye(3))
    response = cd.forced_response(loop, TIMES, {"r[1]": 5, "r": 2})
    np.testing.assert_array_equal(response.inputs[:, 0], [2, 5, 2, 0, 0, 0])


@pytest.mark.parametrize("form", [np.array, sp.csr_array, np.ndarray.tolist])
def test_a_matrix_is_a_controller_everywhere(form):
    net = cd.partition(cd.lqg_plant(ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0)), 2, 2)
    K = form(-np.diag([1.0, 2]))
    norm = ct.norm(net[:-2, :-2])
    assert cd.compare(net, {"K": 0 * np.eye(2)})[0].norm == pytest.approx(norm)
    assert sorted(cd.closed_loop(net, K).poles().real) == pytest.approx([-3, -2])
    assert [row.disk for row in cd.margins(net, K)] == [2, 2]
    assert all(row.stable for row in cd.contingencies(net, K, "nodes"))
    assert cd.assess(net, K, cd.goals.Poles(decay=1))[0].achieved == pytest.approx(2)


def test_a_matrix_is_a_start():
    # With a weight of 1 on x and on u, the best state feedback for ẋ = −x + u + d is 1 − √2.
    P = ct.ss(-1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
    for K in cd.refine(P, -2), cd.h2tune(cd.partition(P, 1, 1), start=[[-2]]):
        assert K.D.item() == pytest.approx(1 - 2**0.5, abs=5e-3)


def test_an_ideal_pid_is_assessed_but_not_tuned():
    G, K = 1 / (s + 1) ** 2, 2 + 1 / s + s
    net = cd.partition(cd.tracking_plant(G), 1, 1)
    # The loop gain is 1 / s, so the error after a step is exp(−t).
    asked = [cd.goals.Step(inputs="r", outputs="e"), cd.goals.Margins(disk=1)]
    assert [row.achieved for row in cd.assess(net, K, asked)] == pytest.approx([0.5**0.5, 2], 1e-4)
    with pytest.raises(ValueError, match=r"start is not proper.*filter its derivative"):
        cd.tune(net, asked, start=K)


def test_a_loop_without_disturbances():
    assert cd.closed_loop(ct.ss(-1, 1, 1, 0), -1).poles() == pytest.approx(-2)


@pytest.mark.parametrize("G", [1 / (s + 1), 2 / (s**2 + 3 * s + 1)], ids=["lag", "two lags"])
def test_steps_under_an_ideal_pid(G):
    K = 3 + 2 / s + 0.5 * s
    table = cd.compare_steps(cd.tracking_plant(G), K, ["r", "load"], outputs="e")
    times = np.linspace(0, 60, 60001)
    for row, loop in zip(table, [ct.feedback(1, G * K), ct.feedback(G, K)], strict=True):
        error = abs(ct.step_response(loop, times).outputs)
        assert row.peak == pytest.approx(error.max(), rel=1e-3)
        assert row.iae == pytest.approx(np.trapezoid(error, times), rel=1e-3)


def test_an_improper_result_names_its_signals():
    with pytest.raises(ValueError, match=r"from 'r\[0\]' to 'effort\[0\]' is not proper"):
        cd.compare_steps(cd.tracking_plant(1 / (s + 1) ** 2), 1 + s, "r")
    with pytest.raises(ValueError, match="more often than the plant integrates"):
        cd.margins(1 / (s + 1), -(s**2))


def test_second_derivatives_and_labels_in_another_order():
    A = np.diag([1.0, 1, 0], 1) - np.diag([1.0, 2, 3, 4])
    B = np.array([[0, 0, 0], [0, 0, 0], [1, 1, 0.5], [1, 0, 1]])
    P = ct.ss(A, B, np.eye(4)[[1, 0, 3]], 0, inputs=["d", "a", "b"], outputs=["z", "p", "q"])
    K = ct.combine_tf([[-0.3 * s**2 - 1, 0.1 + 0 * s], [1 / (s + 1), -0.2 * s - 1 / s]])
    swapped = ct.tf(K[::-1, ::-1], inputs=["q", "p"], outputs=["b", "a"])
    at = P(2j)
    u = np.linalg.solve(np.eye(2) - K(2j) @ at[1:, 1:], K(2j) @ at[1:, 0])
    loop = cd.closed_loop(P, swapped)
    np.testing.assert_allclose(loop(2j)[:, 0], [*(at[:, 0] + at[:, 1:] @ u), *u])
    assert loop.nstates == 6
    norm = ct.norm(loop[0, 0])
    assert cd.compare(P, swapped)[0].norm == pytest.approx(norm)
    assert cd.contingencies(P, swapped, "nodes").intact == pytest.approx(norm)


def two_masses():
    """The sensors are both positions and then both speeds."""
    A = np.block([[np.zeros((2, 2)), np.eye(2)], [np.array([[-2, 1], [1, -2]]), -np.eye(2)]])
    return cd.partition(cd.lqg_plant(ct.ss(A, np.eye(4)[:, 2:], np.eye(4), 0)), 4, 2)


def test_local_controllers_read_their_own_nodes():
    net = two_masses()
    laws = [ct.ss([], [], [], [[-1, -2]]), ct.ss([], [], [], [[-3, -4]])]
    gain = -np.array([[1, 0, 2, 0], [0, 3, 0, 4]])
    loop = cd.closed_loop(net, cd.Controller(laws, np.zeros((2, 2))))
    np.testing.assert_allclose(loop.A, net.A + net.B[:, -2:] @ gain)
    K = cd.Controller(laws, np.zeros((2, 2)))
    np.testing.assert_allclose(net.lft(K).A, loop.A)
    norm = ct.linfnorm(ct.ss(net).lft(ct.ss([], [], [], gain)))[0]
    assert cd.assess(net, K, cd.goals.Gain())[0].value == pytest.approx(norm, rel=1e-5)
    assert cd.compare(net, K, objective="hinf")[0].norm == pytest.approx(norm, rel=1e-5)


def test_lft_follows_labels():
    G = ct.ss(-np.eye(2), np.diag([1, -1]), np.eye(2), 0, inputs=["a", "b"], outputs=["p", "q"])
    K = ct.ss([], [], [], np.diag([-3, 2]), inputs=["e_q", "e_p"], outputs=["b", "a"])
    assert np.diag(cd.partition(cd.tracking_plant(G), 2, 2).lft(K).A) == pytest.approx([-3, -4])


def test_a_design_keeps_its_signals_on_another_pairing():
    P = cd.lqg_plant(ct.ss(-np.eye(2), [[1, 0.5], [0.3, 1]], np.eye(2), 0))
    lists = cd.partition(P, 2, 2).assignment
    K = cd.h2syn(cd.partition(P, 2, 2, **lists))
    crossed = cd.partition(P, 2, 2, **lists | {"measurements": lists["measurements"][::-1]})
    assert cd.compare(crossed, K)[0].norm == pytest.approx(ct.norm(P.lft(ct.ss(K))))


def test_a_misspelt_label_is_not_wired_by_position():
    G = ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0, inputs=["a", "b"], outputs=["p", "q"])
    K = ct.ss([], [], [], -np.eye(2), inputs=["q", "P"], outputs=["a", "b"])
    with pytest.raises(ValueError, match="no measurement called 'P'"):
        cd.closed_loop(G, K)
