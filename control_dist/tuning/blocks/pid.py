"""The PID controller as a block."""

from typing import Any

import numpy as np

from ...linalg.ragged import Bools, Floats
from .block import LoopBlock, Parameter, Values

# An integral is idle if its corner is below this share of the lowest rate that matters.
_IDLE = 0.03
# A free filter keeps the derivative's gain on noise within this multiple of the proportional gain.
_MOST_NOISE_GAIN = 100


class PID(LoopBlock):
    """Give a node the form ``kp + ki / s + kd s / (tf s + 1)``.

    Each parameter is None if it is free, a number if it is fixed, or ``(low, high)``, where None
    is no limit. A node with several measurements gets one loop from each to the control of the same
    number.

    Parameters
    ----------
    kp : float or (float, float), optional
        The proportional gain.
    ki : float or (float, float), optional
        The integral gain. With 0 there is no integrator.
    kd : float or (float, float), optional
        The derivative gain. With 0 it is a PI controller, and `tf` plays no part.
    tf : float or (float, float), optional
        The time constant of the derivative's filter. If it is free, ``kd / tf`` stays within 100
        times `kp`.

    Examples
    --------
    >>> cd.blocks.PID(kp=(0, 5), kd=0)
    PID(kp=(0, 5), kd=0)
    """

    def __init__(self, *, kp: Any = None, ki: Any = None, kd: Any = None, tf: Any = None) -> None:
        super().__init__(kp=kp, ki=ki, kd=kd, tf=tf)

    def _loop_parameters(self, gain: Floats, rate: Floats) -> list[Parameter]:
        units = {"kp": gain, "ki": gain * rate / 4, "kd": gain / rate / 2}
        found = [Parameter(name, *self._range(name), unit) for name, unit in units.items()]
        self._integrates, self._differentiates = (bool(p.low or p.high) for p in found[1:])
        if self._differentiates:
            return [*found, self._time("tf", "tf", 0.1 / rate)]
        idle = max(self._range("tf")[0], 0.0)
        return [*found, Parameter("tf", idle, idle, np.ones(gain.shape))]

    def _constraints(self, values: Values) -> Floats:
        free = self._differentiates and self._arguments["tf"] is None
        if not free or not any(self._range("kp")):
            return super()._constraints(values)
        kp, _, kd, tf = map(abs, values.values())
        # The addition keeps the logarithm finite where there is no derivative.
        return np.log((1 + kd / np.maximum(tf * kp, 1e-12 * kd + 1e-300)) / (1 + _MOST_NOISE_GAIN))

    def _doubts(self, values: Values, rate: float) -> dict[str, Bools]:
        idle = abs(values["ki"]) < _IDLE * rate * abs(values["kp"])
        return {
            "ki ends near zero, since no goal needs it, so an offset fades very slowly; set ki=0, "
            "or ask for a Step at a load": idle & (self._arguments["ki"] is None)
        }

    def _loop(self, values: Values) -> Floats:
        kp, ki, kd, tf = values.values()
        size = 1 + self._integrates + self._differentiates
        loops = np.zeros((len(kp), size, size))
        loops[:, -1, -1] = kp
        if self._integrates:
            loops[:, 0, -1], loops[:, -1, 0] = 1, ki
        if self._differentiates:
            loops[:, -2, -2], loops[:, -2, -1], loops[:, -1, -2] = -1 / tf, 1 / tf, -kd / tf
            loops[:, -1, -1] += kd / tf
        return loops
