"""How far a step should move each entry of the local controllers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...linalg.ragged import Bools, Floats, Ints, transposed
from ...network.nodes import Nodes
from .pattern import Pairs, PanelStack

# This share of each diagonal is added to the metric, for signals that duplicate each other.
_DAMPING = 1e-2
# A signal is idle below this share of the typical importance.
_IDLE = 1e-4
# Where states matter less than this share of a node's part, a sampled gradient is mostly noise.
_BLURRED = 0.1
# Every u and y counts as having this share of the typical size. More would slow sound descents.
_LEAST_SIZE = 1e-5


class Moments(NamedTuple):
    """A change `Δ` of a block of entries adds about ``trace(Δᵀ R Δ S) / 2`` to the log of a norm.

    `R` is the cost of disturbing what the block writes, and `S` the covariance of what it reads.
    `duration` is how long the response lasts, which `R` includes.
    """

    R: Floats
    S: Floats
    duration: float
    sampled: bool = False


class PanelMetric:
    """An approximate inverse Hessian, panel by panel.

    A change `Δ` of a panel costs about ``trace(Δᵀ R Δ S)``, where `S` is the covariance of what it
    reads, and `R` is the cost of disturbing what it writes. Steps in this metric do not depend on
    the units of any signal. `effects` and `variances` are the diagonals of `R` and `S`.

    An entry that is `loud` passes white noise straight on. That costs at every sample of the
    response's duration, by which `S` has been divided.
    """

    def __init__(
        self,
        nodes: Nodes,
        panels: list[PanelStack],
        moments: Callable[[Pairs, Pairs], Moments],
        loud: Bools | None = None,
    ) -> None:
        self._panels = panels
        down, across = [p.rows for p in self._panels], [p.columns for p in self._panels]
        height, width = nodes.matrix.shape
        R, S, duration, sampled = moments(_pairs(height, down), _pairs(width, across))
        self._scale = 1.0 if loud is None else np.where(loud, duration**-0.5, 1)
        least = (_BLURRED if sampled else _IDLE) * duration / len(nodes) ** 0.5
        row_damping, column_damping = _damping(nodes, abs(R[:height]), abs(S[:width]), least)
        u, y = nodes.rows("z"), nodes.columns("d")
        row_damping[u] += _floor(abs(R[u]))
        column_damping[y] += _floor(abs(S[y]))
        self.effects, self.variances = (
            abs(R[:height]) + row_damping,
            abs(S[:width]) + column_damping,
        )
        self._left = _inverses(R[height:], row_damping, down)
        self._right = _inverses(S[width:], column_damping, across)

    def __call__(self, gradient: Floats) -> Floats:
        step, gradient = np.empty_like(gradient), self._scale * gradient
        for panels, left, right in zip(self._panels, self._left, self._right, strict=True):
            blocks = gradient[panels.entries].reshape(len(left), left.shape[1], -1)
            step[panels.entries] = (left @ blocks @ right).ravel()
        return self._scale * step


def _pairs(count: int, stacks: list[Ints]) -> Pairs:
    """Each signal with itself, and then the lower triangle of every panel's signals."""
    first, second = (
        np.concatenate(
            [np.arange(count), *(s[:, np.tril_indices(s.shape[1])[k]].ravel() for s in stacks)]
        )
        for k in (0, 1)
    )
    return first, second


def _inverses(products: Floats, damping: Floats, stacks: list[Ints]) -> list[Floats]:
    """Positive definite inverses, even of matrices that rounding has made indefinite."""
    inverses, end = [], 0
    for signals in stacks:
        count, size = signals.shape
        lower, diagonal = np.tril_indices(size), np.arange(size)
        matrices = np.zeros((count, size, size))
        start, end = end, end + count * len(lower[0])
        matrices[:, *lower] = matrices[:, *lower[::-1]] = products[start:end].reshape(count, -1)
        matrices[:, diagonal, diagonal] = abs(matrices[:, diagonal, diagonal]) + damping[signals]
        scale = np.sqrt(matrices[:, diagonal, diagonal])[:, :, None]
        matrices = np.clip(np.nan_to_num(matrices / scale / transposed(scale)), -1, 1)
        try:
            root = transposed(np.linalg.inv(np.linalg.cholesky(matrices)))
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(matrices)
            root = vectors / np.sqrt(np.maximum(abs(values), _DAMPING / 2))[:, None]
        inverses.append((root / scale) @ transposed(root / scale))
    return inverses


def _floor(squares: Floats) -> float:
    """The least mean square that signals in natural units count as having.

    Without it, a sensor that nothing excites or a control that does nothing gets gains without end.
    """
    return _LEAST_SIZE**2 * squares.sum() / max(len(squares), 1)


def _damping(
    nodes: Nodes, effects: Floats, variances: Floats, least: float
) -> tuple[Floats, Floats]:
    """What to add to the diagonals of `R` and `S`.

    A state or message that hardly matters would get steps far beyond where the model holds. So
    each gains the mean importance, which is the root of effect times variance, or the `least`.
    """
    k = nodes.totals["x"]
    written, read = np.append(np.arange(k), k + nodes.links.route), nodes.columns("xs")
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
