"""The centralized LQG controller, shared out among nodes that hear each other's estimates.

Node `i` estimates its own states from its own sensors, and sends that estimate `ξᵢ`. With the
centralized feedback `F` and observer gain `L`, and in continuous time:

    ξ̇ᵢ = Σⱼ (A + B F)ᵢⱼ ξⱼ + Lᵢᵢ (yᵢ − (C ξ)ᵢ)        uᵢ = Σⱼ Fᵢⱼ ξⱼ

Terms from nodes that are not linked are dropped, so this suits networks with most of their links.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Floats, offsets, ranges, tally
from ...network.nodes import Links, Nodes
from ..scenarios.plant import SparsePlant
from .local import nonsingular, optimal_gain, static_gains
from .riccati import solved

# Beyond the first size the Riccati equations are slow. The second is the least share of all links.
_MOST_STATES, _LEAST_LINKS = 750, 0.5
# Noise on every state, in natural units. With more, a node relies more on its own sensors.
_ADDED_NOISE = 0.0, 0.3, 1.5, 8.0


def shared_observers(plant: SparsePlant, rate: float, links: Links) -> Iterator[Nodes]:
    """Ever faster ones for a plant in natural units, if each estimate fits into a message."""
    n, count, owners = plant.count("x"), links.count, plant.owners
    orders = tally(owners["x"], count)
    if n > _MOST_STATES or len(links.width) <= _LEAST_LINKS * count * (count - 1):
        return
    if (links.width < orders[links.sender]).any() or plant.part("s", "s").nnz:
        return
    plant = plant.without_links()
    A, B, C, D_yu = (plant.part(*kinds).toarray() for kinds in ("xx", "xu", "yx", "yu"))
    if D_yu.any():
        return

    def gain(A: Floats, B: Floats, factor: sp.sparray, added: float = 0.0) -> list[Floats]:
        weight = nonsingular((factor @ factor.T).toarray()[None], n, 0.0)
        weight[0, :n, :n] += added * np.eye(n)
        return [m[0] for m in optimal_gain(A[None], B[None], weight, rate, plant.discrete)]

    F, static = gain(A, B, plant.part("z", "xu").T)[0], static_gains(plant, count)
    shape = replace(static, own=static.own | {"x": orders}, links=links)
    is_own = np.append(owners["x"], owners["u"])[:, None] == owners["y"]
    for level in _ADDED_NOISE:
        L, P, V = gain(A.T, C.T, plant.part("xy", "d"), (level * rate) ** 2)
        D = F @ solved(V, C @ P).T * is_own[n:] * plant.discrete
        from_y = np.vstack([B @ D - L.T, D]) * is_own
        yield _shared_out(np.hstack([np.vstack([A + B @ F, F]) - from_y @ C, from_y]), shape)


def _shared_out(matrix: Floats, shape: Nodes) -> Nodes:
    """A controller ``[A B; C D]`` as nodes of this `shape`, which send their states."""
    whole, links, n = sp.coo_array(matrix), shape.links, shape.totals["x"]
    receiver, sender = shape.axis("xz").owner[whole.row], shape.axis("xd").owner[whole.col]
    (starts, widths), first = links.lookup(receiver, sender), offsets(shape.own["x"])
    heard = n + starts + whole.col - first[sender]
    columns = np.where(widths, heard, shape.columns("xd")[whole.col])
    kept, lengths = (widths > 0) | (receiver == sender), shape.own["x"][links.sender]
    rows = np.append(shape.rows("xz")[whole.row[kept]], n + ranges(links.o_start, lengths))
    columns = np.append(columns[kept], ranges(first[links.sender], lengths))
    values = np.append(whole.data[kept], np.ones(lengths.sum()))
    size = shape.axis("xoz").length, shape.axis("xsd").length
    return replace(shape, matrix=sp.csr_array((values, (rows, columns)), size))
