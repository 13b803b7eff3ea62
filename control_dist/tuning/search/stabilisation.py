"""Finding a stabilising controller by continuation on the spectral abscissa.

Every pole is moved inwards by a discount until the loop is stable. Lowering that loop's cost moves
the worst poles further in, so the discount can be lowered, and so on until none is needed.
"""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from ...linalg.ragged import Floats
from ...optimise.lbfgs import Lbfgs
from ...optimise.problem import Monitor
from ..costs.interface import EnergyCost
from ..costs.spectrum import ClosedLoop
from ..problem import TuningProblem
from .settings import SETTINGS
from .solvers import lbfgs_settings
from .structure import Structure


def discounted(
    problem: TuningProblem, x: Floats, last: float, random: np.random.Generator
) -> tuple[TuningProblem, float]:
    """The problem of the energies under a discount below the `last`, and that discount.

    It is 0 if the loops need none, and the `last` if no lower one was found.
    """
    entries = problem.parametrisation.entries(x).values
    try:
        costs = [
            cast(EnergyCost, term.cost)
            .discounted(last)
            .with_lower_discount(ClosedLoop(term.scenario, entries), random)
            for term in problem.terms
        ]
    except np.linalg.LinAlgError:  # the algebraic loop is singular
        return problem, last
    discount = max(cost.discount for cost in costs)
    return problem.with_costs([cost.discounted(discount) for cost in costs]), discount


def stabilised(
    structure: Structure, x: Floats, monitor: Monitor, random: np.random.Generator
) -> tuple[Floats, float]:
    """A vector whose loops need no discount, or failing that the last one; and its discount."""
    problem, x = structure.problem(x, stabilising=True)
    problem, discount = discounted(problem, x, math.inf, random)
    earlier: list[float] = []
    while 0 < discount < math.inf and len(earlier) < SETTINGS.most_discounts:
        recent = earlier[-SETTINGS.patience :]
        stalled = (
            len(recent) == SETTINGS.patience and discount > (1 - SETTINGS.progress) * recent[0]
        )
        at = None if stalled or monitor.spent() else problem.sampled_at(x, random)
        if at is None:
            break
        fresh = at.problem
        steps = SETTINGS.fewer_steps if structure.is_costly else SETTINGS.stabilising_steps
        if fresh.noisy:
            quick = not earlier or discount < SETTINGS.quick_fall * earlier[-1]
            steps = SETTINGS.fewer_steps // (2 if quick else 1)
        figures = at.margin, at.speed, at.condition, structure.active.models[0]
        guarded = replace(fresh, safeguards=fresh.safeguards.from_start(*figures))
        solver = Lbfgs(guarded, at, lbfgs_settings(structure, fresh.noisy), monitor, random)
        solver.take(steps)
        x = solver.at.x
        earlier.append(discount)
        problem = replace(problem, terms=cast(TuningProblem, solver.problem).terms)
        problem, discount = discounted(problem, x, discount, random)
    return structure.parametrisation.with_values(x, problem.parametrisation.values(x)), discount
