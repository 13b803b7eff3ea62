"""How well a controller meets its goals."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import control as ct
import numpy as np

from .._table import Table, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STOPS = "converged", "time limit", "interrupted"
# A goal is met up to this value, so that rounding cannot fail one that holds with equality.
MET = 1 + 1e-6
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


class Finding(NamedTuple):
    """One goal. `assess` describes the fields."""

    goal: str
    value: float
    achieved: float
    met: bool
    model: int | str
    evidence: str


class Report(Table[Finding]):
    """A row for each goal. `quantities` says in words what each row's `achieved` is.

    `stopped` is one of `STOPS`, or None if no search was run. The first `soft` goals were soft,
    and those whose numbers are `unlimited` were given no limit, so they have no verdict. `starts`
    has the worst soft value at which each start ended, the best first, and ``inf`` if it failed.
    """

    def __init__(
        self,
        rows: list[Finding],
        quantities: list[str],
        stopped: str | None = None,
        soft: int = 0,
        starts: tuple[float, ...] = (),
        unlimited: tuple[int, ...] = (),
    ) -> None:
        self.quantities = quantities
        self.stopped = stopped
        self.soft = soft
        self.starts = starts
        self.unlimited = unlimited
        cells: list[tuple[str, ...]] = [
            (
                f"{row.value:#.4g}",
                f"{printable(quantity)} {row.achieved:#.4g}",
                ("-" if k in unlimited else "yes" if row.met else "no") + " (soft)" * (k < soft),
                printable(str(row.model)),
                row.evidence,
            )
            for k, (row, quantity) in enumerate(zip(rows, quantities, strict=True))
        ]
        notes = ["A goal is met where its value is at most 1."] * (len(unlimited) < len(rows))
        if any(math.isinf(row.value) for row in rows):
            notes.append("inf: the loop is not stable, or the goal's norm is not finite.")
        if stopped:
            notes.append(f"The search stopped: {stopped}.")
        super().__init__(rows, Finding._fields, cells, notes)

    def plot(self, ax: "Axes | None" = None) -> ct.ControlPlot:
        """Draw each goal's value as a bar, against the limit of 1."""
        import matplotlib.pyplot as plt

        if ax is None:
            ax = plt.subplots(figsize=(8, 1.2 + 0.5 * len(self)), layout="constrained")[1]
        longest = 1.1 * max([1.0, *(row.value for row in self if math.isfinite(row.value))])
        for k, row in enumerate(self):
            met = row.met and k not in self.unlimited
            colour = "tab:green" if met else "tab:gray" if k < self.soft else "tab:red"
            ax.barh(k, min(row.value, longest), 0.6, color=colour)
            words = f" {printable(self.quantities[k])} {row.achieved:.4g}"
            words += " (estimated)" * (row.evidence == "estimated")
            ax.text(longest, k, words, va="center", **_LITERAL)
            if k not in self.unlimited:
                ax.plot([1, 1], [k - 0.5, k + 0.5], color="black", linestyle="--")
        ax.set_yticks(range(len(self)), [printable(row.goal) for row in self], **_LITERAL)
        ax.set(xlim=(0, longest), ylim=(len(self) - 0.5, -0.5), xlabel="value (met up to 1)")
        return ct.ControlPlot(np.empty((1, 1), object), np.array([[ax]]), ax.figure)
