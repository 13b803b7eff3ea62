"""What the goals on responses in time share."""

import math
from collections.abc import Callable
from typing import Any

from ...network.network import Network
from ...norms.check import COMPUTED_STATES
from ...norms.steps import step_offset
from ...simulation.delayed import Responses
from ..costs.peaks import MOST_SPARSE_SIGNALS
from ..pictures import responses_of
from .goal import Bench, Goal, Judgement
from .signals import ChannelGoal

# The search keeps hundreds of samples of each pair of an input and an output.
_MOST_PAIRS = 40_000


class TransientGoal(ChannelGoal):
    """A limit on the response of each output to each input. The first argument is the limit.

    One that `_needs_structure` has a value only if the outputs settle at zero.
    """

    _is_transient = True

    def __init__(self, **arguments: Any) -> None:
        Goal.__init__(self, **arguments)
        self._limit = self._positive(next(iter(arguments)))
        self._inputs = arguments["inputs"]
        self._outputs = arguments["outputs"]

    def _check(self, network: Network, nstates: int) -> None:
        ninputs, noutputs = map(len, self._positions(network))
        if not ninputs * noutputs:
            raise ValueError("the plant has no such response, since it lacks d or z")
        if nstates > COMPUTED_STATES and ninputs > MOST_SPARSE_SIGNALS:
            raise ValueError(
                f"each of {ninputs:,} inputs needs its own simulation of {nstates:,} states; "
                f"choose at most {MOST_SPARSE_SIGNALS} with inputs=, or use H2 or Step(norm='ise')"
            )
        if ninputs * noutputs > _MOST_PAIRS:
            raise ValueError(
                f"{ninputs * noutputs:,} responses are too many to follow; choose at most "
                f"{_MOST_PAIRS:,} pairs with inputs= and outputs=, or use H2 or Step(norm='ise')"
            )

    def _judge(self, bench: Bench) -> Judgement:
        stable, evidence = bench.stability
        if not stable:
            return Judgement(self._quantity, evidence=evidence)
        loop = bench.loop(*self._signals(bench.network))
        if self._needs_structure and step_offset(loop, bench.random):
            return Judgement(self._quantity, evidence=evidence)
        responses = responses_of(loop, bench.dead_times)
        if responses is None:
            return Judgement(self._quantity)
        achieved, finished = self._measured(responses, bench)
        evidence = evidence if finished else "estimated"
        value = achieved / self._limit
        corrects = value > 1 or bench.dead_times
        searched = self._searched(responses, float(loop.dt or 0), value) if corrects else math.nan
        return Judgement(self._quantity, value, achieved, evidence, searched=searched)

    def _measured(self, responses: Responses, bench: Bench) -> tuple[float, bool]:
        """The figure in its own units, and whether the responses were followed to their end."""
        raise NotImplementedError

    def _searched(self, responses: Responses, period: float, value: float) -> float:
        """The `value` as the cost of the hard goal has it."""
        return value


def in_samples(time: float, period: float, rounded: Callable[[float], int]) -> float:
    """A time as a whole number of samples, or as it is in continuous time."""
    return float(rounded(round(time / period, 9))) if period else time
