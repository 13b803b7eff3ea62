"""Responses in time, within their envelope."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter

from ..linalg.ragged import Floats
from .panel import FAINT, FORBIDDEN, LIMIT, Panel, name_curves

# A first move that is over within this share of the axis makes the time logarithmic.
_BRIEF = 0.02


class Trace(NamedTuple):
    """One output's response to one input."""

    name: str
    times: Floats
    values: Floats


class Envelope(NamedTuple):
    """The `low` and `high` limits, which hold from the time `start` on."""

    low: float = -math.inf
    high: float = math.inf
    start: float = 0.0


@dataclass(frozen=True)
class TransientPanel(Panel):
    """Some `traces` of a `quantity`, the worst first. Those of a `sampled` loop are stairs."""

    traces: list[Trace]
    quantity: str
    sampled: bool
    envelope: Envelope = Envelope()  # noqa: RUF009

    def draw(self, ax: Axes) -> list[Line2D]:
        lines = self._curves(ax)
        low, high, start = self.envelope
        end = max((trace.times[-1] for trace in self.traces), default=1.3 * start or 1.0)
        limits = [limit for limit in (low, high) if math.isfinite(limit)]
        values = np.concatenate([[0], limits, *(trace.values for trace in self.traces)])
        room = 0.1 * (np.ptp(values) or 1.0)
        bottom, top = values.min() - room, values.max() + room
        for limit, edge in (low, bottom), (high, top):
            if math.isfinite(limit):
                ax.fill_between([start, end], limit, edge, **FORBIDDEN)
                ax.plot([start, start, end], [edge if start else limit, limit, limit], **LIMIT)
        ax.set(xlim=(0, end), ylim=(bottom, top), ylabel=self.quantity, xlabel="time")
        ax.grid(alpha=0.3)
        if lines:
            time_axis(ax, [(trace.times, trace.values[:, None]) for trace in self.traces[:1]])
            ax.set_xlim(0, end)
            name_curves(ax, lines, [trace.name for trace in self.traces])
        return lines

    def draw_faintly(self, ax: Axes) -> None:
        for line in self._curves(ax):
            line.set(**FAINT)

    def _curves(self, ax: Axes) -> list[Line2D]:
        style = "steps-post" if self.sampled else "default"
        return [
            ax.plot(trace.times, trace.values, drawstyle=style, zorder=2 + 1 / (1 + k))[0]
            for k, trace in enumerate(self.traces)
        ]


def time_axis(ax: Axes, traces: list[tuple[Floats, Floats]]) -> None:
    """Label the time, and make it logarithmic if a dip or a rise would be a vertical line."""
    end = max(times[-1] for times, _ in traces)
    briefest = min(_first_move(times, curve) for times, values in traces for curve in values.T)
    if briefest >= _BRIEF * end:
        ax.set_xlabel("time")
        return
    linear = 10 ** np.floor(np.log10(briefest))
    ax.set_xscale("symlog", linthresh=linear, linscale=0.7)
    ax.set_xlim(0, end)
    ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.set_xlabel(f"time (logarithmic from {linear:g})")


def _first_move(times: Floats, curve: Floats) -> float:
    """When a curve has come back from a dip by a quarter of its range, or else has covered most."""
    distance = abs(curve - curve[0])
    span = np.ptp(curve)
    back = np.maximum.accumulate(distance) - distance > span / 4
    done = back if back.any() else distance > 0.75 * span
    return float(times[done.argmax()]) if done.any() else np.inf
