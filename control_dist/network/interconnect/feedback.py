"""Closing each node's loop with its local controller."""

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Axis, Groups, Ints, Sparse, distinct, inverse, ranges
from ..nodes import Links, Nodes

# Spectral radius of |(I − G)⁻¹| (I + |G|), a condition number that no choice of units changes.
_WORST_CONDITION = 1e12


class IllPosedError(ValueError):
    """An algebraic loop has no unique solution."""


def solve_local_loops(gain: Sparse, axis: Axis) -> Sparse:
    """``(I − gain)⁻¹`` for a `gain` that is block diagonal over the nodes of `axis`."""
    groups = Groups(axis.sizes)
    inverses = []
    for members, stack in zip(groups, groups.gather(gain.tocsr(), axis, axis), strict=True):
        identity = np.eye(stack.shape[1])
        singular = np.linalg.slogdet(identity - stack)[0] == 0
        solved = np.linalg.inv(identity - np.where(singular[:, None, None], 0, stack))
        growth = np.nan_to_num(np.abs(solved) @ (identity + np.abs(stack)), nan=1e300)
        singular |= np.abs(np.linalg.eigvals(growth)).max(1, initial=0) > _WORST_CONDITION
        if singular.any():
            raise IllPosedError(
                f"the algebraic loop between node {members[singular][0]} and its controller has "
                "no unique solution; change the feedthrough from u to y, or the controller's"
            )
        # Where no path leads, the inverse is exactly zero, whatever rounding made of it.
        paths = identity + (stack != 0)
        for _ in range(stack.shape[1].bit_length()):
            paths = np.sign(paths @ paths)
        inverses.append(solved * paths)
    return groups.scatter(inverses, axis, axis)


def merge_links(first: Links, second: Links) -> tuple[Links, Ints, Ints]:
    """Channels that carry `first`'s numbers and then `second`'s.

    Also returns the orders that turn ``[first's; second's]`` into the merged `o` and `s`.
    """
    count = first.count
    keys = distinct(
        np.append(*(links.receiver * count + links.sender for links in (first, second)))
    )
    receiver, sender = np.divmod(keys, count)
    (start, width), (other_start, other_width) = (
        links.lookup(receiver, sender) for links in (first, second)
    )
    merged = Links(count, receiver, sender, width + other_width)
    length = len(first.route)
    s_order = ranges(
        np.column_stack([start, length + other_start]).ravel(),
        np.column_stack([width, other_width]).ravel(),
    )
    o_order = np.concatenate([first.route, length + second.route])[s_order][inverse(merged.route)]
    return merged, o_order, s_order


def close_loops(plant: Nodes, controller: Nodes) -> Nodes:
    """The network under ``u = K y``, where node i's state is ``[x_i; ξ_i]``."""
    links, o_order, s_order = merge_links(plant.links, controller.links)
    x_order = Axis(plant.own["x"], controller.own["x"]).by_owner

    # Both systems side by side, with the signals u and y of the loop last.
    both = sp.block_diag([plant.matrix, controller.matrix], format="csr")
    below, beside = plant.matrix.shape
    rows = np.concatenate(
        [
            np.concatenate([plant.rows("x"), below + controller.rows("x")])[x_order],
            np.concatenate([plant.rows("o"), below + controller.rows("o")])[o_order],
            plant.rows("z"),
        ]
    )
    columns = np.concatenate(
        [
            np.concatenate([plant.columns("x"), beside + controller.columns("x")])[x_order],
            np.concatenate([plant.columns("s"), beside + controller.columns("s")])[s_order],
            plant.columns("d"),
        ]
    )
    loop_out = both[np.concatenate([below + controller.rows("z"), plant.rows("y")])]
    loop_in = np.concatenate([plant.columns("u"), beside + controller.columns("d")])
    gain, drive = loop_out[:, loop_in], loop_out[:, columns]
    if (gain @ gain).nnz:
        drive = solve_local_loops(gain, plant.axis("uy")) @ drive
    else:
        drive = drive + gain @ drive
    both = both[rows]
    matrix = both[:, columns] + both[:, loop_in] @ drive
    none = np.zeros(len(plant), np.int64)
    own = {**plant.own, "x": plant.own["x"] + controller.own["x"], "u": none, "y": none}
    return Nodes(matrix, own, links, plant.discrete)
