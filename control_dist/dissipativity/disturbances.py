"""Forms of a network in which no disturbance reaches a channel directly.

The bound sums what each disturbance stores in the states, node by node, so it needs one.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Axis, Bools, Groups, Sparse, entry_rows, selector, tally, transposed
from ..network.interconnect.wiring import Wiring
from ..network.nodes import Nodes


def reaching(nodes: Nodes, signals: str) -> Bools:
    """Which disturbances reach any of these signals of their own node directly."""
    part = nodes.part(signals, "d")
    return tally(part.indices[part.data != 0], nodes.totals["d"]) > 0


def delayed(nodes: Nodes, which: Bools) -> Nodes:
    """Pass some disturbances through an extra state each, placed after their node's own.

    White noise that comes one step late is still white, so in discrete time the H2 norm is
    the same under every controller.
    """
    if not which.any():
        return nodes
    late = nodes.columns("d")[which]
    extra = tally(nodes.axis("d").owner[which], len(nodes))
    order = Axis(nodes.own["x"], extra).by_owner
    height, width = nodes.matrix.shape
    matrix = sp.block_diag([nodes.matrix, sp.eye_array(len(late))], format="csr")
    fresh = width + np.arange(len(late))
    columns = np.arange(width)
    columns[late] = fresh
    states = nodes.totals["x"]
    columns = np.concatenate([np.append(columns[:states], late)[order], columns[states:]])
    new_rows = np.append(np.arange(states), height + np.arange(len(late)))[order]
    matrix = matrix[np.append(new_rows, np.arange(states, height))][:, columns]
    return replace(nodes, matrix=matrix, own={**nodes.own, "x": nodes.own["x"] + extra})


def direct_effect(nodes: Nodes) -> tuple[Sparse, Sparse, Sparse]:
    """The interconnected system's maps from d to ``x⁺``, to z and to y."""
    states, performance = nodes.totals["x"], nodes.totals["z"]
    if reaching(nodes, "o").any():
        effect = Wiring(nodes).sparse(states + np.arange(nodes.totals["d"])).tocsr()
    else:
        effect = nodes.part("xzy", "d")
    return effect[:states], effect[states : states + performance], effect[states + performance :]


def _localized(nodes: Nodes, describe: Callable[[int], str]) -> Nodes:
    """Give each node its own copy of the disturbances that reach its ``ẋ`` and y at once.

    This loses the correlation between nodes, on which a block-diagonal storage does not depend.

    Raises ValueError if a disturbance reaches z at once: in continuous time the norm is infinite.
    """
    to_x, to_z, to_y = direct_effect(nodes)
    if to_z.count_nonzero():
        node = nodes.axis("z").owner[to_z.nonzero()[0][0]]
        raise ValueError(
            f"the H2 norm is infinite: in continuous time a disturbance reaches the performance "
            f"output of {describe(node)} directly (D_zd is not zero); remove that feedthrough, or "
            "pass the disturbance through a low-pass filter"
        )
    if not reaching(nodes, "o").any():
        return nodes
    effect, rows = sp.vstack([to_x, to_y], format="csr"), nodes.axis("xy")
    keys = rows.owner[entry_rows(effect)] * effect.shape[1] + effect.indices
    keys, columns = np.unique(keys, return_inverse=True)
    counts = tally(keys // effect.shape[1], len(nodes))
    copies = sp.csr_array((effect.data, columns, effect.indptr), (rows.length, len(keys)))

    # A node needs no more disturbances than it has rows for them to enter.
    groups, needed = Groups(rows.sizes, counts), np.minimum(rows.sizes, counts)
    stacks = [
        transposed(np.linalg.qr(transposed(stack)).R) if stack.shape[2] > stack.shape[1] else stack
        for stack in groups.gather(copies, rows, Axis(counts))
    ]
    placed = selector(nodes.rows("xy"), nodes.matrix.shape[0]).T
    noise = placed @ groups.scatter(stacks, rows, Axis(needed))
    parts = [nodes.part("xozy", "xs"), noise, nodes.part("xozy", "u")]
    return replace(nodes, matrix=sp.hstack(parts, format="csr"), own={**nodes.own, "d": needed})


def separated(nodes: Nodes, describe: Callable[[int], str]) -> tuple[Nodes, Bools]:
    """The form that the LMIs take, and which disturbances were delayed for it."""
    if nodes.discrete:
        which = reaching(nodes, "oy")
        return delayed(nodes, which), which
    return _localized(nodes, describe), np.zeros(nodes.totals["d"], bool)
