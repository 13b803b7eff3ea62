"""The picture of a time response."""

import io

import control as ct
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest

from control_dist import (
    closed_loop,
    forced_response,
    initial_response,
    models,
    partition,
    plot_response,
)

TIMES = 0.1 * np.arange(20)


def cells(plot):
    return plot.axes[0, 0].images[0].get_array().filled(np.nan)


def curves(plot):
    return [line.get_ydata() for line in plot.lines[0, 0]]


def legend(plot):
    return [text.get_text() for text in plot.axes[0, 0].get_legend().get_texts()]


def test_each_curve_is_the_norm_of_that_nodes_z():
    net = partition(models.triangle(), 3, 3, performance=[[5, 0], [], [1, 2, 3, 4]])
    gain = ct.ss([], [], [], -np.eye(3), net.dt)
    start = np.arange(6)
    for response in (
        initial_response(net, TIMES, start),
        initial_response(net.lft(gain), TIMES, start, transpose=True),
        ct.initial_response(ct.ss(net).lft(gain), TIMES, start),
        ct.step_response(net.lft(gain), TIMES, input_indices=1),
    ):
        _, ax = plt.subplots()
        plot, z = plot_response(net, response, ax=ax), response.y.reshape(-1, 20)
        assert isinstance(plot, ct.ControlPlot) and plot.axes[0, 0] is ax
        wanted = [np.hypot(z[0], z[5]), np.linalg.norm(z[1:5], axis=0)]
        np.testing.assert_allclose(curves(plot), wanted)
        assert legend(plot) == ["node 0", "node 2"]


def test_chosen_outputs_are_found_by_label():
    net = models.cycle(7)
    response = forced_response(net, TIMES, 1, output_indices=["z[4]", "y[1]", "z[1]"])
    wanted = [abs(response.y[2]), np.full(20, np.nan), abs(response.y[0])]
    wanted += 4 * wanted[1:2]
    np.testing.assert_array_equal(cells(plot_response(net, response)), wanted)


def test_chosen_signals_keep_their_sign():
    net = models.triangle()
    response = forced_response(closed_loop(net, -np.eye(3)), TIMES, {"d[0]": 1})
    plot = plot_response(net, response, outputs=["u", "z[0]", "y"])
    np.testing.assert_array_equal(cells(plot), response.y[[9, 10, 11, 0, 6, 7, 8]])
    ax = plot.axes[0, 0]
    assert cells(plot).min() < 0 and ax.images[0].norm(0) == 0.5
    assert [text.get_text() for text in ax.get_yticklabels()][2:4] == ["u[2]", "z[0]"]
    np.testing.assert_array_equal(curves(plot_response(net, response, outputs="u")), response.y[9:])
    with pytest.raises(ValueError, match="outputs has 'level'"):
        plot_response(net, response, outputs="level")


def test_merged_cells_keep_a_trough():
    z = np.full((4000, 3), 0.1)
    z[777, 1] = -1
    response = ct.TimeResponseData(np.arange(3), z, issiso=False)
    plot = plot_response(models.cycle(2000), response, outputs="z")
    plot.figure.canvas.draw()
    assert len(cells(plot)) < 4000 and cells(plot).min() == -1
    assert "z[1000]" in [text.get_text() for text in plot.axes[0, 0].get_yticklabels()]


@pytest.mark.parametrize("node", [0, 4321, 9999])
def test_one_peak_among_ten_thousand_nodes_is_drawn_and_can_be_zoomed_to(node):
    net, z = models.cycle(10000), np.zeros((20000, 300))
    z[2 * node, 123] = 1
    plot = plot_response(net, ct.TimeResponseData(np.arange(300), z, issiso=False))
    ax, canvas = plot.axes[0, 0], plot.figure.canvas
    ax.set_axis_off()
    canvas.draw()
    x, y = ax.transData.transform((123, node))
    brightness = np.asarray(canvas.buffer_rgba())[::-1, :, :3].max(2)
    assert brightness[int(y) - 3 : int(y) + 4, int(x) - 3 : int(x) + 4].min() < 20

    ax.set(xlim=(119.6, 129.4), ylim=(node - 0.4, node + 5))
    canvas.draw()
    assert cells(plot)[0, 3] == cells(plot).sum() == 1 and cells(plot).shape[1] == 10


@pytest.mark.parametrize("node", [0, 50])
def test_the_neighbours_of_a_node_that_dominates_are_in_view_and_coloured(node):
    distance = abs((np.arange(100) - node + 50) % 100 - 50)
    z = np.repeat(1e-3**distance, 2)[:, None] * np.ones(5)
    plot = plot_response(models.cycle(100), ct.TimeResponseData(np.arange(5), z, issiso=False))
    ax = plot.axes[0, 0]
    assert ax.get_ylim() == (node - 3.5, node + 3.5)
    np.testing.assert_allclose(cells(plot)[-7:, 0], 2**0.5 * 1e-3 ** abs(np.arange(-3, 4)))
    assert ax.images[0].norm(1e-3) > 0.4
    assert ax.yaxis.get_major_formatter()(node - 1) == str((node - 1) % 100)


@pytest.mark.parametrize("others", ["", "abcde"])
def test_names_stay_text_and_rest_is_drawn(others):
    net = models.oscillators(1, 1, nx.path_graph([r"$\nonsense$", "_b^c$\0", *others]))
    plot = plot_response(net, initial_response(net, TIMES))
    plot.figure.savefig(io.BytesIO())
    ticks = [text.get_text() for text in plot.axes[0, 0].get_yticklabels()]
    assert (ticks if others else legend(plot)) == [r"$\nonsense$", r"_b^c$\x00", *others]


@pytest.mark.parametrize(
    ("response", "error", "message"),
    [
        (lambda net: initial_response([net, net], TIMES), TypeError, "one TimeResponseData"),
        (lambda net: ct.step_response(net, TIMES), ValueError, "6 traces"),
        (lambda _: initial_response(models.cycle(4), TIMES), ValueError, r"called 'z\[6\]'"),
        (lambda net: initial_response(net, TIMES, 1, [6, 7, 8]), ValueError, "no performance"),
        (
            lambda _: ct.TimeResponseData([0, 1], np.full((6, 2), np.nan), issiso=False),
            ValueError,
            "node 0",
        ),
    ],
)
def test_a_wrong_response_is_explained_before_a_figure_opens(response, error, message):
    net = models.triangle()
    with pytest.raises(error, match=message):
        plot_response(net, response(net))
    assert not plt.get_fignums()
