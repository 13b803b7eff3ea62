"""Our solver: a primal-dual interior-point method with Mehrotra's and Gondzio's correctors."""

import logging
import time

import numpy as np

from .._progress import Progress
from ..linalg.ragged import Floats
from .algebra import algebra_for
from .infeasibility import ray_error
from .iterate import Iterate, Step
from .outcome import Aim, Outcome, Status
from .problem import Problem

_log = logging.getLogger(__name__)

_MAX_ITERATIONS = 150
# Give up when this many iterations bring neither infeasibility, gap nor cost down to its share.
_PATIENCE = 15
_PROGRESS = np.array([0.5, 0.5, 0.98])
# A ray must show that any solution would need entries this large, where the data are near one,
# and have at most this `ray_error`. The first pair ends the iteration. Rounding often stops a ray
# short of it, so the second suffices once the iteration can go no further.
_CLEAR_RAY = 1e11, 1e-6
_RAY = 1e7, 1e-3
# Gondzio's correctors cost little beside a factorisation, and pay where steps are short.
_CORRECTORS = 2
_SHORT_STEP = 0.7


def solve(problem: Problem, aim: Aim, progress: Progress, deadline: float) -> Outcome:
    """Find a strictly feasible, well-centred point, or a ray that shows there is none."""
    with algebra_for(problem) as algebra, np.errstate(over="raise", invalid="raise"):
        point = Iterate(problem, algebra, aim)
        try:
            return _follow_path(point, aim, progress, deadline)
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            return _unfinished(point, f"rounding broke the iteration ({error})")


def _follow_path(point: Iterate, aim: Aim, progress: Progress, deadline: float) -> Outcome:
    centred, history = 0, []
    best, least_cost = point.y, np.inf
    for iteration in range(_MAX_ITERATIONS):
        wanted = max(aim.gap * abs(point.value), aim.least_gap)
        feasible = point.infeasibility == 0
        if centred > aim.centring or (feasible and aim.any_point):
            return Outcome(
                Status.SOLVED, point.y, f"{iteration} iterations", point.lower(), _costly(point)
            )
        if not feasible and point.find_ray() and _is_ray(point, *_CLEAR_RAY):
            return _without_point(point, Status.INFEASIBLE, f"a ray after {iteration} iterations")
        if feasible and point.value < least_cost:
            best, least_cost = point.y, point.value
        if time.monotonic() >= deadline:
            status = Status.FEASIBLE if feasible else Status.FAILED
            return Outcome(status, best, f"out of time at iteration {iteration}", timed_out=True)
        history.append(np.array([point.infeasibility, point.gap, abs(point.value)]))
        if len(history) > _PATIENCE and (history[-1] >= _PROGRESS * history[-_PATIENCE]).all():
            return _unfinished(point, f"no progress after {iteration} iterations")

        before = point.gap
        point.linearize()
        if feasible and before <= 1.5 * wanted:
            mu, correction = wanted / point.order, None
        else:
            # With a small gap the residual falls at a crawl, so it has to go first.
            least = wanted if feasible else min(max(wanted, abs(point.value)), 2 * point.gap)
            mu, correction = _predict(point, least)
        step = _correct(point, mu, correction)
        point.take(step)

        # A whole step that lowers the gap only a little lands close to the central path.
        whole, near = step.primal == step.dual == 1, max(before / 2, point.gap) <= 1.5 * wanted
        centred = centred + 1 if feasible and whole and near else 0
        _log.debug(
            "iteration %d: cost %.6g, gap %.2g, infeasibility %.1g, steps %.2f and %.2f",
            *(iteration + 1, point.value, point.gap, point.infeasibility, step.primal, step.dual),
        )
        progress.step(f"gap {point.gap / wanted:.0e} times the target")
    return _unfinished(point, f"no convergence in {_MAX_ITERATIONS} iterations")


def _predict(point: Iterate, least_gap: float) -> tuple[float, Floats]:
    """Mehrotra: choose μ by how far the step to ``μ = 0`` gets, and keep its second-order term."""
    affine = point.step(0.0)
    shrink = point.gap_after(affine, affine.primal, affine.dual) / point.gap
    gap = max(least_gap, point.gap * min(max(shrink**2, 0.03), 1.0))
    correction = point.algebra.sandwich(point.inverse, affine.S, affine.Z)
    # After a very short step that term is huge, and says nothing about where we will land.
    shorter, longer = sorted([affine.primal, affine.dual])
    correction *= -min(1.0, shorter / 0.1, longer / 0.3)
    return gap / point.order, correction


def _correct(point: Iterate, mu: float, correction: Floats | None) -> Step:
    """Gondzio: try for a longer step by lifting the few products ``S Z`` that would block it."""
    algebra, step = point.algebra, point.step(mu, correction)
    for _ in range(_CORRECTORS):
        if min(step.primal, step.dual) > _SHORT_STEP:
            break
        primal, dual = (min(1.0, 1.5 * length + 0.25) for length in (step.primal, step.dual))
        ahead = algebra.sandwich(point.inverse, point.S + primal * step.S, point.Z + dual * step.Z)
        ahead -= 0.2 * max(point.gap_after(step, primal, dual) / point.order, mu) * point.inverse
        lift = algebra.negative_part(ahead, point.S)
        correction = lift if correction is None else correction + lift
        longer = point.step(mu, correction)
        if longer.primal + longer.dual < 1.01 * (step.primal + step.dual):
            break
        step = longer
    return step


def _costly(point: Iterate) -> list[int]:
    """Where the dual objective comes from."""
    problem = point.problem
    return problem.blame(np.abs(problem.sums(problem.constant * point.Z)))


def _unfinished(point: Iterate, detail: str) -> Outcome:
    if not point.infeasibility:
        return Outcome(Status.FEASIBLE, point.y, detail)
    status = Status.INFEASIBLE if _is_ray(point, *_RAY) else Status.FAILED
    return _without_point(point, status, detail)


def _is_ray(point: Iterate, excluded: float, error: float) -> bool:
    return point.excluded > excluded and ray_error(point.problem, point.ray) <= error


def _without_point(point: Iterate, status: Status, detail: str) -> Outcome:
    problem = point.problem
    return Outcome(status, point.y, detail, blamed=problem.blame(problem.traces(point.ray)))
