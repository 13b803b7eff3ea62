"""A problem as one function with a continuous gradient, and no bounds.

Its worst case and its constraints become sums of squared excesses, so only the pieces near the top
count, however many there are.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..linalg.ragged import Floats
from .bounds import Bounds
from .problem import Evaluation, Minimax


def smooth_maximum(pieces: Floats, width: float) -> tuple[float, Floats]:
    """``min over t of t + Σ max(piece − t, 0)² / (2 width) + width / 2``, and its gradient.

    It lies between the maximum and ``width / 2`` above it. The gradient adds up to 1.
    """
    if len(pieces) <= 1:
        return float(pieces.sum()), np.ones(len(pieces))
    ordered = np.sort(pieces)[::-1]
    level = ((np.cumsum(ordered) - width) / np.arange(1, len(pieces) + 1)).max()
    weights = np.maximum(pieces - level, 0) / width
    return float(level + width * (weights @ weights + 1) / 2), weights


class Penalty(NamedTuple):
    """``Σ max(piece + shift, 0)² / (2 width)``, for the constraint that no piece is above 0.

    With one piece this is the augmented Lagrangian, whose multiplier is ``shift / width``.
    """

    width: float
    shift: float = 0.0

    def __call__(self, pieces: Floats) -> tuple[float, Floats]:
        """The penalty and its gradient."""
        excess = np.maximum(pieces + self.shift, 0)
        return float(excess @ excess) / (2 * self.width), excess / self.width

    def updated(self, largest: float, width: float) -> "Penalty":
        """The penalty of a new `width` that pushes as hard at 0 as this one does at `largest`."""
        return Penalty(width, max(largest + self.shift, 0) * width / self.width)


class Point(NamedTuple):
    """A function at the variables `x`, and the pieces that it was made of."""

    x: Floats
    value: float
    gradient: Floats
    at: Evaluation


@dataclass(frozen=True)
class Smoothed:
    """`scale` times the worst soft piece, smoothed over a `width`, plus the `penalty`.

    Hard pieces count as `aim` higher than they are. While `restoring`, the function is the worst
    hard piece alone.
    """

    problem: Minimax
    bounds: Bounds
    width: float
    penalty: Penalty
    aim: float
    restoring: bool = False
    scale: float = 1.0

    def at(self, x: Floats, wanted: float = np.inf) -> Point | None:
        """The function, or None where it has no value. A gradient comes only below `wanted`."""
        at = self.problem.evaluate(self.bounds.inside(x)[0], gradient=wanted > -np.inf)
        return None if at is None else self.of(x, at, wanted)

    def of(self, x: Floats, at: Evaluation, wanted: float = np.inf) -> Point | None:
        """`at`, from pieces that are known."""
        if self.restoring:
            value, hard = smooth_maximum(at.hard, self.width)
            soft = np.zeros(len(at.soft))
        else:
            value, soft = smooth_maximum(at.soft, self.width)
            price, hard = self.penalty(at.hard + self.aim)
            value += price
        gradient = np.zeros(len(x))
        if self.scale * value < wanted:
            gradient = at.gradient(self.scale * np.append(soft, hard)) * self.bounds.inside(x)[1]
        if not np.isfinite(value + gradient.sum()):
            return None
        return Point(x, self.scale * value, gradient, at)

    def resampled(self, x: Floats, random: np.random.Generator) -> "Smoothed | None":
        """The function with fresh samples, if it has a value at `x`."""
        problem = self.problem.resampled(self.bounds.inside(x)[0], random)
        return None if problem is None else replace(self, problem=problem)
