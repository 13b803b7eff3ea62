"""For each node, the LQG controller of that node alone, of the order that is asked for."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Axis, Floats, Groups, Ints, symmetrized, tally, transposed
from ...linalg.tasks import together
from ...network.nodes import Links, Nodes
from ..scenarios.plant import SparsePlant
from .node_stacks import NodeStacks
from .riccati import riccati, solved
from .units import NaturalUnits

# Unless an order is given, a node keeps this many states, and more while they have this share of
# the importance of its first.
_KEPT_STATES, _NEGLIGIBLE = 8, 1e-4
# A sensor without noise, or a control without a weight, gets this much in natural units.
_SINGULAR = 0.05


class Guess(NamedTuple):
    """A way to start. Neighbours are stood in for by noise and weights of this size on the states.

    With `caution`, sensors get that much more noise and controls that much more weight.
    """

    coupling: float
    caution: float = 0.0
    residualise: bool = True


def local_controllers(plant: SparsePlant, units: NaturalUnits, order: Ints, guess: Guess) -> Nodes:
    """Controllers without links and of at most this `order`, for a plant in natural units.

    An order of −1 leaves the choice to the node's own dynamics.
    """
    count, rate = len(order), units.rate
    blocks = NodeStacks(plant, count, "xuy", order)
    n, floor = plant.count("x"), guess.coupling * units.sizes

    def squares(factor: sp.sparray, size: Floats, kinds: str) -> list[Floats]:
        added = sp.diags_array(size, shape=(factor.shape[0], n))
        return blocks.squares(sp.hstack([factor, added]), kinds)

    systems = blocks.stacks(plant.part("xy", "xu"), ("xy", "xu"))
    noises = squares(plant.part("xy", "d"), rate * floor, "xy")
    weights = squares(plant.part("z", "xu").T, floor, "xu")
    kept, pieces = np.zeros(count, np.int64), []
    for members, system, noise, weight in zip(blocks.groups, systems, noises, weights, strict=True):
        states, ncon, nmeas = (int(blocks.counts[kind][members[0]]) for kind in "xuy")
        if not (states and ncon and nmeas):
            pieces.append((members, np.zeros((len(members), ncon, nmeas))))
            continue
        noise, weight = (nonsingular(square, states, guess.caution) for square in (noise, weight))
        design = partial(_lqg, n=states, rate=rate, discrete=plant.discrete)
        halves = np.array_split(np.arange(len(members)), min(2, len(members)))
        tasks = [partial(design, system[half], noise[half], weight[half]) for half in halves]
        found = together(system.size, tasks)
        controllers, importance = map(np.concatenate, zip(*found, strict=True))
        if (wanted := order[members[0]]) >= 0:
            kept[members] = min(wanted, states)
        else:
            needed = (importance > _NEGLIGIBLE * importance[:, :1]).sum(1)
            kept[members] = np.maximum(needed, min(states, _KEPT_STATES))
        for some in Groups(kept[members]):
            size = kept[members[some[0]]]
            residualise = guess.residualise and (plant.discrete or not size)
            reduced = _reduced(controllers[some], states, size, residualise, plant.discrete)
            pieces.append((members[some], _around(reduced, system[some, states:, states:], size)))

    own = static_gains(plant, count).own | {"x": kept}
    matrix = _assembled(pieces, Axis(kept, own["z"]), Axis(kept, own["d"]))
    return Nodes(matrix, own, Links.none(count), plant.discrete)


def static_gains(plant: SparsePlant, count: int) -> Nodes:
    """A static gain of zero at each of `count` nodes."""
    none, y, u = np.zeros(count, np.int64), *(tally(plant.owners[kind], count) for kind in "yu")
    own = {"x": none, "d": y, "z": u, "u": none, "y": none}
    return Nodes(sp.csr_array((u.sum(), y.sum())), own, Links.none(count), plant.discrete)


def nonsingular(square: Floats, n: int, caution: float) -> Floats:
    """The covariance or weight with something on each of the signals after the first `n`."""
    square, signals = square.copy(), np.arange(n, square.shape[1])
    own = square[:, signals, signals]
    square[:, signals, signals] += np.where(own > 0, 1e-4 * own + 1e-12, _SINGULAR**2) + caution**2
    return square


def optimal_gain(
    A: Floats, B: Floats, weight: Floats, rate: float, discrete: bool
) -> tuple[Floats, Floats, Floats]:
    """The optimal feedback ``u = F x``, the cost `X`, and the weight on a departure from it."""
    n = A.shape[1]
    Q, N, R = weight[:, :n, :n], weight[:, n:, :n], weight[:, n:, n:]
    cross, reach = solved(R, N), B @ solved(R, transposed(B))
    X = riccati(A - B @ cross, reach, Q - transposed(N) @ cross, rate, discrete)
    BX = transposed(B) @ X
    R, slope = (R + BX @ B, BX @ A) if discrete else (R, BX)
    return -solved(R, slope + N), X, R


def _lqg(
    system: Floats, noise: Floats, weight: Floats, n: int, rate: float, discrete: bool
) -> tuple[Floats, Floats]:
    """The controllers' matrices in balanced coordinates, and the importance of each state.

    A state matters as far as it varies and as an error in it costs, both in the closed loop.
    """
    A, B, C = system[:, :n, :n], system[:, :n, n:], system[:, n:, :n]
    F, _, R = optimal_gain(A, B, weight, rate, discrete)
    L, P, V = optimal_gain(transposed(A), transposed(C), noise, rate, discrete)
    L = -transposed(L)
    D = F @ transposed(solved(V, C @ P)) * discrete
    B_K, C_K = L + B @ D, F - D @ C
    A_K = A + B @ F - B_K @ C
    variance = riccati(transposed(A + B @ F), 0 * A, L @ V @ transposed(L), rate, discrete)
    cost = riccati(A - L @ C, 0 * A, transposed(C_K) @ R @ C_K, rate, discrete)
    right, left = _root(variance / rate), _root(cost * rate)
    U, importance, V_t = np.linalg.svd(transposed(left) @ right)
    scale = importance[:, None] ** -0.5
    back, forth = right @ transposed(V_t) * scale, transposed(left @ U * scale)
    return np.block([[forth @ A_K @ back, forth @ B_K], [C_K @ back, D]]), importance


def _root(gramians: Floats) -> Floats:
    """Factors of the Gramians, which are made definite first."""
    values, vectors = np.linalg.eigh(symmetrized(np.nan_to_num(gramians)))
    return vectors * np.sqrt(abs(values) + 1e-8 * abs(values[:, -1:]) + 1e-12)[:, None]


def _reduced(matrices: Floats, n: int, size: int, residualise: bool, discrete: bool) -> Floats:
    """The controllers with their first states. Residualising the others keeps the static gain."""
    rows, columns = (np.r_[:size, n:length] for length in matrices.shape[1:])
    reduced = matrices[:, rows][:, :, columns]
    if not residualise or size == n:
        return reduced
    dropped = discrete * np.eye(n - size) - matrices[:, size:n, size:n]
    return reduced + matrices[:, rows, size:n] @ solved(dropped, matrices[:, size:n][:, :, columns])


def _around(matrices: Floats, D_yu: Floats, n: int) -> Floats:
    """The controllers that first take ``D_yu u`` out of their measurements."""
    if not D_yu.any():
        return matrices
    u = solved(np.eye(D_yu.shape[2]) + matrices[:, n:, n:] @ D_yu, matrices[:, n:])
    return matrices - matrices[:, :, n:] @ D_yu @ u


def _assembled(pieces: list[tuple[Ints, Floats]], down: Axis, across: Axis) -> sp.csr_array:
    rows, columns, values = [], [], []
    first_row, first_column = (np.cumsum(axis.sizes) - axis.sizes for axis in (down, across))
    for members, stack in pieces:
        node, row, column = np.nonzero(stack := np.nan_to_num(stack, posinf=0, neginf=0))
        rows.append(down.by_owner[first_row[members[node]] + row])
        columns.append(across.by_owner[first_column[members[node]] + column])
        values.append(stack[node, row, column])
    places = np.concatenate(rows), np.concatenate(columns)
    return sp.csr_array((np.concatenate(values), places), (down.length, across.length))
