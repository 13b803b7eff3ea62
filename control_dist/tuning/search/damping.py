"""Raising the damping of all modes at once, from few eigendecompositions.

The squared shortfalls of all modes are lowered together, so a mode that cannot be moved holds no
other back, and the start need not be stable. Each decomposition gives a model on which many cheap
steps are taken.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.optimize import Bounds

from ...linalg.ragged import Floats
from ...norms.modal import damping_ratios
from ...optimise.levenberg import LevenbergSettings, trials
from ...optimise.problem import Monitor
from ..costs.poles import PoleCost, Spectrum, share_of
from ..costs.residues import DampingModel, Targets
from ..problem import Term, TuningEvaluation, TuningProblem
from ..safeguards import Safeguards
from ..shortfalls import is_stuck
from .structure import Structure


@dataclass(frozen=True)
class DampingSettings:
    """What the models aim at, and how long they are followed."""

    # They aim this share beyond what is asked, since a square hardly pulls near its zero.
    beyond: float = 0.1
    # A mode is in the model if its damping is within this of twice its target.
    nearness: float = 0.2
    # The most modes of one loop in a model.
    most_modes: int = 300
    # The weight of a hard limit's shortfall.
    hard_weight: float = 3.0
    # A few steps must gain the share of the value that the cubed states are of this.
    work: float = 3e10
    # The least and the most that they must gain.
    tolerances: tuple[float, float] = 0.03, 0.35
    # Where the target is out of reach, the next lies this share of the way from the worst to it.
    lowered: float = 0.4
    # That bisection ends once its ends are within this factor, to the power of the tolerance.
    bracket: float = 10.0


SETTINGS = DampingSettings()


class PointModel(DampingModel):
    """The model `at` a point, for this `share` of the damping that the soft goals ask."""

    def __init__(self, at: TuningEvaluation, share: float = 1.0) -> None:
        self.at = at
        terms = at.problem.terms
        by_scenario: dict[object, list[tuple[Term, Spectrum]]] = {}
        for term, pieces in zip(terms, at.pieces, strict=True):
            by_scenario.setdefault(term.scenario, []).append((term, pieces.detail))
        scale = max(cast(PoleCost, term.cost).region.damping for term in terms)
        found = [_targets(own, share, scale) for own in by_scenario.values()]
        period = terms[0].scenario.model.period
        super().__init__(at.problem.parametrisation, at.x, [each for each, _ in found], period)
        self._rest = sum(rest for _, rest in found)
        self.value += self._rest
        self.nearly_enough = _meets(at, share / (1 + SETTINGS.beyond / 2))

    def priced(self, x: Floats, price: float) -> tuple[float, Floats]:
        value, gradient = super().priced(x, price)
        return value + self._rest, gradient


def _targets(own: list[tuple[Term, Spectrum]], share: float, scale: float) -> tuple[Targets, float]:
    """The modes of one loop that are near their targets, and the squared shortfalls of the rest.

    Real poles are among the rest, since a small move does not change their damping.
    """
    spectrum = own[0][1]
    s = spectrum.s
    wanted = np.zeros(len(s))
    weights = np.ones(len(s))
    for term, _ in own:
        cost = cast(PoleCost, term.cost)
        asked = cost.asked(s) * math.exp(term.offset) * (share if term.share else 1)
        weight = 1 if term.share else SETTINGS.hard_weight
        weights[asked > wanted] = weight * scale / cost.region.damping
        wanted = np.maximum(wanted, np.minimum(asked, 1))
    # Every mode must at least be stable.
    wanted = np.maximum(wanted, SETTINGS.beyond**2 * scale)
    wanted += SETTINGS.beyond * np.minimum(wanted, 1 - wanted)
    excess = np.where(spectrum.counted, damping_ratios(s) - wanted, np.inf)
    near = np.flatnonzero((excess < wanted + SETTINGS.nearness) & (spectrum.poles.imag > 0))
    near = near[np.argsort(excess[near])[: SETTINGS.most_modes]]
    rest = np.delete(weights * np.minimum(excess, 0), near)
    vectors = spectrum.at_controller(near)
    return Targets(spectrum.poles[near], wanted[near], weights[near], *vectors), float(rest @ rest)


def damping_problem(structure: Structure, x: Floats) -> tuple[TuningProblem, Floats]:
    """The problem of the terms that ask for damping, which has a value even if unstable."""
    problem, x = structure.problem(x)
    terms = tuple(
        term._replace(cost=cast(PoleCost, term.cost).tolerant()) for term in structure.damping_terms
    )
    return replace(problem, terms=terms, safeguards=Safeguards(least_margin=-math.inf)), x


def damped(
    structure: Structure, x: Floats, monitor: Monitor, to_the_end: bool
) -> Iterator[TuningEvaluation]:
    """Ever better points, from `x` on, until all modes have their damping or get no more.

    If no other solver follows, it goes on `to_the_end`. Squares may give up the worst mode for many
    others where the target is out of reach, so a bisection then finds what all can have.
    """
    problem, x = damping_problem(structure, x)
    at = problem.evaluate(x)
    if at is None:
        return
    yield at
    work = sum(float(each.moving.sum()) ** 3 for each in {term.scenario for term in problem.terms})
    tolerance = float(np.clip(work / SETTINGS.work, *SETTINGS.tolerances))
    for later in _towards(at, 1.0, tolerance, monitor):
        if later.margin > 0 or not at.margin > 0:
            yield (at := later)

    too_high = 1.0
    while to_the_end and at.margin > 0 and not monitor.spent() and not is_stuck(at):
        reached = share_of(at.merit.soft)
        if too_high < reached * SETTINGS.bracket**tolerance:
            return
        share = reached + SETTINGS.lowered * (too_high - reached)
        for later in _towards(at, share, tolerance, monitor):
            if later.margin > 0 and later.merit.rank < at.merit.rank:
                yield (at := later)
        too_high = too_high if _meets(at, share) else share


def _towards(
    at: TuningEvaluation, share: float, tolerance: float, monitor: Monitor
) -> Iterator[TuningEvaluation]:
    """The steps of Levenberg and Marquardt's method toward this share of what is asked."""
    problem = at.problem

    def model_at(x: Floats) -> PointModel | None:
        found = problem.evaluate(x)
        return None if found is None else PointModel(found, share)

    if _meets(at, share) or monitor.spent() or not len(at.x):
        return
    settings = LevenbergSettings(tolerance, window=4 if tolerance <= SETTINGS.tolerances[0] else 2)
    for model in trials(
        PointModel(at, share), model_at, Bounds(problem.low, problem.high), settings
    ):
        if model is None:
            monitor.rejected()
        else:
            monitor.step(model.at)
            yield model.at
        if monitor.spent() or (model and _meets(model.at, share)):
            return


def _meets(at: TuningEvaluation, share: float) -> bool:
    """Whether the loops are stable with this share of the damping, and some room for rounding."""
    return at.margin > 0 and all(
        share_of(pieces.logs.max() + term.offset) > (share if term.share else 1) * (1 + 1e-4)
        for term, pieces in zip(at.problem.terms, at.pieces, strict=True)
    )
