"""The structured singular value `μ` for independent complex changes in each channel.

As in `control.disk_margins`, this is its upper bound: the least ``σ̄(D M D⁻¹)`` over positive
diagonal `D`, which is convex in ``log D`` and equals `μ` for up to three channels.
"""

import numpy as np
from scipy.optimize import minimize

from ..._warnings import ignoring
from ...linalg.ragged import Floats
from .response import Complexes

_SWEEPS = 40
# No scaling need go further, since it would leave the entries below this share of the diagonal.
_NEGLIGIBLE = 1e-9
_TOLERANCE = 1e-6


class StructuredGain:
    """The bound for stacks of matrices, found in full only where it may be the highest so far."""

    def __init__(self) -> None:
        self._highest = 0.0

    def __call__(self, matrices: Complexes) -> Floats:
        logs = _balancing(matrices)
        gains = _largest(_scaled(matrices, logs))
        open_ = np.ones(len(gains), bool)
        while (open_ := open_ & (gains > self._highest * (1 + _TOLERANCE))).any():
            k = int(np.where(open_, gains, 0).argmax())
            best = _least_scaling(matrices[k], logs[k])
            # Neighbouring frequencies need nearly the same correction.
            tried = logs[open_] + (best - logs[k])
            lowered = _largest(_scaled(matrices[open_], tried))
            logs[open_] = np.where((lowered < gains[open_])[:, None], tried, logs[open_])
            gains[open_] = np.minimum(gains[open_], lowered)
            self._highest, open_[k] = max(self._highest, gains[k]), False
        return gains


def _scaled(matrices: Complexes, logs: Floats) -> Complexes:
    return matrices * np.exp(np.clip(logs[..., :, None] - logs[..., None, :], -300, 300))


def _largest(matrices: Complexes) -> Floats:
    return np.linalg.svd(matrices, compute_uv=False)[:, 0]


def _balancing(matrices: Complexes) -> Floats:
    """About the ``log D`` of least Frobenius norm, by Osborne's iteration."""
    squares, count = abs(matrices) ** 2, matrices.shape[1]
    floor = _NEGLIGIBLE**2 * squares.diagonal(0, 1, 2).max(1, keepdims=True) + 1e-300
    squares, scale = squares * (1 - np.eye(count)), np.ones(matrices.shape[:2])
    for _ in range(_SWEEPS):
        rows = scale * (squares @ (1 / scale)[:, :, None])[:, :, 0]
        columns = (scale[:, None, :] @ squares)[:, 0] / scale
        scale = np.clip(scale * ((columns + floor) / (rows + floor)) ** 0.25, 1e-100, 1e100)
    return np.log(scale) / 2


def _least_scaling(matrix: Complexes, start: Floats) -> Floats:
    def logarithm(logs: Floats) -> tuple[float, Floats]:
        left, values, right = np.linalg.svd(_scaled(matrix, logs))
        return np.log(values[0]), abs(left[:, 0]) ** 2 - abs(right[0]) ** 2

    with ignoring(RuntimeWarning):
        return minimize(logarithm, start, jac=True, method="BFGS", options={"gtol": 1e-7}).x
