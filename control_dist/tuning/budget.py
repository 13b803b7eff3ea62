"""The limits of a search, and its report of progress."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real

from .._progress import Progress

_log = logging.getLogger(__name__)


class Budget:
    """The steps and the time that are left. The root of a cost, times `unit`, is a norm.

    `work` is in seconds that are counted and not timed, so that a search can be repeated.
    """

    def __init__(self, bar: Progress, deadline: float, steps: float = math.inf) -> None:
        self._bar, self._deadline, self._steps = bar, deadline, steps
        self.unit, self.work = 1.0, 0.0

    @property
    def spent(self) -> bool:
        """Whether no further step may be begun."""
        return self._steps <= 0 or time.monotonic() >= self._deadline

    def step(self, cost: float, discount: float, exact: bool) -> None:
        """Count a step that has reached this cost."""
        self._steps -= 1
        note = f"norm {self.unit * math.sqrt(cost):.6g}{'' if exact else ' (estimated)'}"
        if discount:
            note = f"stabilising, growth rate below {discount:.3g}"
        _log.debug("tuning: %s", note)
        self._bar.step(note)

    @contextmanager
    def share(self, share: float) -> Iterator[None]:
        """Keep the rest of the time for what follows."""
        deadline, now = self._deadline, time.monotonic()
        self._deadline = now + share * (deadline - now)
        try:
            yield
        finally:
            self._deadline = deadline


def deadline_after(time_limit: float | None) -> float:
    """When a call that begins now must stop searching. Raises ValueError for a bad limit."""
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise ValueError(f"time_limit must be None or at least 0 seconds, not {time_limit!r}")
    return time.monotonic() + (math.inf if time_limit is None else time_limit)
