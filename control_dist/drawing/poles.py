"""Poles in the upper half plane, and the sector in which they are to lie."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .panel import COLOURS, FAINT, FORBIDDEN, LIMIT, Complexes, Panel

# The view reaches this many times as far as the poles that come nearest to a limit.
_REACH = 4.0
_MESH = 500


@dataclass(frozen=True)
class PolePanel(Panel):
    """`poles` in `s`, and the limits that the goal `Poles` sets for them."""

    poles: Complexes
    damping: float = 0.0
    decay: float = 0.0
    band: tuple[float, float] = 0.0, math.inf
    frequency: float = math.inf

    def draw(self, ax: Axes) -> list[Line2D]:
        poles = self.poles[self.poles.imag >= 0]
        left, right, top = self._view(poles)
        bottom = -0.06 * top
        x, y = np.meshgrid(np.linspace(left, right, _MESH), np.linspace(bottom, top, _MESH))
        room = self._room(x + 1j * y)
        ax.contourf(x, y, room, [-np.inf, 0], colors=FORBIDDEN["color"], alpha=FORBIDDEN["alpha"])
        if room.max() > 0:
            ax.contour(x, y, room, [0], colors=LIMIT["color"], linewidths=1.2, linestyles="dashed")
        ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
        ax.axvline(0, color="0.6", linewidth=0.8, zorder=0)
        size = 7 if len(poles) < 50 else 4
        lines = ax.plot(poles.real, poles.imag, "x", color=COLOURS[0], markersize=size)
        hidden = int(((self.poles.real < left) | (abs(self.poles.imag) > top)).sum())
        label = "real part" + f" ({hidden:,} poles lie beyond the view)" * bool(hidden)
        ax.set(xlim=(left, right), ylim=(bottom, top), xlabel=label, ylabel="imaginary part")
        ax.xaxis.set_major_locator(MaxNLocator(6))
        return lines

    def draw_faintly(self, ax: Axes) -> None:
        upper = self.poles[self.poles.imag >= 0]
        ax.plot(upper.real, upper.imag, "x", markersize=4, **FAINT)

    def _room(self, s: Complexes) -> Complexes:
        """About the distance to the nearest limit, which is negative beyond it."""
        size = abs(s)
        outside = np.maximum(self.band[0] - size, size - self.band[1])
        damped = np.maximum(-s.real - self.damping * size, outside)
        return np.minimum(np.minimum(damped, -s.real - self.decay), self.frequency - size)

    def _view(self, poles: Complexes) -> tuple[float, float, float]:
        """The left, right and top edges. Far poles would squeeze those that matter to a point."""
        poles = poles[np.isfinite(poles)]
        sizes = abs(poles)
        counted = poles[(self.band[0] <= sizes) & (sizes <= self.band[1]) & (sizes > 0)]
        critical = [complex(-self.decay), *poles[poles.real >= 0]]
        if self.damping and len(counted):
            critical.append(counted[(counted.real / abs(counted)).argmax()])
        if len(poles) and (self.decay or not len(counted)):
            critical.append(poles[poles.real.argmax()])
        reach = _REACH * float(abs(np.array(critical)).max()) or 1.0
        if self.frequency < math.inf:
            radius = 1.1 * max(self.frequency, sizes.max(initial=0))
            return -radius, max(0.08 * radius, 1.1 * poles.real.max(initial=0)), radius
        if self.band[1] < math.inf:
            reach = max(reach, 1.1 * self.band[1])
        near = np.append(poles[sizes <= reach], critical)
        top = 1.15 * max(near.imag.max(), -near.real.min() / 2) or reach
        width = _REACH * max(-np.real(critical).min(), self.damping * top / 2)
        left = -1.1 * min(max(-near.real.min(), self.damping * top), width or reach) or -reach
        return left, max(-0.08 * left, 1.2 * near.real.max()), top
