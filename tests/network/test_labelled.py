"""Labelled data is matched by label, and labels that do not match are named."""

import control as ct
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from random_networks import assert_same

from control_dist import Network, couple, forced_response, initial_response, models
from control_dist.network.network import parts_of
from control_dist.network.reading import arguments

ABC, BCA = list("abc"), list("bca")
GRAPH = pd.DataFrame(1 - np.eye(3), ABC, ABC)
WIDTHS = pd.DataFrame([[0, 1, 1], [2, 0, 1], [1, 1, 0]], ABC, ABC)
WEIGHTS = pd.DataFrame([[0, 1, 2], [3, 0, 4], [5, 6, 0]], ABC, ABC)
MASSES = pd.Series([1.0, 2.0, 4.0], ABC)


def systems(names=(None, None, None)):
    return [
        ct.ss(-1 - k, np.ones((1, 6)), np.ones((6, 1)), 0, name=name)
        for k, name in enumerate(names)
    ]


def masses_of(net):
    return [1 / node.B[1, -1] for node in net.subsystems]


@pytest.mark.parametrize("masses", [MASSES[BCA], MASSES[BCA].to_dict(), pd.Series([1, 2, 4])])
@pytest.mark.parametrize("graph", [GRAPH, nx.complete_graph(ABC)])
def test_parameters_follow_the_graphs_labels(masses, graph):
    assert masses_of(models.oscillators(masses, 1, graph, dt=0)) == [1, 2, 4]


def test_whole_numbers_are_labels_too():
    masses = pd.Series([1.0, 2.0, 4.0])
    assert masses_of(models.oscillators(masses, 1, nx.path_graph([2, 0, 1]), dt=0)) == [4, 1, 2]
    assert masses_of(models.oscillators(masses[::-1], 1, np.ones((3, 3)), dt=0)) == [1, 2, 4]
    as_in_a_file = pd.DataFrame(WEIGHTS.to_numpy(), [7, 8, 9], ["7", "8", "9"])[["9", "7", "8"]]
    assert_same(couple(systems(), as_in_a_file), couple(systems(), WEIGHTS), 0)


def test_without_a_labelled_graph_the_first_labels_name_the_nodes():
    net = models.oscillators(MASSES, 3 * MASSES[BCA], GRAPH.to_numpy())
    assert_same(net, models.oscillators([1, 2, 4], [3, 6, 12], GRAPH.to_numpy()), 0)
    assert [node.name for node in net.subsystems] == ABC


def test_every_argument_of_a_network_is_matched():
    nmeas, ncon = pd.Series([0, 1, 2], ABC), pd.Series([2, 0, 1], ABC)
    plain = Network(systems(), GRAPH.to_numpy(), [0, 1, 2], [2, 0, 1], widths=WIDTHS.to_numpy())
    by_label = dict(zip(ABC, systems(), strict=True))
    for given in (systems(), {key: by_label[key] for key in BCA}, pd.Series(by_label)[BCA]):
        net = Network(given, GRAPH, nmeas[BCA], ncon[::-1], widths=WIDTHS.loc[BCA, ABC[::-1]])
        assert_same(net, plain, 0)
        assert net.widths[1, 0] == 2


def test_a_graph_is_matched_to_the_names_of_the_systems():
    assert_same(couple(systems(ABC), WEIGHTS.loc[BCA, BCA]), couple(systems(), WEIGHTS), 0)
    with pytest.raises(ValueError, match=r"no node is called 'c'.*nothing for 'x'"):
        couple(systems("abx"), WEIGHTS.loc[BCA, BCA])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"adjacency": GRAPH.rename(columns={"b": "B"})}, "columns of adjacency.*'B'.*'b'"),
        ({"widths": WIDTHS.rename(index={"c": "x"})}, "rows of widths.*'x'.*'c'"),
        ({"widths": nx.complete_graph("abx")}, "widths.*'x'.*'c'"),
        ({"nmeas": pd.Series(1, list("ab"))}, "nmeas.*nothing for 'c'"),
        ({"ncon": pd.Series(1, list("abb"))}, "ncon repeats the label 'b'"),
        ({"ncon": pd.Series(1, [2, 0, 1])}, "ncon.*no node is called '2', '0', '1'"),
        ({"subsystems": dict(zip("abx", systems(), strict=True))}, "subsystems.*'x'.*'c'"),
    ],
)
def test_labels_that_do_not_match_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        Network(**{"subsystems": systems(), "adjacency": GRAPH} | change)


def test_arguments_about_a_given_network():
    parts = parts_of(models.oscillators(MASSES, 1, GRAPH))
    for links in (nx.DiGraph(["ca", "ab"]), nx.DiGraph([(2, 0), (0, 1)]), np.eye(3)[[2, 0, 1]]):
        receiver, sender = arguments.read_pairs(parts, links, "links")
        assert (receiver.tolist()[:2], sender.tolist()[:2]) == ([0, 1], [2, 0])
    widths = arguments.read_widths(parts, WEIGHTS.loc[BCA], receiver, sender, "width")
    assert widths.tolist() == [2, 3, 6]
    assert arguments.read_node_counts(parts, MASSES[BCA], "order").tolist() == [1, 2, 4]
    assert arguments.read_signal_values(parts, "y", {"y[1]": 3}, "integral").tolist() == [0, 3, 0]
    with pytest.raises(ValueError, match=r"integral.*no measurement is called 'a'"):
        arguments.read_signal_values(parts, "y", MASSES, "integral")
    with pytest.raises(ValueError, match=r"links\[0\]\[0\].*'a'.*itself"):
        arguments.read_pairs(parts, np.eye(3), "links")


LAGS = ct.ss(np.diag([-1, -2, -3]), np.eye(3), np.eye(3), 0, states=ABC, inputs=list("pqr"))
TIMES = np.linspace(0, 1, 3)
PUSHES = pd.DataFrame(np.arange(9.0).reshape(3, 3), TIMES, list("pqr"))


@pytest.mark.parametrize(
    "inputs",
    [
        PUSHES[list("rpq")],
        PUSHES.T.loc[list("rpq")],
        PUSHES.iloc[[2, 0, 1]].convert_dtypes(),
        {label: PUSHES[label] for label in "qrp"},
        pd.DataFrame(PUSHES.to_numpy().T),
    ],
)
@pytest.mark.parametrize("start", [MASSES[BCA], MASSES[BCA].to_frame(), MASSES[BCA].to_dict()])
def test_a_simulation_matches_inputs_and_states(inputs, start):
    truth = ct.forced_response(LAGS, TIMES, PUSHES.to_numpy().T, MASSES.to_numpy())
    response = forced_response(LAGS, TIMES, inputs, start)
    np.testing.assert_allclose(response.outputs, truth.outputs, rtol=1e-7)


def test_a_dict_may_leave_out_what_is_zero_but_a_wrong_label_is_named():
    response = forced_response(LAGS, TIMES, {"q": 2}, {"b": 1})
    np.testing.assert_allclose(response.outputs, np.outer([0, 1, 0], [1, 1, 1]), atol=1e-8)
    with pytest.raises(ValueError, match=r"inputs.*no input is called 'R'.*nothing for 'r'"):
        forced_response(LAGS, TIMES, PUSHES.rename(columns={"r": "R"}))
    with pytest.raises(ValueError, match=r"initial_state.*no state is called 'x'"):
        initial_response(LAGS, TIMES, MASSES.rename({"a": "x"}))


def test_a_gain_and_a_state_are_matched():
    net, gain = models.triangle(), np.arange(9.0).reshape(3, 3)
    frame = pd.DataFrame(gain, net.input_labels[3:], net.output_labels[6:])
    np.testing.assert_array_equal(net.lft(frame.iloc[::-1, [1, 2, 0]]).A, net.lft(gain).A)
    np.testing.assert_array_equal(net.lft(pd.DataFrame(gain)).A, net.lft(gain).A)
    with pytest.raises(ValueError, match="no control is called 'y"):
        net.lft(frame.T)
    x, u = (pd.Series(np.arange(6.0), words) for words in (net.state_labels, net.input_labels))
    np.testing.assert_allclose(net.dynamics(0, x[::-1], u[::-1]), net.A @ x + net.B @ u)
