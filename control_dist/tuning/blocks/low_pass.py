"""Butterworth's low-pass filter as a block."""

from typing import Any

import numpy as np

from ...linalg.ragged import Floats
from ...network.reading.graphs import read_count
from .block import LoopBlock, Parameter, Values, positive

# A loop has no use for a steeper filter, which would lag by more than five whole turns.
_HIGHEST_ORDER = 20


class LowPass(LoopBlock):
    """Give a node Butterworth's low-pass filter, whose steady gain is 1.

    It is meant for a product, such as ``PID() * LowPass()``.

    Parameters
    ----------
    frequency : float or (float, float), optional
        Where the gain is down by 3 dB, in radians per unit of time: fixed, or its bounds. By
        default it is free.
    order : int, optional
        The number of poles, up to 20.

    Examples
    --------
    >>> cd.blocks.Static() * cd.blocks.LowPass((1, 50), order=2)
    Static() * LowPass(frequency=(1, 50), order=2)
    """

    _has_gain = False

    def __init__(self, frequency: Any = None, order: int = 1) -> None:
        super().__init__(frequency=frequency, order=order)

    def _loop_parameters(self, gain: Floats, rate: Floats) -> list[Parameter]:
        self._order = read_count(self._arguments["order"], "order", 1)
        if self._order > _HIGHEST_ORDER:
            raise ValueError(f"order can be at most {_HIGHEST_ORDER}; multiply filters for more")
        typical = 3 * self._order * rate
        return [positive("frequency", self._arguments["frequency"], typical, "a frequency")]

    def _loop(self, values: Values) -> Floats:
        # Sections of the second order, and perhaps a last of the first, each fed by the one before.
        n = self._order
        unit = np.zeros((n + 1, n + 1))
        source = n
        for k in range(0, n - 1, 2):
            unit[k, k] = -2 * np.sin(np.pi * (k + 1) / (2 * n))
            unit[k, k + 1] = -1
            unit[k, source] = 1
            unit[k + 1, k] = 1
            source = k + 1
        if n % 2:
            unit[n - 1, n - 1] = -1
            unit[n - 1, source] = 1
        loops = values["frequency"][:, None, None] * unit
        loops[:, n, n - 1] = 1
        return loops
