"""A network's time response as one picture: node against time."""

from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize, PowerNorm, SymLogNorm
from matplotlib.image import PcolorImage
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .._table import printable
from ..drawing.text import LITERAL, literal_legend
from ..linalg.ragged import Bools, Floats, Ints
from ..network.labels import index_of
from ..network.network import Network, parts_of
from ..network.reading.labelled import chosen_positions, listed, node_words
from .plotting import MOST_ANNOTATED, require_network

# The least height and width of a cell on the screen. A smaller one could fall between pixels.
_CELL_PIXELS = 3, 1.2
# Up to this many rows are drawn as curves.
_MOST_CURVES = 6
# Colours are logarithmic if the highest peak is over this many times that of the median row.
_DOMINANT = 20
# The colours then reach a hundredth of the third highest row, within these shares of the peak.
_FAINTEST = 1e-8, 1e-3
# The view has so many rows beside those that reach the colours.
_SPARE_ROWS = 2


def plot_response(
    net: Network, response: ct.TimeResponseData, *, outputs: Any = None, ax: Axes | None = None
) -> ct.ControlPlot:
    """Draw a time response of each node, or of each of some signals.

    Chosen `outputs` are drawn with their sign. Without them a node is drawn as the Euclidean norm
    of its ``z``, in which a lasting effort looks like an error.

    Up to six are curves, and more are rows of colour: red above zero and blue below. Where a few
    rows dominate, the colours are logarithmic, and the view is on the rows that respond.

    Where there are more rows or times than the picture can show, a cell has the value of largest
    size among those that it covers, so that no peak is lost. Zooming in tells them apart again.

    Parameters
    ----------
    net : Network
        The plant, or its closed loop.
    response : TimeResponseData
        One response of the plant or of a closed loop, as from `forced_response`. Its outputs are
        matched to ``z`` by label, or by position if they have python-control's default labels.
        Only the ``z`` that it holds count, and a node with none is grey.
    outputs : str, int or list, optional
        The outputs of `response` to draw: labels, indices, or base names such as ``"e"`` for
        ``e[0]``, ``e[1]``. They share one scale. `closed_loop` has ``y`` and ``u`` too.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    control.ControlPlot
        Curves are in ``lines[0, 0]``, and rows of colour are ``axes[0, 0].images[0]``.

    Raises
    ------
    ValueError
        If `response` has outputs that `net` has not, none of its ``z``, several traces, or a number
        that is not finite. If it lacks one of `outputs`.
    TypeError
        If `net` is not a `Network`, or `response` is not one `TimeResponseData`.

    Examples
    --------
    >>> net = cd.models.cycle(50)
    >>> response = cd.initial_response(net, 10, initial_state={"x[50]": 1})
    >>> len(cd.plot_response(net, response).axes[0, 0].images)
    1
    >>> len(cd.plot_response(net, response, outputs=["y[24]", "y[25]"]).lines[0, 0])
    2
    """
    require_network(net, "net")
    times, values = _samples(response)
    signed = outputs is not None
    if signed:
        names, values = _signals(net, response, outputs, values)
    else:
        given, values = parts_of(net).names, _node_sizes(net, response, values)
        names = list(map(printable, node_words(given, net.nnodes))) if given else []
    if ax is None:
        _, ax = plt.subplots(layout="constrained")
    lines = np.empty((1, 1), object)
    if len(values) <= _MOST_CURVES:
        names = names or [f"node {k}" for k in range(len(values))]
        lines[0, 0] = _draw_curves(ax, times, values, names, bool(net.dt))
        ax.set_ylabel("value" if signed else "size of z")
    else:
        lines[0, 0] = []
        _draw_rows(ax, times, values, names, signed)
    ax.set_xlabel("time")
    return ct.ControlPlot(lines, np.array([[ax]]), ax.figure)


def _draw_curves(
    ax: Axes, times: Floats, values: Floats, names: list[str], sampled: bool
) -> list[Line2D]:
    """A curve for each row that has values, and their legend."""
    kept = np.flatnonzero(~np.isnan(values[:, 0]))
    lines = ax.plot(times, values[kept].T, drawstyle="steps-post" if sampled else "default")
    # With dashes of their own, equal curves do not hide each other.
    for k, line in enumerate(lines[1:]):
        line.set_dashes((7 - k, 1.5))
    literal_legend(ax, lines, [names[row] for row in kept], loc="best")
    ax.grid(alpha=0.3)
    return lines


def _draw_rows(ax: Axes, times: Floats, values: Floats, names: list[str], signed: bool) -> None:
    """A row of colour for each row of values, with the view on those that respond."""
    count = len(values)
    peaks = np.nan_to_num(abs(values).max(1))
    faintest = _faintest(peaks)
    first, low, high = _responding(peaks >= min(faintest, peaks.max()))
    middles = (times[1:] + times[:-1]) / 2
    half_steps = np.diff(times)[[0, -1]] / 2 if len(times) > 1 else (0.5, 0.5)
    time_edges = np.concatenate([[times[0] - half_steps[0]], middles, [times[-1] + half_steps[1]]])
    row_edges = first + np.arange(count + 1) - 0.5
    colours = plt.get_cmap("RdBu_r" if signed else "magma_r").with_extremes(bad="0.85")
    rolled = np.roll(values, -first, 0) if first else values
    norm = _scale(peaks, faintest, signed)
    image = _PeakImage(ax, time_edges, row_edges, rolled, colours, norm)
    ax.add_image(image).set_clip_path(ax.patch)

    words = names or [str(node) for node in range(count)]
    if names and count <= MOST_ANNOTATED:
        places = range(first, first + count)
        size = "medium" if high - low < 20 else "x-small"
        ax.set_yticks(places, [words[k % count] for k in places], fontsize=size, **LITERAL)
    else:
        ax.yaxis.set_major_locator(
            MaxNLocator("auto", steps=[1, 2, 5], integer=True, min_n_ticks=1)
        )
        ax.yaxis.set_major_formatter(
            FuncFormatter(lambda at, _: words[round(at) % count].replace("$", r"\$"))
        )
    ax.set(xlim=time_edges[[0, -1]], ylim=(low - 0.5, high + 0.5))
    label = "signal" if signed else "node"
    if high - low + 1 < count:
        label += f" (the others stay below {faintest:g})"
    ax.set_ylabel(label)
    ax.figure.colorbar(image, ax=ax, label="value" if signed else "size of z")
    image.pool()


def _faintest(peaks: Floats) -> float:
    """The least size that a logarithmic scale shows, which is a power of ten."""
    limits = np.multiply(_FAINTEST, peaks.max() or 1.0)
    return float(10 ** np.round(np.log10(np.clip(np.sort(peaks)[-3] / 100, *limits))))


def _responding(responds: Bools) -> tuple[int, int, int]:
    """The first row of the image, and the lowest and the highest in view.

    On a ring the rows that respond may be the first and the last few. The last then come first,
    and are counted backwards from zero.
    """
    count = len(responds)
    seen = np.flatnonzero(responds)
    first, low, high = 0, seen[0], seen[-1]
    gaps = np.diff(seen)
    if gaps.max(initial=0) > 0.75 * count:
        high = seen[gaps.argmax()]
        low = seen[gaps.argmax() + 1] - count
        first = (low + high - count) // 2
    if high - low + 1 + 2 * _SPARE_ROWS > count / 2:
        return 0, 0, count - 1
    return first, max(low - _SPARE_ROWS, first), min(high + _SPARE_ROWS, first + count - 1)


def _scale(peaks: Floats, faintest: float, signed: bool) -> Normalize:
    """The scale of the colours, which is logarithmic where a few rows dominate."""
    top = peaks.max() or 1.0
    if np.median(peaks) < top / _DOMINANT:
        return SymLogNorm(faintest, 0.5, -top if signed else 0, top)
    # A root scale shows a disturbance that has spread and faded beside its peak.
    return Normalize(-top, top) if signed else PowerNorm(0.5, 0, top)


def _samples(response: Any) -> tuple[Floats, Floats]:
    """The times, and a row for each output."""
    if not isinstance(response, ct.TimeResponseData):
        raise TypeError(
            "response must be one TimeResponseData, as forced_response gives, not "
            f"{type(response).__name__}"
        )
    if response.ntraces > 1:
        raise ValueError(
            f"response has {response.ntraces} traces, and the picture shows one; choose an input, "
            "as with input_indices= of control.step_response"
        )
    times = np.asarray(response.t, float)
    return times, np.reshape(response.y, (-1, len(times)))


def _signals(
    net: Network, response: ct.TimeResponseData, wanted: Any, outputs: Floats
) -> tuple[list[str], Floats]:
    """The labels and the rows of the `wanted` outputs."""
    known = parts_of(net).words("zyu")
    labels = [known[k] for k in _positions(net, response, parts_of(net).nodes.totals["z"])]
    rows = chosen_positions(wanted, labels, "outputs", "output", parts_of(net).names)
    if not len(rows):
        raise ValueError(f"outputs must name at least one of {listed(labels)}")
    if (wrong := ~np.isfinite(outputs[rows])).any():
        row, k = np.argwhere(wrong)[0]
        raise ValueError(
            f"the output {labels[rows[row]]!r} is not finite at time {response.t[k]:g}; simulate "
            "a shorter time"
        )
    return [printable(labels[k]) for k in rows], outputs[rows].astype(float)


def _node_sizes(net: Network, response: ct.TimeResponseData, outputs: Floats) -> Floats:
    """At each time the norm of each node's `z`, or NaN where the response has none."""
    times, owner = response.t, parts_of(net).owner("z")
    positions = _positions(net, response, len(owner))
    rows = np.flatnonzero(positions < len(owner))
    if not len(rows):
        raise ValueError(
            "response holds no performance output z of the network; lqg_plant gives a model "
            "some, and output_indices must keep them"
        )
    rows = rows[np.argsort(owner[positions[rows]], kind="stable")]
    nodes, starts = np.unique(owner[positions[rows]], return_index=True)
    sizes = np.full((net.nnodes, len(times)), np.nan)
    sizes[nodes] = np.hypot.reduceat(abs(outputs[rows]).astype(float, copy=False), starts)
    if (wrong := ~np.isfinite(sizes[nodes])).any():
        node, k = np.argwhere(wrong)[0]
        raise ValueError(
            f"the response of {parts_of(net).describe(nodes[node])} is not finite at time "
            f"{times[k]:g}; simulate a shorter time"
        )
    return sizes


def _positions(net: Network, response: ct.TimeResponseData, nz: int) -> Ints:
    """Which of the network's `z`, `y` and `u` each output of the response is."""
    count, index = response.noutputs, index_of(parts_of(net).words("zyu"))
    default = [f"y[{k}]" for k in range(count)]
    labels = list(response.output_labels or default)
    # python-control's own lft drops the labels, and its default ones look like measurements.
    if labels == default and count in (nz, net.noutputs) and response.sysname != net.name:
        return np.arange(count)
    if unknown := [label for label in labels if label not in index]:
        raise ValueError(
            f"the network has no output called {listed(unknown)}; give the response of this "
            "network, of net.lft(K), or of closed_loop(net, K)"
        )
    return np.array([index[label] for label in labels], np.int64)


class _PeakImage(PcolorImage):
    """An image whose cells are merged to the value of largest size, as far as the view demands."""

    def __init__(
        self, ax: Axes, x: Floats, y: Floats, values: Floats, colours: Colormap, norm: Normalize
    ) -> None:
        super().__init__(ax, cmap=colours, norm=norm, extent=(x[0], x[-1], y[0], y[-1]))
        self._edges, self._values = (y, x), values
        self._view: tuple[slice, ...] = ()

    def pool(self) -> None:
        """Merge the cells for the present limits and size of the axes."""
        ax, view = self.axes, []
        room = np.divide(ax.bbox.size[::-1], _CELL_PIXELS)
        for edges, limits, most in zip(
            self._edges, (ax.get_ylim(), ax.get_xlim()), room, strict=True
        ):
            low, high = np.searchsorted(edges, sorted(limits))
            start = int(np.clip(low - 1, 0, len(edges) - 2))
            stop = int(np.clip(high, start + 1, len(edges) - 1))
            view.append(slice(start, stop, int(np.ceil((stop - start) / max(most, 1)))))
        if tuple(view) == self._view:
            return
        self._view, values = tuple(view), self._values
        values, cuts = values[view[0].start : view[0].stop, view[1].start : view[1].stop], []
        for axis, (edges, span) in enumerate(zip(self._edges, view, strict=True)):
            # Cells of nearly equal size, so that the last is no sliver.
            length = span.stop - span.start
            at = np.linspace(0, length, max(length // span.step, 1) + 1).round().astype(int)
            high, low = (pick.reduceat(values, at[:-1], axis) for pick in (np.fmax, np.fmin))
            values = np.where(-low > high, low, high)
            cuts.append(edges[span.start + at])
        self.set_data(cuts[1], cuts[0], values)

    def make_image(self, *arguments: Any, **keywords: Any) -> Any:
        self.pool()
        return super().make_image(*arguments, **keywords)
