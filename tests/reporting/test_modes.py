"""`modes` against dense decompositions, closed forms and finite differences."""

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from cases import power_grids

import control_dist as cd


def chain(count=4, stiffness=1.0):
    """Masses on springs with a force and a speed at each. Nothing holds the chain in place."""
    masses = np.linspace(1, 2, count)
    laplacian = (
        np.diag(np.r_[1, np.full(count - 2, 2), 1]) - np.eye(count, k=1) - np.eye(count, k=-1)
    )
    A = np.block(
        [[np.zeros((count, count)), np.eye(count)], [-stiffness * laplacian, -0.05 * np.eye(count)]]
    )
    A[count:] /= masses[:, None]
    B = np.vstack([np.zeros((count, count)), np.diag(1 / masses)])
    C = np.eye(count, 2 * count, count)
    states = [[k, count + k] for k in range(count)]
    return cd.partition((A, B, C, 0), count, count, states=states)


def assert_agrees_with_dense(table, A, B, C, states, controls):
    poles, right = np.linalg.eig(A)
    left = np.linalg.inv(right)
    expected = np.flatnonzero((poles.imag > 1e-6) | ((poles.real > 1e-6) & (poles.imag == 0)))
    assert len(table) == len(expected) > 0
    for k in expected:
        row = min(table, key=lambda row, k=k: abs(row.pole - poles[k]))
        shares = abs(left[k] * right[:, k])
        residues = (left[k] @ B) * (C @ right[:, k])
        assert row.pole == pytest.approx(poles[k], rel=1e-9)
        assert [row.participation[name] for name in states] == pytest.approx(
            shares / shares.sum(), abs=1e-8
        )
        assert [row.residues[name] for name in controls] == pytest.approx(
            residues, abs=1e-7 * abs(residues).max() + 1e-14
        )


def test_an_open_network_agrees_with_a_dense_decomposition():
    net = chain()
    table = cd.modes(net)
    assert_agrees_with_dense(table, net.A, net.B, net.C, net.state_labels, net.input_labels)
    assert [row.damping for row in table] == sorted(row.damping for row in table)
    for values in table[0].participation, table[0].residues:
        assert (np.diff(np.abs(list(values.values()))) <= 0).all()
    with pytest.raises(KeyError):
        table[0].participation["no such state"]


@pytest.mark.skipif(not power_grids.FOLDER.exists(), reason="shared/data is absent")
def test_npcc_agrees_with_a_dense_decomposition():
    (grid,) = power_grids.read_grids("npcc")
    net = power_grids.as_network(grid)
    matrices = power_grids.state_matrices(grid)
    assert_agrees_with_dense(cd.modes(net), *matrices, net.state_labels, net.input_labels[24:])


@pytest.mark.parametrize("dt", [0, 0.1])
def test_residues_of_a_closed_loop_predict_a_change_of_gain(dt):
    net = chain()
    plant = ct.c2d(ct.ss(net.A, net.B, net.C, 0), dt) if dt else net
    lag = ct.ss(-np.eye(4), np.eye(4), -0.3 * np.eye(4), 0)
    K = ct.c2d(lag, dt) if dt else lag
    table = cd.modes(plant, K)
    nudged = ct.feedback(plant, K + np.diag([0, 1e-7, 0, 0]), sign=1).poles()
    for row in table:
        move = nudged[abs(nudged - row.pole).argmin()] - row.pole
        assert move / 1e-7 == pytest.approx(row.residues["u[1]"], rel=1e-4, abs=1e-6)
        s = np.log(row.pole) / dt if dt else row.pole
        assert (row.frequency, row.damping) == pytest.approx((abs(s), -s.real / abs(s)))
    assert len(table) >= 3


def test_units_of_states_change_nothing():
    net = chain()
    units = 10.0 ** np.random.default_rng(0).uniform(-6, 6, net.nstates)
    scaled = ct.ss(net.A * units / units[:, None], net.B / units[:, None], net.C * units, 0)
    for row, other in zip(cd.modes(net), cd.modes(scaled), strict=True):
        assert other.participation == pytest.approx(row.participation, abs=1e-9)
        assert other.residues == pytest.approx(row.residues, abs=1e-9)


def test_rounding_makes_no_mode_of_integrators_or_repeated_lags():
    for seed in range(10):
        turn = np.random.default_rng(seed).normal(size=(6, 6))
        A = la.block_diag([[0, 1], [0, 0]], -np.eye(3) + np.eye(3, k=1), 0.01)
        system = ct.ss(turn @ A @ np.linalg.inv(turn), np.ones((6, 1)), np.ones((1, 6)), 0)
        (row,) = cd.modes(system)
        assert (row.pole, row.damping) == pytest.approx((0.01, -1))


def test_the_residues_of_a_repeated_mode_add_up():
    laplacian = 2 * np.eye(5) - np.roll(np.eye(5), 1, 0) - np.roll(np.eye(5), -1, 0)
    A = np.block([[np.zeros((5, 5)), np.eye(5)], [-laplacian - np.eye(5), -0.1 * np.eye(5)]])
    first, second, *_ = cd.modes(ct.ss(A, np.eye(10, 5, -5), np.eye(5, 10, 5), 0))
    expected = 2 / 5 * first.pole / (2j * first.pole.imag)
    assert first.residues["u[2]"] + second.residues["u[2]"] == pytest.approx(expected)


def one_way_row(count, closed):
    """Equal oscillators, each driven by the one before."""
    ahead = sp.eye_array(count, k=-1) + closed * sp.eye_array(count, k=count - 1)
    A = sp.kron(sp.eye_array(count), [[0, 1], [-4, -0.4]]) + sp.kron(ahead, [[0, 0], [3, 0]])
    B = sp.kron(sp.eye_array(count), [[0], [1]])
    return cd.partition((A, B, B.T, 0), count, count, states=[2] * count)


def test_a_long_cascade_is_taken_node_by_node_and_a_ring_is_refused():
    table = cd.modes(one_way_row(1700, closed=False))
    assert [row.damping for row in table] == pytest.approx([0.1] * 1700)
    assert {len(row.residues) for row in table} == {1}
    with pytest.raises(ValueError, match=r"at most 3,200 .* 3,400"):
        cd.modes(one_way_row(1700, closed=True))


def test_models_band_and_damping_select_rows():
    models = {"soft": chain(), "<stiff>": chain(stiffness=9)}
    everything = cd.modes(models)
    table = cd.modes(models, band=(1, 4), damping=0.015)
    wanted = [row for row in everything if 1 <= row.frequency <= 4 and row.damping < 0.015]
    assert list(table) == wanted and 0 < len(wanted) < len(everything)
    assert {row.model for row in cd.modes(list(models.values()))} == {0, 1}
    assert "<stiff>" in repr(table) and "&lt;stiff&gt;" in table._repr_html_()
    assert list(pd.DataFrame(table))[:4] == ["pole", "frequency", "damping", "model"]
    assert "No oscillating" in repr(cd.modes(models, band=(100, None)))


def test_the_mode_of_a_dead_time_solves_the_characteristic_equation():
    plant = cd.tracking_plant(cd.dead_time(ct.tf(1, [1, 1]), 1.0))
    pole = cd.modes(cd.partition(plant, 1, 1), 2)[0].pole
    assert abs(pole + 1 + 2 * np.exp(-pole)) < 1e-2


@pytest.mark.parametrize(
    ("arguments", "message"), [({"band": (2, 1)}, "low < high"), ({"damping": 5}, "0.05 for 5%")]
)
def test_bad_limits_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        cd.modes(chain(), **arguments)


def test_pictures_show_the_poles_and_each_nodes_share():
    net = chain()
    table = cd.modes([net, chain(stiffness=4)], -0.1 * np.eye(4))
    drawn = np.concatenate([line.get_xydata() @ [1, 1j] for line in table.plot().lines[0, 0]])
    assert np.sort(drawn) == pytest.approx(np.sort([row.pole for row in table]))
    shares = [sum(map(table[1].participation.get, own)) for own in net.assignment["states"]]
    (discs,) = table.plot(1).axes[0, 0].collections
    assert sorted(discs.get_array()) == pytest.approx(100 * np.sort(shares))
    cd.modes(net, damping=0).plot().figure.canvas.draw()
    with pytest.raises(IndexError, match="no mode 99"):
        table.plot(99)
