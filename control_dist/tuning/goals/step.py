"""The integral of squared step responses as a goal."""

import math

from ...norms.steps import checked_step, step_offset
from ..costs.energy import energy
from ..costs.interface import Cost, Resources
from ..scenarios.scenario import Scenario
from .goal import Bench, Judgement
from .signals import ChannelGoal


class Step(ChannelGoal):
    """Limit the error after a step in a set-point or a load.

    The value is the root of the integral of the squared outputs (ISE), summed over a unit step at
    each input, over `limit`. In discrete time the integral is the sum times `dt`. The outputs must
    settle at zero, which usually takes integral action. It works at any size.

    Parameters
    ----------
    limit : float, optional
        The root ISE at which the goal is just met.
    inputs : int, str or list of them, optional
        Disturbances, by index, label or base name: ``"r"`` is ``r[0]``, ``r[1]`` and so on. By
        default, all.
    outputs : int, str or list of them, optional
        Likewise among `z`, `y` and `u`, whose indices run on in that order. By default, all of `z`.
    models : int, str or list of them, optional
        The models on which the goal counts, by index or name. By default, all.

    Examples
    --------
    >>> cd.goals.Step(inputs="r", outputs="e")
    Step(inputs='r', outputs='e')
    """

    _quantity, _smooth, _needs_structure = "root ISE", True, True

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
        limit = self._limit / math.sqrt(scenario.model.period or 1)
        return energy(scenario, self._channel(scenario), resources, limit, steps=True)

    def _judge(self, bench: Bench) -> Judgement:
        loop = bench.loop(*self._signals(bench.network))
        root, bound, evidence = checked_step(loop, bench.random, bench.bar, bench.deadline)
        if math.isfinite(root) and step_offset(loop, bench.random):
            root = bound = math.inf
        return Judgement(self._quantity, root / self._limit, root, evidence, bound)
