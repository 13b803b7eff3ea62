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
from ...linalg.dense.poles import poles_of
from ...linalg.dense.precise import Precise, is_definite, precision
from ...linalg.dense.realization import Realization
from ...norms.exact import Norm
from .scaling import Regularization, Scaled

_log = logging.getLogger(__name__)

_EPSILON = float(np.finfo(float).eps)
# The weights tried on u, on x and for extra noise when the problem is singular, in scaled units.
_STEP = 0.01
_WEIGHTS = [_STEP**power for power in range(1, 9)]
# A zero of order k on the boundary leaves a pole at the 2k-th root of the weight.
_BOUNDARY_WEIGHTS = [1e-20, 1e-24, 1e-28, 1e-32]
# Up to so many steps follow. They count if the ratio of successive norms rises above this.
_FURTHER_STEPS, _LEVELLING = 14, 0.7
# In scaled units: a norm that is as good as zero, and one that is not worth further steps.
_ZERO, _TINY = 1e-6, 1e-4
# Above this weight, a norm that has stopped falling may yet fall again.
_SMALL_WEIGHT = 1e-9
# A pole this much slower than the plant's suggests a zero on the boundary, and so no optimum.
_SUSPECT_MARGIN = 1e-4
# A bound allows for this many times what rounding the plant and the controller did to the norm.
_SAFETY = 10
# Two computed norms that differ by this share differ by rounding.
_EQUAL = 1e-9
# A controller that misses a known optimum by more than this share is not returned as optimal.
_SHORTFALL = 0.02
# A singular plant's controller has poles up to the first of these times the plant's fastest, if
# that adds at most this share to the norm, and otherwise up to the second.
_FAST, _FASTEST, _GENTLER = 1e6, 1e8, 0.005
_BITS = 320
UNSTABLE = Norm(math.inf, math.inf, 0.0)


def more_digits() -> AbstractContextManager[None]:
    """The precision in which `Precise` models are solved."""
    return precision(_BITS)


class CheckedDesign(NamedTuple):
    """A controller, and the norm that it was found to give."""

    controller: Realization
    norm: Norm

    @property
    def speed(self) -> float:
        """The size of the controller's fastest pole."""
        return float(abs(poles_of(self.controller.A)).max(initial=0))


class RiccatiSolution(NamedTuple):
    """The result of one pair of Riccati equations, and the least norm that they predict.

    It is `sound` if the closed loop bears the prediction out.
    """

    extra: Regularization
    design: CheckedDesign
    optimum: float
    sound: bool

    @property
    def settled(self) -> bool:
        """Whether it is sound, and its extra weight is small and adds little to the prediction."""
        share = (1 - _SHORTFALL) if any(self.extra) else 0.0
        small = max(self.extra) < _SMALL_WEIGHT
        return self.sound and small and self.design.norm.bound >= share * self.optimum


@dataclass
class RiccatiProblem(ABC):
    """The design for one norm. `plant` is the user's, and so is the `target` for the norm, if any.

    `deadline` is on the clock of `time.monotonic`. Unless `any_speed`, a singular plant's norm is
    lowered with poles that no hardware could have only to meet the target.
    """

    plant: Realization
    units: Scaled
    target: float = math.inf
    deadline: float = math.inf
    any_speed: bool = False
    # The least norm of any controller, if the equations without extra weights have given it.
    optimum: float | None = field(default=None, init=False)
    # Whether a sound solution vouches for the best design as optimal.
    vouched: bool = field(default=True, init=False)
    # Whether the norm of a singular plant still falls at very fast poles.
    needs_speed: bool = field(default=False, init=False)

    # Norms within this share count as equal, and the gentler controller is preferred.
    same_norm: ClassVar[float]
    # More digits take seconds up to these sizes: for one solution, and for one at each weight.
    precise_states: ClassVar[tuple[int, int]]

    @abstractmethod
    def solve(self, extra: Regularization, precise: bool) -> RiccatiSolution:
        """Solve with this extra weight. Raises `numpy.linalg.LinAlgError` if that fails."""

    @abstractmethod
    def loop_norm(self, plant: Realization, controller: Realization) -> Norm:
        """The norm of a closed loop."""

    @property
    @abstractmethod
    def unit(self) -> float:
        """The user's norm over the scaled plant's."""

    def falls_short(self, bound: float) -> bool:
        """Whether the best design misses the optimum, or may do so."""
        zero = _ZERO * self.unit / self.units.amplification
        if bound <= zero:
            return False
        if self.optimum is None:
            return not self.vouched
        if bound > self.optimum * (1 + _SHORTFALL) + zero:
            return True
        return not self.vouched and bound < self.optimum * (1 - _SHORTFALL)

    @property
    def expired(self) -> bool:
        """Whether the time is up."""
        return time.monotonic() > self.deadline

    def allows_digits(self, extra: Regularization) -> bool:
        """Whether the plant is small enough for more digits at this weight."""
        size = max(len(self.plant.A), *(length / 4 for length in self.plant.D.shape))
        return size <= self.precise_states[any(extra)]

    def model(self, extra: Regularization, precise: bool) -> Realization:
        """The scaled plant with this extra weight."""
        plant = self.units.regularized(extra)
        return plant.mapped(Precise) if precise else plant

    def norm(self, plant: Realization, controller: Realization) -> Norm:
        """`loop_norm`, which is infinite where it cannot be verified."""
        try:
            return self.loop_norm(plant, controller)
        except (SynthesisError, np.linalg.LinAlgError):
            return UNSTABLE

    def checked(self, controller: Realization) -> CheckedDesign:
        """A controller with its norm on the user's own plant.

        Whoever closes the loop rounds it, so the bound covers what rounding does to the norm.
        """
        norm, random = self.norm(self.plant, controller), np.random.default_rng(0)
        if math.isinf(norm.bound):
            return CheckedDesign(controller, UNSTABLE)
        plant, nudged = (
            system.mapped(lambda part: part * (1 + _EPSILON * random.choice([-1, 1], part.shape)))
            for system in (self.plant, controller)
        )
        change = abs(self.norm(plant, nudged).value - norm.value)
        return CheckedDesign(controller, norm._replace(bound=norm.bound + _SAFETY * change))

    def best_design(self, any_precision: bool) -> CheckedDesign | None:
        """The best stabilising controller found, if any. See `falls_short`."""
        exact = self._solutions(Regularization(), any_precision)
        optimal = [solution.design for solution in exact if solution.sound]
        slowest = _SUSPECT_MARGIN * self.units.bandwidth * self.units.rate
        if optimal and optimal[0].norm.margin > slowest:
            return self._chosen(optimal)
        enough = min(optimal[0].norm.bound * (1 + self.same_norm), self.target) if optimal else 0.0
        solutions = self._regularized(enough, any_precision) + exact
        # A singular problem is solved as far as rounding allows. A regular one has to be settled.
        regular = self.is_regular()
        self.vouched = any(one.settled if regular else one.sound for one in solutions)
        designs = [solution.design for solution in solutions]
        any_speed = regular or self.any_speed or self.plant.discrete
        return self._chosen(designs if any_speed else self._slow_enough(designs))

    def is_regular(self) -> bool:
        """Whether every control has a cost and every sensor has noise."""
        (z, y, d, u), D = self.units.signals(self.units.plant), self.units.plant.D
        return is_definite(D[z, u].T @ D[z, u]) and is_definite(D[y, d] @ D[y, d].T)

    def _regularized(self, enough: float, any_precision: bool) -> list[RiccatiSolution]:
        """Solutions at ever smaller weights, until the norm is `enough` or stops falling."""
        found: list[RiccatiSolution] = []

        def bound_at(extra: Regularization) -> float:
            solutions = self._solutions(extra, any_precision)
            found.extend(solutions)
            return min((solution.design.norm.bound for solution in solutions), default=math.inf)

        lowest, start = math.inf, 0.0
        for weight in _WEIGHTS + _BOUNDARY_WEIGHTS * self.is_regular():
            bound = bound_at(Regularization(weight, weight))
            # Once the weight no longer shows in the optimum, a smaller one changes nothing. A
            # prediction below the optimum shows instead that rounding had spoilt the optimum.
            ratio = found[-1].optimum / self.optimum if self.optimum and found else math.inf
            if abs(ratio - 1) < self.same_norm:
                return found
            if math.isinf(bound):
                continue
            falling, sound = bound < lowest * (1 - self.same_norm), found[-1].sound
            if bound <= enough or (sound and not falling and weight < _SMALL_WEIGHT):
                return found
            lowest, start = min(bound, lowest), weight if sound else start
        if not start or self.optimum is not None or lowest < _TINY * self.unit:
            return found

        # The norm is still falling. A loop with both high gains and slow estimates is fragile,
        # so one weight goes on alone, and the other steps back.
        usual, held = len(found), min(start * _STEP**-2, _WEIGHTS[0])
        levels_off = False
        for side in Regularization._fields:
            previous, predicted = math.inf, math.inf
            for weight in start * _STEP ** np.arange(_FURTHER_STEPS):
                bound = bound_at(Regularization(held, held)._replace(**{side: weight}))
                optimum = found[-1].optimum
                if optimum * self.same_norm < predicted - optimum and optimum < lowest:
                    levels_off |= optimum > _LEVELLING * predicted
                if not _TINY * self.unit < bound < previous * (1 - self.same_norm):
                    break
                previous, predicted = bound, optimum
        # A norm that does not level off tends to zero, and then still higher gains serve nobody.
        missed = all(solution.design.norm.bound > self.target for solution in found[:usual])
        return found if missed or levels_off else found[:usual]

    def _solutions(self, extra: Regularization, any_precision: bool) -> list[RiccatiSolution]:
        solutions: list[RiccatiSolution] = []
        for precise in (False, True)[: 1 + (any_precision and self.allows_digits(extra))]:
            if self.expired:
                break
            try:
                with more_digits() if precise else nullcontext():
                    solution = self.solve(extra, precise)
            except np.linalg.LinAlgError:
                continue
            _log.debug(
                "Riccati weights %.0e, %.0e%s: norm %.9g, predicted %.9g",
                *(
                    *extra,
                    ", more digits" if precise else "",
                    solution.design.norm.bound,
                    solution.optimum,
                ),
            )
            solutions.append(solution)
            if not any(extra) and (precise or self.is_regular()):
                self.optimum = solution.optimum
            if solution.sound:
                break
        return solutions

    def _slow_enough(self, designs: list[CheckedDesign]) -> list[CheckedDesign]:
        """The designs of a singular plant, but for those whose poles are needlessly fast."""
        designs = [design for design in designs if math.isfinite(design.norm.bound)]
        if not designs:
            return designs
        own = abs(poles_of(self.plant.A)).max(initial=self.units.rate)
        speeds = np.array([design.speed for design in designs]) / own
        bounds = np.array([design.norm.bound for design in designs])
        enough = max(min(bounds.min() * (1 + _GENTLER), self.target), bounds.min())
        self.needs_speed = bool(speeds[bounds <= enough].min() > _FAST)
        needed = speeds[bounds <= max(self.target, enough)].min()
        limit = max(_FASTEST, needed) if self.needs_speed else _FAST
        return [design for design, speed in zip(designs, speeds, strict=True) if speed <= limit]

    def _chosen(self, designs: list[CheckedDesign]) -> CheckedDesign | None:
        """The first design that is as good as the best, or no controller if that is better."""
        A, B, C = map(np.zeros, [(0, 0), (0, len(self.units.y)), (len(self.units.u), 0)])
        idle = Realization(A, B, C, C @ B, self.plant.discrete)
        best = CheckedDesign(idle, UNSTABLE)
        if designs:
            lowest = min(design.norm.bound for design in designs)
            enough = max(min(lowest * (1 + self.same_norm), self.target), lowest)
            best = next(design for design in designs if design.norm.bound <= enough)
        if self.norm(self.plant, idle).value * (1 + _EQUAL) < best.norm.value:
            best = min(best, self.checked(idle), key=lambda design: design.norm.bound)
        return best if math.isfinite(best.norm.bound) else None
