"""Finding a stabilising controller by continuation.

Every pole is moved inwards by a discount until the loop is stable. Lowering that loop's cost moves
the worst poles further in, so the discount can be lowered, and so on until none is needed.
"""

import math
from typing import NamedTuple

import numpy as np

from ..linalg.ragged import Floats
from .budget import Budget
from .cost import Cost
from .descent import Descent

# Steps at each discount: fewer where the cost is sampled, or takes over these counted seconds.
_STEPS, _FEWER_STEPS, _SLOW = 15, 6, 0.05
_MOST_ROUNDS = 120
# The continuation has stalled when so many rounds lower the discount by less than this share.
_PATIENCE, _PROGRESS = 6, 0.03


class Outcome(NamedTuple):
    """Where the continuation ended, and the discount that was still needed there."""

    entries: Floats
    discount: float


def first_discount(cost: Cost, entries: Floats, rate: float) -> float:
    """A discount under which the loop is stable: 0 if it needs none, infinite if there is none."""
    try:
        return cost.next_discount(entries, math.inf, rate)
    except np.linalg.LinAlgError:
        return math.inf


def stabilised(cost: Cost, entries: Floats, rate: float, budget: Budget) -> Outcome:
    """Entries that need no discount, or failing that the last ones."""
    discounts = [math.inf]
    for _ in range(_MOST_ROUNDS):
        try:
            discount = cost.next_discount(entries, discounts[-1], rate)
        except np.linalg.LinAlgError:  # the algebraic loop is singular
            break
        discounts.append(discount)
        stalled = discount > (1 - _PROGRESS) * discounts[max(len(discounts) - 1 - _PATIENCE, 0)]
        if not discount or stalled or budget.spent:
            break
        if (descent := Descent.begin(cost, entries, budget, discount)) is None:
            break
        descent.round(_STEPS if cost.exact and cost.seconds < _SLOW else _FEWER_STEPS)
        entries = descent.point.entries
    return Outcome(entries, discounts[-1])
