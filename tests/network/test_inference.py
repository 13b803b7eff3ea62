"""Partitions that are inferred, split to a size, or made from sparse matrices."""

import json
from itertools import combinations

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from heat import heat_matrices, heat_network
from hypothesis import given
from hypothesis import strategies as st
from plants import DATA, SHARED_PLANTS, shared_plant
from random_networks import assert_same, random_network
from strategies import seeds, timebases

from control_dist import Network, h2norm, h2tune, lqg_plant, models, partition

pytestmark = pytest.mark.filterwarnings("ignore:P couples")

KEYS = "states", "disturbances", "controls", "performance", "measurements"


def in_other_units(P, random):
    x, u, y = (10 ** random.uniform(-8, 8, n) for n in (P.nstates, P.ninputs, P.noutputs))
    names = {"states": P.state_labels, "inputs": P.input_labels, "outputs": P.output_labels}
    x, y = x[:, None], y[:, None]
    return ct.ss(x * P.A / x.T, x * P.B * u, y * P.C / x.T, y * P.D * u, P.dt, **names)


@pytest.mark.parametrize("count", range(len(KEYS)))
@pytest.mark.parametrize("model", [models.cycle(7), models.cycle(7, dt=0), models.power_areas()])
def test_any_of_the_lists_give_the_others(model, count):
    lists = model.assignment
    for keys in combinations(KEYS, count):
        net = partition(ct.ss(model), model.nmeas, model.ncon, **{k: lists[k] for k in keys})
        assert net.assignment == lists


def test_sizes_tell_the_nodes_where_everything_is_coupled():
    model = models.cycle(6, dt=0)
    P = in_other_units(ct.c2d(model, 0.1), np.random.default_rng(0))
    assert partition(P, 6, 6).assignment == model.assignment


@given(seeds, st.integers(1, 6), timebases, st.sets(st.sampled_from(KEYS)), st.integers(0, 3))
def test_the_result_is_the_plant_and_can_be_read_back(seed, count, dt, keys, most):
    random = np.random.default_rng(seed)
    model = random_network(random, count, dt, density=random.uniform(0, 1))[0]
    P, sizes = ct.ss(model), (model.nmeas, model.ncon)
    lists = {key: model.assignment[key] for key in keys}
    net = partition(P, *sizes, **lists, max_states=most or None)
    assert_same(net, P)
    found = net.assignment
    if most:
        assert max(map(len, found["states"])) <= most
    else:
        assert net.nnodes == (count if keys else max(model.ncon, 1))
        assert found | lists == found
    again = partition(P, *sizes, **found)
    assert again.assignment == found and (again.widths != net.widths).nnz == 0
    other = partition(in_other_units(P, random), *sizes, **lists, max_states=most or None)
    assert other.assignment == found


@pytest.mark.parametrize("name", SHARED_PLANTS)
def test_units_do_not_matter_on_real_plants(name):
    P, model = shared_plant(name, "continuous")
    other = in_other_units(P, np.random.default_rng(0))
    first, second = (partition(plant, model.nmeas, model.ncon) for plant in (P, other))
    assert first.assignment == second.assignment


@pytest.mark.parametrize("name", ["kundur", "pools", "masses"])
def test_inferred_nodes_lead_to_a_design_near_the_optimum(name):
    if not (path := DATA / "field" / f"{name}.npz").exists():
        pytest.skip("the field plants are absent")
    with np.load(path) as record:
        P = ct.ss(*(record[key] for key in "ABCD"))
        net = partition(P, int(record["nmeas"]), int(record["ncon"]))
    optimum = json.loads(path.with_name("reference.json").read_text())[name]["central"]
    assert h2norm(P.lft(h2tune(net))) < 1.03 * optimum


def test_units_do_not_matter_along_a_chain_too_long_for_conjugate_gradients():
    random, n = np.random.default_rng(0), 3000
    A = sp.diags_array(list(random.uniform(0.1, 1, (2, n - 1))), offsets=[-1, 1])
    A, B = A + sp.eye_array(n, k=2), sp.eye_array(n, format="csc")[:, ::100]
    T = sp.diags_array(10 ** random.uniform(-8, 8, n))
    first = partition((A, B, B.T, 0), 30, 30)
    second = partition((T @ A @ T.power(-1), T @ B, B.T @ T.power(-1), 0), 30, 30)
    assert first.assignment == second.assignment


def test_ties_are_settled_alike_in_any_units():
    P = lqg_plant(ct.ss(*(matrix.toarray() for matrix in heat_matrices(12, 9))))
    other = in_other_units(P, np.random.default_rng(0))
    first, second = (partition(plant, 9, 9, max_states=7) for plant in (P, other))
    assert first.assignment == second.assignment
    assert first.assignment["controls"][:9] == [[f"u[{k}]"] for k in range(9)]


def test_each_integrator_of_a_ring_gets_one_of_the_differences():
    ring = (np.eye(8) - np.roll(np.eye(8), 1, 0))[[3, 0, 7, 1, 6, 2, 5, 4]]
    net = partition(lqg_plant(ct.ss(np.zeros((8, 8)), np.eye(8), ring, 0)), 8, 8)
    assert [len(labels) for labels in net.assignment["measurements"]] == 8 * [1]


def test_a_disturbance_that_acts_everywhere_is_no_shortcut():
    A = np.eye(9, k=1) - 3 * np.eye(9) + np.eye(9, k=-1)
    B = np.column_stack([np.ones(9), np.eye(9)[:, [1, 4, 7]]])
    net = partition(ct.ss(A, B, B.T, 0, states=list("abcdefghi")), 3, 3)
    assert net.assignment["states"] == [list("abc"), list("def"), list("ghi")]


def test_a_grid_is_cut_nearly_as_well_as_by_squares():
    A = heat_matrices(20, 1)[0]
    net = partition((A, sp.eye_array(400), sp.eye_array(400), 0), 0, 0, max_states=25)
    assert max(map(len, net.assignment["states"])) <= 25
    # Sixteen squares have 24 common sides of five cells, each crossed both ways.
    assert net.widths.sum() <= 1.25 * 240


def test_signals_stay_within_the_node_that_they_were_given():
    model = models.cycle(8)
    lists = {"states": {"west": 8, "east": 8}, "controls": {"east": [0], "west": range(1, 8)}}
    net = partition(ct.ss(model), 8, 8, **lists, max_states=4)
    assert [node.name for node in net.subsystems] == ["west", "east", "west_2", "east_3"]
    assert net.assignment["controls"][1] == ["u[0]"]
    assert net.assignment["controls"][3] == []


def test_series_are_matched_by_their_labels():
    states = pd.Series({"a": [0, 1], "b": [2, 3, 4, 5]})
    net = partition(
        models.triangle(), 3, 3, states=states, controls=pd.Series({"b": [1, 2], "a": 1})
    )
    assert net.assignment["controls"] == [["u[0]"], ["u[1]", "u[2]"]]
    with pytest.raises(ValueError, match=r"labels of controls .* no node is called 'c'"):
        partition(models.triangle(), 3, 3, states=states, controls={"a": 1, "c": 2})


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_matrix, sp.coo_array, sp.lil_array, list])
@pytest.mark.parametrize("dt", [None, 0, 0.5, True])
def test_matrices_give_what_their_system_gives(form, dt):
    model = models.cycle(5)
    matrices = model.A, model.B, model.C, model.D
    net = partition(tuple(map(form, matrices)), 5, 5, dt=dt)
    dense = partition(ct.ss(*matrices, dt or 0), 5, 5)
    assert net.assignment == dense.assignment
    assert net.dt == dense.dt and (net.dt is True) == (dt is True)
    assert_same(net, dense, 0)


def test_a_stored_zero_is_no_link_and_is_left_as_it_was():
    A = sp.csr_array(([-1.0, 0.0, -1.0], [0, 1, 1], [0, 2, 3]))
    assert partition((A, np.eye(2), np.eye(2), 0), 2, 2).widths.nnz == 0
    assert A.nnz == 3


def test_frames_are_matched_by_their_labels():
    A = pd.DataFrame([[2, -1], [-3, 0]], ["p", "q"], ["q", "p"])
    B, C = pd.DataFrame({"pump": {"q": 1, "p": 0}}), pd.DataFrame([[0, 5]], ["gauge"], ["q", "p"])
    net = partition((A, B, C, 0), 1, 1)
    assert_same(net, ct.ss([[-1, 2], [0, -3]], [[0], [1]], [[5, 0]], 0))
    assert net.state_labels + net.input_labels + net.output_labels == ["p", "q", "pump", "gauge"]
    with pytest.raises(ValueError, match=r"rows of B .* no state is called 'r'"):
        partition((A, B.rename(index={"q": "r"}), C, 0), 1, 1)


I2 = sp.eye_array(2)


@pytest.mark.parametrize(
    ("P", "options", "error", "message"),
    [
        ((I2, I2, I2), {}, ValueError, "it has 3 items"),
        ((I2, np.ones((3, 1)), I2, 0), {}, ValueError, "B must be 2 by 1"),
        ((np.ones((2, 3)), I2, I2, 0), {}, ValueError, "A must be 2 by 2"),
        ((I2, I2, I2, 1), {}, ValueError, "D must be a matrix"),
        ((I2, I2, np.inf * I2, 0), {}, ValueError, r"C\[0, 0\] is inf"),
        ((1j * I2, I2, I2, 0), {}, TypeError, "A must hold real numbers"),
        ((I2, I2, I2, 0), {"states": pd.DataFrame([[0, 1]])}, TypeError, "not a DataFrame"),
        ((I2, I2, I2, 0), {"dt": -1}, ValueError, "dt must be"),
        ((I2, I2, I2, 0), {"max_states": 0}, ValueError, "max_states must be"),
        (ct.ss(-1, 1, 1, 0), {"dt": 0.1}, ValueError, "P has dt=0 but the call has dt=0.1"),
    ],
)
def test_bad_matrices_are_explained(P, options, error, message):
    with pytest.raises(error, match=message):
        partition(P, 1, 1, **options)


@pytest.mark.parametrize("most", [20, None])
def test_a_plant_too_large_for_dense_matrices(most):
    count = 100 if most else 2
    A, B, C, _ = heat_matrices(110, count)
    P = heat_network(110, count, max_states=most)
    net = partition(P, count, count, max_states=most)
    assert isinstance(P, Network)
    with pytest.raises(ValueError, match="dense matrices"):
        _ = net.A
    random = np.random.default_rng(0)
    x, u = random.normal(size=net.nstates), np.zeros(net.ninputs)
    u[-count:] = random.normal(size=count)
    np.testing.assert_allclose(net.dynamics(0, x, u), A @ x + B @ u[-count:], atol=1e-12)
    np.testing.assert_allclose(net.output(0, x, u)[-count:], C @ x, atol=1e-12)


@pytest.mark.parametrize(("count", "dead"), [(4, 1), (5, 6), (300, 2)])
def test_each_gate_of_a_canal_gets_the_level_that_it_fills(count, dead):
    random = np.random.default_rng(0)
    per_area, pool = sp.diags_array(1 / random.uniform(2, 9, count)), np.eye(dead + 1)
    first, last = pool[:, :1], pool[:, -1:]
    A = sp.kron(sp.eye_array(count), np.diag(first[:, 0]) + np.eye(dead + 1, k=1))
    B = sp.kron(sp.eye_array(count), last) - sp.kron(per_area @ sp.eye_array(count, k=1), first)
    gates = random.permutation(count)
    C = sp.kron(sp.eye_array(count), first.T)
    lists = partition((A, B.tocsc()[:, gates], C, 0), count, count, dt=1).assignment
    assert lists["measurements"] == [[f"y[{k}]"] for k in gates]
    assert all(f"x[{k * (dead + 1)}]" in x for k, x in zip(gates, lists["states"], strict=True))


def test_a_control_takes_no_sensor_that_it_cannot_move():
    G = ct.ss(-np.eye(2), np.eye(2), [[1, 0], [2, 0]], 0)
    assert partition(G, 2, 2).assignment["measurements"] == [["y[0]", "y[1]"], []]
