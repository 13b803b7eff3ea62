"""Messages that take whole samples, as states of the controller that receives them.

The search keeps the waiting messages in its loop, where they are not tuned.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Axis, Ints
from ...network.nodes import Nodes


def with_delay(nodes: Nodes, delay: int) -> Nodes:
    """The controller that acts on each message `delay` samples after it was sent."""
    if not delay:
        return nodes
    delayed = replace(nodes, own=nodes.own | {"x": nodes.own["x"] + delay * nodes.counts["s"]})
    rows, columns, waiting = _places(delayed, delay)
    entries, sources = nodes.matrix.tocoo(), np.append(delayed.columns("s"), waiting[:-1])
    places = np.append(rows[entries.row], waiting), np.append(columns[entries.col], sources)
    shape = delayed.axis("xoz").length, delayed.axis("xsd").length
    matrix = sp.csr_array((np.append(entries.data, np.ones(waiting.size)), places), shape)
    return replace(delayed, matrix=matrix)


def without_delay(nodes: Nodes, delay: int) -> Nodes:
    """The inverse of `with_delay`."""
    if not delay:
        return nodes
    rows, columns, _ = _places(nodes, delay)
    own = nodes.own | {"x": nodes.own["x"] - delay * nodes.counts["s"]}
    return replace(nodes, own=own, matrix=nodes.matrix[rows][:, columns])


def _places(delayed: Nodes, delay: int) -> tuple[Ints, Ints, Ints]:
    """Where the tuned rows and columns lie, and the states of the waiting messages by their age."""
    received = delayed.counts["s"]
    tuned = delayed.own["x"] - delay * received
    states, waiting = np.split(Axis(tuned, *[received] * delay).place, [tuned.sum()])
    waiting = waiting.reshape(delay, received.sum())
    rows = np.append(states, delayed.rows("oz"))
    return rows, np.concatenate([states, waiting[-1], delayed.columns("d")]), waiting
