"""How the work of a sparse factorisation is shared between threads.

The branches of the elimination tree are factored side by side. Its trunk is too narrow for that,
so there each thread updates panels of its own. Every panel gets its updates in an order that does
not depend on the number of threads, and so neither does the result.
"""

from itertools import pairwise

import numpy as np

from ...linalg.ragged import Bools, Ints, offsets
from ...linalg.threads import MOST_WORK, split
from .supernodes import Panels
from .symbolic import light_subtrees

# The first arguments of `supernodes.factor`. The calls of one batch may run at the same time.
Call = tuple[Ints, bool, Bools]

_BRANCHES = 16
# A multiplication in a large panel costs this share of one in the other kernels.
_BLAS_SHARE = 0.1
_WORTH_SHARING = 5e5


def factor_batches(panels: Panels, threads: int) -> list[list[Call]]:
    """The batches of calls that make up one factorisation, in order."""
    widths, heights = np.diff(panels.first_column), np.diff(panels.row_start)
    count, last = len(widths), panels.row_start[1:] - 1
    first_below = panels.rows[np.minimum(panels.row_start[:-1] + widths, last)]
    parent = np.where(heights > widths, panels.panel_of[first_below], count)
    work = heights * (_BLAS_SHARE * widths * heights + 5.0 * widths + heights)
    root = light_subtrees(parent, work, min(work.sum() / _BRANCHES, MOST_WORK))
    in_trunk = root < 0
    turn = np.cumsum(in_trunk) % threads
    shares = [in_trunk & (turn == thread) for thread in range(threads)]

    branches = np.flatnonzero(~in_trunk)
    _, branch, sizes = np.unique(root[branches], return_inverse=True, return_counts=True)
    grouped, starts = branches[np.argsort(branch, kind="stable")], offsets(sizes)
    runs, in_branch = split(np.bincount(branch, work[branches]), threads), ~in_trunk
    batches: list[list[Call]] = [
        [(grouped[starts[a] : starts[b]], True, in_branch) for a, b in runs]
    ]
    feeding = branches[in_trunk[panels.panel_of[panels.rows[last[branches]]]]]
    for a, b in split(work[feeding]):
        batches.append([(feeding[a:b], False, share) for share in shares])

    trunk, nowhere = np.flatnonzero(in_trunk), np.zeros(count, bool)
    heavy = np.flatnonzero(work[trunk] > _WORTH_SHARING)
    cuts = {*heavy, *(heavy + 1)}.union(*split(work[trunk]))
    for a, b in pairwise(sorted(cuts)):
        if work[trunk[a]] > _WORTH_SHARING:
            batches.append([(trunk[a:b], True, nowhere)])
            batches.append([(trunk[a:b], False, share) for share in shares])
        else:
            batches.append([(trunk[a:b], True, in_trunk)])
    return batches
