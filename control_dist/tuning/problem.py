"""Goals over scenarios, as one function of a vector.

All values are logarithms. With `s` the worst soft value, `s_k` that under failure k, and `h` the
pieces of the hard goals and of the barriers, the function is

    ½ log(exp(2 s) + Σ share_k exp(2 s_k)) + Σ penalty(h)

Each worst case is smoothed over a `width`, which narrows from stage to stage. Where stiffer
penalties bring the hard goals no nearer, the function is for a while the worst of those alone.
"""

import math
from collections.abc import Callable, Sequence
from contextvars import copy_context
from typing import NamedTuple

import numpy as np

from ..linalg.ragged import Floats
from ..linalg.threads import Workers
from ..optimise.function import Function, Point, Preconditioner
from ..optimise.minimax import Penalty, smooth_maximum
from .costs.interface import Cost, EnergyCost, Moments, Pairs, Pieces
from .parametrisations.parametrisation import Parametrisation
from .scenarios.scenario import Scenario

_WIDEST, _NARROWER, _NARROWEST = 0.3, 6.0, 2e-3
# A hard goal's penalty is this much stiffer, and at most so stiff. A barrier's is this much softer.
_STIFFER, _STIFFEST, _SOFTER = 10.0, 1e-7, 10.0
# The search aims this far inside a hard limit, or by the second number if it only has samples.
_AIM, _SAMPLED_AIM = 2e-4, 4e-3
# It is content with ten times that, and with a penalty that bends the result by as little.
_SLACK = 10
# After so many stages that have not halved the excess over the hard limits, only those count.
_MOST_STALLS = 2
# Poles that no goal sees may drift, but only to this share of their first margin, or in discrete
# time to this margin. Nearer the circle, control.norm gives inf. That cannot be helped where the
# start is nearer, or where the margin is over the third share of the typical rate.
_MARGIN_SHARE, _DISCRETE_MARGIN, _SLOW = 1e-3, 2e-5, 1e-2
# A guard begins at this multiple of that least margin.
_GUARDED = 5.0
# In continuous time, free controls or exact sensors reward ever higher gains. The fastest pole may
# grow by this factor.
_SPEEDUP = 1e4
# Feedthrough from u to y can put the optimum where the algebraic loop is singular.
_WORST_CONDITION = 1e4
_IDLE = Pieces(np.zeros(1), lambda weights: weights)


class GoalTerm(NamedTuple):
    """A `cost` on a `scenario`. It is soft if it has a `share`, and otherwise hard.

    Soft terms of one `case` count by their worst. Case 0 is the intact network. `origin` has the
    numbers of the goal and of the model. A hard term without one is a barrier.
    """

    cost: Cost
    scenario: Scenario
    share: float = 1.0
    case: int = 0
    origin: tuple[int, int] | None = None


class Merit(NamedTuple):
    """The logarithms of the worst soft value of the intact network, and of the worst hard one."""

    soft: float
    hard: float = -math.inf

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better. Next to the limits, an excess counts as a steep price."""
        excess = max(self.hard, 0.0)
        return excess * (excess > 4 * _AIM), self.soft + 100 * excess


class Evaluation(NamedTuple):
    """What a point's `detail` holds. `value` is the function before it was scaled."""

    entries: Floats
    pieces: list[Pieces]
    merit: Merit
    value: float


class TuningProblem(Function):
    """The `terms` as a function of the vector of a `parametrisation`, for one descent.

    The first point sets how near to instability, how fast and how ill-posed the loops may become.
    The metric comes from the norms of the intact network, or else from the term that `stand_in`
    gives. With `workers`, the scenarios are evaluated side by side. An entry of the vector
    that exceeds its `ceilings` adds the squared logarithm of that ratio.
    """

    def __init__(
        self,
        parametrisation: Parametrisation,
        terms: Sequence[GoalTerm],
        stand_in: Callable[[], GoalTerm] | None = None,
        workers: Workers | None = None,
        ceilings: Floats | None = None,
    ) -> None:
        self.parametrisation, self.terms = parametrisation, terms
        self._stand_in, self._workers, self._ceilings = stand_in, workers, ceilings
        self.parts = parametrisation.owners
        self.noisy = any(term.cost.sampled for term in terms)
        self._cases: dict[int, list[int]] = {}
        self._scenarios: dict[Scenario, list[int]] = {}
        for k, term in enumerate(terms):
            self._scenarios.setdefault(term.scenario, []).append(k)
            if term.share:
                self._cases.setdefault(term.case, []).append(k)
        hard = [k for k, term in enumerate(terms) if not term.share and term.origin]
        self._barriers = [k for k, term in enumerate(terms) if not (term.share or term.origin)]
        self._penalties = dict.fromkeys(hard, Penalty(_WIDEST / _STIFFER))
        self._aims = {k: _SAMPLED_AIM if terms[k].cost.sampled else _AIM for k in hard}
        self._biases = dict.fromkeys(hard, 0.0)
        self.crowded = any(term.share and term.cost.crowded for term in terms)
        self.width, self._scale = _WIDEST * (_NARROWER if self.crowded else 1), math.nan
        self._hard_alone, self._stalls, self._last_excess = False, 0, math.inf
        self._limits: tuple[float, float, float] | None = None
        self._clearance = 0.0
        # The best point that met the hard goals, which early stages end outside.
        self.best_met: Point | None = None

    def resample(self, x: Floats) -> bool:
        entries = self.parametrisation.entries(x)[0]
        # A cost that cannot tell an unstable loop comes after one that can.
        ordered = sorted(self.terms, key=lambda term: not term.cost.sees_instability)
        return all(term.cost.resample(entries[term.scenario.alive]) for term in ordered)

    def value(self, x: Floats) -> float:
        return point.value if (point := self._at(x, gradient=False)) else math.inf

    def at(self, x: Floats) -> Point | None:
        return self._at(x, gradient=True)

    def trial(self, x: Floats, wanted: float) -> Point | None:
        return self._at(x, gradient=True, wanted=wanted)

    def _at(self, x: Floats, gradient: bool, wanted: float = math.inf) -> Point | None:
        entries, pull_back = self.parametrisation.entries(x)
        found = self._pieces(entries, gradient)
        if found is None or not self._is_safe(entries, found):
            return None
        value, price, weights = self._joined(found)
        if math.isnan(self._scale):
            # The tolerances are absolute, so a large penalty must not make the function large.
            self._scale = 1 / (1 + price)
        slope, gradient = np.zeros(len(entries)), gradient and self._scale * value < wanted
        try:
            for term, pieces, weight in zip(self.terms, found, weights, strict=True):
                if gradient and weight.any():
                    slope[term.scenario.alive] += pieces.gradient(self._scale * weight)
        except np.linalg.LinAlgError:
            return None
        if not math.isfinite(value + slope.sum()):
            return None
        soft = max((found[k].logs.max() for k in self._cases.get(0, ())), default=0.0)
        hard = max((self._excess(found, k) for k in self._penalties), default=-math.inf)
        slope = pull_back(slope) if gradient else 0 * x
        if self._ceilings is not None and (high := abs(x) > self._ceilings).any():
            excess = np.log(abs(x[high]) / self._ceilings[high])
            value += float(excess @ excess)
            slope[high] += 2 * self._scale * excess / x[high]
        reading = Evaluation(entries, found, Merit(float(soft), hard), value)
        point = Point(x, self._scale * value, slope, reading)
        if self._penalties and hard <= 0 and not self.noisy:
            self.best_met = min(self.best_met or point, point, key=lambda p: p.detail.merit.soft)
        return point

    def _excess(self, found: list[Pieces], k: int) -> float:
        return float(found[k].logs.max()) + self._biases[k]

    def _pieces(self, entries: Floats, gradient: bool) -> list[Pieces] | None:
        found: list[Pieces | None] = [_IDLE] * len(self.terms)
        for k in self._barriers:
            self.terms[k].cost.keep_clear(self._clearance)

        def evaluate(scenarios: list[Scenario]) -> None:
            for scenario in scenarios:
                margin = math.inf
                for k in self._scenarios[scenario]:
                    if k in self._barriers and self.terms[k].cost.clearance < margin < math.inf:
                        continue
                    found[k] = pieces = self.terms[k].cost.at(entries[scenario.alive], gradient)
                    if pieces is None or None in found:
                        return
                    margin = min(margin, pieces.margin)

        scenarios = list(self._scenarios)
        if self._workers is None:
            evaluate(scenarios)
        else:  # the context holds NumPy's error state
            shares = [scenarios[k :: self._workers.count] for k in range(self._workers.count)]
            self._workers.map(
                lambda c, own: c.run(evaluate, own), [(copy_context(), s) for s in shares]
            )
        return None if None in found else [pieces for pieces in found if pieces]

    def _joined(self, found: list[Pieces]) -> tuple[float, float, list[Floats]]:
        """The function, its penalties, and its derivative by each term's pieces."""
        weights, price = [np.zeros(len(pieces.logs)) for pieces in found], 0.0
        hard = {k: found[k].logs + self._aims[k] + self._biases[k] for k in self._penalties}
        if self._hard_alone:
            groups = [(1.0, hard)]
        else:
            groups = [
                (self.terms[members[0]].share, {k: found[k].logs for k in members})
                for members in self._cases.values()
            ]
            for k, logs in hard.items():
                own, weights[k] = self._penalties[k](logs)
                price += own
        worst = [smooth_maximum(np.concatenate([*logs.values()]), self.width) for _, logs in groups]
        doubled = [2 * top + math.log(g[0]) for g, (top, _) in zip(groups, worst, strict=True)]
        value = float(np.logaddexp.reduce(doubled)) / 2 if groups else 0.0
        for (_, members), (_, shares), own in zip(groups, worst, doubled, strict=True):
            shares = shares * math.exp(own - 2 * value)
            for k, logs in members.items():
                weights[k], shares = shares[: len(logs)], shares[len(logs) :]
        for k in self._barriers:
            width = _WIDEST if self.terms[k].cost.firm else _SOFTER / self.width
            own, weights[k] = Penalty(width)(found[k].logs)
            value += own
        return value + price, price, weights

    def _is_safe(self, entries: Floats, found: list[Pieces]) -> bool:
        margin, speed = min(p.margin for p in found), max(p.speed for p in found)
        condition = max(each.condition(entries[each.alive]) for each in self._scenarios)
        if self._limits is None:
            model, least = self.terms[0].scenario.model, _MARGIN_SHARE * margin
            if model.plant.discrete and min(margin, _SLOW * model.rate) > _DISCRETE_MARGIN:
                least = _DISCRETE_MARGIN
            worst = max(_WORST_CONDITION, 2 * condition)
            self._limits = least if least < math.inf else 0.0, _SPEEDUP * speed, worst
            self._clearance = min(_GUARDED * self._limits[0], math.sqrt(least * margin))
        least, fastest, worst = self._limits
        return margin >= least and speed <= fastest and condition <= worst

    def moments(self, point: Point) -> Callable[[Pairs, Pairs], Moments] | None:
        """What gives the moments at pairs of the controller's rows and of its columns."""
        entries, found = point.detail[:2]
        norms = [
            (term, pieces)
            for term, pieces in zip(self.terms, found, strict=True)
            if isinstance(term.cost, EnergyCost) and not term.scenario.failure
        ]
        sources = [source for source in norms if source[0].share] or norms
        if not sources and self._stand_in is not None:
            term = self._stand_in()
            sources = [(term, term.cost.at(entries) if term.cost.resample(entries) else None)]
        if not sources or sources[0][1] is None:
            return None

        def mean(rows: Pairs, columns: Pairs) -> Moments:
            each = []
            for (cost, scenario, *_), pieces in sources:
                assert isinstance(cost, EnergyCost)
                written, read = scenario.loop.written, scenario.loop.read
                each.append(cost.moments(pieces, tuple(written[[*rows]]), tuple(read[[*columns]])))
            R, S, duration, sampled = (np.mean(parts, axis=0) for parts in zip(*each, strict=True))
            return Moments(R, S, float(duration), bool(sampled))

        return mean

    def preconditioner(self, point: Point) -> Preconditioner:
        if (moments := self.moments(point)) is None:
            return lambda gradient: gradient
        return self.parametrisation.preconditioner(point.x, moments)

    def tighten(self, point: Point) -> bool:
        """Go on to a stage that is nearer the true problem. False if this one is near enough."""
        found, cases, worst = point.detail.pieces, self._cases.values(), point.detail.merit.hard
        wide, self._scale = self.width > _NARROWEST, math.nan
        self.width = max(self.width / _NARROWER, _NARROWEST / 2)
        if self._hard_alone:
            self._hard_alone = worst > 0
            return wide or worst <= 0
        self._stalls += worst > max(self._last_excess / 2, _SLACK * _AIM)
        self._last_excess = worst
        if self._stalls == _MOST_STALLS:
            self._hard_alone, self._stalls, self.width = True, self._stalls + 1, _WIDEST / _NARROWER
            self._penalties = {k: Penalty(each.width) for k, each in self._penalties.items()}
            return True
        worst_cases = any(len(ks) > 1 or len(found[ks[0]].logs) > 1 for ks in cases)
        barred = any(found[k].logs.max() > 0 for k in self._barriers) and bool(cases)
        unsettled = wide and (worst_cases or barred)
        for k, penalty in self._penalties.items():
            excess, aim = self._excess(found, k), self._aims[k]
            price = penalty(found[k].logs + aim + self._biases[k])[0]
            loose = penalty.shift > 0 and excess < -_SLACK * aim
            off = excess > 0 or (bool(cases) and (loose or price > _SLACK * aim / 4))
            unsettled |= off and penalty.width > _STIFFEST
            self._penalties[k] = penalty.updated(excess + aim, penalty.width / (1 + 3 * off))
        return unsettled

    def correct(self, point: Point, origin: tuple[int, int], checked: float) -> None:
        """Make up for a hard goal whose logarithm the check found higher than the search does."""
        for k in self._penalties:
            if self.terms[k].origin == origin:
                self._biases[k] += max(checked - self._excess(point.detail.pieces, k), 0)
