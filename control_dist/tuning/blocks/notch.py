"""The notch filter as a block."""

from typing import Any

import numpy as np

from ...linalg.ragged import Floats
from .block import LoopBlock, Parameter, Values, positive
from .sampling import tustin

# A free notch stays below this share of the Nyquist frequency, where prewarping has no value.
_HIGHEST = 0.98


class Notch(LoopBlock):
    """Give a node the filter ``(s² + 2 depth ζ ω s + ω²) / (s² + 2 ζ ω s + ω²)``.

    It is meant for a product, such as ``PID() * Notch()``. Sampled, it is prewarped, so that the
    notch stays at ``ω``. Each parameter is None if it is free, a number, or ``(low, high)``.

    Parameters
    ----------
    frequency : float or (float, float), optional
        ``ω``, in radians per unit of time. A free one starts at the plant's resonance.
    damping : float or (float, float), optional
        ``ζ``, which sets the width. A free one is at most 1, beyond which the filter is two lags.
    depth : float or (float, float), optional
        The gain at ``ω``. A free one lies between 0 and 1.

    Examples
    --------
    >>> cd.blocks.PID(kd=0) * cd.blocks.Notch(frequency=(2, 5), depth=0.1)
    PID(kd=0) * Notch(frequency=(2, 5), depth=0.1)
    """

    _has_gain = False
    _is_at_resonance = True

    def __init__(self, frequency: Any = None, damping: Any = None, depth: Any = None) -> None:
        super().__init__(frequency=frequency, damping=damping, depth=depth)

    def _loop_parameters(self, gain: Floats, rate: Floats) -> list[Parameter]:
        given = self._arguments
        frequency = positive("frequency", given["frequency"], rate, "a frequency")
        if self._site.period:
            nyquist = np.pi / self._site.period
            if frequency.low >= nyquist:
                raise ValueError(
                    f"frequency is {given['frequency']!r}, but the Nyquist frequency is "
                    f"{nyquist:.4g}; lower it, or sample faster"
                )
            highest = max(_HIGHEST * nyquist, frequency.low)
            frequency = frequency._replace(high=min(frequency.high, highest))
        low, high = (0.0, 1.0) if given["depth"] is None else self._range("depth")
        if -np.inf < low < 0 or high < 0:
            raise ValueError(f"depth is {given['depth']!r}, but must be at least 0")
        damping = (0, 1) if given["damping"] is None else given["damping"]
        return [
            frequency,
            positive("damping", damping, np.full(rate.shape, 0.5), "a damping"),
            Parameter("depth", max(low, 0.0), high, np.full(rate.shape, 0.2), start=0.2),
        ]

    def _loop(self, values: Values) -> Floats:
        frequency = values["frequency"]
        width = 2 * values["damping"] * frequency
        loops = np.zeros((len(frequency), 3, 3))
        loops[:, 0, 0] = -width
        loops[:, 0, 1] = -frequency
        loops[:, 0, 2] = width
        loops[:, 1, 0] = frequency
        loops[:, 2, 0] = values["depth"] - 1
        loops[:, 2, 2] = 1
        return loops

    def _sampled_loop(self, values: Values) -> Floats:
        period = self._site.period
        if not period:
            return self._loop(values)
        frequency = values["frequency"]
        return tustin(self._loop(values), 1, 2 * np.tan(frequency * period / 2) / frequency)
