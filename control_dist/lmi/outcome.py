"""What is asked of a solver, and what it answers."""

from dataclasses import dataclass, field
from enum import Enum, auto

from ..linalg.ragged import Floats


@dataclass(frozen=True)
class Aim:
    """Which point to look for. The infimum is not attained, and is useless where approached."""

    gap: float = 1e-2  # the cost may exceed the infimum by this fraction
    least_gap: float = 1e-7  # or by this much, for an infimum near zero
    centring: int = 0  # further full steps towards the central path
    penalty: float = 1.0  # how hard to hold back the parts of F(y) that could grow for ever
    release_ratio: float = 4.0  # and how hard a part must press against that before it is let go
    any_point: bool = False  # stop at the first feasible point


class Status(Enum):
    """How a solver ended. A point is never trusted on its status; callers check it themselves."""

    SOLVED = auto()  # y is strictly feasible and within the gap
    FEASIBLE = auto()  # y is strictly feasible, but the gap was not closed
    INFEASIBLE = auto()  # a dual ray was found, and passed a check apart from the iteration
    FAILED = auto()


@dataclass(frozen=True)
class Outcome:
    """A solver's answer."""

    status: Status
    y: Floats
    detail: str
    lower: float = float("-inf")  # a cautious estimate, from below, of the infimum
    blamed: list[int] = field(default_factory=list)  # labels of the blocks that hold y back
    timed_out: bool = False  # the deadline ended the search

    @property
    def has_point(self) -> bool:
        """Whether y is meant to be feasible."""
        return self.status in (Status.SOLVED, Status.FEASIBLE)


class TooLargeError(MemoryError):
    """The factor would take more than half the memory. `blamed` labels the densest blocks."""

    def __init__(self, blamed: list[int]) -> None:
        super().__init__("the solver's factor would take more than half the memory")
        self.blamed = blamed
