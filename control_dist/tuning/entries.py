"""Which entries of the local controllers may move, and how far a step should move each."""

import numpy as np

from ..linalg.ragged import Bools, Floats, Groups, Ints, Sparse
from .cost import Cost, Point

# This share of each diagonal is added to the metric, for signals that duplicate each other.
_DAMPING = 1e-2
# A signal is idle below this share of the typical importance.
_IDLE = 1e-4


def passing_through(cost: Cost) -> Bools:
    """The entries that take a message received straight to a message sent."""
    return np.isin(cost.rows, cost.nodes.rows("o")) & np.isin(cost.columns, cost.nodes.columns("s"))


def feeding_through(cost: Cost) -> Bools:
    """The entries that could open a direct path from `d` to `z`, or change one that is there."""
    if cost.discrete or not cost.penalised.any():
        return np.zeros(len(cost.rows), bool)
    theta, G = abs(cost.matrix(cost.start)), abs(cost.G)
    noisy, penalised = _reach(G @ theta, cost.noisy), _reach(G.T @ theta.T, cost.penalised)
    # Noise may go on to the states, and to where it goes already if that does not lead to z.
    harmless = (theta @ noisy > 0) & ~penalised
    harmless[cost.nodes.rows("x")] = True
    return noisy[cost.columns] & ~harmless[cost.rows]


def _reach(gain: Sparse, sources: Bools) -> Bools:
    while ((reached := sources | (gain @ sources > 0)) != sources).any():
        sources = reached
    return sources


class Metric:
    """An approximate inverse Hessian for the `free` entries, node by node.

    A change `Δ` of a node's block costs about ``trace(Δᵀ R Δ S)``, where `S` is the covariance
    of what the node reads, and `R` is the cost of disturbing what it writes. Steps in this metric
    do not depend on the units of any signal.
    """

    def __init__(self, cost: Cost, free: Bools, point: Point) -> None:
        n = len(point.P)
        lag = 1.0 if cost.discrete else _response_time(point)
        R = lag * point.effect[:, :n] @ point.X @ point.effect[:, :n].T
        R += point.effect[:, n:] @ point.effect[:, n:].T
        S = point.signal[:, :n] @ point.P @ point.signal[:, :n].T
        S += point.signal[:, n:] @ point.signal[:, n:].T / lag
        least = _IDLE * lag * np.sqrt(point.value)
        row_damping, column_damping = _damping(cost, abs(np.diag(R)), abs(np.diag(S)), least)
        R, S = R + np.diag(row_damping), S + np.diag(column_damping)

        # The rows of a node that have equally many free entries have them in the same columns.
        rows, columns = cost.rows[free], cost.columns[free]
        owner, widths = cost.nodes.axis("xozy").owner[rows], np.bincount(rows)[rows]
        self._blocks: list[tuple[Ints, Floats, Floats]] = []
        for members in Groups(widths, owner):
            block = members.reshape(-1, widths[members[0]])
            down, across = rows[block[:, 0]], columns[block[0]]
            inverses = _inverse(R[np.ix_(down, down)]), _inverse(S[np.ix_(across, across)])
            self._blocks.append((np.flatnonzero(free)[block], *inverses))

    def __call__(self, gradient: Floats) -> Floats:
        step = np.zeros_like(gradient)
        for block, left, right in self._blocks:
            step[block] = left @ gradient[block] @ right / 2
        return step


def _response_time(point: Point) -> float:
    """In continuous time, how long the response lasts: trace(X P) is its energy times that."""
    return float((point.X * point.P).sum()) / point.value or 1.0


def _inverse(matrix: Floats) -> Floats:
    """A positive definite inverse, even of a matrix that rounding has made indefinite."""
    size = np.sqrt(abs(np.diag(matrix)))
    values, vectors = np.linalg.eigh(matrix / size / size[:, None])
    vectors = vectors / size[:, None]
    return vectors / np.maximum(abs(values), _DAMPING / 2) @ vectors.T


def _damping(cost: Cost, effects: Floats, variances: Floats, least: float) -> tuple[Floats, Floats]:
    """What to add to the diagonals of `R` and `S`.

    A state or message that hardly matters would get steps far beyond where the model holds. So
    each gains the mean importance, which is the root of effect times variance, or the `least`.
    """
    k = cost.nodes.totals["x"]
    written, read = np.append(np.arange(k), k + cost.nodes.links.route), cost.nodes.columns("xs")
    rows, columns = _DAMPING * effects, _DAMPING * variances
    if len(read):
        importance = np.sqrt(effects[written] * variances[read])
        typical = max(importance.mean(), least)
        busy = importance > _IDLE * typical
        sizes = np.sqrt(variances[read][busy] / effects[written][busy])
        # The size of an idle signal is rounding, and steps that followed it would be enormous.
        size = np.full(len(read), np.median(sizes) if len(sizes) else 1.0)
        size[busy] = sizes
        rows[written] += typical / size
        columns[read] += typical * size
    return np.where(rows > 0, rows, 1), np.where(columns > 0, columns, 1)
