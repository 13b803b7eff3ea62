"""The time and the steps that a search may take."""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Any

from ..._progress import Progress


@dataclass
class Tally:
    """What all parts of one search count together."""

    bar: Progress = field(default_factory=Progress)
    most_steps: float = math.inf
    steps: int = 0
    interrupted: bool = False


@dataclass(frozen=True)
class Budget:
    """The part of a search that must end by a `deadline` of the monotonic clock."""

    deadline: float = math.inf
    tally: Tally = field(default_factory=Tally)

    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def late(self) -> bool:
        """Whether the time is up."""
        return self.seconds_left() <= 0

    def spent(self) -> bool:
        """Whether no further step may be begun."""
        return self.tally.interrupted or self.tally.steps >= self.tally.most_steps or self.late()

    def step(self, note: str) -> None:
        """Count a step, and show the `note`."""
        self.tally.steps += 1
        self.tally.bar.step(note)

    def share(self, share: float) -> "Budget":
        """The budget of a part that may take this share of the time that is left."""
        now = time.monotonic()
        return replace(self, deadline=now + share * (self.deadline - now))

    def __reduce__(self) -> tuple[Any, ...]:
        # Another machine has another monotonic clock, but the same time of day.
        return _until, (time.time() + self.seconds_left(),)


def _until(time_of_day: float) -> Budget:
    return Budget(time.monotonic() + time_of_day - time.time())
