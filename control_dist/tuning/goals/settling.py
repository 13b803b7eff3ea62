"""The settling time of step responses as a goal.

That time jumps when a swing comes inside the band. So a hard goal limits the response from the
given time on. A soft one lowers the last time outside the band, and a later swing counts for more
the nearer it comes to the band.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from ...drawing.panel import Panel
from ...drawing.transients import Envelope
from ...linalg.ragged import Floats
from ...simulation.delayed import Responses
from ...simulation.settling import BAND
from ..costs.interface import Cost, Resources
from ..costs.transients.cost import Derivative, Readings, TransientCost
from ..costs.transients.trace import Points, Traces
from ..pictures import transient_panel
from ..scenarios.scenario import Scenario
from .goal import Bench, Judgement
from .transient import TransientGoal, in_samples

# A swing inside the band counts as its time, times its share of the band to this power.
_POWER = 12


class Settling(TransientGoal):
    """Limit the time that the outputs take to settle after a step.

    The value is the longest settling time over `time`, after a step at each input in turn. As in
    `compare_steps`, an output has settled once it stays within a band about its final value. It
    need not settle at zero: ask for that with integral action or a `Step`. The loop may have any
    size, but beyond 1,500 states the goal takes at most 32 inputs.

    Parameters
    ----------
    time : float
        The settling time at which the goal is just met.
    band : float, optional
        The half width of the band, as a share of the final value. Where that is zero, it is a share
        of the output's peak.
    inputs : int, str or list of them, optional
        Disturbances, by index, label or base name: ``"r"`` is ``r[0]``, ``r[1]`` and so on. By
        default, all.
    outputs : int, str or list of them, optional
        Likewise among `z`, `y` and `u`, whose indices run on in that order. By default, all of `z`.
    models : int, str or list of them, optional
        The models on which the goal counts, by index or name. By default, all.

    Examples
    --------
    >>> net = cd.partition(cd.tracking_plant(ct.tf(1, [1, 2, 0])), 1, 1)
    >>> (row,) = cd.assess(net, ct.tf(4, 1), cd.goals.Settling(5, inputs="r", outputs="e"))
    >>> print(f"{row.achieved:.2f}", row.met)
    4.04 True
    """

    _quantity = "settling time"

    def __init__(
        self,
        time: float,
        *,
        band: float = BAND,
        inputs: Any = None,
        outputs: Any = None,
        models: Any = None,
    ) -> None:
        usual = isinstance(band, float) and band == BAND
        super().__init__(
            time=time, band=None if usual else band, inputs=inputs, outputs=outputs, models=models
        )
        self._band = BAND if usual else self._positive("band", below=1)

    def _cost(self, scenario: Scenario, resources: Resources, soft: bool) -> Cost:
        channel, period = self._channel(scenario), scenario.model.period
        if soft:
            read = partial(self._last_times, unit=self._limit / (period or 1))
            return TransientCost(scenario, channel, "step", read, soft)
        after = in_samples(self._limit, period, math.floor)
        read = partial(self._late_swings, after=after)
        return TransientCost(scenario, channel, "step", read, soft, after)

    def _bands(self, trace: Traces, corners: Points) -> tuple[Points, Floats]:
        """For each pair the point that sets its band, and the band, which is inf if it is idle."""
        peaks = corners.last_of_each(np.argsort(abs(corners.value)), len(trace.pairs))
        both = Points.joined(trace.constants(trace.pairs), corners.at(peaks))
        scales = both.at(trace.pairs + len(peaks) * trace.is_zero(trace.constant))
        sizes = abs(scales.value)
        return scales, np.where(sizes > trace.noise, self._band * sizes, math.inf)

    def _late_swings(self, trace: Traces, after: float) -> Readings:
        """The distances from the final values at the given time and later, over the bands."""
        scales, bands = self._bands(trace, trace.corners())
        points, signs = trace.extremes(after)
        slopes = signs / bands[points.pair]
        values = slopes * points.value
        each, scales = np.arange(len(values)), scales.at(points.pair)
        terms = [
            Derivative(each, points, slopes),
            Derivative(each, scales, -_over(values, scales.value)),
        ]
        return Readings(values, points.time, *trace.series(points, signs > 0), terms)

    def _last_times(self, trace: Traces, unit: float) -> Readings:
        """When each response enters its band for good, and what its later swings count as."""
        corners = trace.corners()
        scales, bands = self._bands(trace, corners)
        outside = np.flatnonzero(abs(corners.value) > bands[corners.pair])
        places = corners.last_of_each(outside, len(bands))
        last = corners.at(places[places >= 0])
        level = np.sign(last.value) * bands[last.pair]
        before, behind = trace.crossings(last, level)
        drop = before.value - behind.value
        share = (before.value - level) / drop
        slowness = (behind.time - before.time) / drop / unit
        entered = np.zeros(len(bands))
        entered[last.pair] = before.time + share * (behind.time - before.time)

        # A sampled response has settled at the next sample.
        lag = float(trace.discrete)
        swings = trace.weighted((trace.times + lag) ** (1 / _POWER)).turns()[0]
        swings = swings.at(swings.time > entered[swings.pair])
        swings = trace.points(swings.pair, swings.time)
        counted = (swings.time + lag) / unit * (swings.value / bands[swings.pair]) ** _POWER

        pairs = np.append(last.pair, swings.pair)
        each = np.arange(len(pairs))
        is_swing = each >= len(level)
        scales = scales.at(pairs)
        by_band = np.append(slowness * level, _POWER * counted)
        terms = [
            Derivative(each[~is_swing], before, slowness * (1 - share)),
            Derivative(each[~is_swing], behind, slowness * share),
            Derivative(each[is_swing], swings, _over(_POWER * counted, swings.value)),
            Derivative(each, scales, -_over(by_band, scales.value)),
        ]
        values = np.append((entered[last.pair] + lag) / unit, counted)
        times = np.append(0 * level, swings.time)
        return Readings(values, times, 2 * pairs + is_swing, 2 * len(bands), terms)

    def _measured(self, responses: Responses, bench: Bench) -> tuple[float, bool]:
        figures = responses.steps(self._band, bar=bench.bar)
        return float(figures.settling.max()), figures.finished

    def _searched(self, responses: Responses, period: float, value: float) -> float:
        after = in_samples(self._limit, period, math.floor) * (period or 1)
        figures = responses.steps(self._band)
        scales = np.where(figures.offset != 0, abs(figures.offset), figures.peak)
        return float(_over(responses.distances(after), self._band * scales).max(initial=value > 1))

    def _panel(self, bench: Bench, judgement: Judgement) -> Panel:
        return transient_panel(
            bench.loop(*self._signals(bench.network)),
            bench.dead_times,
            "from the final value after a step,\nin % of that or of the peak",
            lambda figures: figures.settling,
            Envelope(-100 * self._band, 100 * self._band, self._limit),
            lambda trace, own: 100 * _over(trace.values - own.offset, abs(own.offset) or own.peak),
            band=self._band,
        )


def _over(above: Floats, below: Floats) -> Floats:
    """The ratios, which are zero for a response that is."""
    return above / np.where(below == 0, math.inf, below)
