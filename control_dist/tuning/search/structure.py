"""All controllers of one shape, and the problems that the active set poses for them."""

from collections.abc import Callable, Sequence
from contextvars import copy_context
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from ...linalg.ragged import Floats
from ..costs.energy import energy
from ..costs.guards import AbscissaGuard, EnergyGuard
from ..costs.interface import EnergyCost, Resources
from ..costs.poles import Enough, PoleCost
from ..parametrisations.draft import Draft
from ..parametrisations.parametrisation import Parametrisation
from ..problem import Term, TuningProblem
from ..safeguards import Safeguards, gain_ceilings
from ..scenarios.algebraic import noise_paths
from ..scenarios.scenario import Scenario
from .active_set import ActiveSet
from .settings import SETTINGS


class Structure:
    """Controllers shaped like `draft`. If `loop_free`, none passes a message straight on.

    `scenarios` has each model intact, and then each under each active failure. The problem is
    `smooth` if it has one piece, and `plain` if it has no blocks or groups either. Others have
    many local minima.
    """

    def __init__(
        self, active: ActiveSet, draft: Draft, resources: Resources, loop_free: bool = True
    ) -> None:
        self.active = active
        self.draft = draft
        self.loop_free = loop_free
        nodes = draft.nodes
        blank = {m: Scenario.of(m, draft) for m in active.models if m.copy_links is None}
        y, u = (active.models[0].units[kind] for kind in "yu")
        form = Parametrisation(draft, y, u, loop_free, *self._noise_paths([*blank.values()]))
        self.parametrisation = form
        intact = [
            blank[model].tuned(form.frozen, form.places)
            if model in blank
            else Scenario.of_copy(model, draft, form.frozen, form.places)
            for model in active.models
        ]
        self.nstates = max(scenario.loop.nstates for scenario in intact)
        self.intact_size = len(intact) * (self.nstates**2 + len(form.places[0]) + SETTINGS.overhead)
        failures = active.shares(nodes, self.intact_size)
        self.scenarios = intact + [each.under(failure) for failure in failures for each in intact]
        self._shares = [1.0, *failures.values()]
        self.size = self.intact_size * (1 + len(failures))
        self.is_smooth = len(active.soft) == 1 and not active.hard and active.soft[0]._smooth
        self.is_plain = self.is_smooth and not draft.forms and draft.group is None
        self.is_costly = self.intact_size >= SETTINGS.costly
        threaded = len(self.scenarios) > 1 and self.nstates >= SETTINGS.threaded and intact[0].dense
        alone = resources.workers.alone()
        self._workers = resources.workers if threaded else alone
        self._resources = replace(resources, workers=alone) if threaded else resources

    def _noise_paths(self, blank: list[Scenario]) -> tuple[np.ndarray, np.ndarray]:
        """The columns that white noise reaches at once, and the rows that must not take them."""
        draft, nodes = self.draft, self.draft.nodes
        strict, noisy = (np.zeros(size, bool) for size in nodes.matrix.shape)
        for scenario in blank if self.active.models[0].nearly_continuous else ():
            loop = scenario.loop.holding(nodes.matrix) if draft.given else scenario.loop
            goals = (goal for goal in self.active.goals if goal._counts_on(scenario.model.names))
            for channel in filter(None, (goal._white_noise(scenario) for goal in goals)):
                columns, rows = noise_paths(loop, channel.B, channel.outputs, nodes, self.loop_free)
                noisy |= columns
                strict |= rows
        return noisy, strict

    @cached_property
    def _loops(self) -> list[tuple[int, Scenario, list[int]]]:
        """Each scenario, also with the controls that goals open, its case, and its goals."""
        active, loops = self.active, []
        for number, scenario in enumerate(self.scenarios):
            case, model = number // len(active.models), scenario.model
            by_opening: dict[tuple[int, ...], list[int]] = {(): []}
            for k, goal in enumerate(active.soft if case else active.goals):
                if goal._counts_on(model.names):
                    by_opening.setdefault(goal._opened(model.network), []).append(k)
            loops += [(case, scenario.opened(held), goals) for held, goals in by_opening.items()]
        return loops

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """Every goal on every scenario, and guards where those may not rise to instability."""
        active, terms = self.active, []
        for case, scenario, numbers in self._loops:
            own = []
            if case and not active.survive:
                weight = self._shares[case] / len(active.models)
                own, numbers = [Term(self._energy(scenario), scenario, weight, case)], []
            for k in numbers:
                soft, key = k < len(active.soft), (k, scenario.model.source)
                cost = active.goals[k]._cost(scenario, self._resources, soft)
                cost = cost.watching(active.frequencies.get(key, ()))
                offset = active.offsets.get(key, 0.0)
                own.append(Term(cost, scenario, self._shares[case] * soft, case, k, offset))
                limits = [] if case else active.goals[k]._limits(scenario)
                own += [Term(limit, scenario, 0.0) for limit in limits]
            has_norm = any(isinstance(term.cost, EnergyCost) for term in own)
            if scenario.dense and not (has_norm and self.is_plain):
                own.append(Term(AbscissaGuard(scenario), scenario, 0.0))
            elif not any(term.cost.sees_instability for term in own):
                own.insert(0, Term(EnergyGuard(self._energy(scenario)), scenario, 0.0))
            terms += own
        if self.seeks_damping and active.soft:
            terms.append(Term(Enough(), self.scenarios[0]))
        return tuple(terms)

    @property
    def seeks_damping(self) -> bool:
        """Whether the soft goals, or the hard ones if there are none, ask only for damping."""
        return all(goal._is_damping for goal in self.active.soft or self.active.hard)

    @property
    def damping_terms(self) -> list[Term]:
        """Those that ask the intact loops for damping."""
        on_poles = (term for term in self.terms if isinstance(term.cost, PoleCost))
        return [t for t in on_poles if cast(PoleCost, t.cost).region.damping and not t.case]

    @property
    def is_modal(self) -> bool:
        """Whether the problem is costly, and local models of damping stand for all of it."""
        if not (self.is_costly and all(goal._is_damping for goal in self.active.goals)):
            return False
        return {term.scenario for term in self.damping_terms} == set(self.scenarios)

    def _energy(self, scenario: Scenario) -> EnergyCost:
        return energy(scenario, scenario.regularised(SETTINGS.regularisation), self._resources)

    @cached_property
    def energies(self) -> tuple[Term, ...]:
        """For each scenario a norm that every mode adds to, so that it rises to any instability."""
        each = enumerate(scenario for _, scenario, _ in self._loops)
        return tuple(Term(self._energy(s), s, 1.0, case) for case, s in each)

    def problem(self, x: Floats, stabilising: bool = False) -> tuple[TuningProblem, Floats]:
        """The problem in variables that suit a search from `x`, and `x` in those."""
        form, x = self.parametrisation.around(x)
        ceilings = gain_ceilings(form, x, self.active.rate) if self.is_plain else None
        shared = len(form.places[0]) >= SETTINGS.copies * form.size
        problem = TuningProblem(
            form,
            self.energies if stabilising else self.terms,
            *form.limits(),
            Safeguards(ceilings=ceilings),
            self._side_by_side,
            lambda: self.energies[0],
            constrained=not stabilising,
            barrier=not (stabilising or self.active.survive),
            refinable=self.is_smooth and self.nstates < SETTINGS.large and not shared,
        )
        return problem, np.clip(x, problem.low, problem.high)

    def _side_by_side(self, work: Callable[[Scenario], Any], scenarios: Sequence[Scenario]) -> list:
        count = self._workers.count
        if count == 1:
            return [work(scenario) for scenario in scenarios]
        # The context holds NumPy's error state.
        calls = [(copy_context(), scenarios[k::count]) for k in range(count)]
        return self._workers.map(lambda context, own: context.run(list, map(work, own)), calls)
