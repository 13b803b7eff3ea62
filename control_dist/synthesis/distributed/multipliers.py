"""From each edge's multipliers M and N to the controller's channels (Algorithm 3.6, step 2)."""

import numpy as np

from ...dissipativity.inequality import Edges
from ...linalg.ragged import Axis, Floats, Groups, Ints, Sparse, symmetrized, transposed
from ...network.nodes import Links


def extend_multipliers(M: Sparse, N: Sparse, edges: Edges, count: int) -> tuple[Sparse, Links]:
    """The closed loop's multipliers, on ``(a, a_c, b, b_c)``, and the controller's channels.

    With ``M − N⁻¹ = E J Eᵀ`` and J a diagonal of signs, ``[M E; Eᵀ J]`` has N in the corner of
    its inverse. It must have as many positive eigenvalues as ``(a, a_c)`` has entries, which
    settles how the new coordinates are shared between the two directions.
    """
    axis, groups = edges.axis, Groups(edges.sizes)
    forward = np.zeros(len(edges), np.int64)
    factors, signs = [], []
    stacks = groups.gather(M, axis, axis), groups.gather(N, axis, axis)
    for members, Ms, Ns in zip(groups, *stacks, strict=True):
        N_inverse, positive = _inverse_and_inertia(Ns)
        difference = Ms - N_inverse
        scale = _equilibrate(difference)
        values, vectors = np.linalg.eigh(difference * scale[:, :, None] * scale[:, None, :])
        values, vectors = values[:, ::-1], vectors[:, :, ::-1]
        factors.append(vectors * np.sqrt(np.abs(values))[:, None, :] / scale[:, :, None])
        signs.append(np.where(values > 0, 1.0, -1.0))
        forward[members] = (values > 0).sum(1) + positive - edges.forward[members]

    # Where one direction would get a negative width, J is padded with signs that E does not use.
    before, after = np.maximum(-forward, 0), np.maximum(forward - edges.sizes, 0)
    backward = np.maximum(edges.sizes - forward, 0)
    forward = np.maximum(forward, 0)
    E, J = groups.scatter(factors, axis, axis), groups.flatten(signs, edges.sizes)
    shapes = Groups(edges.forward, edges.backward, forward, backward)
    extended = []
    stacks = shapes.gather(M, axis, axis), shapes.gather(E, axis, axis)
    starts = np.cumsum(edges.sizes) - edges.sizes
    for members, Ms, Es in zip(shapes, *stacks, strict=True):
        k, size = members[0], Ms.shape[1]
        padding = (0, 0), (before[k], after[k])
        Es = np.pad(Es, ((0, 0), *padding))
        Js = np.pad(J[starts[members, None] + np.arange(size)], padding, constant_values=(1, -1))
        whole = np.block([[Ms, Es], [transposed(Es), Js[:, :, None] * np.eye(Js.shape[1])]])
        a, b, a_c, b_c = np.split(
            np.arange(whole.shape[1]), [edges.forward[k], size, size + forward[k]]
        )
        order = np.concatenate([a, a_c, b, b_c])
        extended.append(whole[:, order[:, None], order])
    wide = Axis(edges.sizes + forward + backward)
    ends = np.append(edges.high, edges.low), np.append(edges.low, edges.high)
    return shapes.scatter(extended, wide, wide), Links(count, *ends, np.append(forward, backward))


def _equilibrate(stack: Floats) -> Floats:
    largest = np.abs(stack).max(2)
    return 1 / np.sqrt(np.where(largest > 0, largest, 1.0))


def _inverse_and_inertia(stack: Floats) -> tuple[Floats, Ints]:
    """The inverses, and the numbers of positive eigenvalues.

    An entry of N that no inequality holds is zero, and may leave N singular. The inequalities are
    strict, so a slight change is harmless.
    """
    scale = _equilibrate(stack)
    both = scale[:, :, None] * scale[:, None, :]
    values, vectors = np.linalg.eigh(stack * both)
    values = np.where(np.abs(values) < 1e-10, 1e-10, values)
    inverses = symmetrized(vectors / values[:, None, :] @ transposed(vectors)) * both
    return inverses, (values > 0).sum(1)
