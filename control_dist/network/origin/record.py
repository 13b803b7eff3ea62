"""What a finite model remembers of the plant that it stands for.

The record hangs on the system object, and refers to its states and inputs in their public order.
A call that keeps the states hands it on. Whatever python-control computes from a system has none.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from ...linalg.ragged import Floats, Ints, Sparse, offsets, owners, selector, tally
from ..parts import Parts

System = TypeVar("System")

# Merged chains of up to this many integrators are followed.
MOST_INTEGRALS = 3


def _no_numbers() -> Ints:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class DeadTimes:
    """The dead times for which Padé approximants stand in a model.

    Dead time k lasts ``times[k]``, and has the next ``orders[k]`` of `states`, realized as
    `unit_approximant` has them. What it delays, and where that goes, is read from the matrices.
    ``integrals[k]`` is how often the model integrates its output without a state of its own, as it
    does where copies of an integrator were merged.
    """

    times: Floats = field(default_factory=lambda: np.zeros(0))
    orders: Ints = field(default_factory=_no_numbers)
    states: Ints = field(default_factory=_no_numbers)
    integrals: Ints = field(default_factory=_no_numbers)

    def __len__(self) -> int:
        return len(self.times)

    def shifted(self, start: int) -> "DeadTimes":
        """The same, in a model that has `start` other states first."""
        return replace(self, states=self.states + start)

    def moved(self, places: Ints) -> "DeadTimes":
        """The same, where state k has become ``places[k]``. Those that lost one, at −1, go."""
        states = places[self.states]
        line = owners(self.orders)
        whole = tally(line, len(self), states < 0) == 0
        return DeadTimes(
            self.times[whole], self.orders[whole], states[whole[line]], self.integrals[whole]
        )

    @staticmethod
    def joined(several: Sequence["DeadTimes"]) -> "DeadTimes":
        """All the dead times of one model."""
        several = [DeadTimes(), *several]
        return DeadTimes(
            np.concatenate([each.times for each in several]),
            np.concatenate([each.orders for each in several]),
            np.concatenate([each.states for each in several]),
            np.concatenate([each.integrals for each in several]),
        )


@dataclass(frozen=True, eq=False)
class Sampling:
    """The `continuous` network whose states are a sampled model's first.

    Its inputs are ``feed @ [x; inputs]`` of the model, held for a `period`. Whatever else enters
    those states, such as the noise of `lqg_plant`, is added to them once a sample.
    """

    continuous: Parts
    period: float
    feed: Sparse
    # Whether the whole network was sampled at once, and not node by node.
    exact: bool
    # Whether sampling node by node was seen to change the decay of a slow mode.
    distorted: bool


@dataclass(frozen=True, eq=False)
class Origin:
    """How a model came from the plant as it was given. It is false if the model is that plant.

    A plant in its own right may yet hold `approximants` of dead times, whose poles mean nothing.
    """

    dead_times: DeadTimes = field(default_factory=DeadTimes)
    sampling: Sampling | None = None
    approximants: bool = False

    def __bool__(self) -> bool:
        return bool(self.dead_times) or (self.sampling is not None and not self.sampling.exact)

    def sampled(self, parts: Parts, period: float, exact: bool, distorted: bool) -> "Origin":
        """The origin of the model that a zero-order hold makes of these continuous `parts`."""
        totals = parts.nodes.totals
        inputs = totals["x"] + np.arange(totals["d"] + totals["u"])
        feed = selector(inputs, totals["x"] + len(inputs))
        return replace(self, sampling=Sampling(parts, period, feed, exact, distorted))

    def fed(self, variables: Sparse) -> "Origin":
        """The origin of a new model, where the old ``[x; inputs]`` is `variables` times the new."""
        if self.sampling is None:
            return self
        return replace(self, sampling=replace(self.sampling, feed=self.sampling.feed @ variables))


_NONE = Origin()


def origin_of(system: Any) -> Origin:
    """What a system remembers."""
    return getattr(system, "_origin", _NONE)


def remembering(system: System, origin: Origin) -> System:
    """A new `system`, with this origin."""
    if origin or origin.sampling is not None or origin.approximants:
        vars(system)["_origin"] = origin
    return system


def origin_of_all(systems: Sequence[Any]) -> Origin:
    """The origin of a model whose states are those of `systems`, one after the other.

    Sampled systems that are joined exchange samples, so they are a discrete plant in their own
    right.
    """
    starts = offsets(np.array([system.nstates for system in systems]))
    found = [
        origin.dead_times.shifted(start)
        for origin, start in zip(map(origin_of, systems), starts, strict=False)
        if origin.sampling is None and origin.dead_times
    ]
    return Origin(DeadTimes.joined(found))


def is_sampled_whole(system: Any) -> bool:
    """Whether `system` comes from `control.c2d` of a network."""
    sampling = origin_of(system).sampling
    return sampling is not None and sampling.exact
