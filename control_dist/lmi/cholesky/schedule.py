"""How the work of a sparse factorisation, and of a solve, is shared between threads.

The branches of the elimination tree are taken side by side. Its trunk is too narrow for that, so
there each thread updates panels of its own. Every number gets its updates in an order that does
not depend on the number of threads, and so neither does the result.
"""

from itertools import pairwise

import numpy as np

from ...linalg.ragged import Bools, Floats, Ints, offsets, owners, ranges
from ...linalg.threads import MOST_WORK, split
from .supernodes import FINISH, UPDATE, Panels

# The first arguments of `supernodes.factor`. The calls of one batch may run at the same time.
Call = tuple[int, Ints, Ints, Bools]

_BRANCHES = 16
# A multiplication in a large panel costs this share of one in the other kernels.
_BLAS_SHARE = 0.05
_WORTH_SHARING = 3e5


def _call(panels: Ints, task: int | Ints, targets: Bools) -> Call:
    return len(panels), panels, np.zeros_like(panels) + task, targets


class Schedule:
    """The branches and the trunk of a factor whose panels are in postorder."""

    def __init__(self, panels: Panels, threads: int) -> None:
        self._panels, self._threads = panels, threads
        widths, heights = np.diff(panels.first_column), np.diff(panels.row_start)
        self._widths, self._heights, count = widths, heights, len(widths)
        self._work = heights * (_BLAS_SHARE * widths * heights + widths + 0.5 * heights) + 200
        first_below = np.minimum(panels.row_start[:-1] + widths, panels.row_start[1:] - 1)
        parent = np.where(heights > widths, panels.panel_of[panels.rows[first_below]], count)

        # A subtree is one run of panels, which starts where that of its first child does.
        first = np.arange(count + 1)
        np.minimum.at(first, parent, np.arange(count))
        while not np.array_equal(first, further := first[first]):
            first = further
        done = np.append(0, np.cumsum(self._work))
        subtree = np.append(done[1:] - done[first[:-1]], np.inf)
        light = subtree <= min(done[-1] / _BRANCHES, MOST_WORK)
        self._in_trunk = ~light[:-1]
        self.trunk, self._branches = np.flatnonzero(self._in_trunk), np.flatnonzero(light)
        self._roots = np.flatnonzero(light[:-1] & ~light[parent])
        self._sizes = self._roots + 1 - first[self._roots]

    def _runs(self, work: Floats) -> list[Ints]:
        """The panels of whole branches, in runs of about equal `work`."""
        starts = offsets(self._sizes)
        totals = np.bincount(owners(self._sizes), work[self._branches], len(self._sizes))
        return [self._branches[starts[a] : starts[b]] for a, b in split(totals, self._threads)]

    def solve_runs(self) -> list[Ints]:
        """Panels for each thread, to come before the trunk forwards and after it backwards."""
        return self._runs(self._heights * (self._widths + 4))

    def private_rows(self) -> tuple[Ints, Ints]:
        """The panels' rows, where each branch has copies of the trunk's; and what those copy.

        The copies are numbered after the true rows, so that no two branches write to one number.
        """
        panels, roots, size = self._panels, self._roots, self._panels.first_column[-1]
        counts = self._heights[roots] - self._widths[roots]
        copied = panels.rows[ranges(panels.row_start[roots + 1] - counts, counts)]
        feeding = self._feeding()
        at = ranges(panels.row_start[feeding], self._heights[feeding])
        branch = np.repeat(np.searchsorted(roots, feeding), self._heights[feeding])
        outside = self._in_trunk[panels.panel_of[panels.rows[at]]]
        at, branch, rows = at[outside], branch[outside], panels.rows.copy()
        rows[at] = size + np.searchsorted(owners(counts) * size + copied, branch * size + rows[at])
        return rows, copied

    def _feeding(self) -> Ints:
        """The branches' panels that have rows in the trunk."""
        last = self._panels.rows[self._panels.row_start[self._branches + 1] - 1]
        return self._branches[self._in_trunk[self._panels.panel_of[last]]]

    def factor_batches(self) -> list[list[Call]]:
        """The batches of calls that make up one factorisation, in order."""
        in_trunk, trunk, work = self._in_trunk, self.trunk, self._work
        turn = np.cumsum(in_trunk) % self._threads
        shares = [in_trunk & (turn == thread) for thread in range(self._threads)]
        in_branch, feeding = ~in_trunk, self._feeding()
        batches = [[_call(run, FINISH | UPDATE, in_branch) for run in self._runs(work)]]
        for a, b in split(work[feeding]):
            batches.append([_call(feeding[a:b], UPDATE, share) for share in shares])

        heavy = np.flatnonzero(work[trunk] > _WORTH_SHARING)
        cuts, finished = {*heavy, *(heavy + 1)}.union(*split(work[trunk])), False
        for a, b in pairwise(sorted(cuts)):
            if work[trunk[a]] <= _WORTH_SHARING:
                batches.append([_call(trunk[a:b], FINISH | UPDATE, in_trunk)])
                finished = False
                continue
            if not finished:
                batches.append([_call(trunk[a:b], FINISH, in_trunk)])
            batches.append([_call(trunk[a:b], UPDATE, share) for share in shares])
            # The thread that updates the next panel finishes it, while the others still update.
            if finished := b < len(trunk) and work[trunk[b]] > _WORTH_SHARING:
                thread = turn[trunk[b]]
                batches[-1][thread] = _call(
                    trunk[a : b + 1], np.array([UPDATE, FINISH]), shares[thread]
                )
        return batches
