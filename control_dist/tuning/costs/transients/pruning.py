"""The part of a loop that lies between the inputs and the outputs of a channel."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from ....linalg.ragged import Bools, Ints, Sparse
from ...scenarios.scenario import Channel, Scenario


def pruned(scenario: Scenario, channel: Channel) -> tuple[Scenario, Channel, Bools]:
    """The equations and the channel on that part, and which tuned entries are in it.

    The first car of a platoon needs none of those behind it, unless it hears from them.
    """
    loop, (rows, columns) = scenario.loop, scenario.places
    takes = abs(loop.F) + sp.csr_array((np.ones(len(rows)), (rows, columns)), loop.F.shape)
    takes.eliminate_zeros()
    driven = np.unique(channel.B.nonzero()[0])
    kept = _reached(takes.T, driven) & _reached(takes, channel.outputs)
    kept[channel.outputs] = True
    place = np.cumsum(kept) - 1
    inside = kept[rows] & kept[columns]
    nstates = int(kept[: loop.nstates].sum())
    loop = replace(loop, F=loop.F[kept][:, kept], nstates=nstates, owner=loop.owner[kept])
    part = replace(scenario, loop=loop, places=(place[rows[inside]], place[columns[inside]]))
    return part, Channel(channel.B[kept], place[channel.outputs], channel.gains), inside


def _reached(graph: Sparse, sources: Ints) -> Bools:
    if not len(sources):
        return np.zeros(graph.shape[0], bool)
    return np.isfinite(dijkstra(graph, indices=sources, unweighted=True, min_only=True))
