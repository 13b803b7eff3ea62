"""Drawing a network and its controller."""

from collections.abc import Mapping
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from scipy.spatial import KDTree

from .._table import printable
from ..drawing.text import LITERAL
from ..linalg.ragged import Floats
from ..network.network import Network, Parts, parts_of
from ..network.nodes import Links
from ..network.reading.graphs import real_array
from ..network.reading.labelled import (
    as_words,
    in_node_order,
    is_frame,
    is_series,
    node_words,
    positions_of,
)
from .layout import layout

# Above this many nodes, names and arrows would hide the graph.
MOST_ANNOTATED = 40
_PLANT_COLOUR, _CONTROLLER_COLOUR = "0.75", "#c2410c"


def plot_network(
    net: Network,
    K: Network | None = None,
    *,
    values: Any = None,
    label: str | None = None,
    pos: Any = None,
    ax: Axes | None = None,
) -> ct.ControlPlot:
    """Draw the graph of a network, and the links of its controller.

    The plant's links are wide and grey, and the controller's are thin and orange. With up to 40
    nodes, each is named, and a link that goes only one way has an arrow towards its receiver.

    Parameters
    ----------
    net : Network
        The network to draw.
    K : Network, optional
        A controller with one node for each of the network's, or a centralized one, which has no
        links to draw. If it has a certificate, each node's colour is its share of ``gamma²``.
    values : array_like, Series or dict, optional
        A number for each node to colour it by instead. Labels are matched to the nodes' names or
        indices. Positive values get a logarithmic scale if the largest is over 20 times the median.
    label : str, optional
        The label of the colour bar.
    pos : array_like, DataFrame or dict, optional
        The position ``(x, y)`` of each node; a networkx layout will do. By default, distances in
        the picture follow distances in the graph.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    control.ControlPlot
        Its ``lines[0, 0]`` holds the line of the plant's links, then that of the controller's.

    Raises
    ------
    ValueError
        If `K`, `values` or `pos` does not fit the nodes, or a number is not finite.
    TypeError
        If `net` or `K` is not a `Network`.

    Examples
    --------
    >>> net = cd.models.power_areas(5)
    >>> plot = cd.plot_network(net, values=[12, 10, 8, 8, 10], label="inertia")
    >>> plot.axes.shape
    (1, 1)
    """
    require_network(net, "net")
    if K is not None:
        require_network(K, "K")
    parts, count = parts_of(net), net.nnodes
    if K is not None and K.nnodes not in (1, count):
        raise ValueError(f"K has {K.nnodes} nodes but the network has {count}; pass its own plant")
    layers = [("plant", parts.nodes.links, _PLANT_COLOUR, 1.0)]
    if K is not None and K.nnodes == count:
        layers.append(("controller", parts_of(K).nodes.links, _CONTROLLER_COLOUR, 0.25))
        certificate = getattr(K, "certificate", None)
        if values is None and certificate is not None:
            values = 100 * certificate.shares / (certificate.shares.sum() or 1)
            label = "share of γ² (%)" if label is None else label
    colours = None if values is None else _by_node(values, parts, "values", ())
    points = positions(parts, [links for _, links, _, _ in layers], pos)

    if ax is None:
        _, ax = plt.subplots(layout="constrained")
    diameter, width = mark_sizes(ax, points)
    lines = [
        _draw_links(ax, points, links, name, colour, thickness * width)
        for name, links, colour, thickness in layers
    ]
    _draw_nodes(ax, points, parts, colours, label, diameter)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.1 if count <= MOST_ANNOTATED else 0.03)
    ax.set_axis_off()

    legend = None
    drawn = [layer for layer in layers if len(layer[1].edges[0])]
    if drawn and len(layers) > 1:
        keys = [Line2D([], [], color=colour, linewidth=5 * thick) for *_, colour, thick in drawn]
        names = [name for name, *_ in drawn]
        legend = ax.legend(
            keys, names, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False
        )
    grid = np.empty((1, 1), object)
    grid[0, 0] = lines
    return ct.ControlPlot(grid, np.array([[ax]]), ax.figure, legend=legend)


def positions(parts: Parts, graphs: list[Links], pos: Any) -> Floats:
    """A point for each node: the user's `pos`, or else a layout of all these graphs together."""
    if pos is not None:
        return _by_node(pos, parts, "pos", (2,))
    first, second = np.hstack([links.edges for links in graphs])
    return layout(len(parts.nodes), first, second)


def mark_sizes(ax: Axes, points: Floats) -> tuple[float, float]:
    """A node's diameter and a link's width in points, which leave room between most nodes."""
    side = 72 * min(ax.bbox.size) / ax.figure.dpi
    room = 0.33 / np.sqrt(len(points))
    if extent := np.ptp(points, axis=0).max():
        room = min(room, 0.7 * np.median(KDTree(points).query(points, 2)[0][:, 1]) / extent)
    diameter = float(np.clip(room * side, 2.2, 22))
    return diameter, float(np.clip(diameter / 2.5, 0.8, 5))


def require_network(system: Any, what: str) -> None:
    """Refuse a system that has no nodes to draw."""
    if not isinstance(system, Network):
        raise TypeError(
            f"{what} must be a Network, not {type(system).__name__}; partition() makes one from a "
            "StateSpace"
        )


def _by_node(given: Any, parts: Parts, what: str, shape: tuple[int, ...]) -> Floats:
    """An array with one finite entry of this shape for each node."""
    count = len(parts.nodes)
    if is_series(given):
        given = in_node_order(given, parts.names, count, what)
    elif is_frame(given):
        rows = positions_of(as_words(given.index), node_words(parts.names, count), what, "node")
        given = (given[["x", "y"]] if set(given.columns) == {"x", "y"} else given).iloc[rows]
    elif isinstance(given, Mapping):
        table = {str(key): value for key, value in given.items()}
        # Names come first: a graph with the nodes 1 to n has them at the indices 0 to n − 1.
        named = parts.names is not None and len(table.keys() & set(parts.names)) == count
        keys = parts.names if parts.names and named else [str(node) for node in range(count)]
        for node, key in enumerate(keys):
            if key not in table:
                raise ValueError(
                    f"{what} needs an entry for every node, all by name or all by index; by index "
                    f"it has none for {parts.describe(node)}"
                )
        given = [table[key] for key in keys]
    array = real_array(given, what)
    if array.shape != (count, *shape):
        raise ValueError(
            f"{what} must have shape {(count, *shape)}, one entry a node, not {array.shape}"
        )
    if not np.isfinite(array).all():
        node = np.argwhere(~np.isfinite(array))[0, 0]
        raise ValueError(f"{what} is not finite for {parts.describe(node)}")
    return array


def _draw_links(
    ax: Axes, points: Floats, links: Links, name: str, colour: str, width: float
) -> Line2D:
    """All links as one broken line, with arrows on a small graph's one-way links."""
    low, high = links.edges
    path = np.stack([points[low], points[high], np.full((len(low), 2), np.nan)], 1).reshape(-1, 2)
    (line,) = ax.plot(*path.T, color=colour, linewidth=width, label=name, zorder=1)
    if links.count <= MOST_ANNOTATED:
        one_way = links.lookup(links.sender, links.receiver)[1] == 0
        style = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 12 + 4 * width}
        for start, end in points[np.column_stack([links.sender, links.receiver])[one_way]]:
            tail, head = (start + share * (end - start) for share in (0.55, 0.65))
            ax.annotate("", head, tail, arrowprops=style | {"shrinkA": 0, "shrinkB": 0}, zorder=1)
    return line


def _draw_nodes(
    ax: Axes, points: Floats, parts: Parts, values: Floats | None, label: str | None, size: float
) -> None:
    """Discs of diameter `size`, their colour bar, and a small graph's names."""
    style: dict[str, Any] = {"s": size**2, "linewidths": 0, "zorder": 2}
    if values is None:
        ax.scatter(points[:, 0], points[:, 1], color="#31688e", **style)
    else:
        wide = values.min() > 0 and values.max() > 20 * np.median(values)
        # The few largest values are drawn last, so that a crowd does not hide them.
        largest = values > np.sort(values)[-min(len(values) // 100, 10) - 1]
        order = np.argsort(largest, kind="stable")
        norm = LogNorm() if wide else Normalize()
        discs = ax.scatter(points[order, 0], points[order, 1], c=values[order], norm=norm, **style)
        ax.figure.colorbar(discs, ax=ax, shrink=0.8).set_label(printable(label or ""), **LITERAL)
    if len(points) <= MOST_ANNOTATED:
        for node, point in enumerate(points):
            ax.annotate(
                printable((parts.names and parts.names[node]) or str(node)),
                point,
                (0, size / 2 + 1),
                textcoords="offset points",
                ha="center",
                va="bottom",
                fontsize="medium" if len(points) <= 12 else "x-small",
                bbox={"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.7, "linewidth": 0},
                **LITERAL,
            )
