"""Removing the entries that pass a message straight on, which close algebraic loops.

Their gains are turned down to zero in stages, and between stages the other entries make up for it.
"""

import math
from dataclasses import replace

from ..parametrisations.draft import Draft
from ..parametrisations.pattern import passing_through
from .shortlist import Trial, attempt
from .structure import Structure, Task

# Each cut in the gains may multiply the norm by this much, and is followed by some steps.
_SETBACK, _RECOVERY_STEPS = 1.22, 15
_LEAST_CUT = 1e-4


def without_relays(task: Task, draft: Draft) -> Trial | None:
    """A descent on loop-free controllers, or None if stability was lost on the way there."""
    gains = passing_through(draft.nodes)
    rest, x = draft.nodes.matrix - gains, Structure(task, draft).parametrisation.vector(draft)

    def begun(share: float) -> Trial | None:
        nodes = replace(draft.nodes, matrix=rest + share * gains)
        return attempt(Structure(task, replace(draft, nodes=nodes)), x)

    latest, share, cut = begun(1.0), 1.0, 1.0
    while share and latest is not None:
        # With no steps left, or no smaller cut to try, only a leap to zero can succeed.
        if task.budget.spent() or cut < _LEAST_CUT:
            return begun(0.0)
        target = max(share - cut, 0)
        trial = begun(target)
        if trial is None or trial.value > latest.value + math.log(_SETBACK):
            cut = (share - target) / 2
            continue
        latest, share, cut = trial, target, 2 * cut
        task.budget.step(latest.descent.point)
        if share:
            latest.descent.round(_RECOVERY_STEPS)
            x = latest.descent.point.x
    return latest
