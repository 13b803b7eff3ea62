"""Running a descent until it no longer pays, and keeping the controllers on its way."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..controllers.controller import Controller
from ..linalg.ragged import Floats
from ..network.nodes import Nodes
from .budget import Budget
from .descent import Descent
from .pattern import Pattern

STEPS_A_ROUND = 10
# An exact descent has converged when this many rounds together gain less than this share of the
# cost. A sampled one is judged by each round, and then goes on with more probes.
_WINDOW, _SETTLED, _SAMPLED_SETTLED = 5, 2e-5, 3e-3
# More probes gain at most about this share of the cost. So where a round takes over these counted
# seconds, a sampled descent draws no more, and ends when two rounds gain less than that.
_GAIN_OF_PROBES, _LONG_ROUND = 1e-2, 2.5
# The gain that is wanted of a second's work doubles within this many seconds, so a creep ends.
_PATIENCE = 2.0
# How many earlier controllers of a descent are kept beside its first and its last.
_KEPT = 3
# A controller is replaced only by one whose norm is lower by this share.
_LEAST_GAIN = 2e-6


class Checkpoint(NamedTuple):
    """Entries at which the search found the loop stable, and the worst model's cost there."""

    value: float
    pattern: Pattern
    entries: Floats

    @classmethod
    def of(cls, descent: Descent) -> "Checkpoint":
        """Where a descent stands."""
        return cls(descent.cost.worst(descent.point), descent.cost.pattern, descent.point.entries)


class Search:
    """Descents within a `budget`. Those in `running` count as they stand, even if interrupted."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.running: list[Descent] = []
        self._passed: list[Checkpoint] = []
        self._recent: deque[Checkpoint] = deque(maxlen=_KEPT)

    def minimise(self, descent: Descent, least_gain_a_second: float = 0.0) -> None:
        """Descend until the cost has settled, or falls more slowly than this."""
        self._passed += [*self._recent, Checkpoint.of(descent)]
        self._recent.clear()
        self.running = [descent]
        while self._settle(descent, least_gain_a_second):
            if not descent.sharpen(more_probes=not _is_slow(descent)):
                break
        self._recent.append(Checkpoint.of(descent))
        self.running = []

    def _settle(self, descent: Descent, least_gain_a_second: float) -> bool:
        """Descend on the cost as it is. False if the budget ran out."""
        gains, begun = descent.gains, self.budget.work
        while not (descent.ended or self.budget.spent):
            if descent.cost.exact:
                wanted = least_gain_a_second * (1 + (self.budget.work - begun) / _PATIENCE)
                a_round = wanted * descent.cost.seconds * STEPS_A_ROUND
                window = _WINDOW if a_round < _SAMPLED_SETTLED / _WINDOW else 2
                settled = max(_SETTLED, min(a_round, _SAMPLED_SETTLED) * window)
            elif _is_slow(descent):
                window, settled = 2, _GAIN_OF_PROBES
            else:
                window, settled = 1, _SAMPLED_SETTLED
            if len(gains) >= window and sum(gains[-window:]) < settled:
                break
            descent.round(STEPS_A_ROUND)
            if not len(gains) % window:
                self._recent.append(Checkpoint.of(descent))
        return not self.budget.spent

    @property
    def has_result(self) -> bool:
        """Whether any stabilising controller was found."""
        return bool(self.running or self._passed)

    def best(
        self, checked: Callable[[Nodes], Controller], best: Controller | None = None
    ) -> Controller | None:
        """Of `best` and those found, the one with the least finite `gamma` once it is `checked`.

        Rounding can spoil the last steps towards very high gains, so earlier ones may be tried.
        """
        for value, pattern, entries in self._checkpoints():
            gamma = math.inf if best is None else best.gamma
            exact = best is not None and best.evidence == "computed"
            if exact and self.budget.unit * math.sqrt(value) >= gamma * (1 - _LEAST_GAIN):
                continue
            K = checked(pattern.controller(entries))
            if K.gamma < gamma:
                best = K
            # Estimates cannot tell the earlier ones from this one.
            if K.evidence == "estimated" and math.isfinite(K.gamma):
                break
        return best

    def _checkpoints(self) -> Iterator[Checkpoint]:
        """Each one once, the most promising first."""
        running = sorted(map(Checkpoint.of, self.running), key=lambda point: point.value)
        later = None
        for checkpoint in [*running, *reversed([*self._passed, *self._recent])]:
            if checkpoint.entries is not later:
                yield checkpoint
            later = checkpoint.entries


def _is_slow(descent: Descent) -> bool:
    return descent.cost.seconds * STEPS_A_ROUND > _LONG_ROUND
