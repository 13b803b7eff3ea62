"""Prepare, pose, solve, construct, undo and verify, again from other points until that passes."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from .._errors import InfeasibleError, SynthesisError
from .._progress import Progress
from ..linalg.probing import AMPLIFIED
from ..linalg.ragged import Floats
from ..lmi.outcome import Aim, Outcome, Status, TooLargeError
from ..lmi.problem import Problem
from ..lmi.solving import solve
from ..network.interconnect.feedback import IllPosedError
from ..network.nodes import Nodes
from .certificate import Certificate, Unproven
from .limits import too_linked
from .objective import Objective
from .scaling import Units, balanced_units, short_time_units
from .transformation import Chain, Solution

_log = logging.getLogger(__name__)

# Each retry's discount (see `balanced_units`; None keeps the user's units) and aim. Later ones
# look for more central points, and give up more and more of the bound for it.
_RETRIES = (
    (1.0, Aim(least_gap=1e-5, centring=1, penalty=1e3)),
    (30.0, Aim(gap=0.02, least_gap=1e-4, penalty=30)),
    (0.03, Aim(gap=0.02, least_gap=1e-4, penalty=30)),
    (1.0, Aim(gap=0.03, least_gap=1e-4)),
    (1.0, Aim(gap=0.03, least_gap=1e-4, penalty=30, release_ratio=10)),
    (1.0, Aim(gap=0.1, least_gap=1e-3)),
    (1.0, Aim(gap=0.1, least_gap=1e-3, release_ratio=1e4)),
    (1.0, Aim(gap=0.3, least_gap=1e-2)),
    (1.0, Aim(gap=0.3, least_gap=1e-2, penalty=100, release_ratio=1e3)),
)
# These are tried only while nothing has been verified.
_LAST_RESORTS = (
    (1.0, Aim(gap=0.5, least_gap=1e-2, penalty=1e3, release_ratio=30)),
    (None, Aim(gap=0.1, least_gap=1e-3, penalty=30, release_ratio=10)),
)
_TIGHTER_GAPS = (1e-3, 1e-4, 1e-5, 1e-6)
# The solver's tolerances suit a cost near one a node. Outside this range the units are suspect.
# Conservative conditions alone put it in the hundreds.
_LEAST_COST, _MOST_COST = 3e-3, 1e5
_MOST_REBALANCINGS, _SETTLED = 5, 3.0


class Formulation(Protocol):
    """Some LMIs."""

    problem: Problem

    def imbalance(self, y: Floats) -> tuple[Floats, Floats]:
        """The factors on x and on s that would balance the unknowns of a point."""


Conditions = TypeVar("Conditions", bound=Formulation)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Log the time that a stage takes. The record has the attributes `stage` and `seconds`."""
    start = time.perf_counter()
    yield
    seconds = time.perf_counter() - start
    _log.info("%s took %.3f s", name, seconds, extra={"stage": name, "seconds": seconds})


@dataclass(frozen=True)
class Session:
    """What to minimise, how to solve and until when, and how to speak of nodes."""

    objective: Objective
    solver: str | None
    progress: Progress
    describe: Callable[[int], str]
    deadline: float = math.inf  # on the clock of time.monotonic

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() >= self.deadline

    def require_time(self) -> None:
        """Raise SynthesisError once the deadline has passed. Call it while there is no result."""
        if self.out_of_time:
            raise SynthesisError(
                "time_limit ran out before any controller was verified; raise it, or leave it out"
            )

    def solve(self, problem: Problem, aim: Aim) -> Outcome:
        try:
            with stage("solving"):
                outcome = solve(problem, aim, self.solver, self.progress, self.deadline)
        except TooLargeError as error:
            raise too_linked(error, self.describe) from None
        _log.info("solver: %s (%s)", outcome.status.name.lower(), outcome.detail)
        return outcome

    def listed(self, nodes: list[int]) -> str:
        return ", ".join(map(self.describe, nodes))


@dataclass(frozen=True)
class Verified:
    """A certificate that has passed its check, and the feedback under which it holds."""

    certificate: Certificate
    feedback: Nodes | None


@dataclass(frozen=True)
class Attempt(Generic[Conditions]):
    """One pass through the method. Without a `result`, `failure` says why."""

    units: Units
    conditions: Conditions
    aim: Aim
    outcome: Outcome
    result: Verified | None = None
    failure: str = ""

    @property
    def cost(self) -> float:
        """In these units."""
        return self.conditions.problem.value(self.outcome.y)

    @property
    def gamma(self) -> float:
        return math.inf if self.result is None else self.result.certificate.gamma


@dataclass(frozen=True)
class LmiSearch(Generic[Conditions]):
    """A search for a verified result.

    `pose` gives the LMIs of the `prepared` nodes once they are scaled, and `construct` turns a
    point of them into a solution. `verify` certifies a solution for the user's own nodes, or
    raises `Unproven`. `refusal` words infeasibility, around ``{nodes}``. The LMIs are `conic` if,
    without z, every solution stays one when multiplied by a large number.
    """

    session: Session
    prepared: Chain
    pose: Callable[[Nodes, Units], Conditions]
    construct: Callable[[Conditions, Floats], Solution]
    verify: Callable[[Solution], Certificate]
    refusal: str
    conic: bool = True

    def attempt(self, units: Units, aim: Aim) -> Attempt[Conditions]:
        """The method: prepare, pose and solve, and then `complete` it."""
        with stage("assembly"):
            chain = self.prepared.apply(units)
            conditions = self.pose(chain.nodes, units)
        outcome = self.session.solve(conditions.problem, aim)
        return self.complete(Attempt(units, conditions, aim, outcome), chain)

    def complete(self, attempt: Attempt[Conditions], chain: Chain) -> Attempt[Conditions]:
        """Construct a solution from the solver's point, undo the `chain` on it, and verify it."""
        if not attempt.outcome.has_point:
            return replace(attempt, failure=attempt.outcome.detail)
        try:
            with np.errstate(all="ignore"):  # whatever goes wrong here fails the check
                with stage("construction"):
                    solution = chain.invert(self.construct(attempt.conditions, attempt.outcome.y))
                with stage("checking"):
                    certificate = self.verify(solution)
        except Unproven as error:
            return replace(attempt, failure=str(error))
        except (np.linalg.LinAlgError, IllPosedError) as error:
            return replace(attempt, failure=f"the construction failed ({error})")
        return replace(attempt, result=Verified(certificate, solution.feedback))

    def run(self, gamma: float | None = None, first: Attempt[Conditions] | None = None) -> Verified:
        """The result with the least bound found, which is below `gamma` if that is given."""
        best = self.best(first)
        if gamma is not None and best.gamma >= gamma:
            best = self._tighten(best, gamma)
        assert best.result is not None
        return best.result

    def best(self, first: Attempt[Conditions] | None = None) -> Attempt[Conditions]:
        """The verified attempt with the least bound, in a series that may start from `first`."""
        verified: list[Attempt[Conditions]] = []
        failures: list[str] = []
        promised = np.inf  # the least squared bound at any point, verified or not
        for attempt in self._attempts(first, lambda: bool(verified)):
            scale, aim = self._norm_per_cost(attempt.units) ** 2, attempt.aim
            if attempt.outcome.has_point:
                promised = min(promised, attempt.cost * scale)
            if attempt.result is None:
                _log.info("an attempt was not verified: %s", attempt.failure)
                failures.append(attempt.failure)
                continue
            verified[:] = [min([*verified, attempt], key=lambda each: each.gamma)]
            enough = promised * (1 + 2 * aim.gap) + 3 * aim.least_gap * scale
            if attempt.outcome.status is Status.SOLVED and verified[0].gamma ** 2 <= enough:
                break
        if verified:
            return verified[0]
        self.session.require_time()
        advice = "look for modes that are barely damped, controllable or observable, or merge nodes"
        raise SynthesisError(
            f"no result passed verification in {len(failures)} attempts (first: {failures[0]}; "
            f"last: {failures[-1]}). The conditions may be feasible only just, or not at all; "
            + (advice if self.session.solver is None else "try the built-in solver")
        )

    def _attempts(
        self, first: Attempt[Conditions] | None, verified: Callable[[], bool]
    ) -> Iterator[Attempt[Conditions]]:
        """Attempts, the likeliest first, for as long as there is time."""
        if first is None:
            self.session.require_time()
            first = self._first()
        if first.result is None:
            # Rounding can make up a point for conditions that fail only in the limit.
            self._refuse_if_infeasible(first)
        elif self._well_scaled(first):
            yield first
        if (rebalanced := self._rebalanced(first)) is not None:
            yield rebalanced
        yield first
        for count, (discount, aim) in enumerate(_RETRIES + _LAST_RESORTS):
            if self.session.out_of_time or (verified() and count >= len(_RETRIES)):
                return
            if discount == 1 and rebalanced is not None:
                yield self.attempt(rebalanced.units, aim)
            yield (attempt := self.attempt(self._units(discount), aim))
            if discount != 1 and not verified():  # a ray may be clear in these units alone
                self._refuse_if_infeasible(attempt)

    def _well_scaled(self, attempt: Attempt[Conditions]) -> bool:
        return _LEAST_COST < attempt.cost / len(self.prepared.nodes) < _MOST_COST

    def _first(self) -> Attempt[Conditions]:
        """The attempt in the open loop's units, or in a short time's if they serve better."""
        first = self.attempt(self._units(1.0), Aim())
        if self.session.out_of_time or (first.result is not None and self._well_scaled(first)):
            return first
        with stage("scaling"):
            units = short_time_units(self.prepared.nodes, self.session.objective)
        if first.units.d < AMPLIFIED * units.d:
            return first
        return min(first, self.attempt(units, Aim()), key=lambda attempt: attempt.gamma)

    def _rebalanced(self, attempt: Attempt[Conditions]) -> Attempt[Conditions] | None:
        """The attempt in units taken from the point before, once its cost has settled.

        Where it never does, the infimum is zero, and going after it would only raise the gains.
        """
        count = len(self.prepared.nodes)
        for _ in range(_MOST_REBALANCINGS):
            if self.session.out_of_time or not 0 < abs(attempt.cost) < math.inf:
                break
            factors = attempt.conditions.imbalance(attempt.outcome.y)
            units = attempt.units.rebalanced(*factors, abs(attempt.cost) / count)
            attempt = self.attempt(units, Aim())
            if attempt.outcome.has_point and 1 / _SETTLED < attempt.cost / count < _SETTLED:
                return attempt
        return None

    def _units(self, discount: float | None) -> Units:
        with stage("scaling"):
            if discount is None:
                return Units.given(self.prepared.nodes)
            return balanced_units(self.prepared.nodes, self.session.objective, discount)

    def _norm_per_cost(self, units: Units) -> float:
        return self.session.objective.norm_per_cost(units.d, units.rate, len(self.prepared.nodes))

    def _refuse_if_infeasible(self, attempt: Attempt[Conditions]) -> None:
        """Raise InfeasibleError on a checked ray from our own solver, whichever was asked for."""
        self.session.require_time()
        own, units, outcome = replace(self.session, solver=None), attempt.units, attempt.outcome
        if self.conic:
            nodes = own.objective.stabilization(units.apply(self.prepared.nodes))
            problem = self.pose(nodes, units).problem.homogeneous()
            outcome = own.solve(problem, Aim(least_gap=1e-30, any_point=True))
        elif self.session.solver is not None:
            outcome = own.solve(attempt.conditions.problem, Aim(any_point=True))
        if outcome.status is Status.INFEASIBLE:
            blamed = self.session.listed(outcome.blamed)
            raise InfeasibleError(self.refusal.replace("{nodes}", blamed), outcome.blamed)

    def _tighten(self, best: Attempt[Conditions], gamma: float) -> Attempt[Conditions]:
        """Close the gap until the bound is below `gamma`, or the infimum is seen to be above."""
        units, bound, own = best.units, best.gamma, replace(self.session, solver=None)
        target = (gamma / self._norm_per_cost(units)) ** 2
        for gap in _TIGHTER_GAPS:
            if own.out_of_time:
                break
            # High ceilings, lest they hide a lower cost that only a large solution has.
            aim = Aim(gap=gap, least_gap=1e-5 * gap, penalty=0.1)
            attempt = self.attempt(units, aim)
            if attempt.gamma < gamma:
                return attempt
            bound, outcome = min(bound, attempt.gamma), attempt.outcome
            if self.session.solver is not None:
                outcome = own.solve(attempt.conditions.problem, aim)
            if outcome.lower >= target:
                raise InfeasibleError(
                    f"the conditions have no solution with a bound below gamma={gamma:.6g}; most "
                    f"to blame: {self.session.listed(outcome.blamed)}. The least bound proven is "
                    f"{bound:.6g}: raise gamma, or leave it out. The conditions are only "
                    "sufficient, and the true norm is often lower than the bound",
                    outcome.blamed,
                )
        why = (
            "was not reached within time_limit"
            if own.out_of_time
            else "is too near the infimum to be reached or refuted"
        )
        raise SynthesisError(
            f"gamma={gamma:.6g} {why}. The least bound proven is {bound:.6g}: raise gamma, or "
            "leave it out"
        )
