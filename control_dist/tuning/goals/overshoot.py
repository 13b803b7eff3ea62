"""The overshoot of step responses as a goal."""

from typing import Any

import numpy as np

from ...drawing.panel import Panel
from ...drawing.transients import Envelope
from ...simulation.delayed import Responses
from ..costs.interface import Cost, Resources
from ..costs.transients.cost import Derivative, Readings, TransientCost
from ..costs.transients.trace import Traces
from ..pictures import transient_panel
from ..scenarios.scenario import Scenario
from .goal import Bench, Judgement
from .transient import TransientGoal


class Overshoot(TransientGoal):
    """Limit how far the outputs pass their final values after a step.

    The value is the worst overshoot over `percent`, after a step at each input in turn. It is in
    percent of the output's move from just after the step to its final value, so an error overshoots
    as much as its process value. An output that ends where it began is left out: limit it with
    `Peak`. The loop may have any size, but beyond 1,500 states the goal takes at most 32 inputs.

    Parameters
    ----------
    percent : float
        The overshoot at which the goal is just met: 5 for 5%.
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
    >>> (row,) = cd.assess(net, ct.tf(4, 1), cd.goals.Overshoot(5, inputs="r", outputs="e"))
    >>> print(f"{row.achieved:.1f}%", row.met)
    16.3% False
    """

    _quantity = "overshoot in %"

    def __init__(
        self, percent: float, *, inputs: Any = None, outputs: Any = None, models: Any = None
    ) -> None:
        super().__init__(percent=percent, inputs=inputs, outputs=outputs, models=models)

    def _cost(self, scenario: Scenario, resources: Resources, soft: bool) -> Cost:
        return TransientCost(scenario, self._channel(scenario), "step", self._readings, soft)

    def _readings(self, trace: Traces) -> Readings:
        first = trace.samples[0]
        turns, signs = trace.extremes()
        beyond = turns.at(~trace.is_zero(first)[turns.pair] & (signs * first[turns.pair] < 0))
        starts = trace.points(beyond.pair, 0.0)
        slopes = -100 / self._limit / starts.value
        values = slopes * beyond.value
        each = np.arange(len(values))
        terms = [Derivative(each, beyond, slopes), Derivative(each, starts, -values / starts.value)]
        return Readings(values, beyond.time, *trace.series(beyond, 0 * each), terms)

    def _measured(self, responses: Responses, bench: Bench) -> tuple[float, bool]:
        figures = responses.steps(bar=bench.bar)
        return float(np.nan_to_num(figures.overshoot).max()), figures.finished

    def _panel(self, bench: Bench, judgement: Judgement) -> Panel:
        return transient_panel(
            bench.loop(*self._signals(bench.network)),
            bench.dead_times,
            "% of the move after a step",
            lambda figures: figures.overshoot,
            Envelope(high=100 + self._limit),
            lambda trace, own: (
                100 * (trace.values - trace.values[0]) / (own.offset - trace.values[0])
            ),
        )
