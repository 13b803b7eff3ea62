"""Input as people write it gives the same network as the clean form, or a reason."""

import copy

import control as ct
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from random_networks import assert_same, stacked

from control_dist import Network, couple, models, partition

CHAIN = np.array([[0, 0, 0], [1, 0, 1], [0, 1, 0]])
NAMES = ["pump", "tank 1.5", "valve"]


def nodes(dts=(0.1, 0.1, 0.1), dtype=float):
    random = np.random.default_rng(0)
    systems = []
    for received, sent, dt in zip(CHAIN.sum(1), CHAIN.sum(0), dts, strict=True):
        shapes = [(a, b) for a in (1, sent + 2) for b in (1, received + 2)]
        systems.append(ct.ss(*(random.integers(2, 6, s).astype(dtype) for s in shapes), dt))
    return systems


def with_explicit_zeros(kind):
    def convert(matrix):
        rows, columns = np.indices(matrix.shape).reshape(2, -1)
        return kind(sp.coo_array((matrix.ravel(), (rows, columns))))

    return convert


def as_graph(matrix):
    graph = nx.DiGraph()
    graph.add_nodes_from(NAMES)
    graph.add_weighted_edges_from(
        (NAMES[j], NAMES[i], matrix[i, j]) for i, j in np.argwhere(matrix)
    )
    return graph


FORMS = {
    "list": np.ndarray.tolist,
    "float32": lambda matrix: matrix.astype(np.float32),
    "uint8": lambda matrix: matrix.astype(np.uint8),
    "objects": lambda matrix: matrix.astype(object),
    "matrix": lambda matrix: matrix.view(np.matrix),
    "frame": pd.DataFrame,
    "shuffled frame": lambda matrix: pd.DataFrame(matrix, NAMES, NAMES)[NAMES[::-1]],
    "nullable frame": lambda matrix: pd.DataFrame(matrix).convert_dtypes(),
    "graph": as_graph,
    "multigraph": lambda matrix: nx.MultiDiGraph(as_graph(matrix)),
} | {
    f"{name}_{kind}": with_explicit_zeros(getattr(sp, f"{name}_{kind}"))
    for name in ("coo", "csr", "csc", "bsr", "lil", "dok", "dia")
    for kind in ("array", "matrix")
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_graph_means_the_same(form):
    convert, clean = FORMS[form], Network(nodes(), CHAIN, 1, 1)
    for adjacency in (CHAIN, CHAIN > 0):
        assert_same(Network(nodes(), convert(adjacency), 1, 1, widths=convert(CHAIN)), clean, 0)
    weights = CHAIN * [2, 3, 4]
    assert_same(couple(nodes(), convert(weights)), couple(nodes(), weights), 0)
    assert_same(models.oscillators(1, 2, convert(weights)), models.oscillators(1, 2, weights), 0)


def test_an_undirected_graph_links_both_ways_in_its_own_order():
    graph = nx.Graph([("b", "a", {"weight": 2}), ("a", "c", {"weight": 1})])
    net = couple([ct.ss(0, 1, 1, 0)] * 3, graph)
    np.testing.assert_array_equal(net.A, [[0, 2, 0], [2, 0, 1], [0, 1, 0]])
    assert [node.name for node in net.subsystems] == ["b", "a", "c"]


def test_the_users_objects_are_neither_changed_nor_shared():
    systems, graph = nodes(), with_explicit_zeros(sp.csr_array)(CHAIN.astype(float))
    before = copy.deepcopy(systems)
    built = [Network(systems, graph, 1, 1, widths=graph), couple(systems, graph, diffusive=True)]
    assert graph.nnz == 9
    for system, original in zip(systems, before, strict=True):
        assert_same(system, original, 0)
        system.A[:] = 0
    graph.data[:] = 5
    assert_same(built[0], Network(before, CHAIN, 1, 1), 0)
    assert_same(built[1], couple(before, CHAIN, diffusive=True), 0)


@pytest.mark.parametrize("dtype", [int, np.float32])
def test_other_number_types(dtype):
    net = Network(iter(nodes(dtype=dtype)), CHAIN, np.ones(3, dtype), pd.Series([1, 1, 1]))
    assert_same(net, Network(nodes(), CHAIN, 1, 1), 0)


def test_transfer_functions_are_realized():
    G = ct.tf([[[1], [1]], [[1], [0]]], [[[1, 2], [1, 2]], [[1], [1]]])
    for net in (Network([G, G], [[0, 1], [1, 0]]), couple([G, G], [[0, 1], [1, 0]])):
        g = 1 / (1j + 2)
        np.testing.assert_allclose(net(1j), np.array([[g * g, g], [g, g * g]]) / (1 - g * g))
    whole = {"disturbances": [1], "controls": [1], "performance": [1], "measurements": [1]}
    np.testing.assert_allclose(partition(G, 1, 1, states=[ct.ss(G).nstates], **whole)(1j), G(1j))


@pytest.mark.parametrize(
    ("dts", "dt"),
    [
        ((True, 0.1, None), 0.1),
        ((None, True, True), True),
        ((1, True, 1.0), 1),
        ((None, 0, None), 0),
        ((None, None, None), None),
        ((0.1 + 0.2, 0.3, 0.3), 0.1 + 0.2),
    ],
)
def test_timebases_merge(dts, dt):
    assert repr(Network(nodes(dts), CHAIN).dt) == repr(dt)


@pytest.mark.parametrize("dts", [(None, 0.1, 0.2), (None, True, 0), (True, 1e-9, 2e-9)])
def test_clashing_timebases_name_both_nodes(dts):
    with pytest.raises(ValueError, match=r"node 1 \('tank 1.5'\) has dt=.* but node 2 \('valve'\)"):
        Network(nodes(dts), as_graph(CHAIN))


def test_labels_carry_through_and_stay_distinct():
    first = ct.ss(-1, [[1, 1, 1]], [[1], [1]], 0, inputs=["v", "load", "heat"], name="hall")
    second = ct.ss(first, inputs=["v", "sun", "heat"], outputs=["w", "warmth"], name="attic")
    plain = ct.ss(-1, [[1, 1, 1]], [[1], [1]], 0)
    net = couple([first, second, plain], CHAIN, 1, 1).sample_locally(0.1)
    assert net.input_labels == ["load", "sun", "d[2]", "hall_heat", "attic_heat", "u[2]"]
    assert net.output_labels == ["y[0]", "warmth", "y[2]"]
    assert couple([first] * 3, CHAIN).input_labels[:2] == ["node0_load", "node0_heat"]
    assert net.subsystems[1].input_labels == ["from0[0]", "from2[0]", "sun", "attic_heat"]


def test_a_node_with_no_inputs_can_be_read_back():
    source = ct.ss(np.eye(2), np.zeros((2, 0)), np.eye(2), np.zeros((2, 0)))
    net = Network([source, ct.ss(-1, [[1, 1]], 1, 0)], [[0, 0], [1, 0]])
    np.testing.assert_array_equal(stacked(net.subsystems[0]), stacked(source))


def spoiled(matrix, place, value):
    matrix = matrix.astype(type(value))
    matrix[place] = value
    return matrix


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (
            {"adjacency": spoiled(CHAIN, (1, 2), 0.5)},
            ValueError,
            "node 2 to node 1.*couple.*widths",
        ),
        ({"adjacency": as_graph(2 * CHAIN)}, ValueError, "'pump'.*couple"),
        ({"adjacency": spoiled(CHAIN, (2, 2), 1)}, ValueError, "node 2.*itself"),
        ({"adjacency": spoiled(CHAIN, (0, 1), np.nan)}, ValueError, r"\[0\]\[1\].*finite"),
        ({"adjacency": spoiled(CHAIN, (0, 1), 1j)}, TypeError, "real numbers"),
        ({"adjacency": np.zeros((2, 2))}, ValueError, "3 by 3"),
        ({"adjacency": [[0, 1], [1], [0]]}, ValueError, "differ in length"),
        ({"adjacency": {0: [1]}}, TypeError, "not dict"),
        ({"adjacency": None}, TypeError, "not NoneType"),
        ({"widths": CHAIN.T}, ValueError, r"widths\[0\]\[1\].*no such link"),
        ({"widths": -CHAIN}, ValueError, "whole number"),
        ({"widths": 1.5}, ValueError, "whole number"),
        ({"widths": 3}, ValueError, "node 1 has too few inputs"),
        ({"nmeas": 3}, ValueError, "node 0 has too few outputs.*not the total"),
        ({"ncon": [1, 1]}, ValueError, "each of the 3 nodes"),
        ({"ncon": [1, -1, 1]}, ValueError, "ncon is -1 for node 1"),
        ({"subsystems": []}, ValueError, "at least one node"),
        ({"subsystems": ct.ss(1, 1, 1, 1)}, TypeError, r"\[sys\] \* n"),
        ({"subsystems": [*nodes()[:2], np.eye(3)]}, TypeError, "node 2 must be a StateSpace"),
        (
            {"subsystems": [ct.ss(1, np.inf, 1, 1, name="p")] * 3},
            ValueError,
            r"B of node 0 \('p'\)",
        ),
        ({"subsystems": [ct.tf([1, 0], 1)] * 3}, ValueError, "node 0 is not proper"),
        ({"subsystems": [ct.tf(np.nan, [1, 1])] * 3}, ValueError, "node 0 has a NaN"),
    ],
)
def test_bad_input_is_explained(change, error, message):
    with pytest.raises(error, match=message):
        Network(**{"subsystems": nodes(), "adjacency": CHAIN} | change)


def test_couple_explains_bad_input():
    with pytest.raises(ValueError, match=r"node 0 has too few inputs.*ncoupling"):
        couple(nodes(), CHAIN, ncoupling=3)
    with pytest.raises(ValueError, match=r"w of node 1 to its own v"):
        couple([ct.tf(2, 1), ct.tf(-1, 1)], [[0, 0], [1, 0]], diffusive=True)
