"""What the picture of one goal provides. In each, a red area is where the goal is missed."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from .text import literal_legend

Complexes: TypeAlias = NDArray[Any]

FORBIDDEN: dict[str, Any] = {"color": "tab:red", "alpha": 0.13, "linewidth": 0}
LIMIT: dict[str, Any] = {"color": "tab:red", "linewidth": 1.2, "linestyle": "--"}
FAINT: dict[str, Any] = {"color": "0.72", "linewidth": 0.8, "zorder": 1.5}
# The curves that get a name have these colours, among which is no red.
COLOURS = "tab:blue", "tab:orange", "tab:green", "tab:purple"


class Panel:
    """A goal on one model."""

    def draw(self, ax: Axes) -> list[Line2D]:
        """Draw the curves and the limit, choose the view, and give the curves."""
        raise NotImplementedError

    def draw_faintly(self, ax: Axes) -> None:
        """Add the curves alone, behind those of a worse model."""
        raise NotImplementedError


def name_curves(ax: Axes, lines: Sequence[Line2D], names: Sequence[str]) -> None:
    """Give the first curves a colour and an entry in the legend, and make the others faint."""
    for line, colour in zip(lines, COLOURS, strict=False):
        line.set(color=colour)
    for line in lines[len(COLOURS) :]:
        line.set(**FAINT)
    shown = list(names[: len(COLOURS)])
    if len(lines) > len(shown):
        shown.append(f"{len(lines) - len(shown)} more")
    literal_legend(ax, lines[: len(shown)], shown, fontsize="small", loc="best")
