"""Our solver: an infeasible primal-dual interior-point method.

Each iteration is the predictor and corrector of Mehrotra (SIAM J. Optim. 2, 1992), with
``σ = (predicted gap / gap)²``. It stops on the central path at the wanted gap.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._progress import Progress
from .algebra import algebra_for
from .infeasibility import ray_error
from .iterate import Iterate, NewtonStep, Strategy
from .outcome import Aim, Outcome, Status
from .problem import SHARED, Problem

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
_PROJECTIONS = 20  # of a ray that fails only the second test
# The starts suit a problem whose data and cost a block are near one. Iterates shrink tenfold a step
# but hardly double, so only a large start is safe, and only equal steps shrink the residual surely.
_SAFE = Strategy(slack=1e4, mu=1e9, correctors=2)
# Among many blocks there is always one that allows only a short step, and time matters. So these
# come first. The small start saves a third of the iterations where it is large enough.
_SMALL = Strategy(
    slack=100, mu=1e4, correctors=1, length_ratio=1.4, least_length=0.65, whole_length=0.8
)
_LARGE = _SMALL._replace(slack=1e4, mu=1e9, least_length=0.05)
# Conservative conditions need a large storage and a small inverse of it. A start that has both is
# nearly feasible, so its μ can be lower. But rows that start too small take long to grow.
_LOPSIDED = _LARGE._replace(slack=1e5, inverse_slack=0.3, mu=1e6)
_LEAST_INVERSE_SLACK = 0.02
# A piece shows how small they get. It has so many labels around each centre, and repays its cost
# only in a problem with many more.
_PIECE_CENTRES = 3
_PIECE_LABELS = 60
_MANY_LABELS = 2000
_ROUGHLY = Aim(any_point=True)
# There, blocks that do not bind can also keep the steps short once the point serves already.
_STEPS_WITHIN_GAP = 3
_MANY_BLOCKS = 150
# Gondzio's correctors cost little beside a factorisation, and pay where steps are below this.
_SHORT_STEP = 0.7


def solve(problem: Problem, aim: Aim, progress: Progress, deadline: float) -> Outcome:
    """Find a strictly feasible, well-centred point, or a ray that shows there is none."""
    with algebra_for(problem) as algebra, np.errstate(over="raise", invalid="raise"):

        def attempt(strategy: Strategy) -> Outcome:
            point = Iterate(problem, algebra, aim, strategy)
            try:
                return _follow_path(point, aim, progress, deadline)
            except (np.linalg.LinAlgError, FloatingPointError) as error:
                return _unfinished(point, deadline, f"rounding broke the iteration ({error})")

        feasible = None
        for strategy in _quick_strategies(problem, deadline):
            outcome = attempt(strategy)
            if outcome.status in (Status.SOLVED, Status.INFEASIBLE) or outcome.timed_out:
                break
            feasible = outcome if outcome.has_point else feasible
            _log.debug("starting again: %s", outcome.detail)
        else:
            outcome = attempt(_SAFE)
    if outcome.has_point or feasible is None:
        return outcome
    return replace(feasible, timed_out=outcome.timed_out)


def _quick_strategies(problem: Problem, deadline: float) -> Iterator[Strategy]:
    """What to try before the safe strategy. Each is worked out only if the one before gave up."""
    if len(problem.sizes) < _MANY_BLOCKS:
        return
    yield _SMALL
    # A shared unknown is set by the worst block, so the others need room above their own cost.
    if not problem.inverse.any() or (problem.cluster == SHARED).any():
        yield _LARGE
    elif problem.label.max() < _MANY_LABELS:
        yield _LOPSIDED
    else:
        yield _LOPSIDED._replace(inverse_slack=_inverse_slack(problem, deadline))


def _inverse_slack(problem: Problem, deadline: float) -> float:
    """The first slack of the inverse rows: the least decile that they reach in a piece."""
    piece = problem.piece(_PIECE_CENTRES, _PIECE_LABELS)
    if not len(piece.cost) or not piece.inverse.any():
        return _LOPSIDED.inverse_slack
    with algebra_for(piece) as algebra, suppress(np.linalg.LinAlgError, FloatingPointError):
        point = Iterate(piece, algebra, _ROUGHLY, _LOPSIDED)
        if _follow_path(point, _ROUGHLY, Progress(), deadline).has_point:
            decile = np.quantile(point.S[algebra.diagonal[piece.inverse]], 0.1)
            return float(np.clip(decile, _LEAST_INVERSE_SLACK, _LOPSIDED.inverse_slack))
    return _LOPSIDED.inverse_slack


def _follow_path(point: Iterate, aim: Aim, progress: Progress, deadline: float) -> Outcome:
    centred, within, history = 0, 0, []
    best, least_cost = point.y, np.inf
    for iteration in range(_MAX_ITERATIONS):
        wanted = max(aim.gap * abs(point.value), aim.least_gap)
        feasible = point.infeasibility == 0
        if centred > aim.centring or (feasible and aim.any_point):
            costly = point.problem.blame(np.abs(point.dual_costs()))
            return Outcome(Status.SOLVED, point.y, f"{iteration} iterations", point.lower(), costly)
        if not feasible and point.find_ray() and _is_ray(point, *_CLEAR_RAY):
            return _without_point(point, Status.INFEASIBLE, f"a ray after {iteration} iterations")
        if feasible and point.value < least_cost:
            best, least_cost = point.y, point.value
        if time.monotonic() >= deadline:
            status = Status.FEASIBLE if feasible else Status.FAILED
            return Outcome(status, best, f"out of time at iteration {iteration}", timed_out=True)
        history.append(np.array([point.infeasibility, point.gap, abs(point.value)]))
        if len(history) > _PATIENCE and (history[-1] >= _PROGRESS * history[-_PATIENCE]).all():
            return _unfinished(point, deadline, f"no progress after {iteration} iterations")

        before = point.gap
        point.linearize()
        if feasible and before <= 1.5 * wanted:
            mu, second_order = wanted / point.order, 0.0
        else:
            # With a small gap the residual falls at a crawl, so it has to go first.
            least = wanted if feasible else min(max(wanted, abs(point.value)), 2 * point.gap)
            mu, second_order = _predict(point, least)
        step = _correct(point, point.step(mu, second_order), mu)
        primal, dual = step.primal.shortest, step.dual.shortest
        if not feasible and min(primal, dual) < point.strategy.least_length:
            return Outcome(Status.FAILED, point.y, "a short step")
        point.take(step)

        # A whole step that lowers the gap only a little lands close to the central path.
        whole = min(primal, dual) >= point.strategy.whole_length
        near = max(before / 2, point.gap) <= 1.5 * wanted
        centred = centred + 1 if feasible and whole and near else 0
        within = within + 1 if feasible and point.gap <= 1.5 * wanted else 0
        if within >= _STEPS_WITHIN_GAP and point.strategy is not _SAFE:
            centred = max(centred, 1)
        _log.debug(
            "iteration %d: cost %.6g, gap %.2g, infeasibility %.1g, steps %.2f and %.2f",
            *(iteration + 1, point.value, point.gap, point.infeasibility, primal, dual),
        )
        progress.step(f"gap {point.gap / wanted:.0e} times the target")
    return _unfinished(point, deadline, f"no convergence in {_MAX_ITERATIONS} iterations")


def _predict(point: Iterate, least_gap: float) -> tuple[float, float]:
    """Choose μ by how far the step to ``μ = 0`` gets, and a weight for its second-order term."""
    affine = point.predict()
    shrink = point.gap_after(affine) / point.gap
    gap = max(least_gap, point.gap * min(max(shrink**2, 0.03), 1.0))
    # After a very short step that term is huge, and says nothing about where we will land.
    shorter, longer = sorted([affine.primal.shortest, affine.dual.shortest])
    return gap / point.order, min(1.0, shorter / 0.1, longer / 0.3)


def _correct(point: Iterate, step: NewtonStep, mu: float) -> NewtonStep:
    """Try for a longer step, for as long as that pays."""
    for _ in range(point.strategy.correctors):
        lengths = step.primal.shortest, step.dual.shortest
        if min(lengths) > _SHORT_STEP:
            break
        try:
            longer = point.correct(step, mu, *(min(1.0, 1.5 * length + 0.25) for length in lengths))
        except np.linalg.LinAlgError:  # S⁻¹ is singular to rounding
            break
        if longer.primal.shortest + longer.dual.shortest < 1.01 * sum(lengths):
            break
        step = longer
    return step


def _unfinished(point: Iterate, deadline: float, detail: str) -> Outcome:
    if not point.infeasibility:
        return Outcome(Status.FEASIBLE, point.y, detail)
    projections = _PROJECTIONS if point.strategy is _SAFE and point.excluded > _RAY[0] else 0
    with suppress(np.linalg.LinAlgError, FloatingPointError):
        while not _is_ray(point, *_RAY):
            if not projections or time.monotonic() >= deadline:
                break
            point.project_ray()
            projections -= 1
        else:
            return _without_point(point, Status.INFEASIBLE, detail)
    return _without_point(point, Status.FAILED, detail)


def _is_ray(point: Iterate, excluded: float, error: float) -> bool:
    return point.excluded > excluded and ray_error(point.problem, point.ray) <= error


def _without_point(point: Iterate, status: Status, detail: str) -> Outcome:
    problem = point.problem
    return Outcome(status, point.y, detail, blamed=problem.blame(problem.traces(point.ray)))
