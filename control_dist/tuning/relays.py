"""Removing the entries that pass a message straight on, which close algebraic loops.

Their gains are turned down to zero in stages, and between stages the other entries make up for it.
"""

from collections.abc import Sequence
from dataclasses import replace

from ..network.nodes import Nodes
from .budget import Budget
from .cost import Cost, Resources
from .descent import Descent
from .loop import Loop
from .pattern import Pattern, passing_through

# Each cut in the gains may multiply the cost by this much, and is followed by some steps.
_SETBACK, _RECOVERY_STEPS = 1.5, 15
_LEAST_CUT = 1e-4


def without_relays(
    start: Nodes, loops: Sequence[Loop], resources: Resources, budget: Budget
) -> Descent | None:
    """A descent on loop-free controllers, or None if stability was lost on the way there."""
    gains = passing_through(start)
    rest = start.matrix - gains
    entries = Pattern(start, loops, loop_free=True).entries_of(start)

    def begun(share: float) -> Descent | None:
        pattern = Pattern(replace(start, matrix=rest + share * gains), loops, loop_free=True)
        return Descent.begin(Cost(pattern, loops, resources), entries, budget)

    descent, share, cut = begun(1.0), 1.0, 1.0
    while share and descent is not None:
        # With no steps left, or no smaller cut to try, only a leap to zero can succeed.
        if budget.spent or cut < _LEAST_CUT:
            return begun(0.0)
        target = max(share - cut, 0)
        trial = begun(target)
        if trial is None or trial.point.value > _SETBACK * descent.point.value:
            cut = (share - target) / 2
            continue
        descent, share, cut = trial, target, 2 * cut
        budget.step(descent.point.value, 0.0, descent.cost.exact)
        if share:
            descent.round(_RECOVERY_STEPS)
            entries = descent.point.entries
    return descent
