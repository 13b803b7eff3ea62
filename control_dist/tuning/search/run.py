"""One run: from one start, with its own random numbers, to a result and the reason for it."""

import logging
import math
from collections import deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np

from ...linalg.ragged import Floats
from ...linalg.threads import workers
from ...norms.check import COMPUTED_STATES
from ...optimise.problem import Evaluation, Merit, Monitor, Stop
from ..costs.guards import AbscissaGuard
from ..costs.interface import Resources
from ..costs.poles import PoleCost
from ..parametrisations.draft import Draft
from ..parametrisations.parametrisation import Parametrisation
from ..problem import TuningEvaluation
from ..safeguards import Safeguards
from ..shortfalls import TIE, PooledEvaluation, is_stuck, pooled, shortfalls, wins_tie
from .active_set import ActiveSet
from .budget import Budget
from .damping import damped
from .solvers import solver_for
from .stabilisation import stabilised
from .structure import Structure

_log = logging.getLogger(__name__)


class Start(NamedTuple):
    """A vector of a structure. One that resumes a run keeps that run's `safeguards`.

    It is tried as it is, unless it is known to be `unstable`.
    """

    structure: Structure
    x: Floats
    safeguards: Safeguards | None = None
    unstable: bool = False


class Orders(NamedTuple):
    """What a run may do: so many `steps` within a `budget`, after stabilising within another."""

    name: str
    seed: tuple[int, ...]
    budget: Budget
    stabilising_budget: Budget
    steps: float = math.inf
    rough: bool = False


class Design(NamedTuple):
    """A controller on a run's way, and how good it seemed there.

    `intact` is its worst soft piece without failures. `levels` has the worst piece of each goal on
    each plant, by their numbers. One that is `partial` was only tried on a piece of the network.
    `shortfall` is the sum of the squared shortfalls of the soft pieces, where those are of poles.
    """

    merit: Merit
    parametrisation: Parametrisation
    x: Floats
    intact: float = math.inf
    levels: dict[tuple[int, int], float] = {}  # noqa: RUF012
    partial: bool = False
    shortfall: float = 0.0

    @property
    def draft(self) -> Draft:
        return self.parametrisation.draft(self.x)

    def wins_tie(self, other: "Design") -> bool:
        """Whether it is about as good by its worst value, and better by all its shortfalls."""
        figures = self.merit.soft, self.shortfall, other.merit.soft, other.shortfall
        return self.merit.feasible and wins_tie(*figures)


@dataclass(frozen=True)
class Run:
    """The `best` design of a run, and some `earlier` ones, the latest first.

    Without a `stop` the loops stayed unstable by the `discount`, and `best` is the last attempt.
    The `effort` counts the steps, and half of the trials that were rejected.
    """

    best: Design
    stop: Stop | None
    effort: float
    discount: float = 0.0
    earlier: list[Design] = field(default_factory=list)
    safeguards: Safeguards | None = None

    @property
    def value(self) -> float:
        """The worst soft value, or ``inf`` if the run has failed."""
        met = self.stop is not None and self.best.merit.feasible
        return math.exp(min(self.best.intact, 700)) if met else math.inf

    @property
    def rank(self) -> tuple[float, ...]:
        """Lower is better: how unstable the loops are, and then the order of `Merit`."""
        return self.stop is None, self.discount, *self.best.merit.rank


class _Watch(Monitor):
    """Counts the steps of one run, and keeps its best design."""

    def __init__(self, orders: Orders) -> None:
        self.orders = orders
        self.budget = orders.stabilising_budget
        self.effort = 0.0
        self.steps_left = math.inf
        self.best: Design | None = None
        self.first: Design | None = None
        # Rounding can spoil the last steps towards very high gains, so earlier ones are kept.
        self.recent: deque[Design] = deque(maxlen=3)
        self._merit = Merit(math.inf, math.inf)
        self._steps = 0
        self._seconds = math.inf

    def begin(self, at: TuningEvaluation) -> None:
        """The loops are stable, and from now on the goals count."""
        self.budget = self.orders.budget
        self.steps_left = self.orders.steps
        self._seconds = self.budget.seconds_left()
        self.keep(at)
        self.first = self.best

    def keep(self, at: TuningEvaluation) -> None:
        """Take this as the best point, with which those of its problem are compared."""
        self.best = _design(at)
        self._merit = at.merit

    def spent(self) -> bool:
        return self.steps_left <= 0 or self.budget.spent()

    def used(self) -> float:
        return 1 - self.budget.seconds_left() / self._seconds if 0 < self._seconds < math.inf else 0

    def step(self, at: Evaluation) -> None:
        self.effort += 1
        self.steps_left -= 1
        self._steps += 1
        if self.best and not self._steps % 20:
            self.recent.appendleft(self.best)
        note = "stabilising" if self.best is None else _in_words(at.merit)
        _log.debug("%s, step %d: %s", self.orders.name, self._steps, note)
        self.budget.step(note)

    def reached(self, at: Evaluation) -> None:
        assert isinstance(at, TuningEvaluation)
        if self.best is None:
            return
        # Values from different samples cannot be compared, but the solver has found this one lower.
        soft = -math.inf if at.problem.noisy else at.merit.soft
        if Merit(soft, at.merit.hard).rank <= self._merit.rank:
            self.keep(at)

    def rejected(self) -> None:
        self.effort += 0.5


def _design(at: TuningEvaluation) -> Design:
    at = at.whole if isinstance(at, PooledEvaluation) else at
    levels: dict[tuple[int, int], float] = {}
    for term, pieces in zip(at.problem.terms, at.pieces, strict=True):
        if term.goal is not None and not term.case:
            key = term.goal, term.scenario.model.source
            levels[key] = max(levels.get(key, -math.inf), float(pieces.logs.max()) + term.offset)
    has_poles = any(term.share and isinstance(term.cost, PoleCost) for term in at.problem.terms)
    squares = float(np.square(shortfalls(at.soft)).sum()) if has_poles else 0.0
    return Design(at.merit, at.problem.parametrisation, at.x, at.intact, levels, shortfall=squares)


def _in_words(merit: Merit) -> str:
    soft, hard = (math.exp(min(value, 700)) for value in merit)
    return f"soft {soft:.6g}" + f", hard {hard:.6g}" * (hard > 0)


def evaluated(
    start: Start, random: np.random.Generator, gradient: bool = True
) -> TuningEvaluation | None:
    """The pieces at a start, or None if its loops are not stable."""
    problem, x = start.structure.problem(start.x)
    return problem.sampled_at(x, random, gradient)


def _guarded(
    start: Start, at: TuningEvaluation, random: np.random.Generator
) -> TuningEvaluation | None:
    """The same point, in the problem that has the start's safeguards."""
    problem, model = at.problem, start.structure.active.models[0]
    safeguards = problem.safeguards.from_start(at.margin, at.speed, at.condition, model)
    if start.safeguards and start.safeguards.allow(at.margin, at.speed, at.condition):
        safeguards = start.safeguards
    costs = [term.cost for term in problem.terms]
    problem = replace(problem, safeguards=safeguards)
    if not any(isinstance(cost, AbscissaGuard) for cost in costs):
        return at.within(problem)
    margin = safeguards.guarded_margin
    costs = [cost.keeping(margin) if isinstance(cost, AbscissaGuard) else cost for cost in costs]
    return problem.with_costs(costs).sampled_at(at.x, random)


def _damped(start: Start, watch: _Watch) -> tuple[Start, bool]:
    """The start with the damping that local models give it, and whether the run ends there."""
    structure = start.structure
    form = structure.parametrisation
    is_own = start.safeguards is not None or structure.draft.given
    for count, at in enumerate(damped(structure, start.x, watch, structure.is_modal)):
        x = form.with_values(at.x, at.problem.parametrisation.values(at.x))
        start = start._replace(x=x, unstable=not at.margin > 0)
        spoils = watch.best and watch.best.merit.feasible and not at.merit.feasible
        if structure.is_modal and not (start.unstable or spoils):
            watch.keep(at)
            watch.first = watch.first if count and is_own and watch.first else watch.best
    if watch.best is None:
        return start, False
    return start, watch.best.merit.feasible or structure.nstates > COMPUTED_STATES


def _prepared(
    start: Start, watch: _Watch, random: np.random.Generator
) -> tuple[Start, TuningEvaluation | None, float]:
    """The start once it is stable and damped, its pieces, and the discount that it still needs.

    There are no pieces if it stays unstable, or if local models have left nothing for a solver.
    """
    structure = start.structure
    is_new = start.safeguards is None and not structure.draft.given
    damps_first = structure.is_modal or (structure.seeks_damping and is_new)
    at = None if start.unstable or damps_first else evaluated(start, random)
    if at is None and structure.damping_terms:
        start, done = _damped(start, watch)
        if done:
            return start, None, 0.0
        at = None if start.unstable else evaluated(start, random)
    if at is not None:
        return start, at, 0.0

    x, discount = stabilised(structure, start.x, watch, random)
    start = start._replace(x=x, unstable=discount > 0)
    done = False
    if structure.seeks_damping and not discount:
        start, done = _damped(start, watch)
    return start, None if discount or done else evaluated(start, random), discount


def _solved(
    structure: Structure, at: TuningEvaluation, watch: _Watch, random: np.random.Generator
) -> Stop:
    """Lower the worst soft piece. Where that is stuck, lower the shortfalls of all."""

    def solve(at: TuningEvaluation) -> tuple[Stop, TuningEvaluation]:
        watch.keep(at)
        solver = solver_for(structure, at, watch, random, watch.orders.rough)
        name = watch.orders.name
        _log.debug("%s begins %s at %s", name, type(solver).__name__, _in_words(at.merit))
        stop = solver.solve()
        steps_left, budget = watch.steps_left, watch.budget
        watch.steps_left = math.inf
        watch.budget = watch.orders.stabilising_budget
        solver.restore()
        watch.steps_left, watch.budget = steps_left, budget
        return stop, cast(TuningEvaluation, solver.at)

    raises_all = any(goal._raises_all for goal in structure.active.soft)
    if raises_all and is_stuck(at):
        stop, end = solve(pooled(at, math.inf))
        at = cast(PooledEvaluation, end).whole
        # The worst piece may have been a little better before, while the others were not raised.
        watch.recent.clear()
        watch.first = watch.first if structure.draft.given else watch.best
        return stop if watch.spent() or is_stuck(at) else solve(at)[0]
    stop, at = solve(at)
    best = watch.best
    if raises_all and best and at.merit.feasible and is_stuck(at) and not watch.spent():
        stop = solve(pooled(at, at.merit.soft + TIE / 2))[0]
        if not (watch.best and watch.best.wins_tie(best)):
            watch.best = best
    return stop


def run(start: Start, orders: Orders) -> Run:
    """Stabilise the start if it needs that, solve from there, and step back to the hard goals.

    Ctrl-C ends the run like a time limit, and is noted in the budget's tally.
    """
    structure, name = start.structure, orders.name
    random = np.random.default_rng(orders.seed)
    watch = _Watch(orders)
    stop, safeguards, discount = Stop.SPENT, None, 0.0
    try:
        start, at, discount = _prepared(start, watch, random)
        at = at and _guarded(start, at, random)
        if at is None:
            stop = Stop.SPENT if watch.spent() else Stop.CONVERGED
        else:
            watch.begin(at)
            safeguards = at.problem.safeguards
            stop = _solved(structure, at, watch, random)
    except KeyboardInterrupt:
        orders.budget.tally.interrupted = True
        discount = 0.0 if watch.best else math.inf
    if watch.best is None or watch.first is None:
        _log.debug("%s stays unstable, by a discount of %.3g", name, discount)
        last = Design(Merit(math.inf, math.inf), structure.parametrisation, start.x)
        return Run(last, None, watch.effort, discount)
    _log.debug("%s ends at %s: %s", name, _in_words(watch.best.merit), stop.value)
    earlier = [each for each in (*watch.recent, watch.first) if each is not watch.best]
    return Run(watch.best, stop, watch.effort, 0.0, earlier, safeguards)


def run_elsewhere(
    shape: tuple[ActiveSet, Draft, bool],
    start: tuple[Floats, Safeguards | None, bool],
    orders: Orders,
) -> Run:
    """`run` on an executor, which needs its own structure, threads and scratch memory."""
    active, draft, loop_free = shape
    with workers() as threads, np.errstate(all="ignore"):
        resources = Resources(threads, orders.stabilising_budget.late)
        return run(Start(Structure(active, draft, resources, loop_free), *start), orders)
