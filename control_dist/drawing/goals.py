"""The picture of a report: a panel for each goal, or a bar."""

import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._table import printable
from .panel import Panel
from .text import LITERAL

# A panel's width and height in inches, and the letters in a line of its title.
_WIDTH, _HEIGHT, _LETTERS = 5.0, 3.7, 56


class Caption(NamedTuple):
    """A `goal` as it was written, its `value`, and what was `achieved` in words.

    `met` is None if the goal has no limit. `model` names the worst of several plants.
    """

    goal: str
    value: float
    achieved: str
    met: bool | None
    soft: bool
    model: str

    @property
    def colour(self) -> str:
        return "tab:green" if self.met else "dimgray" if self.soft else "tab:red"


def draw_bars(captions: Sequence[Caption], ax: Axes | None) -> ct.ControlPlot:
    """Each goal's value as a bar, against the limit of 1."""
    if ax is None:
        ax = plt.subplots(figsize=(8, 1.2 + 0.5 * len(captions)), layout="constrained")[1]
    longest = 1.1 * max([1.0, *(each.value for each in captions if math.isfinite(each.value))])
    for k, caption in enumerate(captions):
        ax.barh(k, min(caption.value, longest), 0.6, color=caption.colour)
        ax.text(longest, k, f" {printable(caption.achieved)}", va="center", **LITERAL)
        if caption.met is not None:
            ax.plot([1, 1], [k - 0.5, k + 0.5], color="black", linestyle="--")
    ax.set_yticks(range(len(captions)), [printable(each.goal) for each in captions], **LITERAL)
    ax.set(xlim=(0, longest), ylim=(len(captions) - 0.5, -0.5), xlabel="value (met up to 1)")
    return ct.ControlPlot(np.empty((1, 1), object), np.array([[ax]]), ax.figure)


def draw_panels(
    captions: Sequence[Caption], panels: Sequence[Sequence[Panel | None]]
) -> ct.ControlPlot:
    """Each goal has a panel for each model, the worst first, or None where that is not stable."""
    count = len(captions)
    width = 2 if count == 4 else min(count, 3)
    height = math.ceil(count / width)
    size = _WIDTH * width + 0.6 * (width == 1), _HEIGHT * height + 0.3 * (height == 1)
    figure, axes = plt.subplots(height, width, squeeze=False, figsize=size, layout="constrained")
    lines = np.empty(axes.shape, object)
    for k, (place, ax) in enumerate(np.ndenumerate(axes)):
        lines[place] = []
        if k >= count:
            ax.set_visible(False)
            continue
        worst, *others = panels[k]
        faint = [panel for panel in others if panel and worst]
        if worst is None:
            ax.text(0.5, 0.5, "The loop is not stable.", ha="center", transform=ax.transAxes)
            ax.set(xticks=[], yticks=[])
        else:
            lines[place] = worst.draw(ax)
        for panel in faint:
            panel.draw_faintly(ax)
        title = _title(captions[k], bool(faint))
        ax.set_title(title, fontsize="medium", color=_ink(captions[k]), **LITERAL)
    return ct.ControlPlot(lines, axes, figure)


def _ink(caption: Caption) -> str:
    return "tab:red" if caption.met is False and not caption.soft else "black"


def _title(caption: Caption, has_others: bool) -> str:
    verdict = {True: ": met", False: ": not met", None: ""}[caption.met]
    rows = [caption.goal, caption.achieved + verdict + " (soft)" * caption.soft]
    if caption.model:
        rows.append(f"worst at {caption.model}" + "; others in grey" * has_others)
    wrapped = (
        textwrap.fill(printable(row), _LETTERS, max_lines=2, placeholder=" …") for row in rows
    )
    return "\n".join(wrapped)
