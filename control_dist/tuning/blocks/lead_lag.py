"""The lead-lag compensator, or power system stabiliser, as a block."""

from numbers import Real
from typing import Any

import numpy as np

from ...linalg.ragged import Floats
from ...network.reading.graphs import read_count
from .block import LoopBlock, Parameter, Values

# Every stage adds a state and two parameters, and the derivatives grow with their cube.
_MOST_STAGES = 20


class LeadLag(LoopBlock):
    """Give a node the form ``gain · Tw s / (Tw s + 1) · Π (lead s + 1) / (lag s + 1)``.

    Its parameters are `gain`, `lead1`, `lag1`, `lead2` and so on. A node with several measurements
    gets one loop from each to the control of the same number.

    Parameters
    ----------
    stages : int, optional
        How many factors there are, up to 20.
    gain : float or (float, float), optional
        A fixed gain, or its bounds. By default it is free.
    times : float or (float, float), optional
        The bounds of every lead and lag.
    washout : float, optional
        The fixed time constant `Tw`. By default there is no washout.

    Examples
    --------
    >>> cd.blocks.LeadLag(gain=(-50, 50), times=(0.02, 2), washout=10)
    LeadLag(stages=2, gain=(-50, 50), times=(0.02, 2), washout=10)
    """

    def __init__(
        self, *, stages: int = 2, gain: Any = None, times: Any = None, washout: float | None = None
    ) -> None:
        super().__init__(stages=stages, gain=gain, times=times, washout=washout)

    def _loop_parameters(self, gain: Floats, rate: Floats) -> list[Parameter]:
        stages, washout = (
            read_count(self._arguments["stages"], "stages"),
            self._arguments["washout"],
        )
        if stages > _MOST_STAGES:
            raise ValueError(f"stages can be at most {_MOST_STAGES}; leave the node free for more")
        if washout is not None and not (isinstance(washout, Real) and 0 < float(washout) < np.inf):
            raise ValueError(f"washout must be a positive time constant or None, not {washout!r}")
        found = [Parameter("gain", *self._range("gain"), gain)]
        _, low, high, *_ = self._time("times", "", 1 / rate)
        # Stages that start alike stay alike.
        spread = min(np.log(high / low) / 8 if low else np.inf, 0.7)
        centre = np.clip(1 / rate, low * np.exp(2 * spread), high / np.exp(2 * spread))
        for k, factor in enumerate(np.exp(spread * np.linspace(1, -1, 2 * stages))):
            label = f"{'lag' if k % 2 else 'lead'}{k // 2 + 1}"
            found.append(self._time("times", label, factor * centre))
        return found

    def _loop(self, values: Values) -> Floats:
        (gain, *times), washout = values.values(), self._arguments["washout"]
        # Each stage gives `through` times its input, and `kept` times that input after a lag.
        stages: list[tuple[Any, ...]] = [(float(washout), 1.0, -1.0)] if washout else []
        for lead, lag in zip(times[::2], times[1::2], strict=True):
            stages.append((lag, lead / lag, 1 - lead / lag))
        loops = np.zeros((len(gain), len(stages) + 1, len(stages) + 1))
        signal = loops[:, -1].T
        signal[-1] = 1
        for k, (lag, through, kept) in enumerate(stages):
            loops[:, k] = (signal / lag).T
            loops[:, k, k] = -1 / lag
            signal *= through
            signal[k] = kept
        signal *= gain
        return loops
