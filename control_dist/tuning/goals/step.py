"""The integral of the squared or the absolute error after a step as a goal."""

import math
from functools import partial
from typing import Any, Literal

import numpy as np

from ...network.network import Network
from ...norms.steps import checked_step, step_offset
from ...simulation.delayed import Responses
from ..costs.energy import energy
from ..costs.interface import Cost, Resources
from ..costs.transients.cost import Derivative, Readings, TransientCost
from ..costs.transients.trace import Traces
from ..scenarios.scenario import Scenario
from .goal import Bench, Judgement
from .signals import ChannelGoal
from .transient import TransientGoal


class Step(TransientGoal):
    """Limit the error after a step in a set-point or a load.

    The value is the root of the integral of the squared outputs (ISE), summed over a unit step at
    each input, over `limit`. In discrete time the integral is the sum times `dt`. The outputs must
    settle at zero, which usually takes integral action. It works at any size.

    With ``norm="iae"`` the integrals of the absolute outputs are summed, and no root is taken. That
    weighs slow tails and swings more. Beyond 1,500 states it takes at most 32 inputs.

    Parameters
    ----------
    limit : float, optional
        The root ISE or the IAE at which the goal is just met.
    inputs : int, str or list of them, optional
        Disturbances, by index, label or base name: ``"r"`` is ``r[0]``, ``r[1]`` and so on. By
        default, all.
    outputs : int, str or list of them, optional
        Likewise among `z`, `y` and `u`, whose indices run on in that order. By default, all of `z`.
    norm : {'ise', 'iae'}, optional
        Whether the squared error counts, or the absolute one.
    models : int, str or list of them, optional
        The models on which the goal counts, by index or name. By default, all.

    Examples
    --------
    >>> cd.goals.Step(inputs="r", outputs="e")
    Step(inputs='r', outputs='e')
    """

    _needs_structure = True

    def __init__(
        self,
        limit: Any = None,
        *,
        inputs: Any = None,
        outputs: Any = None,
        norm: Literal["ise", "iae"] = "ise",
        models: Any = None,
    ) -> None:
        ChannelGoal.__init__(self, limit, inputs=inputs, outputs=outputs, models=models)
        if not (isinstance(norm, str) and norm in ("ise", "iae")):
            raise ValueError(f"{self}: norm must be 'ise' or 'iae', not {norm!r}")
        self._absolute = norm == "iae"
        self._smooth = not self._absolute
        self._is_transient = self._absolute
        self._quantity = "IAE" if self._absolute else "root ISE"
        if self._absolute:
            self._arguments["norm"] = norm

    def _check(self, network: Network, nstates: int) -> None:
        (TransientGoal if self._absolute else ChannelGoal)._check(self, network, nstates)

    def _check_structure(self, bench: Bench) -> None:
        loop = bench.loop(*self._signals(bench.network))
        if offset := step_offset(loop, bench.random):
            raise ValueError(
                f"the outputs must settle at zero, but after a step at "
                f"{loop.words('d')[offset.input]!r}, {loop.words('z')[offset.output]!r} settles at "
                f"{offset.size:.3g}; give the controller integral action, with integral= or a PID "
                "block, and choose only errors with outputs="
            )

    def _cost(self, scenario: Scenario, resources: Resources, soft: bool) -> Cost:
        channel, period = self._channel(scenario), scenario.model.period or 1
        if self._absolute:
            read = partial(_absolute_integral, limit=self._limit / period)
            return TransientCost(scenario, channel, "area", read, soft)
        return energy(scenario, channel, resources, self._limit / math.sqrt(period), steps=True)

    def _measured(self, responses: Responses, bench: Bench) -> tuple[float, bool]:
        figures = responses.steps(bar=bench.bar)
        return float(figures.iae.sum()), figures.finished

    def _judge(self, bench: Bench) -> Judgement:
        if self._absolute:
            return super()._judge(bench)
        loop = bench.loop(*self._signals(bench.network))
        root, bound, evidence = checked_step(loop, bench.random, bench.bar, bench.deadline)
        if math.isfinite(root) and step_offset(loop, bench.random):
            root = bound = math.inf
        return Judgement(self._quantity, root / self._limit, root, evidence, bound)


def _absolute_integral(areas: Traces, limit: float) -> Readings:
    """The integral of an absolute error is the whole way that its signed integral goes."""
    corners, slopes = areas.variation()
    terms = [Derivative(0 * corners.pair, corners, slopes / limit)]
    value = slopes @ corners.value / limit
    return Readings(np.array([value]), np.zeros(1), np.zeros(1, np.int64), 1, terms)
