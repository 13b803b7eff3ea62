"""Drawing modes in the plane of `s`."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ..plotting import LITERAL

_MARKERS = "xo+s^vD"
_GUIDES = 0.05, 0.1, 0.2, 0.5  # damping ratios
_NUMBERED = 5  # of the worst modes


def plot_poles(
    rows: Sequence[Any], models: Sequence[Any], damping: float | None, ax: Axes | None
) -> ct.ControlPlot:
    """Each mode's upper pole, by model, among lines of equal damping.

    A sampled pole is drawn at ``log(z) / dt``, so that those lines are straight.
    """
    if ax is None:
        _, ax = plt.subplots(layout="constrained")
    s = np.array([row.frequency * _direction(row.damping) for row in rows], complex)
    lines = []
    for model, marker in zip(models, cycle(_MARKERS)):
        own = s[[row.model == model for row in rows]] if len(rows) else s
        lines += ax.plot(own.real, own.imag, marker, fillstyle="none")
    for number, pole in enumerate(s[:_NUMBERED]):
        ax.annotate(str(number), (pole.real, pole.imag), (4, 3), textcoords="offset points")
    ax.axvline(0, color="black", linewidth=0.8)
    ax.margins(0.08)
    ax.set_ylim(bottom=-0.03 * ax.get_ylim()[1], top=ax.get_ylim()[1])
    ax.set_xlim(ax.get_xlim())
    _draw_guides(ax, [damping] if damping is not None and 0 < damping < 1 else _GUIDES)
    ax.set(xlabel="real part (1/s)", ylabel="imaginary part (rad/s)")

    legend = None
    if len(models) > 1:
        names = [model if isinstance(model, str) else f"model {model}" for model in models]
        legend = ax.legend(lines, names, loc="lower left")
        for text in legend.get_texts():
            text.set(**LITERAL)
    grid = np.empty((1, 1), object)
    grid[0, 0] = lines
    return ct.ControlPlot(grid, np.array([[ax]]), ax.figure, legend=legend)


def _direction(damping: float) -> complex:
    """The point of the unit circle's upper half that has this damping ratio."""
    return complex(-damping, math.sqrt(max(1 - damping**2, 0)))


def _draw_guides(ax: Axes, ratios: Sequence[float]) -> None:
    """A ray for each damping ratio, named where it leaves the picture unless that is crowded."""
    left, right = ax.get_xlim()
    top = ax.get_ylim()[1]
    named = np.array([-left / (right - left), 1.0])
    for ratio in ratios:
        direction = _direction(ratio)
        end = direction * min(left / direction.real, top / direction.imag)
        place = np.array([(end.real - left) / (right - left), end.imag / top])
        if len(ratios) > 1 and abs(place - named).max() < 0.07:
            continue
        named = place
        ax.plot([0, end.real], [0, end.imag], color="0.7", linestyle="--", linewidth=0.8, zorder=0)
        ax.annotate(
            f"{100 * ratio:g}%",
            (end.real, end.imag),
            (3, -3),
            textcoords="offset points",
            va="top",
            color="0.4",
            fontsize="small",
            annotation_clip=False,
        )
