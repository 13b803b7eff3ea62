"""Variables without limits for parameters with them.

Between its bounds a parameter is its variable. Near one it turns round in a parabola, and beyond it
is mirrored, so that the map is smooth and no step can leave the range.
"""

import numpy as np

from ...linalg.ragged import Floats

_TURN = 0.1


class Bounds:
    """Parameters in natural units between `low` and `high`, either of which may be infinite."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self.low, self.high, self._turn = low, high, np.minimum(_TURN, (high - low) / 4)

    def inside(self, x: Floats) -> tuple[Floats, Floats]:
        """The parameters, and their derivatives."""
        low, high, turn = self.low - self._turn, self.high + self._turn, self._turn
        sign = np.ones(x.shape)
        with np.errstate(invalid="ignore"):
            if (outside := (x < low) | (x > high)).any():
                x = np.where(
                    outside & np.isfinite(high - low), low + (x - low) % (2 * (high - low)), x
                )
                sign = np.where((x < low) | (x > high), -1.0, 1.0)
                x = np.where(x < low, 2 * low - x, np.where(x > high, 2 * high - x, x))
            above, below = (np.minimum(gap / (2 * turn), 1) for gap in (x - low, high - x))
            x = np.where(above < 1, self.low + turn * above**2, x)
            return np.where(below < 1, self.high - turn * below**2, x), sign * above * below

    def variables(self, values: Floats) -> Floats:
        """What `inside` takes to these, or to just within a bound, from where a search can move."""
        turn = self._turn
        x = np.clip(values, self.low + 1e-4 * turn, self.high - 1e-4 * turn)
        above, below = x - self.low, self.high - x
        with np.errstate(invalid="ignore"):
            x = np.where(above < turn, self.low - turn + 2 * np.sqrt(turn * above), x)
            return np.where(below < turn, self.high + turn - 2 * np.sqrt(turn * below), x)
