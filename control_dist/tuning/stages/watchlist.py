"""The failures that a search designs for.

A small search takes all that are promised. A larger one starts with all links down, and adds those
that the check finds unstable or nearly so.
"""

from collections.abc import Sequence

from ...controllers.failures import Failure, promised_failures
from ...network.nodes import Nodes
from ...network.parts import Parts

# All links down count by this share of the intact network, and all other failures together by the
# second. With a smaller first one, the noise of a sampled search would outweigh it.
_ALL_DOWN, _SHARE = 0.15, 0.05
# All failures are watched if they come to no more than this size. Otherwise at most so many are
# added at a time, and a loop above the last size takes several in one scenario.
_AFFORDABLE, _MOST_ADDED, _LARGE = 1.2e5, 6, 1e6


class Watchlist:
    """For a controller that must `survive` the loss of its 'links' or of its 'nodes'."""

    def __init__(self, survive: str) -> None:
        self.survive = survive
        self._added: list[Failure] = []

    def is_whole(self, nodes: Nodes, size: float) -> bool:
        """Whether all failures are watched from the start."""
        count = 1.5 * len(nodes.links.width) + len(nodes) * (self.survive == "nodes")
        return count * size <= _AFFORDABLE

    def failures(self, nodes: Nodes, size: float) -> dict[Failure, float]:
        """Each with its share, for controllers of this shape whose intact loop has this `size`."""
        everything, *others = promised_failures(Parts.plain(nodes, None), self.survive)
        if not self.is_whole(nodes, size):
            present = set(everything.links)
            others = [failure for failure in self._added if present.issuperset(failure.links)]
        shares = {everything: _ALL_DOWN} if everything.links else {}
        return shares | {failure: _SHARE / len(others) for failure in others}

    def add(self, failures: Sequence[Failure], size: float) -> bool:
        """Watch some more of these, from the first on. False if there is none that is new."""
        new = [failure for failure in failures if failure not in self._added]
        if size > _LARGE:
            batches = (new[k :: _MOST_ADDED // 2] for k in range(_MOST_ADDED // 2))
            new = [Failure(*(sum(ends, ()) for ends in zip(*b, strict=True))) for b in batches if b]
        new = [failure for failure in new if failure not in self._added][:_MOST_ADDED]
        self._added += new
        return bool(new)
