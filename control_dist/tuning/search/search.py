"""A search on one active set: making starts of drafts, and finding the best run from them."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...linalg.ragged import Ints
from ...network.nodes import Links
from ...optimise.problem import Stop
from ..checking.optimum import Optimum
from ..costs.interface import Resources
from ..parametrisations.draft import Draft
from ..parametrisations.pattern import passing_through
from ..request import TuningRequest
from ..start.drafts import Drafts
from ..start.messages import connected
from .active_set import ActiveSet
from .budget import Budget
from .multistart import Candidates, Multistart
from .run import Run, Start
from .structure import Structure


@dataclass
class History:
    """The best run of every multi-start so far, the latest first, and its starts' values.

    `closest` is the run that came nearest to stability without reaching it. `optimum` is the
    centralized one, where that was looked for.
    """

    runs: list[tuple[Run, list[float]]] = field(default_factory=list)
    closest: tuple[Run, Structure] | None = None
    optimum: Optimum | None = None


@dataclass(frozen=True, eq=False)
class Search:
    """`on_screened` is shown the most promising draft of each multi-start, or None if unstable."""

    request: TuningRequest
    drafts: Drafts
    active: ActiveSet
    budget: Budget
    resources: Resources
    history: History
    on_screened: Callable[[Draft | None], None]
    _structures: dict[bytes, Structure] = field(default_factory=dict, init=False)

    def share(self, share: float) -> "Search":
        """The search that may take this share of the time that is left."""
        return replace(self, budget=self.budget.share(share))

    def start(self, draft: Draft) -> Start:
        """The start from this controller. Those of one shape share their structure."""
        links = draft.nodes.links
        key = np.concatenate([draft.nodes.own["x"], links.receiver, links.sender]).tobytes()
        if key not in self._structures:
            resources = replace(self.resources, late=self.budget.late)
            loop_free = not passing_through(draft.nodes).nnz
            self._structures[key] = Structure(self.active, draft, resources, loop_free)
        structure = self._structures[key]
        return Start(structure, structure.parametrisation.vector(draft))

    def connected(self, start: Start, new: Ints, random: np.random.Generator) -> Start:
        """The start whose `new` rows carry random mixtures, which at first change nothing."""
        form, rate = start.structure.parametrisation, self.active.rate
        free = connected(form.pattern, form.free(start.x), new, rate, random)
        free[form.loud & np.isin(form.pattern.rows, new)] *= math.sqrt(rate)
        return start._replace(x=form.with_free(start.x, free))

    def widened(
        self,
        narrow: Iterable[Draft],
        options: list[Links],
        random: np.random.Generator | None = None,
    ) -> Iterator[Start]:
        """The controllers with each of these sets of links, and with all their states."""
        for draft in narrow:
            for links in options:
                wide, new = self.drafts.widened(draft, links)
                yield self.connected(self.start(wide), new, random or self.request.random)

    def best(self, name: str, candidates: Candidates, rough: bool = False) -> Run | None:
        """The best run from these candidates, if any could be made stable.

        A `rough` one need only be good enough to go on from.
        """
        request, history = self.request, self.history
        seed = int(request.random.integers(2**62))
        multistart = Multistart(name, self.budget, seed, request.starts, rough, request.executor)

        def screened(start: Start | None) -> None:
            if start is None or start.structure.is_costly:
                self.on_screened(start and start.structure.parametrisation.draft(start.x))

        runs = multistart.runs(candidates, screened)
        for k, each in enumerate(runs):
            if each.stop not in (None, Stop.SPENT) and each.best.wins_tie(runs[0].best):
                runs.insert(0, runs.pop(k))
                break
        if runs and runs[0].stop:
            values = [each.value for each in runs]
            if len(runs) == 1 and history.runs:  # It went on from the best of the last starts.
                values += history.runs[0][1][1:]
            history.runs.insert(0, (runs[0], values))
        elif runs and (history.closest is None or runs[0].discount <= history.closest[0].discount):
            history.closest = runs[0], self.start(runs[0].best.draft).structure
        self._structures.clear()
        return runs[0] if runs and runs[0].stop else None


def scattered(start: Start, random: np.random.Generator) -> Start:
    """A random start around another."""
    return Start(start.structure, start.structure.parametrisation.drawn(start.x, random))
