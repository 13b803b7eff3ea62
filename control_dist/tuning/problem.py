"""Goals over scenarios, as one function of a vector.

All values are logarithms. With `s` the worst soft value, `s_k` that under failure k, and `h` the
pieces of the hard goals, the function is

    ½ log(exp(2 s) + Σ share_k exp(2 s_k)) + Σ penalty(h)

Each worst case is smoothed over a `width`, which narrows from stage to stage.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..linalg.ragged import Floats
from ..optimise.function import Function, Point, Preconditioner
from ..optimise.minimax import Penalty, smooth_maximum
from .costs.interface import Cost, EnergyCost, Moments, Pairs, Pieces
from .parametrisations.parametrisation import Parametrisation
from .scenarios.scenario import Scenario

_WIDEST, _NARROWER, _NARROWEST = 0.3, 6.0, 2e-3
# A hard goal's penalty is this much stiffer, and at most so stiff.
_STIFFER, _STIFFEST = 10.0, 1e-7
# The search aims this far inside a hard limit, and accepts up to the second number.
_AIM, _SLACK = 2e-4, 2e-3
# Poles that no goal sees may drift, but only to this share of their first margin, or in discrete
# time to this margin if that is less. Nearer the circle, control.norm gives inf.
_MARGIN_SHARE, _DISCRETE_MARGIN = 1e-3, 2e-5
# In continuous time, free controls or exact sensors reward ever higher gains. The fastest pole may
# grow by this factor.
_SPEEDUP = 1e4
# Feedthrough from u to y can put the optimum where the algebraic loop is singular.
_WORST_CONDITION = 1e4


class GoalTerm(NamedTuple):
    """A goal's `cost` on a `scenario`. It is soft if it has a `share`, and otherwise hard.

    Soft terms of one `case` count by their worst. Case 0 is the intact network.
    """

    cost: Cost
    scenario: Scenario
    share: float = 1.0
    case: int = 0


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
    """What a point's `detail` holds."""

    entries: Floats
    pieces: list[Pieces]
    merit: Merit


class TuningProblem(Function):
    """The `terms` as a function of the vector of a `parametrisation`, for one descent.

    The first point sets how near to instability, how fast and how ill-posed the loops may become.
    The metric comes from the terms that are `weighed`, or else from the one that `stand_in` gives.
    """

    def __init__(
        self,
        parametrisation: Parametrisation,
        terms: Sequence[GoalTerm],
        weighed: Sequence[int],
        stand_in: Callable[[], GoalTerm] | None = None,
    ) -> None:
        self.parametrisation, self.terms = parametrisation, terms
        self._weighed, self._stand_in = weighed, stand_in
        self.noisy = any(term.cost.sampled for term in terms)
        self._cases: dict[int, list[int]] = {}
        for k, term in enumerate(terms):
            if term.share:
                self._cases.setdefault(term.case, []).append(k)
        self.width, self._scale = _WIDEST, 1.0
        hard = (k for k, term in enumerate(terms) if not term.share)
        self._penalties = dict.fromkeys(hard, Penalty(_WIDEST / _STIFFER))
        self._scenarios = list(dict.fromkeys(term.scenario for term in terms))
        self._limits: tuple[float, float, float] | None = None

    def resample(self, x: Floats) -> bool:
        entries = self.parametrisation.entries(x)[0]
        return all(term.cost.resample(entries) for term in self.terms)

    def value(self, x: Floats) -> float:
        return point.value if (point := self._at(x, gradient=False)) else math.inf

    def at(self, x: Floats) -> Point | None:
        return self._at(x, gradient=True)

    def _at(self, x: Floats, gradient: bool) -> Point | None:
        entries, pull_back = self.parametrisation.entries(x)
        found = []
        for term in self.terms:
            if (pieces := term.cost.at(entries, gradient)) is None:
                return None
            found.append(pieces)
        if not self._is_safe(entries, found):
            return None
        value, weights = self._joined(found)
        slope = np.zeros(len(entries))
        for pieces, weight in zip(found, weights, strict=True):
            if gradient and weight.any():
                slope += pieces.gradient(self._scale * weight)
        if not math.isfinite(value + slope.sum()):
            return None
        soft, hard = (
            max((found[k].logs.max() for k in group), default=-math.inf)
            for group in (self._cases.get(0, ()), self._penalties)
        )
        reading = Evaluation(entries, found, Merit(float(soft), float(hard)))
        return Point(x, self._scale * value, pull_back(slope), reading)

    def _joined(self, found: list[Pieces]) -> tuple[float, list[Floats]]:
        """The function, and its derivative by each term's pieces."""
        weights, cases = [np.zeros(0)] * len(found), []
        for members in self._cases.values():
            logs = np.concatenate([found[k].logs for k in members])
            worst, shares = smooth_maximum(logs, self.width)
            cases.append((2 * worst + math.log(self.terms[members[0]].share), members, shares))
        value = float(np.logaddexp.reduce([case[0] for case in cases])) / 2 if cases else 0.0
        for doubled, members, shares in cases:
            shares = shares * math.exp(doubled - 2 * value)
            for k in members:
                weights[k], shares = shares[: len(found[k].logs)], shares[len(found[k].logs) :]
        for k, penalty in self._penalties.items():
            price, weights[k] = penalty(found[k].logs + _AIM)
            value += price
        return value, weights

    def _is_safe(self, entries: Floats, found: list[Pieces]) -> bool:
        margin, speed = min(p.margin for p in found), max(p.speed for p in found)
        condition = max(scenario.condition(entries) for scenario in self._scenarios)
        if self._limits is None:
            discrete = self._scenarios[0].loop.discrete
            least = min(margin, _DISCRETE_MARGIN) if discrete else _MARGIN_SHARE * margin
            worst = max(_WORST_CONDITION, 2 * condition)
            self._limits = least if least < math.inf else 0.0, _SPEEDUP * speed, worst
        least, fastest, worst = self._limits
        return margin >= least and speed <= fastest and condition <= worst

    def preconditioner(self, point: Point) -> Preconditioner:
        entries, found, _ = point.detail
        sources = [(self.terms[k], found[k]) for k in self._weighed]
        if not sources and self._stand_in is not None:
            term = self._stand_in()
            sources = [(term, term.cost.at(entries) if term.cost.resample(entries) else None)]
        if not sources or sources[0][1] is None:
            return lambda gradient: gradient

        def moments(rows: Pairs, columns: Pairs) -> Moments:
            each = []
            for (cost, scenario, *_), pieces in sources:
                assert isinstance(cost, EnergyCost)
                written, read = scenario.loop.written, scenario.loop.read
                each.append(cost.moments(pieces, tuple(written[[*rows]]), tuple(read[[*columns]])))
            R, S, duration = (np.mean(values, axis=0) for values in zip(*each, strict=True))
            return Moments(R, S, float(duration))

        return self.parametrisation.preconditioner(point.x, moments)

    def is_smooth(self, point: Point) -> bool:
        """Whether there is neither a worst case nor a hard goal."""
        sizes = (sum(len(point.detail.pieces[k].logs) for k in ks) for ks in self._cases.values())
        return not self._penalties and max(sizes) == 1

    def tighten(self, point: Point) -> bool:
        """Go on to a stage that is nearer the true problem. False if this one is near enough."""
        found = point.detail.pieces
        narrowed = self.width > _NARROWEST and not self.is_smooth(point)
        self.width /= _NARROWER if narrowed else 1
        price, unsettled = 0.0, False
        for k, penalty in self._penalties.items():
            largest = float(found[k].logs.max())
            off = largest > 0 or (largest < -_SLACK and penalty.shift > 0)
            unsettled |= off and penalty.width > _STIFFEST
            width = penalty.width / (_NARROWER if narrowed or off else 1)
            self._penalties[k] = penalty.updated(largest + _AIM, width)
            price += self._penalties[k](found[k].logs + _AIM)[0]
        # The tolerances are absolute, so a large penalty must not make the function large.
        self._scale = 1 / (1 + price)
        return narrowed or unsettled
