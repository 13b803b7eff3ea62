"""The picture of step tests: a column for each input, and a row for each output."""

import re
from typing import Any, NamedTuple

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.lines import Line2D

from .._table import printable
from ..drawing.text import LITERAL, literal_legend
from ..drawing.transients import time_axis
from ..linalg.ragged import Floats
from ..network.labels import index_of
from ..network.parts import Parts

_SET_POINT_STYLE: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 1}


class Tracked(NamedTuple):
    """An output that is a set-point less a process value, and the labels of those two."""

    set_point: str
    process_value: str


class Curves(NamedTuple):
    """One loop's responses to one step, with a column of `values` for each row of the picture."""

    times: Floats
    values: Floats
    colour: str
    sampled: bool


def tracked_outputs(plant: Parts, outputs: list[str]) -> dict[str, Tracked]:
    """Those of the outputs that are errors of a `tracking_plant`, by their labels."""
    inputs, rows = index_of(plant.words("d")), index_of(plant.words("zy"))
    sensors = plant.words("y")
    n = plant.nodes.totals["x"]
    found = {}
    for label in outputs:
        error = re.fullmatch(r"e\[(\d+)\]", label)
        k = int(error[1]) if error else rows.get(label, -1) - plant.nodes.totals["z"]
        if not 0 <= k < len(sensors) or f"r[{k}]" not in inputs:
            continue
        # A true set-point moves no state, and adds to its error.
        unit = np.zeros(plant.wiring.shape[1])
        unit[plant.positions("xdu")[n + inputs[f"r[{k}]"]]] = 1
        column = plant.wiring.apply(unit)[plant.positions("xzy")]
        if not column[:n].any() and column[n + rows[label]] == 1:
            found[label] = Tracked(f"r[{k}]", sensors[k].removeprefix("e_"))
    return found


def draw_steps(
    columns: list[list[Curves]],
    steps: list[tuple[str, float]],
    outputs: list[str],
    tracked: dict[str, Tracked],
    keys: list[tuple[str, str]],
) -> ct.ControlPlot:
    """Draw the curves of each step, which has a label and a size. `keys` names each colour."""
    figure, axes = plt.subplots(
        len(outputs),
        len(steps),
        sharex="col",
        squeeze=False,
        figsize=(3 + 3.2 * len(steps), 1 + 1.6 * len(outputs)),
        layout="constrained",
    )
    lines = np.empty(axes.shape, object)
    for (row, column), ax in np.ndenumerate(axes):
        label, size = steps[column]
        error = tracked.get(outputs[row])
        set_point = size if error and error.set_point == label else 0.0
        lines[row, column] = []
        for curves in columns[column]:
            values = set_point - curves.values[:, row] if error else curves.values[:, row]
            style = "steps-post" if curves.sampled else "default"
            lines[row, column] += ax.plot(
                curves.times, values, color=curves.colour, drawstyle=style
            )
        if error:
            ax.axhline(set_point, label="set-point", zorder=1.5, **_SET_POINT_STYLE)
        if not column:
            ax.set_ylabel(printable(error.process_value if error else outputs[row]), **LITERAL)
        ax.grid(alpha=0.3)
    for top, bottom, (label, size), own in zip(axes[0], axes[-1], steps, columns, strict=True):
        top.set_title(f"step of {size:g} in {printable(label)}", fontsize="medium", **LITERAL)
        time_axis(bottom, [(curves.times, curves.values) for curves in own])

    handles = [Line2D([], [], color=colour) for colour, _ in keys]
    names = [name for _, name in keys]
    if tracked:
        handles.append(Line2D([], [], **_SET_POINT_STYLE))
        names.append("set-point")
    literal_legend(figure, handles, names, loc="outside right upper")
    return ct.ControlPlot(lines, axes, figure)
