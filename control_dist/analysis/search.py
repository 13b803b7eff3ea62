"""Scale, solve and check, again from other points until the check passes."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from .._errors import InfeasibleError, SynthesisError
from .._progress import Progress
from .._ragged import Floats
from ..lmi.outcome import Aim, Outcome, Status, TooLargeError
from ..lmi.problem import Problem
from ..lmi.solving import solve
from ..network.feedback import IllPosedError
from ..network.nodes import Nodes
from .certificate import Certificate, Unproven
from .scaling import Units, balanced_units

_log = logging.getLogger(__name__)

# Each attempt's haste (see `balanced_units`; None keeps the user's units) and aim. Later ones
# look for more central points, and the last give up some of the bound for it.
_ATTEMPTS = (
    (1.0, Aim()),
    (1.0, Aim(centring=2, restraint=10)),
    (30.0, Aim(centring=1)),
    (0.03, Aim(centring=1)),
    (1.0, Aim(gap=0.1, least_gap=1e-4, centring=2, restraint=10)),
    (None, Aim(gap=0.03, least_gap=1e-5, centring=1)),
    (30.0, Aim(gap=0.5, least_gap=1e-2, centring=2, restraint=10)),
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
            raise ValueError(
                f"the network is too highly linked: {error}, most of all around "
                f"{self.listed(error.blamed)}; remove or narrow links, or use a machine with more "
                "memory"
            ) from None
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
        found, reasons, judged = [], [], False
        for haste, aim in _ATTEMPTS:
            units, conditions = self._prepare(haste)
            outcome = self.session.solve(conditions.problem, aim)
            if outcome.status in (Status.FAILED, Status.INFEASIBLE):
                reasons.append(outcome.detail)
                if not judged and not found:
                    self._refuse_if_infeasible(conditions, outcome, units)
                judged = True
                continue
            try:
                result, certificate = self._finish(conditions, outcome, units)
            except Unproven as error:
                reasons.append(str(error))
                continue
            found.append((certificate.gamma, result))
            if outcome.status is Status.SOLVED:
                break
        if not found:
            raise SynthesisError(
                f"no result passed verification in {len(reasons)} attempts (first: {reasons[0]}; "
                f"last: {reasons[-1]}). The conditions may be feasible only just, or not at all; "
                + (
                    "try solver=None"
                    if self.session.solver
                    else "look for modes that are barely "
                    "damped, reached or seen, or merge tightly coupled nodes"
                )
            )
        bound, result = min(found, key=lambda pair: pair[0])
        if gamma is None or bound < gamma:
            return result
        return self._tighten(conditions, units, outcome, bound, gamma)

    def _prepare(self, haste: float | None) -> tuple[Units, Conditions]:
        with stage("scaling"):
            units = Units.given(self.nodes) if haste is None else balanced_units(self.nodes, haste)
            scaled = units.scale(self.nodes)
        with stage("assembly"):
            return units, self.formulate(scaled, units)

    def _finish(
        self, conditions: Conditions, outcome: Outcome, units: Units
    ) -> tuple[Result, Certificate]:
        try:
            with np.errstate(all="ignore"):  # whatever goes wrong here fails the check
                return self.finish(conditions, outcome.y, units)
        except (np.linalg.LinAlgError, IllPosedError) as error:
            raise Unproven(f"the construction failed ({error})") from None

    def _refuse_if_infeasible(self, conditions: Conditions, outcome: Outcome, units: Units) -> None:
        """Raise InfeasibleError on a ray from our own solver, whichever solver was asked for."""
        own = replace(self.session, solver=None)
        if self.conic:
            problem = self.formulate(units.scale(self.nodes).without_z(), units).problem
            outcome = own.solve(problem.homogeneous(), Aim(least_gap=1e-30, any_point=True))
        elif self.session.solver is not None:
            outcome = own.solve(conditions.problem, Aim(any_point=True))
        if outcome.status is Status.INFEASIBLE:
            nodes = self.session.listed(outcome.blamed)
            raise InfeasibleError(self.refusal.replace("{nodes}", nodes), outcome.blamed)

    def _tighten(
        self, conditions: Conditions, units: Units, outcome: Outcome, bound: float, gamma: float
    ) -> Result:
        """Close the gap until the bound is below `gamma`, or the infimum is shown to be above."""
        for gap in _TIGHTER_GAPS:
            if outcome.lower * units.norm**2 >= gamma**2:
                break
            aim = Aim(gap=gap, least_gap=1e-5 * gap, centring=1)
            outcome = self.session.solve(conditions.problem, aim)
            try:
                result, certificate = self._finish(conditions, outcome, units)
            except Unproven:
                continue
            if certificate.gamma < gamma:
                return result
            bound = min(bound, certificate.gamma)
        if self.session.solver is not None:
            outcome = replace(self.session, solver=None).solve(conditions.problem, Aim(gap=1e-4))
        advice = f"The least bound proven is {bound:.6g}: raise gamma, or leave it out"
        if outcome.lower * units.norm**2 < gamma**2:
            raise SynthesisError(f"gamma={gamma:.6g} is too near the infimum to reach. {advice}")
        raise InfeasibleError(
            f"the conditions have no solution with a bound below gamma={gamma:.6g}; most of the "
            f"cost is at {self.session.listed(outcome.blamed)}. {advice}. The conditions are only "
            "sufficient, and the true norm is often lower than the bound",
            outcome.blamed,
        )
