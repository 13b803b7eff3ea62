"""The cost of a goal in time, whose pieces the goal reads off a trace.

Rival peaks of a response are separate pieces, so that a step lowers them together. Each has a
window of time, which lasts for a round.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ....linalg.dense.lyapunov import margins
from ....linalg.ragged import Floats, Ints
from ...scenarios.closing import DenseLoop
from ...scenarios.scenario import Channel, Scenario
from ..interface import ABSENT, Cost, Pieces
from ..spectrum import ClosedLoop
from .pruning import pruned
from .response import Signal, TimeResponse
from .steps import TunedEquations
from .trace import Points, Traces

# The windows of each series of peaks in a large loop, where each costs a sweep, and in a small one.
_WINDOWS = 2, 8
# Each round tries a first step that is this many times the last.
_BOLDER = 4.0
# Below these values a hard piece and a soft one go on as a straight line, and not as a logarithm,
# since an overshoot can vanish.
_KNEES = 0.3, 1e-3


class Derivative(NamedTuple):
    """The derivatives `slope` of the candidates numbered `owner`, by the values of `points`."""

    owner: Ints
    points: Points
    slope: Floats | float


class Readings(NamedTuple):
    """Figures, of which the goal's value is the largest, and the `terms` of their derivatives.

    Each belongs to one of `nseries` series, such as the maxima of one response, and has a time.
    """

    values: Floats
    times: Floats
    series: Ints
    nseries: int
    terms: list[Derivative]


class TransientCost(Cost):
    """The largest figure that is `read` off the responses to a `signal`, from `after` on."""

    def __init__(
        self,
        scenario: Scenario,
        channel: Channel,
        signal: Signal,
        read: Callable[[Traces], Readings],
        soft: bool,
        after: float = 0.0,
    ) -> None:
        part, self._channel, self._inside = pruned(scenario, channel)
        self._equations = TunedEquations(part)
        self._signal = signal
        self._read = read
        self._knee = _KNEES[soft]
        self._after = after
        self._first_step = 1.0 if scenario.loop.discrete else 1 / scenario.model.rate / _BOLDER
        self._edges = np.zeros((1, 0))
        self.sampled = self._equations.rough
        self.sees_instability = scenario.dense
        if scenario.dense:
            self._matrices = DenseLoop(scenario, Channel.none(scenario.loop))

    def _response(self, loop: ClosedLoop, first_step: float) -> TimeResponse:
        discrete = self._equations.discrete
        if self.sees_instability:
            poles = loop.modes(self._matrices.closed(loop.entries).matrix).poles
            if not (margins(poles, discrete) > 0).all():
                raise np.linalg.LinAlgError
        first_step = 1.0 if discrete else first_step
        entries = loop.entries[self._inside]
        return TimeResponse(
            self._equations, entries, self._channel, self._signal, first_step, self._after
        )

    def resampled(self, loop: ClosedLoop, random: np.random.Generator) -> Self:
        response = self._response(loop, _BOLDER * self._first_step)
        edges = _edges(self._read(response.trace), _WINDOWS[self._equations.dense])
        return self._with(_first_step=response.first_step, _edges=edges)

    def at(self, loop: ClosedLoop, gradient: bool = True) -> Pieces | None:
        response = self._response(loop, self._first_step)
        found = self._read(response.trace)
        windows = self._edges.shape[1] + 1
        window = (found.times[:, None] > self._edges[found.series]).sum(1)
        # The last to be written into a window is its highest.
        order = np.argsort(found.values, kind="stable")
        highest = np.full(found.nseries * windows, -1)
        highest[(found.series * windows + window)[order]] = order
        above = np.maximum(found.values, self._knee)
        logs = np.maximum(np.log(above) + found.values / above - 1, ABSENT)

        def gradients(chosen: Ints) -> Floats:
            row = np.full(len(logs) + 1, -1)
            row[highest[chosen]] = np.arange(len(chosen))
            parts = [
                (row[owner], points.pair, points.time, slope / above[owner])
                for owner, points, slope in found.terms
            ]
            sums, *columns = map(np.concatenate, zip(*parts, strict=True))
            points = Points(*columns).at(sums >= 0)
            rows = np.zeros((len(chosen), len(loop.entries)))
            rows[:, self._inside] = response.gradients(sums[sums >= 0], points, len(chosen))
            return rows

        return Pieces(np.append(logs, ABSENT)[highest], gradients)


def _edges(found: Readings, windows: int) -> Floats:
    """For each series, the times midway between its highest figures, and some later ones."""
    order = np.lexsort((-found.values, found.series))
    series = found.series[order]
    rank = np.arange(len(series)) - np.searchsorted(series, series)
    kept = rank < windows
    times = np.full((found.nseries, windows), math.inf)
    times[series[kept], rank[kept]] = found.times[order][kept]
    times.sort(1)
    for k in range(1, windows):
        times[:, k] = np.where(np.isinf(times[:, k]), 2 * times[:, k - 1], times[:, k])
    return (times[:, 1:] + times[:, :-1]) / 2
