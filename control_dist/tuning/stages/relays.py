"""Removing the entries that pass a message straight on, which close algebraic loops.

Their gains are turned down to zero in stages, and between stages the other entries make up for it.
"""

import math
from dataclasses import replace

from ...linalg.ragged import Floats
from ..parametrisations.draft import Draft
from ..parametrisations.pattern import passing_through
from ..search.run import Orders, Start, evaluated, run
from ..search.search import Search
from ..search.structure import Structure

# Each cut in the gains may multiply the norm by this much.
_SETBACK = 1.22
# It is followed by so many steps.
_RECOVERY_STEPS = 15


def without_relays(search: Search, draft: Draft) -> Start | None:
    """A start among the loop-free controllers, or None if stability was lost on the way there."""
    budget, random = search.budget, search.request.random
    gains = passing_through(draft.nodes)
    rest = draft.nodes.matrix - gains

    def at(share: float, x: Floats | None) -> tuple[Start, float]:
        """The start with this share of the gains, and the logarithm of its norm."""
        own = replace(draft, nodes=replace(draft.nodes, matrix=rest + share * gains))
        structure = Structure(search.active, own, search.resources)
        start = Start(structure, structure.parametrisation.vector(own) if x is None else x)
        found = evaluated(start, random, gradient=False)
        return start, found.merit.soft if found else math.inf

    start, value = at(1.0, None)
    share = cut = 1.0
    while share and value < math.inf:
        # With no steps left, or no smaller cut to try, only a leap to zero can succeed.
        leap = budget.spent() or cut < 1e-4
        target = 0.0 if leap else max(share - cut, 0)
        trial, reached = at(target, start.x)
        if not leap and reached > value + math.log(_SETBACK):
            cut = (share - target) / 2
            continue
        start, value, share = trial, reached, target
        cut *= 2
        budget.step("removing loops")
        if share:
            seed = (int(random.integers(2**62)),)
            best = run(start, Orders("removing loops", seed, budget, budget, _RECOVERY_STEPS)).best
            start, value = start._replace(x=best.x), best.merit.soft
    return start if value < math.inf else None
