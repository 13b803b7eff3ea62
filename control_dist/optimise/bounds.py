"""Variables without limits for unknowns with them.

Between its bounds an unknown is its variable. Near one it turns round in a parabola, and beyond it
is mirrored, so that the map is smooth and no step can leave the range.
"""

import numpy as np

from ..linalg.ragged import Floats

# How far from a bound the turn begins.
_TURN = 0.1


class Bounds:
    """Unknowns between `low` and `high`, which are both finite or both infinite."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self._bounded = np.flatnonzero(np.isfinite(low))
        self._low = low[self._bounded]
        self._high = high[self._bounded]
        self._turn = np.minimum(_TURN, (self._high - self._low) / 4)

    def inside(self, variables: Floats) -> tuple[Floats, Floats | float]:
        """The unknowns, and their derivatives."""
        if not len(self._bounded):
            return variables, 1.0
        turn = self._turn
        span = self._high - self._low + 2 * turn
        travelled = (variables[self._bounded] - self._low + turn) % (2 * span)
        sign = np.where(travelled > span, -1.0, 1.0)
        travelled = np.minimum(travelled, 2 * span - travelled)
        above = np.minimum(travelled / (2 * turn), 1)
        below = np.minimum((span - travelled) / (2 * turn), 1)
        own = np.where(above < 1, self._low + turn * above**2, self._low - turn + travelled)
        x = variables.copy()
        x[self._bounded] = np.where(below < 1, self._high - turn * below**2, own)
        slopes = np.ones(len(x))
        slopes[self._bounded] = sign * above * below
        return x, slopes

    def variables(self, x: Floats) -> Floats:
        """What `inside` takes to `x`, or to just within a bound, from where a search can move."""
        low, high, turn = self._low, self._high, self._turn
        own = np.clip(x[self._bounded], low + 1e-4 * turn, high - 1e-4 * turn)
        above = own - low
        below = high - own
        own = np.where(above < turn, low - turn + 2 * np.sqrt(turn * above), own)
        variables = x.copy()
        variables[self._bounded] = np.where(
            below < turn, high + turn - 2 * np.sqrt(turn * below), own
        )
        return variables
