"""The quadratic program of one SQP step, as a least distance problem.

With the inverse Hessian ``R Rᵀ`` and the step ``d = R z``, it is to

    minimise  ½ zᵀz + t + penalty s
    subject to  soft + G d ≤ t,  hard + A d ≤ s,  s ≥ 0,  and the bounds

The slack `s` keeps it feasible. A slight curvature on `t` and `s` makes it the search for the
shortest vector in a polyhedron, which non-negative least squares finds (Lawson and Hanson, Solving
Least Squares Problems, 1974, chapter 23).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..linalg.ragged import Bools, Floats

# The curvature on the level and on the slack, as a share of their slopes.
_CURVATURE = 1e-2


class Subproblem(NamedTuple):
    """Pieces with these `values`, whose gradients times `R` are the rows of `slopes`.

    The soft values are measured from the largest. The step lies between `low` and `high`.
    """

    values: Floats
    slopes: Floats
    is_soft: Bools
    root: Floats
    low: Floats
    high: Floats


class QuadraticStep(NamedTuple):
    """A solution: `z`, the level `t`, the `slack` and the multiplier of each piece."""

    z: Floats
    level: float
    slack: float
    multipliers: Floats


def solved(program: Subproblem, penalty: float) -> QuadraticStep | None:
    """The solution, or None if rounding has spoilt it. Bounds join it as they are violated."""
    root = program.root
    above = np.zeros(len(root), bool)
    below = np.zeros(len(root), bool)
    while True:
        rows = np.concatenate([root[above], -root[below]])
        room = np.concatenate([program.high[above], -program.low[below]])
        step = _within(program, penalty, rows, room)
        if step is None:
            return None
        move = root @ step.z
        over = (move > program.high) & ~above
        under = (move < program.low) & ~below
        if not (over.any() or under.any()):
            return step
        above |= over
        below |= under


def _within(
    program: Subproblem, penalty: float, rows: Floats, room: Floats
) -> QuadraticStep | None:
    """The solution with ``rows @ z ≤ room`` for the bounds."""
    count, size = program.slopes.shape
    is_soft = program.is_soft
    # The vector is [z, level_scale (t + 1 / curvature), slack_scale (s + 1 / curvature)].
    level_scale = math.sqrt(_CURVATURE)
    slack_scale = math.sqrt(_CURVATURE * penalty)
    normals = np.zeros((count + len(room) + 1, size + 3))
    normals[:count, :size] = -program.slopes
    normals[:count, size] = is_soft / level_scale
    normals[:count, size + 1] = ~is_soft / slack_scale
    normals[:count, -1] = program.values + 1 / _CURVATURE
    normals[count:-1, :size] = -rows
    normals[count:-1, -1] = -room
    normals[-1, size + 1] = 1 / slack_scale
    normals[-1, -1] = 1 / _CURVATURE

    # The method loses digits unless the shortest vector has a length of about one.
    length = math.sqrt((1 + penalty) / _CURVATURE)
    normals[:, -1] /= length
    norms = np.linalg.norm(normals[:, :-1], axis=1) + np.finfo(float).tiny
    target = np.zeros(size + 3)
    target[-1] = 1
    try:
        weights = nnls((normals / norms[:, None]).T, target, maxiter=10 * len(normals))[0] / norms
    except (RuntimeError, ValueError):
        return None
    residual = weights @ normals - target
    if not residual[-1] < 0:
        return None
    scale = length / -residual[-1]
    z = scale * residual[:size]
    predicted = program.values + program.slopes @ z
    level = float(predicted[is_soft].max()) if is_soft.any() else 0.0
    return QuadraticStep(
        z, level, float(predicted[~is_soft].max(initial=0)), scale * weights[:count]
    )
