"""The lead-lag compensator, or power system stabiliser, as a block."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ...linalg.ragged import Floats
from ...network.reading.graphs import read_count
from .block import LoopBlock, Parameter, Values, positive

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
    times : float, (float, float) or dict, optional
        The bounds of every lead and lag. A dict fixes or bounds each by its name, as in
        ``{"lag1": 0.05, "lead1": (0.1, 1)}``, and leaves the others free.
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
        names = [f"{kind}{k + 1}" for k in range(stages) for kind in ("lead", "lag")]
        times = self._arguments["times"]
        by_name = isinstance(times, Mapping)
        if by_name and not set(times) <= set(names):
            raise ValueError(
                f"times has {next(key for key in times if key not in names)!r}, but the times of "
                f"{stages} stages are {', '.join(names)}; use those names, or set stages"
            )
        for name, offset in zip(names, np.linspace(1, -1, 2 * stages), strict=True):
            given = times.get(name) if by_name else times
            time = positive(name if by_name else "times", given, 1 / rate, "a time")
            # Stages that start alike stay alike.
            spread = min(np.log(time.high / time.low) / 8 if time.low else np.inf, 0.7)
            room = np.exp(2 * spread)
            centre = np.clip(1 / rate, time.low * room, time.high / room)
            found.append(time._replace(name=name, unit=np.exp(spread * offset) * centre))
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
