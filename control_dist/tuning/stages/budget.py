"""The limits of a search, and its report of progress."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real

from ..._progress import Progress
from ...optimise.descent import Monitor
from ...optimise.function import Point

_log = logging.getLogger(__name__)


class Budget(Monitor):
    """The time and the steps that are allowed. `steps` counts those taken, and `effort` adds
    half of the trials that were rejected.

    While `stabilising`, the value of a point is no goal's. A search is `hurried` once any part of
    it has run out of time.
    """

    def __init__(self, bar: Progress, deadline: float, most_steps: int | None = None) -> None:
        self._bar, self._deadline = bar, deadline
        self._most_steps = math.inf if most_steps is None else most_steps
        self.steps, self.effort, self.stabilising, self.hurried = 0, 0.0, False, False

    def late(self, moment: float = math.inf) -> bool:
        """Whether the time is up, or this moment has passed."""
        late = time.monotonic() >= min(self._deadline, moment)
        self.hurried |= late
        return late

    def spent(self) -> bool:
        return self.steps >= self._most_steps or self.late()

    def step(self, point: Point) -> None:
        self.steps, self.effort = self.steps + 1, self.effort + 1
        soft, hard = (math.exp(min(value, 700)) for value in point.detail.merit)
        note = "stabilising" if self.stabilising else f"soft {soft:.6g}, hard {hard:.6g}"
        _log.debug("tuning: %s", note := note.removesuffix(", hard 0"))
        self._bar.step(note)

    def rejected(self) -> bool:
        self.effort += 0.5
        return self.spent()

    def after(self, share: float) -> float:
        """The moment at which this share of the time left will have passed."""
        return (now := time.monotonic()) + share * (self._deadline - now)

    @contextmanager
    def share(self, share: float) -> Iterator[None]:
        """Keep the rest of the time for what follows."""
        deadline, self._deadline = self._deadline, self.after(share)
        try:
            yield
        finally:
            self._deadline = deadline


def deadlines(time_limit: float | None) -> tuple[float, float]:
    """When a call that begins now must stop searching, and when it should end its check."""
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise ValueError(f"time_limit must be None or at least 0 seconds, not {time_limit!r}")
    now, seconds = time.monotonic(), math.inf if time_limit is None else time_limit
    return now + seconds, now + 1.15 * seconds + 1
