"""How well a controller meets its goals."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import control as ct
from matplotlib.axes import Axes

from .._progress import progress_bar
from .._table import Table, printable
from ..drawing.goals import Caption, draw_bars, draw_panels
from ..drawing.panel import Panel
from .robustness import Robustness, Values, spell_values

STOPS = "converged", "time limit", "interrupted"
# A goal is met up to this value, so that rounding cannot fail one that holds with equality.
MET = 1 + 1e-6
# A panel shows at most so many models.
_MOST_MODELS = 8

# What works out a goal's panel on one model. That is None if the loop is not stable.
Picture: TypeAlias = Callable[[], Panel | None]


class Finding(NamedTuple):
    """One goal. `assess` describes the fields."""

    goal: str
    value: float
    achieved: float
    met: bool
    model: int | str
    evidence: str
    worst: Values | None = None


class Report(Table[Finding]):
    """A row for each goal. `quantities` says in words what each row's `achieved` is.

    `stopped` is one of `STOPS`, or None if no search was run. The first `soft` goals were soft,
    and those whose numbers are `unlimited` were given no limit, so they have no verdict. `starts`
    has the worst soft value at which each start ended, the best first, and ``inf`` if it failed.
    For each of the `goals`, `pictures` has one of each model, the worst first. A file has neither.
    A plant with ranges has its `robustness`, for the ranges as they are given.
    """

    def __init__(
        self,
        rows: list[Finding],
        quantities: list[str],
        stopped: str | None = None,
        soft: int = 0,
        starts: tuple[float, ...] = (),
        unlimited: tuple[int, ...] = (),
        goals: Sequence[Any] = (),
        pictures: Sequence[Sequence[Picture]] = (),
        robustness: Robustness | None = None,
    ) -> None:
        self.quantities = quantities
        self.stopped = stopped
        self.soft = soft
        self.starts = starts
        self.unlimited = unlimited
        self.robustness = robustness
        self._goals = goals
        self._pictures = pictures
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
        notes += [f"{row.goal} is worst at {spell_values(row.worst)}." for row in rows if row.worst]
        if robustness:
            notes += robustness.sentences()
        if stopped:
            notes.append(f"The search stopped: {stopped}.")
        super().__init__(rows, Finding._fields[:-1], cells, notes)

    def __getstate__(self) -> dict[str, Any]:
        # A pickle, like a file, leaves the plant behind.
        return vars(self) | {"_pictures": []}

    def plot(self, ax: Axes | None = None) -> ct.ControlPlot:
        """Draw a panel for each goal, in its own terms, with red where it would be missed.

        A gain is drawn under its limit, poles in their sector, steps in their envelope, and loops
        around their disk. Of several models the worst is in colour. That needs the plant, so a
        report that was loaded has a bar for each goal's value. So has any report in a given `ax`.
        """
        several = len({row.model for row in self}) > 1 or any(len(p) > 1 for p in self._pictures)
        captions = [
            Caption(
                row.goal,
                row.value,
                f"{self.quantities[k]} {row.achieved:.4g}"
                + f" ({row.evidence})" * (row.evidence != "computed"),
                None if k in self.unlimited else row.met,
                k < self.soft,
                ", ".join(
                    [f"model {row.model!r}"] * several
                    + ([spell_values(row.worst)] if row.worst else [])
                ),
            )
            for k, row in enumerate(self)
        ]
        if ax is not None or not self._pictures:
            return draw_bars(captions, ax)
        pictures = [each[:_MOST_MODELS] for each in self._pictures]
        with progress_bar("Drawing", None, sum(map(len, pictures))) as bar:
            panels = []
            for each in pictures:
                panels.append([picture() for picture in each])
                bar.step("panels", len(each))
        return draw_panels(captions, panels)
