"""Goals over scenarios, as a pure function from a vector to pieces and their gradients.

All pieces are logarithms. The hard ones are those of the hard goals, the guards and the blocks.
With `s` a piece of a soft goal on the intact network, and `sₖ` the worst under failure k, a soft
one is

    ½ log(exp(2 s) + Σ shareₖ exp(2 sₖ))

Where failures need only leave the loop stable, `sₖ` is a norm that rises to any instability, and
acts as a barrier: ``s + Σ shareₖ sₖ``.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..linalg.ragged import Floats, Ints
from ..optimise.problem import Evaluation, Minimax, Preconditioner
from .costs.interface import Cost, EnergyCost, Pieces
from .costs.spectrum import ClosedLoop
from .parametrisations.metric import Moments
from .parametrisations.parametrisation import Entries, Parametrisation
from .parametrisations.pattern import Pairs
from .safeguards import Safeguards
from .scenarios.scenario import Scenario

# Under a failure, the worst of several values is taken as their norm of this order.
_ORDER = 40.0

# Like `map`, with a list as its result. It may make the calls side by side.
Mapper = Callable[[Callable[[Scenario], object], Sequence[Scenario]], list]


class Term(NamedTuple):
    """A `cost` on a `scenario`, plus an `offset`. It is soft if it has a `share`, or else hard.

    Soft terms of one `case` count by their worst. Case 0 is the intact network. `goal` is the
    number of the goal, which a guard does not have.
    """

    cost: Cost
    scenario: Scenario
    share: float = 1.0
    case: int = 0
    goal: int | None = None
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class TuningProblem(Minimax):
    """The `terms` as a function of the vector of a `parametrisation`.

    The metric comes from the norms of the intact network, or else from the term that `stand_in`
    gives. More samples are drawn in the end only if the problem is `refinable`. The failures
    count as a `barrier`, or else in squares.
    """

    parametrisation: Parametrisation
    terms: tuple[Term, ...]
    low: Floats
    high: Floats
    reach: Floats
    safeguards: Safeguards
    mapper: Mapper
    stand_in: Callable[[], Term] | None = None
    constrained: bool = True
    refinable: bool = False
    barrier: bool = False

    @property
    def noisy(self) -> bool:  # type: ignore[override]
        return any(term.cost.sampled for term in self.terms)

    @property
    def parts(self) -> Ints | None:  # type: ignore[override]
        return self.parametrisation.owners

    def with_costs(self, costs: Sequence[Cost]) -> "TuningProblem":
        """The problem with another cost in each term."""
        each = zip(self.terms, costs, strict=True)
        return replace(self, terms=tuple(term._replace(cost=cost) for term, cost in each))

    def _each_term(
        self, entries: Floats, work: Callable[[Cost, ClosedLoop], object]
    ) -> list | None:
        """What `work` gives for every term, or None if it gives None for any."""
        found: list = [None] * len(self.terms)
        by_scenario: dict[Scenario, list[int]] = {}
        for k, term in enumerate(self.terms):
            by_scenario.setdefault(term.scenario, []).append(k)
        failed: list[int] = []

        def on(scenario: Scenario) -> None:
            loop = ClosedLoop(scenario, entries)
            for k in by_scenario[scenario]:
                try:
                    found[k] = None if failed else work(self.terms[k].cost, loop)
                except np.linalg.LinAlgError:
                    found[k] = None
                if found[k] is None:
                    failed.append(k)
                    return

        self.mapper(on, list(by_scenario))
        return None if failed else found

    def resampled(self, x: Floats, random: np.random.Generator) -> "TuningProblem | None":
        # Each scenario has its own random numbers, so that threads do not change them.
        seed = int(random.integers(2**62))
        scenarios = dict.fromkeys(term.scenario for term in self.terms)
        own = {each: np.random.default_rng([seed, k]) for k, each in enumerate(scenarios)}
        entries = self.parametrisation.entries(x).values
        costs = self._each_term(
            entries, lambda cost, loop: cost.resampled(loop, own[loop.scenario])
        )
        return None if costs is None else self.with_costs(costs)

    def with_more_samples(self) -> "TuningProblem | None":
        costs = [term.cost.with_more_samples() or term.cost for term in self.terms]
        changed = any(cost is not term.cost for cost, term in zip(costs, self.terms, strict=True))
        return self.with_costs(costs) if changed and self.refinable else None

    def evaluate(self, x: Floats, gradient: bool = True) -> "TuningEvaluation | None":
        def pieces_of(cost: Cost, loop: ClosedLoop) -> Pieces | None:
            pieces = cost.at(loop, gradient)
            if pieces is None or np.isnan(pieces.logs).any():
                return None
            loop.margin = min(loop.margin, pieces.margin)
            return pieces

        entries = self.parametrisation.entries(x)
        found = self._each_term(entries.values, pieces_of)
        if found is None:
            return None
        at = TuningEvaluation(self, x, entries, found)
        return at if self.safeguards.allow(at.margin, at.speed, at.condition) else None

    def sampled_at(
        self, x: Floats, random: np.random.Generator, gradient: bool = True
    ) -> "TuningEvaluation | None":
        """The pieces at `x` with fresh samples, or None if the loops are not stable."""
        sampled = self.resampled(x, random)
        return None if sampled is None else sampled.evaluate(x, gradient)

    def moments(
        self, at: "TuningEvaluation", random: np.random.Generator
    ) -> Callable[[Pairs, Pairs], Moments] | None:
        """What gives the moments at pairs of the controller's rows and of its columns."""
        norms = [
            (term, pieces)
            for term, pieces in zip(at.problem.terms, at.pieces, strict=True)
            if isinstance(term.cost, EnergyCost)
            and not term.scenario.failure
            and term.scenario.model.copy_links is None
        ]
        sources = [(term, pieces) for term, pieces in norms if term.share] or norms
        if not sources and self.stand_in is not None:
            alone = replace(self, terms=(self.stand_in(),), stand_in=None, safeguards=Safeguards())
            found = alone.sampled_at(at.x, random, gradient=False)
            return alone.moments(found, random) if found else None
        if not sources:
            return None

        def mean(rows: Pairs, columns: Pairs) -> Moments:
            each = []
            for term, pieces in sources:
                assert isinstance(term.cost, EnergyCost)
                written, read = term.scenario.loop.written, term.scenario.loop.read
                pairs = tuple(written[[*rows]]), tuple(read[[*columns]])
                each.append(term.cost.moments(pieces, *pairs, random))
            R, S, duration, sampled = (np.mean(parts, axis=0) for parts in zip(*each, strict=True))
            return Moments(R, S, float(duration), bool(sampled))

        return mean

    def preconditioner(self, at: Evaluation, random: np.random.Generator) -> Preconditioner:
        assert isinstance(at, TuningEvaluation)
        moments = self.moments(at, random) if self.parametrisation.needs_metric else None
        if moments is None:
            return lambda gradient: gradient
        return self.parametrisation.preconditioner(at.x, moments)


class TuningEvaluation(Evaluation):
    """The `pieces` of each term of a `problem` at `x`, joined.

    `intact` is the worst soft piece without failures. `margin`, `speed` and `condition` are what
    `Safeguards` limits.
    """

    def __init__(
        self, problem: TuningProblem, x: Floats, entries: Entries, pieces: list[Pieces]
    ) -> None:
        terms = problem.terms
        self.problem = problem
        self.pieces = pieces
        self._entries = entries
        self.margin = min(each.margin for each in pieces)
        self.speed = max(each.speed for each in pieces)
        scenarios = dict.fromkeys(term.scenario for term in terms)
        self.condition = max(each.condition(entries.values[each.alive]) for each in scenarios)

        # The terms' own pieces lie end to end, and those of the blocks follow them.
        constraints = entries.constraints[: None if problem.constrained else 0]
        own = [each.logs + term.offset for term, each in zip(terms, pieces, strict=True)]
        logs = np.concatenate([*own, constraints])
        counts = [*map(len, own), len(constraints)]
        self._starts = np.cumsum([0, *counts])
        shares = np.repeat([*(term.share for term in terms), 0.0], counts)
        cases = np.repeat([*(term.case for term in terms), 0], counts)
        soft = np.flatnonzero((shares > 0) & (cases == 0))
        hard = np.flatnonzero(shares == 0)
        self._places = np.append(soft, hard)
        self.intact = float(logs[soft].max()) if len(soft) else 0.0

        self._failed = np.flatnonzero((shares > 0) & (cases > 0))
        # The derivatives of each piece by its own term, and by the total over the failures.
        self._kept = np.ones(len(self._places))
        self._passed = 1.0 * (np.arange(len(self._places)) < len(soft))
        self._failure_weights = shares[self._failed]
        joined = logs[soft] + self._failure_weights @ logs[self._failed]
        if len(self._failed) and not problem.barrier:
            failed = logs[self._failed], shares[self._failed], cases[self._failed]
            total, self._failure_weights = _over_failures(*failed)
            joined = np.logaddexp(2 * logs[soft], 2 * total) / 2
            self._kept[: len(soft)] = np.exp(2 * (logs[soft] - joined))
            self._passed = 1 - self._kept
        price, self._price_slope = problem.safeguards.price(x)
        super().__init__(x, joined + price, logs[hard])

    def within(self, problem: TuningProblem) -> "TuningEvaluation":
        """The same pieces, as those of a problem that differs only in its safeguards."""
        return TuningEvaluation(problem, self.x, self._entries, self.pieces)

    def jacobian(self, chosen: Ints) -> Floats:
        return self._combined(chosen, np.eye(len(chosen)))

    def gradient(self, weights: Floats) -> Floats:
        chosen = np.flatnonzero(weights)
        return self._combined(chosen, weights[None, chosen])[0]

    def _combined(self, chosen: Ints, weights: Floats) -> Floats:
        """For each row of `weights`, the gradient of that sum of the `chosen` pieces."""
        priced = weights[:, chosen < len(self.soft)].sum(1)
        places, kept = self._places[chosen], self._kept[chosen]
        if len(self._failed):
            under_failures = np.outer(weights @ self._passed[chosen], self._failure_weights)
            counted = self._failure_weights > 0
            weights = np.hstack([weights * kept, under_failures[:, counted]])
            places = np.append(places, self._failed[counted])

        by_entries = np.zeros((len(weights), len(self._entries.values)))
        by_constraints = np.zeros((len(weights), len(self._entries.constraints)))
        owners = np.searchsorted(self._starts, places, "right") - 1
        for k in set(owners.tolist()):
            own = owners == k
            numbers = places[own] - self._starts[k]
            if k == len(self.pieces):
                by_constraints[:, numbers] = weights[:, own]
                continue
            try:
                rows = self.pieces[k].gradients(numbers)
            except np.linalg.LinAlgError:
                return np.full((len(weights), len(self.x)), np.nan)
            scenario = self.problem.terms[k].scenario
            if scenario.model.copy_links is None:
                by_entries[:, scenario.alive] += weights[:, own] @ rows
            else:
                np.add.at(by_entries.T, scenario.alive, (weights[:, own] @ rows).T)
        slopes = self._entries.pull_back(by_entries, by_constraints)
        return slopes + priced[:, None] * self._price_slope


def _over_failures(logs: Floats, shares: Floats, cases: Ints) -> tuple[float, Floats]:
    """``½ log Σ shareₖ exp(2 sₖ)`` over the cases k, and its derivative by each piece."""
    _, first, case = np.unique(cases, return_index=True, return_inverse=True)
    tops = np.full(len(first), -math.inf)
    np.maximum.at(tops, case, logs)
    powers = np.exp(_ORDER * (logs - tops[case]))
    sums = np.bincount(case, powers)
    doubled = 2 * (tops + np.log(sums) / _ORDER) + np.log(shares[first])
    total = float(np.logaddexp.reduce(doubled))
    weights = np.exp(doubled - total)[case] * powers / sums[case]
    return total / 2, np.where(powers > 1e-8, weights, 0.0)
