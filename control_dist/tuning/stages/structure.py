"""All controllers of one shape, and the problems that the goals pose for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...linalg.ragged import Floats
from ...optimise.descent import Descent, descent_from
from ...optimise.function import DescentOptions
from ..costs.energy import energy
from ..costs.interface import Resources
from ..goals.goal import Goal
from ..parametrisations.draft import Draft
from ..parametrisations.parametrisation import Parametrisation
from ..problem import GoalTerm, TuningProblem
from ..scenarios.algebraic import noise_paths
from ..scenarios.loop import LoopEquations
from ..scenarios.model import Model
from ..scenarios.scenario import Scenario
from .budget import Budget

# The noise and the weight that every state has while the loop is stabilised, in natural units.
_REGULARISATION = 0.03
# A round of a dense descent must lower the norm by this share for each unit of the problem's size,
# up to the share that is asked of a sampled descent.
_TOLERANCE, _SAMPLED_TOLERANCE = 5e-9, 1.5e-3
# From this many states on, more probes are not worth the 0.5% or so that they gain.
_LARGE = 8000


@dataclass(frozen=True, eq=False)
class Task:
    """What every structure of one search shares."""

    models: Sequence[Model]
    soft: Sequence[Goal]
    resources: Resources
    budget: Budget

    @property
    def rate(self) -> float:
        return self.models[0].rate


class Structure:
    """Controllers shaped like `draft`. If `loop_free`, none passes a message straight on."""

    def __init__(self, task: Task, draft: Draft, loop_free: bool = True) -> None:
        self.task, nodes = task, draft.nodes
        blank = [
            Scenario(m, draft, LoopEquations.of(m.plant, nodes, draft.fixed)) for m in task.models
        ]
        strict, noisy = (np.zeros(size, bool) for size in nodes.matrix.shape)
        for scenario in blank if not nodes.discrete else ():
            loop = scenario.loop.holding(nodes.matrix) if draft.given else scenario.loop
            for channel in filter(None, (goal.white_noise(scenario) for goal in task.soft)):
                columns, rows = noise_paths(loop, channel.B, channel.outputs, nodes, loop_free)
                noisy, strict = noisy | columns, strict | rows
        y, u = (task.models[0].units[kind] for kind in "yu")
        self.parametrisation = form = Parametrisation(draft, y, u, loop_free, noisy, strict)
        self.scenarios = [scenario.tuned(form.frozen, form.places) for scenario in blank]
        self.nstates = max(scenario.loop.nstates for scenario in blank)
        # About the work of a dense cost, in which the last term stands for Python's own.
        self.size = len(blank) * (self.nstates**2 + len(form.places[0]) + 1200)

    @cached_property
    def terms(self) -> list[GoalTerm]:
        """Every goal on every scenario."""
        task = self.task
        return [
            GoalTerm(goal.cost(scenario, task.resources), scenario)
            for scenario in self.scenarios
            for goal in task.soft
        ]

    @cached_property
    def barriers(self) -> list[GoalTerm]:
        """For each scenario a norm that every mode adds to, so that it rises to any instability."""
        return [
            GoalTerm(energy(s, s.regularised(_REGULARISATION), self.task.resources), s, 1.0, case)
            for case, s in enumerate(self.scenarios)
        ]

    @property
    def is_large(self) -> bool:
        return self.nstates >= _LARGE

    def descent(self, x: Floats) -> Descent | None:
        """The descent on the goals from `x`, or None if a loop is not stable there."""
        problem = TuningProblem(self.parametrisation, self.terms, range(len(self.terms)))
        return descent_from(problem, x, self.options(problem), self.task.budget)

    def stabilising_descent(self, x: Floats) -> Descent | None:
        """The descent on the `barriers`, at their present discount."""
        problem = TuningProblem(self.parametrisation, self.barriers, range(len(self.barriers)))
        return descent_from(problem, x, self.options(problem), self.task.budget)

    def options(self, problem: TuningProblem) -> DescentOptions:
        """Larger problems are solved less closely."""
        # Feedthrough from u to y can put the optimum at infinite gain, where rounding decides.
        common = DescentOptions(largest_fall=0.5, fall_of_doubling=5e-4)
        if problem.noisy:
            tolerance, window = (2.5e-3, 2) if self.is_large else (_SAMPLED_TOLERANCE, 1)
            return replace(common, tolerance=tolerance, window=window)
        tolerance = min(_TOLERANCE * self.size, _SAMPLED_TOLERANCE)
        window = 5 if tolerance < _SAMPLED_TOLERANCE / 5 else 2
        return replace(common, tolerance=tolerance, window=window, patience=40)
