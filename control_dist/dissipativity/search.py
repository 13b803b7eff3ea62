"""Scale, solve and check, again from other points until the check passes."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from .._errors import InfeasibleError, SynthesisError
from .._progress import Progress
from ..linalg.ragged import Floats
from ..lmi.outcome import Aim, Outcome, Status, TooLargeError
from ..lmi.problem import Problem
from ..lmi.solving import solve
from ..network.interconnect.feedback import IllPosedError
from ..network.nodes import Nodes
from .certificate import Certificate, Unproven
from .limits import too_linked
from .scaling import Units, balanced_units

_log = logging.getLogger(__name__)

# Each attempt's discount (see `balanced_units`; None keeps the user's units) and aim. Later ones
# look for more central points, and give up more and more of the bound for it.
_ATTEMPTS = (
    (1.0, Aim()),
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

Result = TypeVar("Result")


class Formulation(Protocol):
    """Some LMIs."""

    problem: Problem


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
    """How to solve, and how to speak of nodes."""

    solver: str | None
    progress: Progress
    describe: Callable[[int], str]

    def solve(self, problem: Problem, aim: Aim) -> Outcome:
        try:
            with stage("solving"):
                outcome = solve(problem, aim, self.solver, self.progress)
        except TooLargeError as error:
            raise too_linked(error, self.describe) from None
        _log.info("solver: %s (%s)", outcome.status.name.lower(), outcome.detail)
        return outcome

    def listed(self, nodes: list[int]) -> str:
        return ", ".join(map(self.describe, nodes))


@dataclass(frozen=True)
class Search(Generic[Conditions, Result]):
    """A search for a verified result.

    `formulate` gives the LMIs of the scaled nodes. `finish` turns a point into a result and its
    certificate, or raises `Unproven`. `refusal` words infeasibility, around ``{nodes}``. The LMIs
    are `conic` if, without z, every solution stays one when multiplied by a large number.
    """

    session: Session
    nodes: Nodes
    formulate: Callable[[Nodes, Units], Conditions]
    finish: Callable[[Conditions, Floats, Units], tuple[Result, Certificate]]
    refusal: str
    conic: bool = True

    def run(self, gamma: float | None = None) -> Result:
        """The result with the least bound found, which is below `gamma` if that is given."""
        best: tuple[float, Result] | None = None
        reasons: list[str] = []
        promised = np.inf  # the least squared bound at any point, verified or not
        for attempt, (discount, aim) in enumerate(_ATTEMPTS + _LAST_RESORTS):
            if best is not None and attempt >= len(_ATTEMPTS):
                break
            units, conditions = self._prepare(discount)
            outcome = self.session.solve(conditions.problem, aim)
            if not attempt:
                first = conditions, units, outcome
            try:
                if not outcome.has_point:
                    raise Unproven(outcome.detail)
                promised = min(promised, conditions.problem.value(outcome.y) * units.norm**2)
                found = self._finish(conditions, units, outcome)
            except Unproven as error:
                _log.info("attempt %d was not verified: %s", attempt + 1, error)
                reasons.append(str(error))
                # Rounding can make up a point for conditions that fail only in the limit.
                if not attempt:
                    self._refuse_if_infeasible(*first)
                continue
            best = found if best is None or found[0] < best[0] else best
            enough = promised * (1 + 2 * aim.gap) + 3 * aim.least_gap * units.norm**2
            if outcome.status is Status.SOLVED and best[0] ** 2 <= enough:
                break
        if best is None:
            advice = "look for modes that are barely damped, reached or seen, or merge nodes"
            raise SynthesisError(
                f"no result passed verification in {len(reasons)} attempts (first: {reasons[0]}; "
                f"last: {reasons[-1]}). The conditions may be feasible only just, or not at all; "
                + (advice if self.session.solver is None else "try the built-in solver")
            )
        if gamma is None or best[0] < gamma:
            return best[1]
        return self._tighten(*first, best[0], gamma)

    def _prepare(self, discount: float | None) -> tuple[Units, Conditions]:
        with stage("scaling"):
            units = (
                Units.given(self.nodes)
                if discount is None
                else balanced_units(self.nodes, discount)
            )
            scaled = units.scale(self.nodes)
        with stage("assembly"):
            return units, self.formulate(scaled, units)

    def _finish(
        self, conditions: Conditions, units: Units, outcome: Outcome
    ) -> tuple[float, Result]:
        try:
            with np.errstate(all="ignore"):  # whatever goes wrong here fails the check
                result, certificate = self.finish(conditions, outcome.y, units)
        except (np.linalg.LinAlgError, IllPosedError) as error:
            raise Unproven(f"the construction failed ({error})") from None
        return certificate.gamma, result

    def _refuse_if_infeasible(self, conditions: Conditions, units: Units, outcome: Outcome) -> None:
        """Raise InfeasibleError on a ray from our own solver, whichever solver was asked for."""
        own = replace(self.session, solver=None)
        if self.conic:
            problem = self.formulate(units.scale(self.nodes).without_z(), units).problem
            outcome = own.solve(problem.homogeneous(), Aim(least_gap=1e-30, any_point=True))
        elif self.session.solver is not None:
            outcome = own.solve(conditions.problem, Aim(any_point=True))
        if outcome.status is Status.INFEASIBLE:
            nodes = self.session.listed(outcome.blamed)
            raise InfeasibleError(self.refusal.replace("{nodes}", nodes), outcome.blamed) from None

    def _tighten(
        self, conditions: Conditions, units: Units, outcome: Outcome, bound: float, gamma: float
    ) -> Result:
        """Close the gap until the bound is below `gamma`, or the infimum is seen to be above."""
        own, target = replace(self.session, solver=None), (gamma / units.norm) ** 2
        for gap in _TIGHTER_GAPS:
            # High ceilings, lest they hide a lower cost that only a large solution has.
            aim = Aim(gap=gap, least_gap=1e-5 * gap, penalty=0.1)
            outcome = self.session.solve(conditions.problem, aim)
            with suppress(Unproven):
                found = self._finish(conditions, units, outcome)
                if found[0] < gamma:
                    return found[1]
                bound = min(bound, found[0])
            if self.session.solver is not None:
                outcome = own.solve(conditions.problem, aim)
            if outcome.lower >= target:
                raise InfeasibleError(
                    f"the conditions have no solution with a bound below gamma={gamma:.6g}; most "
                    f"to blame: {self.session.listed(outcome.blamed)}. The least bound proven is "
                    f"{bound:.6g}: raise gamma, or leave it out. The conditions are only "
                    "sufficient, and the true norm is often lower than the bound",
                    outcome.blamed,
                )
        raise SynthesisError(
            f"gamma={gamma:.6g} is too near the infimum to be reached or refuted. The least bound "
            f"proven is {bound:.6g}: raise gamma, or leave it out"
        )
