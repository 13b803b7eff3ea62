"""Nyquist curves of single loops, each with the disk that it stays out of."""

import math
from dataclasses import dataclass
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._table import printable
from .panel import FAINT, Complexes, Panel, name_curves
from .text import LITERAL

_COLUMNS = 4
# The view reaches at most this far to the left of the origin.
_FARTHEST = 6.0


def draw_nyquist(rows: list[Any], curves: list[Complexes]) -> ct.ControlPlot:
    """A panel for each row of `margins`, whose curve is ``S − ½`` over rising frequencies."""
    width = min(len(rows), _COLUMNS)
    height = math.ceil(len(rows) / width)
    side = 5 if len(rows) == 1 else 3.4
    figure, axes = plt.subplots(
        height, width, squeeze=False, figsize=(side * width, side * height), layout="constrained"
    )
    lines = np.empty(axes.shape, object)
    for k, (place, ax) in enumerate(np.ndenumerate(axes)):
        lines[place] = [_draw_loop(ax, rows[k], curves[k])] if k < len(rows) else []
        ax.set_visible(k < len(rows))
    for ax in axes[:, 0]:
        ax.set_ylabel("imaginary part of L")
    for ax in axes.flat[max(len(rows) - width, 0) : len(rows)]:
        ax.set_xlabel("real part of L")
    return ct.ControlPlot(lines, axes, figure)


@dataclass(frozen=True)
class NyquistPanel(Panel):
    """The `curves` ``S − ½`` of some loops, the worst first, and the `disk` margin asked."""

    names: list[str]
    curves: list[Complexes]
    disk: float

    def draw(self, ax: Axes) -> list[Line2D]:
        _draw_disk(ax, self.disk, 1.4)
        loops = enumerate(map(_loop_gain, self.curves))
        lines = [ax.plot(L.real, L.imag, zorder=2 + 1 / (1 + k))[0] for k, L in loops]
        name_curves(ax, lines, self.names)
        ax.set(xlabel="real part of L", ylabel="imaginary part of L")
        return lines

    def draw_faintly(self, ax: Axes) -> None:
        for loop in map(_loop_gain, self.curves):
            ax.plot(loop.real, loop.imag, **FAINT)


def _loop_gain(balanced: Complexes) -> Complexes:
    # Where S is zero but for the sweep's error, L is far outside the view.
    sensitivity = np.where(abs(balanced + 0.5) > 1e-4, balanced + 0.5, np.nan)
    with np.errstate(invalid="ignore"):
        return 1 / sensitivity - 1


def _draw_disk(ax: Axes, disk: float, wider: float = 1.0) -> None:
    """The plane about −1 and the disk of this margin, in a view so much `wider` than high."""
    reach = 1.1 * (2 + disk) / (2 - disk) if disk < 2 else 0.0
    left = -min(max(reach, 2.5), _FARTHEST)
    half = (1.5 - left) / 2 / wider
    # From a margin of 2 on, the disk is a half plane or the outside of a circle.
    x, y = np.meshgrid(np.linspace(left, 1.5, 200), np.linspace(-half, half, 200))
    L = x + 1j * y
    inside = disk * abs(1 - L) - 2 * abs(1 + L) if disk < math.inf else np.ones_like(x)
    ax.contourf(x, y, inside, [0, np.inf], colors="tab:red", alpha=0.2)
    ax.add_patch(plt.Circle((0, 0), 1, fill=False, color="0.6", linestyle=":"))
    ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    ax.axvline(0, color="0.8", linewidth=0.8, zorder=0)
    ax.plot(-1, 0, "+", color="tab:red", markersize=10)
    ax.set(xlim=(left, 1.5), ylim=(-half, half), aspect="equal")


def _draw_loop(ax: Axes, row: Any, balanced: Complexes) -> Line2D:
    _draw_disk(ax, row.disk)
    loop = _loop_gain(balanced)
    ax.plot(loop.real, -loop.imag, color="C0", linestyle="--", linewidth=0.8, alpha=0.5)
    (line,) = ax.plot(loop.real, loop.imag, color="C0")
    if row.phase_margin < math.inf:
        crossing = -np.exp(1j * math.radians(row.phase_margin))
        ax.plot(crossing.real, crossing.imag, "o", color="C0", markersize=4)
    if row.gain_margin < math.inf:
        ax.plot(-1 / row.gain_margin, 0, "o", color="C0", markersize=4)
    phase = f"{row.phase_margin:.1f}°" if row.phase_margin < math.inf else "inf"
    ax.set_title(
        f"{printable(row.name)}: disk margin {row.disk:.2f}\n"
        f"gain margin {row.gain_margin:.3g}, phase margin {phase}",
        fontsize="medium",
        **LITERAL,
    )
    return line
