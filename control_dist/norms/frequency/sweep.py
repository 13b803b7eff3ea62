"""A frequency sweep that refines itself, by piecewise Chebyshev interpolation.

A band is halved until the last Chebyshev coefficients of its interpolant are negligible. They
decay at a rate set by the nearest pole, so a resonance shows in them although no sample hits it.
"""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from ..._errors import SynthesisError
from ...linalg.ragged import Floats, Ints
from .response import Complexes

_DEGREE, _TAIL = 24, 3
_SAMPLES = chebpts2(_DEGREE + 1)
# Includes the samples, and puts a peak or a crossing within about 1e-5 of its place.
_FINE = chebpts2(24 * _DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebvander(_SAMPLES, _DEGREE))
_TO_FINE = chebvander(_FINE, _DEGREE)
# The most error of any band, however narrow.
_LOOSEST = 1e-4
_NARROWEST, _MOST_BANDS = 1e-14, 20_000
# The fine grid is filled for so many channels at a time, which stay in the cache.
_CHANNELS = 128


class Band(NamedTuple):
    """Some channels' `values` at the `places` of a fine grid, with a column for each channel."""

    channels: Ints
    places: Floats
    values: Complexes
    errors: Floats


def sweep(
    response: Callable[[Floats, Ints], Complexes], edges: Floats, channels: Ints, faintest: float
) -> Iterator[Band]:
    """Bands that cover the range of `edges` once for each channel, in no particular order.

    `response` takes places, which are logarithms of frequencies. Errors are measured against the
    band's largest value, or against ½ if that is more. A resonance of height p and damping ratio ζ
    adds about ``p ζ / width`` to the coefficients, and `faintest` is the least ``p ζ`` to be found.
    """
    pending = [(low, high, channels) for low, high in pairwise(edges)]
    for _ in range(_MOST_BANDS + len(pending)):
        if not pending:
            return
        low, high, active = pending.pop()
        middle, half = (low + high) / 2, (high - low) / 2
        samples = response(middle + half * _SAMPLES, active)
        coefficients = _TO_COEFFICIENTS @ samples.astype(complex)
        errors = abs(coefficients[-_TAIL:]).max(0)
        tolerance = min(faintest / (high - low), _LOOSEST) * np.maximum(abs(samples).max(0), 0.5)
        done = errors <= tolerance
        resolved = np.flatnonzero(done)
        for first in range(0, len(resolved), _CHANNELS):
            some = resolved[first : first + _CHANNELS]
            # Real products on the two parts side by side are twice as quick as complex ones.
            values = (_TO_FINE @ coefficients.take(some, 1).view(float)).view(complex)
            yield Band(active[some], middle + half * _FINE, values, errors[some])
        if not done.all():
            if half < _NARROWEST * math.hypot(1, middle):
                break
            pending += [(low, middle, active[~done]), (middle, high, active[~done])]
    raise SynthesisError(
        "the frequency response could not be resolved: the closed loop has poles almost on the "
        "boundary of stability, or is so ill-conditioned that rounding hides its response"
    )
