"""The controller of one group, on a network with another number of nodes."""

from dataclasses import replace

import numpy as np

from ...controllers.groups import copied
from ...linalg.ragged import Sparse
from ...network.nodes import Links
from .differences import with_own_links
from .draft import Draft


def copy_on(draft: Draft, links: Links | None, matrix: Sparse | None = None) -> Draft:
    """The draft's one law at every node of `links`, or the draft itself if they are None.

    The copy has those links only if the draft has any. `matrix` stands in for the draft's own.
    """
    if links is None:
        return draft
    nodes = draft.nodes if matrix is None else replace(draft.nodes, matrix=matrix)
    diffusive = None if draft.diffusive is None else np.ones(links.count, bool)
    links = with_own_links(links, diffusive) if len(nodes.links.width) else Links.none(links.count)
    group = np.zeros(links.count, np.int64)
    nodes, fixed, states = copied(nodes, draft.fixed, np.zeros(len(nodes), np.int64), group, links)
    sizes = draft.sizes[states]
    return Draft(nodes, sizes, draft.message_size, fixed, group=group, diffusive=diffusive)
