"""A stable system's gain over frequency, sampled for a picture and not for a verdict."""

import math
from collections.abc import Sequence

import numpy as np

from ..._progress import Progress
from ...linalg.blas import blas_for
from ...linalg.ragged import Floats
from ...network.conversion import dense_system
from ...network.parts import Parts
from ..adi import Decay, Trend
from ..check import COMPUTED_STATES, most_steps, poles
from .response import Complexes, DenseResponse, SparseResponse, bilinear_poles

# Up to this size all poles are found, and dense solves are the quicker.
_DENSE_STATES = 200
# The curve goes this factor beyond the poles, and at most this far from what it must show.
_BEYOND, _FARTHEST = 8.0, 3e3
# The fewest and the most samples, between which their number keeps the work to about this.
_FEWEST, _MOST, _WORK = 60, 400, 3e7
# A resonance has less damping than this, and is sampled at these multiples of its decay rate.
_RESONANT = 0.1
_ACROSS = np.array([-4, -1.5, -0.5, 0, 0.5, 1.5, 4])
# So many random inputs stand for all those of a sum of squares.
_PROBES = 16


def gain_curve(
    parts: Parts, marks: Sequence[float] = (), summed: bool = False
) -> tuple[Floats, Floats]:
    """Rising frequencies in radians per unit of time, and the largest singular value at each.

    The `marks` are among those frequencies. If `summed`, the gain is the root of the sum of all
    squares, which in a large system is estimated.
    """
    totals, period = parts.nodes.totals, float(parts.dt or 0)
    n, width = totals["x"], totals["d"]
    inputs = np.eye(width) if not summed or n <= _DENSE_STATES or width <= _PROBES else None
    if inputs is None:
        inputs = np.random.default_rng(0).choice([-1, 1], (width, _PROBES)) / math.sqrt(_PROBES)
    count = int(np.clip(_WORK / ((n + 1) * (inputs.shape[1] + 10)), _FEWEST, _MOST))
    frequencies = _frequencies(_guides(parts), marks, period, count)
    points = 1j * (np.tan(frequencies * period / 2) if period else frequencies)
    if not (inputs.size and totals["z"]):
        return frequencies, np.zeros(len(points))
    with blas_for(n if n <= COMPUTED_STATES else 0):
        if n <= _DENSE_STATES:
            dense = DenseResponse(dense_system(parts))
            matrices = (dense.eliminated(np.array([point]))[0] for point in points)
        else:
            sparse = SparseResponse(parts)
            matrices = (sparse.times(point, inputs) for point in points)
        return frequencies, np.array([np.linalg.norm(m, None if summed else 2) for m in matrices])


def _guides(parts: Parts) -> Complexes:
    """The poles in `s`, or in a large system as many as show where they are."""
    if parts.nodes.totals["x"] > COMPUTED_STATES:
        decay = Decay(parts, np.random.default_rng(0))
        found = decay.search(most_steps(parts), Progress()) is Trend.DECAYS
        return -decay.unit * (decay.rates if found else np.ones(1)) + 0j
    return bilinear_poles(poles(parts), parts.nodes.discrete)


def _frequencies(guides: Complexes, marks: Sequence[float], period: float, count: int) -> Floats:
    """An even grid over the poles and the marks, with more samples across the sharpest peaks."""

    def unwarped(at: Floats) -> Floats:
        return 2 * np.arctan(at) / period if period else at

    highest = math.pi / period if period else math.inf
    shown = [mark for mark in marks if 0 < mark < math.inf and mark <= highest]
    rates = np.append(unwarped(abs(guides)), shown)
    rates = rates if len(rates) else np.array([min(1.0, highest)])
    middle = np.array(shown or [np.median(rates)])
    low = max(rates.min() / _BEYOND, middle.min() / _FARTHEST)
    high = min(rates.max() * _BEYOND, middle.max() * _FARTHEST, highest)

    upper = np.unique(guides[guides.imag * _RESONANT > -guides.real])
    sharpest = upper[np.argsort(-upper.real / upper.imag)[: count // len(_ACROSS)], None]
    across = unwarped(abs(sharpest.imag + sharpest.real * _ACROSS).ravel())
    return np.unique(
        np.concatenate([np.geomspace(low, high, count), across, shown]).clip(low, high)
    )
