"""Worst cases and constraints as functions with a continuous gradient.

Both are sums of squared excesses, so only the pieces near the top count, however many there are.
"""

from typing import NamedTuple

import numpy as np

from ..linalg.ragged import Floats


def smooth_maximum(pieces: Floats, width: float) -> tuple[float, Floats]:
    """``min over t of t + Σ max(piece − t, 0)² / (2 width) + width / 2``, and its gradient.

    It lies between the maximum and ``width / 2`` above it. The gradient adds up to 1.
    """
    if len(pieces) == 1:
        return float(pieces[0]), np.ones(1)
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
