"""All controllers of one shape, and the problems that the goals pose for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...linalg.ragged import Floats
from ...optimise.descent import Descent, descent_from
from ...optimise.function import DescentOptions
from ..costs.energy import EnergyBarrier, energy
from ..costs.interface import EnergyCost, Resources
from ..costs.poles import PoleBarrier, PoleGuard
from ..goals.goal import Goal
from ..parametrisations.draft import Draft
from ..parametrisations.parametrisation import Parametrisation
from ..problem import GoalTerm, TuningProblem
from ..scenarios.algebraic import noise_paths
from ..scenarios.loop import LoopEquations
from ..scenarios.model import Model
from ..scenarios.scenario import Scenario
from .budget import Budget
from .watchlist import Watchlist

# The noise and the weight that every state has while the loop is stabilised, in natural units.
_REGULARISATION = 0.03
# A gain of this size in natural units is high, unless the start has a higher one. What is sent
# gets a share of it, since the receiver's gain multiplies that.
_HIGH_GAIN, _SENT = 3e3, 1e-2
# A round of a dense descent must lower the norm by this share for each unit of the problem's size,
# up to the share that is asked of a sampled descent.
_TOLERANCE, _SAMPLED_TOLERANCE = 5e-9, 1.5e-3
# A worst case that is smoothed over some width need be settled only to this share of it.
_SETTLED = 0.01
# From this many states on, more probes are not worth the 0.5% or so that they gain.
_LARGE = 8000
# Nor are they with so many copies of each unknown.
_COPIES = 50
# From this size on, a round of steps takes about a second.
_COSTLY = 100_000
# From this many states on, a scenario is worth a thread.
_THREADED = 70
# BFGS keeps its whole matrix, and so every kink, up to this many unknowns.
_FULL_MEMORY = 600


@dataclass(frozen=True, eq=False)
class Task:
    """What every structure of one search shares."""

    models: Sequence[Model]
    soft: Sequence[Goal]
    resources: Resources
    budget: Budget
    hard: Sequence[Goal] = ()
    watchlist: Watchlist | None = None

    @property
    def rate(self) -> float:
        return self.models[0].rate

    @property
    def goals(self) -> list[Goal]:
        return [*self.soft, *self.hard]


class Structure:
    """Controllers shaped like `draft`. If `loop_free`, none passes a message straight on.

    `scenarios` has each model intact, and then each under each failure that is watched.
    """

    def __init__(self, task: Task, draft: Draft, loop_free: bool = True) -> None:
        self.task, nodes = task, draft.nodes
        blank = [
            Scenario(m, draft, LoopEquations.of(m.plant, nodes, draft.fixed)) for m in task.models
        ]
        strict, noisy = (np.zeros(size, bool) for size in nodes.matrix.shape)
        for scenario in blank if task.models[0].nearly_continuous else ():
            loop = scenario.loop.holding(nodes.matrix) if draft.given else scenario.loop
            for channel in filter(None, (goal._white_noise(scenario) for goal in task.goals)):
                columns, rows = noise_paths(loop, channel.B, channel.outputs, nodes, loop_free)
                noisy, strict = noisy | columns, strict | rows
        y, u = (task.models[0].units[kind] for kind in "yu")
        self.parametrisation = form = Parametrisation(draft, y, u, loop_free, noisy, strict)
        intact = [scenario.tuned(form.frozen, form.places) for scenario in blank]
        self.nstates = max(scenario.loop.nstates for scenario in blank)
        # About the work of a dense cost, in which the last term stands for Python's own.
        self._intact_size = len(blank) * (self.nstates**2 + len(form.places[0]) + 1200)
        failures = task.watchlist.failures(nodes, self._intact_size) if task.watchlist else {}
        self.scenarios = intact + [each.under(failure) for failure in failures for each in intact]
        self._shares, self.size = [1.0, *failures.values()], self._intact_size * (1 + len(failures))
        self.watches_some = task.watchlist and not task.watchlist.is_whole(nodes, self._intact_size)
        # Blocks, groups and worst cases all bring local minima.
        self.is_smooth = len(task.soft) == 1 and not task.hard and task.soft[0]._smooth
        self.is_rugged = not self.is_smooth or bool(draft.forms) or draft.group is not None
        threaded = len(self.scenarios) > 1 and self.nstates >= _THREADED and intact[0].dense
        self._workers = task.resources.workers if threaded else None
        alone = replace(task.resources, workers=task.resources.workers.alone())
        self._resources = alone if threaded else task.resources

    @cached_property
    def terms(self) -> list[GoalTerm]:
        """Every goal on every scenario, and a barrier where none of them rises to instability."""
        task, terms = self.task, []
        for number, scenario in enumerate(self.scenarios):
            case, model = divmod(number, len(task.models))
            own = [
                GoalTerm(
                    goal._cost(scenario, self._resources, soft := k < len(task.soft)),
                    scenario,
                    self._shares[case] * soft,
                    case,
                    (k, model),
                )
                for k, goal in enumerate(task.soft if case else task.goals)
            ]
            costs = [term.cost for term in own]
            if not any(isinstance(cost, EnergyCost) for cost in costs):
                dense = scenario.dense or any(cost.sees_instability for cost in costs)
                barrier = PoleBarrier(scenario) if dense else EnergyBarrier(self._energy(scenario))
                own.append(GoalTerm(barrier, scenario, 0.0))
            if self.is_rugged and scenario.dense:
                own.append(GoalTerm(PoleGuard(scenario), scenario, 0.0))
            terms += own
        return terms

    def _energy(self, scenario: Scenario) -> EnergyCost:
        return energy(scenario, scenario.regularised(_REGULARISATION), self._resources)

    @cached_property
    def barriers(self) -> list[GoalTerm]:
        """For each scenario a norm that every mode adds to, so that it rises to any instability."""
        return [GoalTerm(self._energy(s), s, 1.0, case) for case, s in enumerate(self.scenarios)]

    @property
    def is_large(self) -> bool:
        return self.nstates >= _LARGE

    @property
    def gains_from_probes(self) -> bool:
        """Whether more probes pay. They do not beside other goals, or with many states.

        Nor do they where many nodes share their entries, and so average the probes' noise.
        """
        shared = len(self.parametrisation.places[0]) >= _COPIES * self.parametrisation.size
        return self.is_smooth and not self.is_large and not shared

    @property
    def is_costly(self) -> bool:
        return self._intact_size >= _COSTLY

    def descent(self, x: Floats) -> Descent | None:
        """The descent on the goals from `x`, or None if a loop is not stable there."""
        form, workers = self.parametrisation, self._workers
        ceilings = self._ceilings(x)
        problem = TuningProblem(form, self.terms, lambda: self.barriers[0], workers, ceilings)
        return descent_from(problem, x, self.options(problem), self.task.budget)

    def _ceilings(self, x: Floats) -> Floats | None:
        """The size from which each gain has a price: a singular plant rewards ever higher ones."""
        if self.is_rugged:
            return None
        nodes, rows = self.parametrisation.pattern.nodes, self.parametrisation.pattern.rows
        kind = np.searchsorted(np.cumsum([nodes.totals[k] for k in "xo"]), rows, "right")
        ceilings = np.array([1 if nodes.discrete else self.task.rate, _SENT, 1]) * _HIGH_GAIN
        np.maximum.at(ceilings, kind, abs(x))
        # Messages take over from a start's high gains only if they may grow as large.
        ceilings[1] = max(ceilings[1], abs(x[kind == 2]).max(initial=0))
        return ceilings[kind]

    def stabilising_descent(self, x: Floats) -> Descent | None:
        """The descent on the `barriers`, at their present discount."""
        form, ceilings = self.parametrisation, self._ceilings(x)
        problem = TuningProblem(form, self.barriers, None, self._workers, ceilings)
        return descent_from(problem, x, self.options(problem, True), self.task.budget)

    def options(self, problem: TuningProblem, stabilising: bool = False) -> DescentOptions:
        """Larger problems are solved less closely."""
        # Feedthrough from u to y can put the optimum at infinite gain, where rounding decides.
        options = DescentOptions(largest_fall=0.5, fall_of_doubling=5e-4)
        if problem.noisy:
            tolerance, window = (2.5e-3, 2) if self.is_large else (_SAMPLED_TOLERANCE, 1)
            # A round on a peak may only learn of a frequency to watch.
            if not (self.task.soft and all(goal._smooth for goal in self.task.soft)):
                return replace(options, tolerance=tolerance, window=2)
            return replace(options, tolerance=tolerance, window=window, sharp_drop=0.05)
        tolerance = min(_TOLERANCE * (self.size * self._intact_size) ** 0.5, _SAMPLED_TOLERANCE)
        window = 5 if tolerance < _SAMPLED_TOLERANCE / 5 else 2
        options = replace(options, tolerance=tolerance, window=window, patience=40)
        if stabilising or not self.is_rugged:
            return options
        memory = None if self.parametrisation.size <= _FULL_MEMORY else 60
        if not self.is_smooth:
            tolerance, window = max(tolerance, _SETTLED * min(problem.width, 0.1)), 2
        return replace(options, memory=memory, tolerance=tolerance, window=window)
