"""Choosing ADI steps after which little is left of any state."""

import math
from typing import NamedTuple

import numpy as np

from ...linalg.ragged import Floats, Ints
from ...linalg.simd.lanes import LANES, rows_of_lanes
from ...norms.adi import Trend, change_of_level
from .interface import Resources
from .sweeps import Steps, Sweeps

# Rates are powers of this.
_SPACING = 3.0
# Each rate is kept for this many steps.
_RUN = 4
# Random states of unit variance must shrink to this share of their length.
_SHARE_LEFT = 1e-2
# They must also shrink to this length.
_LENGTH_LEFT = 0.3
_EXPLODED = 1e12
MOST_STEPS = 20_000
# Rates this many factors apart cannot be told from 0 and infinity.
_MOST_LEVELS = 30


class Found(NamedTuple):
    """The `steps` that shrank random states, or else the `trend` of those.

    `level` is that of the rate at which to begin next time, and `remainder` what is left of them.
    """

    trend: Trend
    level: int
    remainder: Floats
    steps: Steps | None = None


class Shifts:
    """The search for steps on one loop, which begins at the rate of the `first_level`."""

    def __init__(
        self, sweeps: Sweeps, discrete: bool, resources: Resources, first_level: int
    ) -> None:
        self._sweeps = sweeps
        self._discrete = discrete
        self._late = resources.late
        self._first_level = first_level

    def search(
        self,
        values: Floats,
        discount: float,
        most_steps: int,
        random: np.random.Generator,
        patient: bool = False,
        fewest: int = 0,
    ) -> Found:
        """Step random states, always at the rate of the modes that dominate what is left.

        A `patient` search doubles `most_steps` for as long as that shrinks the states. It takes
        the `fewest` steps even when the time is up.
        """
        states = self._sweeps.states
        b = rows_of_lanes(len(states) + 1, dtype=self._sweeps.dtype)
        b[1:] = random.normal(size=(len(states), LANES))
        goal = min(_LENGTH_LEFT, _SHARE_LEFT * math.sqrt(len(states))) * math.sqrt(LANES)
        factors: dict[int, Floats] = {}
        levels: list[int] = []
        level, earlier = self._first_level, math.inf
        while (length := float(np.linalg.norm(b))) > goal:
            if length > _EXPLODED or abs(level - self._first_level) > _MOST_LEVELS:
                return Found(Trend.PERSISTS, self._first_level, b)
            if len(levels) >= fewest and self._late():
                return Found(Trend.UNDECIDED, self._first_level, b)
            if len(levels) >= most_steps:
                if not (patient and length < earlier and most_steps < MOST_STEPS):
                    return Found(Trend.UNDECIDED, self._first_level, b)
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
            return Found(Trend.PERSISTS, self._first_level, b)
        middle = (min(levels) + max(levels) + 1) // 2 if levels else self._first_level
        used, which = np.unique(np.array(levels, np.int64), return_inverse=True)
        shifts, coefficients = self._coefficients(used, discount)
        impulse = [float(self._discrete), 1.0, 0.0]
        table = np.vstack([impulse, coefficients[which]])
        steps = Steps(np.append(np.inf, shifts), np.append(0, which + 1), table)
        return Found(Trend.DECAYS, middle, b, steps)

    def _coefficients(self, levels: Ints, discount: float) -> tuple[Floats, Floats]:
        """The shift of each level, and its weight, gain and carry."""
        # The half keeps a discrete shift finite.
        rates = _SPACING ** (levels + 0.5)
        if not self._discrete:
            return rates + discount, np.column_stack([2 * rates, 2 * rates, rates**0])
        shifts, weights = (1 + rates) / (1 - rates), 4 * rates / (1 - rates) ** 2
        stretch = math.exp(discount)
        return stretch * shifts, np.column_stack([weights, stretch * weights, shifts])
