"""The peak of responses in time as a goal."""

import math
from functools import partial
from numbers import Real
from typing import Any, Literal

import numpy as np

from ...drawing.panel import Panel
from ...drawing.transients import Envelope
from ...simulation.delayed import Responses
from ..costs.interface import Cost, Resources
from ..costs.transients.cost import Derivative, Readings, TransientCost
from ..costs.transients.trace import Points, Traces
from ..pictures import transient_panel
from ..scenarios.scenario import Channel, Scenario
from .goal import Bench, Judgement
from .transient import TransientGoal, in_samples


class Peak(TransientGoal):
    """Limit the size of the outputs in time, such as the travel of a valve.

    The value is the largest absolute output over `limit`. The loop may have any size, but beyond
    1,500 states the goal takes at most 32 inputs.

    Parameters
    ----------
    limit : float
        The size at which the goal is just met.
    inputs : int, str or list of them, optional
        Disturbances, by index, label or base name: ``"r"`` is ``r[0]``, ``r[1]`` and so on. By
        default, all.
    outputs : int, str or list of them, optional
        Likewise among `z`, `y` and `u`, whose indices run on in that order. By default, all of `z`.
    signal : {'step', 'impulse', 'bounded'}, optional
        A unit step or an impulse of unit area at each input in turn, or the worst that all inputs
        can do together while each stays within ±1. A sampled impulse has the height ``1 / dt``.
    after : float, optional
        The time from which the limit holds. A bounded input can do its worst at any time.
    models : int, str or list of them, optional
        The models on which the goal counts, by index or name. By default, all.

    Examples
    --------
    >>> net = cd.partition(cd.tracking_plant(ct.tf(1, [1, 2, 0])), 1, 1)
    >>> (row,) = cd.assess(net, ct.tf(4, 1), cd.goals.Peak(5, inputs="r", outputs="u"))
    >>> print(f"{row.achieved:.1f}", row.met)
    4.0 True
    """

    _quantity = "peak"

    def __init__(
        self,
        limit: float,
        *,
        inputs: Any = None,
        outputs: Any = None,
        signal: Literal["step", "impulse", "bounded"] = "step",
        after: float = 0,
        models: Any = None,
    ) -> None:
        is_step = isinstance(signal, str) and signal == "step"
        at_once = isinstance(after, Real) and after == 0
        super().__init__(
            limit=limit,
            inputs=inputs,
            outputs=outputs,
            signal=None if is_step else signal,
            after=None if at_once else after,
            models=models,
        )
        if not (isinstance(signal, str) and signal in ("step", "impulse", "bounded")):
            raise ValueError(f"{self}: signal must be 'step', 'impulse' or 'bounded'")
        self._signal = signal
        self._after = 0.0 if at_once else self._positive("after")
        if signal == "impulse" and at_once:
            self._why_infinite = (
                " (the impulse feeds straight through to an output: filter it, or give after=)"
            )

    def _white_noise(self, scenario: Scenario) -> Channel | None:
        return self._channel(scenario) if self._why_infinite else None

    def _cost(self, scenario: Scenario, resources: Resources, soft: bool) -> Cost:
        channel, period = self._channel(scenario), scenario.model.period
        if self._signal == "bounded":
            return TransientCost(scenario, channel, "step", self._worst_case, soft)
        after = in_samples(self._after, period, math.ceil)
        if self._signal == "step":
            read = partial(self._readings, after=after)
        else:
            channel = channel._replace(gains=channel.gains / (period or 1))
            # The first sample of a sampled impulse response is the trace's constant.
            direct = bool(period) and not after
            after = max(after - bool(period), 0)
            read = partial(self._readings, after=after, direct=direct)
        return TransientCost(scenario, channel, self._signal, read, soft, after)

    def _readings(self, trace: Traces, after: float, direct: bool = False) -> Readings:
        """The highs and the lows of each response, and its two ends."""
        stepped = self._signal == "step"
        points, signs = trace.extremes(after)
        if stepped or direct:
            constants = trace.constants(trace.pairs)
            points = Points.joined(points, constants)
            signs = np.append(signs, np.sign(constants.value))
        slopes = signs / self._limit
        offset = np.flatnonzero(np.isfinite(points.time) & stepped)
        finals = trace.constants(points.pair[offset])
        values = slopes * points.value
        values[offset] += slopes[offset] * finals.value
        terms = [
            Derivative(np.arange(len(values)), points, slopes),
            Derivative(offset, finals, slopes[offset]),
        ]
        times = np.minimum(points.time, trace.times[-1])
        return Readings(values, times, *trace.series(points, signs > 0), terms)

    def _worst_case(self, trace: Traces) -> Readings:
        """For each output, the whole way that its step responses go, with their first jumps."""
        count = trace.shape[1]
        corners, slopes = trace.variation()
        starts, finals = trace.points(trace.pairs, 0.0), trace.constants(trace.pairs)
        jumps = starts.value + finals.value
        jumps = np.sign(jumps) * ~trace.is_zero(jumps)
        points = Points.joined(corners, starts, finals)
        slopes = np.concatenate([slopes, jumps, jumps]) / self._limit
        outputs = points.pair % count
        values = np.bincount(outputs, slopes * points.value)
        terms = [Derivative(outputs, points, slopes)]
        return Readings(values, np.zeros(count), np.arange(count), count, terms)

    def _measured(self, responses: Responses, bench: Bench) -> tuple[float, bool]:
        if self._signal == "bounded":
            ways, finished = responses.variations(bench.bar)
            return float(ways.sum(0).max()), finished
        follow = responses.steps if self._signal == "step" else responses.impulses
        figures = follow(after=self._after, bar=bench.bar)
        return float(figures.peak.max()), figures.finished

    def _panel(self, bench: Bench, judgement: Judgement) -> Panel:
        loop = bench.loop(*self._signals(bench.network))
        if self._signal == "bounded":
            return transient_panel(
                loop,
                bench.dead_times,
                "the most that each input within ±1 can do;\nthe limit is on their sum",
                lambda figures: figures.peak,
                Envelope(high=self._limit),
                lambda trace, _: abs(np.diff(trace.values, prepend=0)).cumsum(),
            )
        return transient_panel(
            loop,
            bench.dead_times,
            f"output after a unit {self._signal}",
            lambda figures: figures.peak,
            Envelope(-self._limit, self._limit, self._after),
            signal=self._signal,
            after=self._after,
        )
