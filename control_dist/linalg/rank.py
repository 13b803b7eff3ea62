"""Rank factorisations of many small matrices at once, whatever their units."""

import numpy as np

from .ragged import Floats, Ints

# What elimination leaves of an entry is rounding if it is this small beside the terms that made it.
_ROUNDING = 1e-12
_EQUILIBRATION_SWEEPS = 8


def _pivot_weights(stack: Floats) -> Floats:
    """The logarithm of a factor for each entry that takes out the units of its row and column."""
    present = stack != 0
    logs = np.log(np.abs(np.where(present, stack, 1)))
    weights = np.zeros_like(logs)
    for axis in _EQUILIBRATION_SWEEPS * (1, 2):
        total = ((logs + weights) * present).sum(axis, keepdims=True)
        weights -= total / np.maximum(present.sum(axis, keepdims=True), 1)
    # Means are pulled about by tiny entries, so finish by making the largest entries equal.
    for axis in (1, 2):
        largest = np.where(present, logs + weights, -np.inf).max(axis, keepdims=True)
        weights -= np.where(np.isfinite(largest), largest, 0)
    return weights


def factor(stack: Floats, priority: Ints) -> tuple[Floats, Floats, Ints]:
    """``stack[k] = left[k] @ right[k]``, where only the first ``rank[k]`` terms are not zero.

    This is Gaussian elimination, in which each entry is judged against its own history, so that
    scaling a row or a column does not change the rank. Zero rows and columns stay exactly zero.
    Columns of higher `priority` are eliminated first, and so appear in the fewest rows of `right`.
    """
    left, right, rank = _eliminate(stack, priority)
    # Keeping to the priorities can force a poor pivot, whose rounding then looks like rank.
    doubtful = np.flatnonzero(rank > 1)
    free_left, free_right, free_rank = _eliminate(stack[doubtful], 0 * priority[doubtful])
    lower = free_rank < rank[doubtful]
    left[doubtful[lower]], right[doubtful[lower]] = free_left[lower], free_right[lower]
    rank[doubtful[lower]] = free_rank[lower]
    return left, right, rank


def _eliminate(stack: Floats, priority: Ints) -> tuple[Floats, Floats, Ints]:
    count, height, width = stack.shape
    left = np.zeros((count, height, min(height, width)))
    right = np.zeros((count, min(height, width), width))
    rank = np.zeros(count, np.int64)
    active: Ints = np.arange(count)
    rest, history, weights = stack, np.abs(stack), _pivot_weights(stack)
    for step in range(min(height, width)):
        alive = rest.any((1, 2))
        if not alive.any():
            break
        active, rest, history, weights = active[alive], rest[alive], history[alive], weights[alive]
        urgency = np.where(rest.any(1), priority[active], -1)
        allowed = (rest != 0) & (urgency == urgency.max(1, keepdims=True))[:, None]
        score = np.where(allowed, np.log(np.abs(np.where(allowed, rest, 1))) + weights, -np.inf)
        each = np.arange(len(active))
        row, column = np.divmod(score.reshape(len(active), -1).argmax(1), width)
        left[active, :, step] = rest[each, :, column]
        right[active, step] = rest[each, row] / rest[each, row, column, None]
        rank[active] += 1
        term = left[active, :, step, None] * right[active, None, step]
        rest, history = rest - term, history + np.abs(term)
        rest[np.abs(rest) <= _ROUNDING * history] = 0
    return left, right, rank
