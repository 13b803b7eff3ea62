"""From a solution of the loop-free LMIs to the local controllers."""

import numpy as np
import scipy.sparse as sp

from ...dissipativity.inequality import Proof, scalar_value
from ...dissipativity.transformation import Solution
from ...linalg.blockwise import coordinates, extend_storage, inverted, repeated_blocks
from ...linalg.ragged import (
    Axis,
    Floats,
    Groups,
    Sparse,
    selector,
    side_by_side,
    stacked,
    symmetrized,
)
from ...network.interconnect.exchange import exchanging
from .conditions import Coordinates, LoopFreeConditions
from .pairs import copies


def construct(conditions: LoopFreeConditions, y: Floats) -> Solution:
    """Undo the change of variables, which keeps the sparsity."""
    nodes, builder, pairs = conditions.nodes, conditions.builder, conditions.pairs
    x, X, Y = nodes.axis("x"), builder.value(conditions.X, y), builder.value(conditions.Y, y)
    gains, states = _gains(conditions, y), x.length
    K, L = gains[:states, :states], gains[:states, states:]
    M, N = gains[states:, :states], gains[states:, states:]
    storage, R = extend_storage(X, Y, x)
    R_inverse, Y_inverse = inverted(R, x), inverted(Y, x)

    # The closed loop's state is (x, ξ) = (Y p + q, −Rᵀ Y p).
    XB, C = X @ nodes.part("x", "u"), nodes.part("y", "x")
    injection = L - XB @ N
    A_K = X @ conditions.lumped[:states] + injection @ C + (XB @ M - K) @ Y_inverse
    C_K = N @ C - M @ Y_inverse
    lumped = sp.block_array(
        [[R_inverse @ A_K @ R_inverse.T, R_inverse @ injection], [C_K @ R_inverse.T, N]]
    )
    own = {"x": x.sizes, "d": nodes.own["y"], "z": nodes.own["u"]}
    controller = exchanging(lumped, own, pairs.sent_sensors, nodes.links, discrete=True)

    sent = conditions.sent
    back = sp.block_array(
        [[None, -Y_inverse @ R_inverse.T], [sp.eye_array(states), R_inverse.T]], format="csr"
    )
    back = side_by_side(back, sp.eye_array(sent.length - 2 * states, format="csr"))
    ends = np.column_stack(nodes.links.edges).ravel()
    back = repeated_blocks(back[sent.by_owner][:, sent.by_owner], sent.sizes, sent.sizes, ends)
    multipliers = (back.T @ conditions.multipliers(y) @ back).tocsr()
    rho = scalar_value(builder, conditions.rho, y)
    return Solution(Proof(storage, multipliers, rho, exchanged=pairs.exchanged), controller)


def _gains(conditions: LoopFreeConditions, y: Floats) -> Sparse:
    """``[K L; M N]`` over the whole network. Redundant sensors and actuators get no gain."""
    nodes, pairs, actuators = conditions.nodes, conditions.pairs, conditions.actuators
    states, noisy = nodes.totals["x"], conditions.noisy
    width = states + nodes.totals["y"]
    clean = pairs.sensor[~noisy][conditions.sensors.kept]
    gains = _completion(conditions, y) @ selector(np.append(pairs.state, states + clean), width)
    if noisy.any():
        written = Axis(nodes.own["x"], actuators.rank)
        rows = selector(written.by_owner[copies(written.sizes, pairs.node)], written.length)
        LN = conditions.builder.value(conditions.LN, y)
        gains = gains + rows.T @ LN @ selector(states + pairs.sensor[noisy], width)
    rows = np.append(np.arange(states), states + np.flatnonzero(actuators.kept))
    return (selector(rows, states + nodes.totals["u"]).T @ gains).tocsr()


def _completion(conditions: LoopFreeConditions, y: Floats) -> Sparse:
    """The gains that were removed from the LMIs.

    They fill the block of a node's inequality between what it writes and what it reads. The
    completion with the largest determinant is positive definite if any is (Dym and Gohberg, 1981).
    """
    pairs, sensors, actuators = conditions.pairs, conditions.sensors, conditions.actuators
    neither = Axis(pairs.by_node(sensors.nullity), actuators.nullity)
    read = Axis(pairs.by_node(pairs.states.sizes), pairs.by_node(sensors.rank))
    written = Axis(conditions.nodes.own["x"], actuators.rank)
    axis = Axis(*neither.counts, *read.counts, *written.counts)
    unmeasured, unactuated, p, measured, b, u = coordinates(axis)
    qd = sensors.kernel @ unmeasured + sensors.inverse @ measured
    az = actuators.kernel @ unactuated + actuators.inverse @ u
    constant, terms = conditions.form(Coordinates(p, qd, az, b))
    lefts = stacked(*(term.left for term in terms))
    rights = (
        weight * conditions.builder.value(variable, y) @ (left if right is None else right)
        for weight, variable, left, right in terms
    )
    form = (constant + lefts.T.tocsr() @ stacked(*rights)).tocsr()

    groups, gains = Groups(neither.sizes, read.sizes, written.sizes), []
    for members, stack in zip(groups, groups.gather(form, axis, axis), strict=True):
        F, first = symmetrized(stack), neither.sizes[members[0]]
        S, r, w = (
            slice(first),
            slice(first, first + read.sizes[members[0]]),
            slice(first + read.sizes[members[0]], None),
        )
        gains.append(F[:, w, S] @ np.linalg.solve(F[:, S, S], F[:, S, r]) - F[:, w, r])
    return groups.scatter(gains, written, read)
