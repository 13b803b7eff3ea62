"""Choosing ADI steps after which little is left of any state."""

import math

import numpy as np

from ...linalg.ragged import Floats, Ints
from ...linalg.simd.lanes import LANES, rows_of_lanes
from ...norms.adi import Trend, change_of_level
from .interface import Resources
from .sweeps import Steps, Sweeps

# Rates are powers of this, and each is kept for this many steps.
_SPACING, _RUN = 3.0, 4
# Random states of unit variance must shrink to this share of their length, and to this length.
_SHARE_LEFT, _LENGTH_LEFT = 1e-2, 0.3
_EXPLODED = 1e12
MOST_STEPS = 20_000
# Rates this many factors apart cannot be told from 0 and infinity.
_MOST_LEVELS = 30


class Shifts:
    """The search for steps on one loop. `remainder` is what the last search left of its states."""

    def __init__(self, sweeps: Sweeps, discrete: bool, resources: Resources) -> None:
        self._sweeps, self._discrete = sweeps, discrete
        self._random, self._late = resources.random, resources.late
        self._first_level = 0
        self.remainder = rows_of_lanes(len(sweeps.states) + 1)

    def search(
        self,
        values: Floats,
        discount: float,
        most_steps: int,
        patient: bool = False,
        fewest: int = 0,
    ) -> Steps | Trend:
        """Step random states, always at the rate of the modes that dominate what is left.

        A `patient` search doubles `most_steps` for as long as that shrinks the states. It takes
        the `fewest` steps even when the time is up.
        """
        states = self._sweeps.states
        b = self.remainder = rows_of_lanes(len(states) + 1, dtype=self._sweeps.dtype)
        b[1:] = self._random.normal(size=(len(states), LANES))
        goal = min(_LENGTH_LEFT, _SHARE_LEFT * math.sqrt(len(states))) * math.sqrt(LANES)
        factors: dict[int, Floats] = {}
        levels: list[int] = []
        level, earlier = self._first_level, math.inf
        while (length := float(np.linalg.norm(b))) > goal:
            if length > _EXPLODED or abs(level - self._first_level) > _MOST_LEVELS:
                return Trend.PERSISTS
            if len(levels) >= fewest and self._late():
                return Trend.UNDECIDED
            if len(levels) >= most_steps:
                if not (patient and length < earlier and most_steps < MOST_STEPS):
                    return Trend.UNDECIDED
                most_steps, earlier = 2 * most_steps, length
            if level not in factors:
                window = level - (level - self._first_level + LANES // 2) % LANES + np.arange(LANES)
                shifts = self._coefficients(window, discount)[0]
                found = self._sweeps.factors(values, shifts, keep=True)
                factors.update(zip(window.tolist(), found, strict=True))
            coefficients, history = self._coefficients(np.array([level]), discount)[1][0], []
            for _ in range(_RUN):
                self._sweeps.step(factors[level], coefficients, b)
                history.append(b[:, len(levels) // _RUN % LANES, None].astype(float))
            levels += [level] * _RUN
            level += change_of_level(history, _SPACING)
        if not np.isfinite(length):
            return Trend.PERSISTS
        if levels:
            self._first_level = (min(levels) + max(levels) + 1) // 2
        used, which = np.unique(np.array(levels, np.int64), return_inverse=True)
        shifts, coefficients = self._coefficients(used, discount)
        impulse = [float(self._discrete), 1.0, 0.0]
        table = np.vstack([impulse, coefficients[which]])
        return Steps(np.append(np.inf, shifts), np.append(0, which + 1), table)

    def _coefficients(self, levels: Ints, discount: float) -> tuple[Floats, Floats]:
        """The shift of each level, and its weight, gain and carry."""
        # The half keeps a discrete shift finite.
        rates = _SPACING ** (levels + 0.5)
        if not self._discrete:
            return rates + discount, np.column_stack([2 * rates, 2 * rates, rates**0])
        shifts, weights = (1 + rates) / (1 - rates), 4 * rates / (1 - rates) ** 2
        stretch = math.exp(discount)
        return stretch * shifts, np.column_stack([weights, stretch * weights, shifts])
