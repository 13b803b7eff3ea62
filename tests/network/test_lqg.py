"""The generalized plant of a physical model and its weights."""

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from random_networks import assert_same, random_network

from control_dist import Network, h2norm, h2syn, lqg_plant, models, partition


def problem(seed, dt):
    random = np.random.default_rng(seed)
    G = ct.ss(*(random.normal(size=shape) for shape in ((5, 5), (5, 2), (3, 5), (3, 2))), dt)
    roots = (random.normal(size=shape) for shape in ((4, 5), (2, 2), (5, 5), (3, 3)))
    return G, {what: root.T @ root for what, root in zip("QRWV", roots, strict=True)}


def classical(G, Q, R, W, V):
    """The observer of `control.lqe` with the gain of `control.lqr`."""
    K = ct.lqr(G, Q, R)[0]
    L = (ct.dlqe if G.dt else ct.lqe)(G.A, np.eye(G.nstates), G.C, W, V)[0]
    return ct.ss(G.A - G.B @ K - L @ (G.C - G.D @ K), L, -K, 0, G.dt)


@pytest.mark.parametrize("seed", range(4))
def test_the_centralized_design_is_lqr_with_lqe(seed):
    G, weights = problem(seed, 0)
    K = h2syn(lqg_plant(G, **weights), 3, 2, structure="centralized")
    for s in (0.1j, 1j, 10j):
        np.testing.assert_allclose(K(s), classical(G, **weights)(s), rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_centralized_design_is_no_worse_than_dlqr_with_dlqe(seed):
    G, weights = problem(seed, 0.1)
    P = lqg_plant(G, **weights)
    K = h2syn(P, 3, 2, structure="centralized")
    assert P.dt == 0.1
    assert h2norm(P.lft(K)) <= h2norm(P.lft(classical(G, **weights))) < np.inf


def weights_of(P, G):
    cost = np.hstack([P.C, P.D[:, -G.ninputs :]])[: -G.noutputs]
    noise = np.vstack([P.B, P.D[-G.noutputs :]])[:, : -G.ninputs]
    return cost.T @ cost, noise @ noise.T


@pytest.mark.parametrize("decades", [0, 8])
def test_singular_weights_are_kept_in_any_units(decades):
    G, weights = problem(0, 0)
    units = np.logspace(-decades, decades, 5)
    weights["Q"] *= np.outer(units, units)
    cost, noise = weights_of(lqg_plant(G, **weights), G)
    for found, pair in ((cost, "QR"), (noise, "WV")):
        wanted = sp.block_diag([weights[what] for what in pair]).toarray()
        np.testing.assert_allclose(found, wanted, rtol=1e-10)


def test_a_motion_without_weight_gets_none_from_rounding():
    ring = np.eye(9) - np.roll(np.eye(9), 1, 0)
    ring *= np.random.default_rng(0).uniform(1, 2, (9, 1))
    P = lqg_plant(ct.ss(np.zeros((9, 9)), np.eye(9), ring, 0), Q=ring.T @ ring)
    assert abs(P.C.sum(1)).max() < 1e-13


def test_rounding_in_rows_that_should_be_zero_is_no_fault():
    Q = [[1, 3e-17, 0], [-1e-17, -2e-17, 1e-17], [0, 2e-17, 1e-18]]
    P = lqg_plant(ct.ss(-np.eye(3), np.ones((3, 1)), np.ones((1, 3)), 0), Q=Q)
    np.testing.assert_array_equal(P.C[:3], np.diag([1, 0, 0]))


@pytest.fixture
def G():
    names = {"states": ["level", "flow"], "inputs": ["pump"], "outputs": ["gauge", "meter"]}
    return ct.ss([[0, 1], [0, -1]], [[0], [1]], np.eye(2), 0, **names)


@pytest.mark.parametrize(
    "Q",
    [
        [4, 0],
        sp.diags_array([4.0, 0]),
        sp.coo_matrix(([1, 3], ([0, 0], [0, 0])), (2, 2)),
        {"level": 4},
        pd.Series({"flow": 0, "level": 4}),
        pd.DataFrame([[0, 0], [4, 0]], ["flow", "level"], ["level", "flow"]),
    ],
)
def test_every_form_of_a_weight_means_the_same(G, Q):
    P = lqg_plant(G, Q=Q)
    assert_same(P, lqg_plant(G, Q=np.diag([4, 0])))
    assert P.state_labels == ["level", "flow"]
    assert P.input_labels == ["w_level", "w_flow", "v_gauge", "v_meter", "pump"]
    assert P.output_labels == ["z_level", "z_flow", "z_pump", "gauge", "meter"]


def test_new_labels_give_way_to_the_users():
    P = lqg_plant(ct.ss(-1, 1, 1, 0, states="a", inputs="w_a", outputs="z_a"))
    assert (P.input_labels[-1], P.output_labels[-1]) == ("w_a", "z_a")
    assert len(set(P.input_labels)) == len(set(P.output_labels)) == 3


@pytest.mark.parametrize(
    ("weights", "error", "message"),
    [
        ({"Q": np.eye(3)}, ValueError, r"Q must be .* 2 states; its shape is \(3, 3\)"),
        ({"R": [1, 1]}, ValueError, "R must be .* 1 input;"),
        ({"R": -1}, ValueError, "R is -1 for the input 'pump'"),
        ({"V": [1, np.nan]}, ValueError, "V is nan for the output 'meter'"),
        ({"W": [[1, 2], [2, 1]]}, ValueError, "W must be positive semidefinite.* -1$"),
        ({"W": [[0, 1e-9], [1e-9, 1]]}, ValueError, "W must be positive semidefinite"),
        ({"Q": [1e20, -1]}, ValueError, "Q is -1 for the state 'flow'"),
        ({"Q": [[1, 1], [0, 1]]}, ValueError, "Q must be symmetric"),
        ({"Q": {"height": 1}}, ValueError, "no state is called 'height'"),
        ({"V": 1j}, TypeError, "V must hold real numbers"),
        ({"V": None}, TypeError, "V must hold real numbers"),
    ],
)
def test_a_bad_weight_is_named(G, weights, error, message):
    with pytest.raises(error, match=message):
        lqg_plant(G, **weights)


@pytest.mark.filterwarnings("ignore:P couples")
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("seed", range(4))
def test_a_network_gives_the_same_plant_on_the_same_nodes(seed, dt):
    random = np.random.default_rng(seed)
    net = random_network(random, 4, dt, density=0.3)[0]
    lists = {key: nodes[::-1] for key, nodes in net.assignment.items()}
    G = partition(ct.ss(net), net.nmeas, net.ncon, **lists)
    sizes = G.nstates, G.ninputs, G.nstates, G.noutputs
    weights = {k: np.diag(random.uniform(1, 2, n)) for k, n in zip("QRWV", sizes, strict=True)}
    for labels in G.assignment["states"]:
        at = [G.state_index[label] for label in labels]
        weights["Q"][np.ix_(at, at)] += 0.5
    P, dense = lqg_plant(G, **weights), lqg_plant(ct.ss(G), **weights)
    assert isinstance(P, Network)
    assert (P.nmeas, P.ncon, P.dt) == (G.noutputs, G.ninputs, dt)
    assert (P.widths != G.widths).nnz == 0
    assert (P.input_labels, P.output_labels) == (dense.input_labels, dense.output_labels)
    assert_same(P, dense)
    rebuilt = Network(
        P.subsystems,
        P.adjacency,
        [len(labels) for labels in P.assignment["measurements"]],
        [len(labels) for labels in P.assignment["controls"]],
        widths=P.widths,
    )
    np.testing.assert_allclose(
        rebuilt(2j)[
            np.ix_(rebuilt.find_outputs(P.output_labels), rebuilt.find_inputs(P.input_labels))
        ],
        P(2j),
        atol=1e-10,
    )


def test_a_weight_between_nodes_is_refused():
    with pytest.raises(ValueError, match=r"W joins the state 'x\[0\]' of node 0 to .* of node 1"):
        lqg_plant(models.triangle(), W=np.ones((6, 6)))


def test_a_transfer_function_keeps_poles_that_lie_far_apart():
    G = ct.tf([1e9], np.poly([-1e-4, -1, -1e6]))
    np.testing.assert_allclose(np.sort(lqg_plant(G).poles().real), [-1e6, -1, -1e-4], rtol=1e-8)
