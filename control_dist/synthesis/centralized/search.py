"""Finding the best controller of a plant that may be singular or ill-conditioned.

A singular problem has no optimal controller. It is solved with ever smaller extra weights, until
the true norm stops falling or rounding takes over. Each solution is judged by its closed loop,
which must have the norm that the Riccati equations predict. Where it does not, they are solved
again with more digits.
"""

import logging
import math
import time
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from ..._errors import SynthesisError
from ...linalg.dense.precise import Precise, precision
from ...linalg.dense.realization import Realization
from ...norms.exact import Norm
from .scaling import Scaled

_log = logging.getLogger(__name__)

_EPSILON = float(np.finfo(float).eps)
# The weights tried on u, on x and for extra noise when the problem is singular, in scaled units.
_WEIGHTS = [10.0**-power for power in range(2, 17, 2)]
# Above this weight, a norm that has stopped falling may yet fall again.
_SMALL_WEIGHT = 1e-9
# A pole this much slower than the plant's suggests a zero on the boundary, and so no optimum.
_SUSPECT_MARGIN = 1e-4
# A bound allows for this many times what rounding the plant and the controller did to the norm.
_SAFETY = 10
# Two computed norms that differ by this share differ by rounding.
_EQUAL = 1e-9
_BITS = 320
UNSTABLE = Norm(math.inf, math.inf, 0.0)


def more_digits() -> AbstractContextManager[None]:
    """The precision in which `Precise` models are solved."""
    return precision(_BITS)


class Design(NamedTuple):
    """A controller, and the norm that it was found to give."""

    controller: Realization
    norm: Norm


class Solution(NamedTuple):
    """The result of one pair of Riccati equations, and the least norm that they predict.

    It is `sound` if the closed loop bears the prediction out.
    """

    design: Design
    optimum: float
    sound: bool


@dataclass
class Problem(ABC):
    """The design for one norm. `plant` is the user's, and `deadline` is of `time.monotonic`."""

    plant: Realization
    units: Scaled
    deadline: float = math.inf
    # The least norm of any controller, if more digits have shown it.
    optimum: float | None = field(default=None, init=False)

    # Norms within this share count as equal, and the gentler controller is preferred.
    same_norm: ClassVar[float]
    # More digits take seconds up to these sizes: for one solution, and for one at each weight.
    precise_states: ClassVar[tuple[int, int]]

    @abstractmethod
    def solve(self, weight: float, precise: bool) -> Solution:
        """Solve with this extra weight. Raises `numpy.linalg.LinAlgError` if that fails."""

    @abstractmethod
    def loop_norm(self, plant: Realization, controller: Realization) -> Norm:
        """The norm of a closed loop."""

    @property
    def expired(self) -> bool:
        """Whether the time is up."""
        return time.monotonic() > self.deadline

    def allows_digits(self, weight: float) -> bool:
        """Whether the plant is small enough for more digits at this weight."""
        size = max(len(self.plant.A), *(length / 4 for length in self.plant.D.shape))
        return size <= self.precise_states[bool(weight)]

    def model(self, weight: float, precise: bool) -> Realization:
        """The scaled plant with this extra weight."""
        plant = self.units.regularized(weight)
        return plant.mapped(Precise) if precise else plant

    def norm(self, plant: Realization, controller: Realization) -> Norm:
        """`loop_norm`, which is infinite where it cannot be verified."""
        try:
            return self.loop_norm(plant, controller)
        except (SynthesisError, np.linalg.LinAlgError):
            return UNSTABLE

    def checked(self, controller: Realization) -> Design:
        """A controller with its norm on the user's own plant.

        Whoever closes the loop rounds it, so the bound covers what rounding does to the norm.
        """
        norm, random = self.norm(self.plant, controller), np.random.default_rng(0)
        if math.isinf(norm.bound):
            return Design(controller, UNSTABLE)
        plant, nudged = (
            system.mapped(lambda part: part * (1 + _EPSILON * random.choice([-1, 1], part.shape)))
            for system in (self.plant, controller)
        )
        change = abs(self.norm(plant, nudged).value - norm.value)
        return Design(controller, norm._replace(bound=norm.bound + _SAFETY * change))

    def best_design(self, any_precision: bool) -> Design | None:
        """The best stabilising controller found, or None if no solution was sound."""
        found: list[Design] = []
        exact = self._solutions(0.0, any_precision)
        slowest = _SUSPECT_MARGIN * self.units.bandwidth * self.units.rate
        for design, _, sound in exact:
            if sound and design.norm.margin > slowest:
                return self._or_none_at_all([design], 0.0)
        any_sound, previous = any(solution.sound for solution in exact), math.inf
        for weight in _WEIGHTS:
            solutions = self._solutions(weight, any_precision)
            found += [solution.design for solution in solutions]
            any_sound |= any(solution.sound for solution in solutions)
            bound = min((solution.design.norm.bound for solution in solutions), default=math.inf)
            if math.isfinite(bound):
                if bound >= previous * (1 - self.same_norm) and weight < _SMALL_WEIGHT:
                    break
                previous = bound
        found += [solution.design for solution in exact]
        return self._or_none_at_all(found, self.same_norm) if any_sound else None

    def _solutions(self, weight: float, any_precision: bool) -> list[Solution]:
        solutions: list[Solution] = []
        for precise in (False, True)[: 1 + (any_precision and self.allows_digits(weight))]:
            if self.expired:
                break
            try:
                with more_digits() if precise else nullcontext():
                    solution = self.solve(weight, precise)
            except np.linalg.LinAlgError:
                continue
            _log.debug(
                "Riccati weight %.0e%s: norm %.9g, predicted %.9g",
                *(weight, precise * ", more digits", solution.design.norm.bound, solution.optimum),
            )
            solutions.append(solution)
            if precise and not weight:
                self.optimum = solution.optimum
            if solution.sound:
                break
        return solutions

    def _or_none_at_all(self, designs: list[Design], slack: float) -> Design | None:
        """The first design that is as good as the best, or no controller if that is better."""
        lowest = min(design.norm.bound for design in designs)
        best = next(design for design in designs if design.norm.bound <= lowest * (1 + slack))
        shapes = (0, 0), (0, len(self.units.y)), (len(self.units.u), 0)
        A, B, C = map(np.zeros, shapes)
        idle = Realization(A, B, C, C @ B, self.plant.discrete)
        if self.norm(self.plant, idle).value * (1 + _EQUAL) < best.norm.value:
            best = min(best, self.checked(idle), key=lambda design: design.norm.bound)
        return best if math.isfinite(best.norm.bound) else None
