"""The active set: the finite list of models and failures that the search designs for.

It begins short. What the check finds wanting joins it, and the search goes on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...controllers.failures import Failure, all_links_down, promised_failures
from ...network.nodes import Links, Nodes
from ...network.parts import Parts
from ..goals.goal import Goal
from ..scenarios.model import Model


@dataclass(frozen=True)
class FailureSettings:
    """What failures count, in squares of the soft goals, and how many are designed for."""

    # The share of all links down. With less, the noise of a sampled search would outweigh it.
    all_down: float = 0.15
    # The share of all other failures together.
    others: float = 0.05
    # All failures are active from the start if their loops come to no more than this size.
    affordable: float = 1.2e5
    # Otherwise at most so many are added at a time.
    most_added: int = 6
    # A loop above this size takes several in one scenario.
    large: float = 1e6


SETTINGS = FailureSettings()


@dataclass(frozen=True, eq=False)
class ActiveSet:
    """The goals, the `models`, and the `failures` of those that `survive` promises.

    Where nothing is promised, a `barrier` of this weight keeps the loop stable with all links down.
    For each goal and plant, by their numbers, the check may have given `frequencies` at which to
    look, and `offsets` by which the search's logarithms are too low.
    """

    soft: Sequence[Goal]
    hard: Sequence[Goal]
    models: tuple[Model, ...]
    survive: str | None = None
    failures: tuple[Failure, ...] = ()
    barrier: float = 0.0
    frequencies: dict[tuple[int, int], tuple[float, ...]] = field(default_factory=dict)
    offsets: dict[tuple[int, int], float] = field(default_factory=dict)

    @property
    def goals(self) -> list[Goal]:
        return [*self.soft, *self.hard]

    @property
    def rate(self) -> float:
        return self.models[0].rate

    def _with_all_links(self, nodes: Nodes) -> Nodes:
        """A shape that has the nodes and the links of the controller on every model."""
        each = [model.copy_links for model in self.models if model.copy_links is not None]
        if not each:
            return nodes
        count = max(links.count for links in [nodes.links, *each])
        each = [nodes.links, *each] if len(nodes.links.width) else [nodes.links]
        pairs = np.unique(np.concatenate([links.receiver * count + links.sender for links in each]))
        links = Links(count, *np.divmod(pairs, count), np.ones_like(pairs))
        own = dict.fromkeys(nodes.own, np.zeros(count, np.int64))
        return replace(nodes, own=own, links=links)

    def has_all_failures(self, nodes: Nodes, size: float) -> bool:
        """Whether all are active for controllers of this shape, whose intact loop has this size."""
        nodes = self._with_all_links(nodes)
        count = 1.5 * len(nodes.links.width) + len(nodes) * (self.survive == "nodes")
        return count * size <= SETTINGS.affordable

    def shares(self, nodes: Nodes, size: float) -> dict[Failure, float]:
        """The active failures of such controllers, each with its share."""
        if not (self.survive or self.barrier):
            return {}
        shape = Parts.plain(self._with_all_links(nodes), None)
        everything = all_links_down(shape)
        share = SETTINGS.all_down if self.survive else self.barrier
        shares = {everything: share} if everything.links else {}
        present = set(everything.links)
        others = [failure for failure in self.failures if present.issuperset(failure.links)]
        if self.survive and self.has_all_failures(nodes, size):
            others = promised_failures(shape, self.survive)[1:]
        others = [failure for failure in others if failure != everything]
        return shares | {failure: SETTINGS.others / len(others) for failure in others}

    def with_failures(self, failures: Sequence[Failure], nodes: Nodes, size: float) -> "ActiveSet":
        """The set with some more of these, from the first on. It is this one if none is new."""
        active = self.shares(nodes, size)
        new = [failure for failure in dict.fromkeys(failures) if failure not in active]
        if size > SETTINGS.large:
            count = SETTINGS.most_added // 2
            batches = (new[k::count] for k in range(count))
            new = [Failure(*(sum(ends, ()) for ends in zip(*b, strict=True))) for b in batches if b]
        new = [failure for failure in new if failure not in active][: SETTINGS.most_added]
        return replace(self, failures=(*self.failures, *new)) if new else self
