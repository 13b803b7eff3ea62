"""Finding a stabilising controller by continuation.

Every pole is moved inwards by a discount until the loop is stable. Lowering that loop's cost moves
the worst poles further in, so the discount can be lowered, and so on until none is needed.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from ...linalg.ragged import Floats
from ..costs.interface import EnergyCost
from .structure import Structure

# Steps at each discount: fewer where the cost is sampled, or the problem above this size.
_STEPS, _FEWER_STEPS, _SMALL = 15, 6, 70_000
# A sampled cost takes fewer still, as long as each round divides the discount by the second number.
_FEWEST_STEPS, _QUICK_FALL = 3, 4
_MOST_ROUNDS = 120
# The continuation has stalled when so many rounds lower the discount by less than this share.
# It can creep for a dozen rounds while the gains grow, and then fall quickly.
_PATIENCE, _PROGRESS = 6, 0.005


class Start(NamedTuple):
    """A vector of a structure, and the discount under which its loops are stable."""

    structure: Structure
    x: Floats
    discount: float = math.inf

    @property
    def energies(self) -> list[EnergyCost]:
        """The barrier of each scenario."""
        return [cast(EnergyCost, term.cost) for term in self.structure.barriers]

    def lowered(self) -> "Start":
        """With a lower discount: 0 if it needs none, and infinite if none was found."""
        entries, rate = self.structure.parametrisation.entries(self.x)[0], self.structure.task.rate
        try:
            each = [
                cost.next_discount(entries[scenario.alive], self.discount, rate)
                for cost, scenario in zip(self.energies, self.structure.scenarios, strict=True)
            ]
        except np.linalg.LinAlgError:  # the algebraic loop is singular
            return self
        return self._replace(discount=max(each))


def stabilised(start: Start) -> Start:
    """A start that needs no discount, or failing that the last one."""
    structure, budget, discounts = start.structure, start.structure.task.budget, [start.discount]
    start = start._replace(discount=math.inf).lowered()
    budget.stabilising = True
    for _ in range(_MOST_ROUNDS):
        stalled = (
            len(discounts) > _PATIENCE and start.discount > (1 - _PROGRESS) * discounts[-_PATIENCE]
        )
        if not 0 < start.discount < math.inf or stalled or budget.spent():
            break
        discounts.append(start.discount)
        for cost in start.energies:
            cost.discount = start.discount
        if (descent := structure.stabilising_descent(start.x)) is None:
            break
        if not descent.function.noisy:
            descent.round(_STEPS if structure.size < _SMALL else _FEWER_STEPS)
        else:
            quick = len(discounts) == 2 or _QUICK_FALL * discounts[-1] < discounts[-2]
            descent.round(_FEWEST_STEPS if quick else _FEWER_STEPS)
        start = start._replace(x=descent.point.x).lowered()
    for cost in start.energies:
        cost.discount = 0.0
    budget.stabilising = False
    return start
