"""A gain over frequency, under its limit."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from ..linalg.ragged import Floats
from .panel import COLOURS, FAINT, FORBIDDEN, LIMIT, Panel

# The view reaches at most this factor below the peak.
_DEPTH = 1e3
_FEW_DECADES = 300


@dataclass(frozen=True)
class GainPanel(Panel):
    """The `gains` at some `frequencies`, and the `limits` there, which hold within a `band`."""

    frequencies: Floats
    gains: Floats
    quantity: str
    limits: Floats | None = None
    band: tuple[float, float] = 0.0, math.inf

    def draw(self, ax: Axes) -> list[Line2D]:
        at, gains = self.frequencies, self.gains
        lines = ax.plot(at, gains, color=COLOURS[0])
        top = gains.max() or 1.0
        low, high = max(gains.min(), top / _DEPTH), top
        inside = (self.band[0] <= at) & (at <= self.band[1])
        if self.limits is not None and inside.any():
            limits = self.limits[inside]
            # The view takes in the place where the gain comes nearest to its limit.
            nearest = (gains[inside] / limits).argmax()
            low = min(low, limits[nearest], gains[inside][nearest] or math.inf)
            high = max(high, limits[nearest])
            ax.plot(at[inside], limits, **LIMIT)
            ax.fill_between(at[inside], limits, np.maximum(limits, 10 * high), **FORBIDDEN)
        elif not inside.all():
            ax.axvspan(*np.clip(self.band, at[0], at[-1]), color="0.92", zorder=0)
        room = max(high / low, 2) ** 0.12
        seen = at[(gains >= low / room) | (inside & (self.band != (0, math.inf)))]
        span = np.clip([seen[0] / 2, seen[-1] * 2], at[0], at[-1]) if len(seen) else at[[0, -1]]
        ax.set(xscale="log", xlim=span, xlabel="frequency (rad per unit of time)")
        ax.set(ylim=(low / room, high * room), ylabel=self.quantity)
        if high > 10 * low:
            ax.set_yscale("log")
            _label_plainly(ax.yaxis, high / low)
        _label_plainly(ax.xaxis, span[1] / span[0])
        ax.grid(alpha=0.3)
        return lines

    def draw_faintly(self, ax: Axes) -> None:
        ax.plot(self.frequencies, self.gains, **FAINT)


def _label_plainly(axis: Axis, span: float) -> None:
    """Plain numbers on a logarithmic axis, also at 2 and 5 if it has few decades."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < _FEW_DECADES else (1,)))
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())
