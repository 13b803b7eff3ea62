"""Pictures of networks."""

import io
from xml.dom import minidom

import control as ct
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import LogNorm
from scipy.spatial.distance import pdist

from control_dist import Network, h2syn, models, plot_network


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def discs(plot):
    return plot.axes[0, 0].collections[0]


def segments(line):
    return line.get_xydata().reshape(-1, 3, 2)[:, :2]


def test_both_graphs_are_drawn_where_the_user_says():
    _, ax = plt.subplots()
    K = Network([ct.tf(1, 1)] * 3, [[0, 0, 1], [0, 0, 0], [0, 0, 0]])
    pos = np.array([[0, 0], [1, 0], [5, 5]])
    plot = plot_network(models.power_areas(3), K, pos=pos, ax=ax, values={2: 7, 0: 5, 1: 6})
    assert isinstance(plot, ct.ControlPlot) and plot.axes[0, 0] is ax
    plant, controller = plot.lines[0, 0]
    np.testing.assert_array_equal(segments(plant), pos[[[0, 1], [1, 2]]])
    np.testing.assert_array_equal(segments(controller), pos[[[0, 2]]])
    np.testing.assert_array_equal(discs(plot).get_array(), [5, 6, 7])
    (arrow,) = (text for text in ax.texts if text.arrow_patch)
    assert arrow.xy[0] < arrow.xyann[0]


def test_nodes_show_their_share_of_the_bound():
    net = models.triangle()
    K = h2syn(net)
    shares = K.certificate.shares
    np.testing.assert_allclose(discs(plot_network(net, K)).get_array(), 100 * shares / shares.sum())


def test_a_centralized_controller_has_no_links():
    net = models.triangle()
    assert len(plot_network(net, h2syn(net, structure="centralized")).lines[0, 0]) == 1


def test_the_legend_lists_only_the_links_that_exist():
    net = models.triangle()
    for structure, names in ("decentralized", ["plant"]), ("distributed", ["plant", "controller"]):
        legend = plot_network(net, h2syn(net, structure=structure)).legend
        assert [text.get_text() for text in legend.get_texts()] == names


def test_control_characters_are_spelled_out_so_that_an_svg_is_valid():
    net = models.oscillators(1, 1, nx.path_graph(["pump\0", "tank"]))
    svg = io.BytesIO()
    plot_network(net, values=[1, 2], label="a\x1b").figure.savefig(svg, format="svg")
    assert r"pump\x00" in minidom.parseString(svg.getvalue()).toxml()


def test_a_networkx_layout_is_read_by_name():
    graph = nx.path_graph([2, 0, 1])
    plot = plot_network(models.oscillators(1, 1, graph), pos={k: (k, 0) for k in graph})
    np.testing.assert_array_equal(discs(plot).get_offsets()[:, 0], [2, 0, 1])


def test_pandas_data_is_matched_by_label():
    net = models.oscillators(1, 1, nx.path_graph("abc"))
    table = pd.DataFrame({"y": [5, 3, 4], "x": [2, 0, 1]}, list("cab"))
    plot = plot_network(net, values=table["y"], pos=table)
    np.testing.assert_array_equal(discs(plot).get_array(), [3, 4, 5])
    np.testing.assert_array_equal(discs(plot).get_offsets(), [[0, 3], [1, 4], [2, 5]])
    with pytest.raises(ValueError, match="no node is called 'd'"):
        plot_network(net, values=table["y"].rename({"a": "d"}))


def test_names_stay_text():
    names = [r"$\nonsense$", "a_b^c$"]
    net = models.oscillators(1, 1, nx.path_graph(names))
    plot = plot_network(net, values=[1, 1], label=r"$\nonsense$")
    plot.figure.savefig(io.BytesIO())
    assert [text.get_text() for text in plot.axes[0, 0].texts] == names


def test_one_dominant_value_gets_a_logarithmic_scale():
    assert isinstance(discs(plot_network(models.triangle(), values=[1, 2, 1e4])).norm, LogNorm)


@pytest.mark.parametrize(
    "graph",
    [
        nx.path_graph(2),
        nx.empty_graph(5),
        nx.cycle_graph(12),
        nx.grid_2d_graph(30, 30),
        nx.disjoint_union_all([nx.path_graph(4)] * 30 + [nx.star_graph(5)]),
    ],
)
def test_the_layout_keeps_links_short_and_nodes_apart(graph):
    plot = plot_network(models.oscillators(1, 1, graph))
    lengths = np.linalg.norm(np.diff(segments(plot.lines[0, 0][0]), axis=1), axis=2)
    assert len(lengths) == len(graph.edges) and (lengths < 2).all()
    assert pdist(discs(plot).get_offsets()).min() > 0.3


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"values": [1, 2]}, ValueError, r"shape \(3,\)"),
        ({"values": [1, np.nan, 2]}, ValueError, "node 1"),
        ({"pos": {0: (0, 0), 1: (1, 1)}}, ValueError, "node 2"),
        ({"K": models.cycle(4)}, ValueError, "4 nodes"),
        ({"K": ct.ss(1, 1, 1, 1)}, TypeError, "K must be a Network"),
    ],
)
def test_bad_input_is_explained_before_a_figure_opens(arguments, error, message):
    with pytest.raises(error, match=message):
        plot_network(models.triangle(), **arguments)
    assert not plt.get_fignums()
