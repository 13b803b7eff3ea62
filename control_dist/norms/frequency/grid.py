"""Frequencies between which no peak of a rational function can hide, however narrow.

Let ``θ(ω)`` be the phase lag of the all-pass function with the same poles. A gain whose peak is
`M` at ``θ*`` stays above ``M cos((θ − θ*) / 2)``: this is the Bernstein–Szegő inequality for
rational functions, and a lone resonance attains it. So samples that are close in `θ` bound the
peak, and only the intervals that could still hold it need be halved.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ...linalg.ragged import Floats
from .response import Complexes

# The first samples are this far apart in phase at most, which bounds the peak within 2%.
_FIRST_STEP = math.pi / 4
# So far beyond the fastest pole, a response has reached its limit.
_BEYOND = 1e7
# A flat gain would take samples without end. It gets so many more, and so many for each first one.
_EXTRA, _EXTRA_SHARE = 2000, 2
_MOST_HALVINGS, _CHUNK = 200, 1_000_000
# The inequality is for the highest peak of all, so a band of frequencies gets closer samples.
_BAND_STEP = math.pi / 32

Range: TypeAlias = tuple[float, float]
EVERYWHERE: Range = 0.0, math.inf


def warped(band: Range, period: float) -> Range:
    """A band in radians per unit of time, in the frequencies of the bilinear transform."""
    if not period:
        return band
    low, high = (
        math.tan(edge * period / 2) if edge * period < math.pi else math.inf for edge in band
    )
    return low, high


class AllPass:
    """The phase lag of the all-pass function with these stable poles, conjugates included."""

    def __init__(self, poles: Complexes) -> None:
        self._poles, self._counts = np.unique(poles if len(poles) else [-1.0], return_counts=True)
        self.slowest, self.fastest = float(abs(self._poles).min()), float(abs(self._poles).max())

    def lag(self, frequencies: Floats) -> Floats:
        """The lag at each frequency, in radians."""
        poles = self._poles
        pieces = np.array_split(frequencies, 1 + len(frequencies) * len(poles) // _CHUNK)
        angles = (np.arctan2(some[:, None] - poles.imag, -poles.real) for some in pieces)
        return np.concatenate([2 * angle @ self._counts for angle in angles])

    def delay(self, frequency: float) -> float:
        """The derivative of the lag."""
        return float(-2 * self._poles.real / abs(1j * frequency - self._poles) ** 2 @ self._counts)

    def grid(self, step: float) -> Floats:
        """Frequencies from 0 to far beyond the poles, whose lags are at most `step` apart."""
        at = np.unique([0, self.slowest, self.fastest, _BEYOND * self.fastest])
        lags = self.lag(at)
        for _ in range(_MOST_HALVINGS):
            wide = np.flatnonzero((np.diff(lags) > step) & divisible(at))
            if not len(wide):
                break
            new = between(at[wide], at[wide + 1])
            at, lags = np.insert(at, wide + 1, new), np.insert(lags, wide + 1, self.lag(new))
        return at


def divisible(at: Floats) -> np.ndarray:
    """Which intervals of a grid have room for another number."""
    return np.diff(at) > 4 * np.spacing(at[1:])


def between(low: Floats, high: Floats) -> Floats:
    """A frequency that divides each interval."""
    middle = np.sqrt(low) * np.sqrt(high)
    return np.where(low > 0, np.minimum(middle, 4 * low), high / 2)


class Summit(NamedTuple):
    """The highest gain found, a bound on the peak, its frequency, and whether that is the last."""

    gain: float
    bound: float
    frequency: float
    at_limit: bool


def summit(
    gain: Callable[[Floats], Floats], poles: Complexes, tolerance: float, band: Range = EVERYWHERE
) -> Summit:
    """The peak of the `gain` of a stable rational function, sought to a relative `tolerance`.

    Beside a far higher peak outside the `band`, the bound rests on the fineness of the samples.
    """
    allpass = AllPass(poles)
    at = allpass.grid(_FIRST_STEP if band == EVERYWHERE else _BAND_STEP)
    at = np.unique(np.append(at, band[0]).clip(*band))
    lags, gains, most = allpass.lag(at), gain(at), _EXTRA + (1 + _EXTRA_SHARE) * len(at)
    while True:
        bounds = np.maximum(gains[:-1], gains[1:]) / np.cos(np.minimum(np.diff(lags), math.pi) / 4)
        open_ = np.flatnonzero((bounds > gains.max() * (1 + tolerance)) & divisible(at))
        if not len(open_) or len(at) >= most:
            best = int(gains.argmax())
            at_limit = best == len(at) - 1 and math.isinf(band[1])
            return Summit(
                float(gains[best]), float(bounds.max(initial=gains[best])), at[best], at_limit
            )
        # Half of what is left at most, so that the highest peak is always refined to the end.
        open_ = np.sort(open_[np.argsort(-bounds[open_])[: 1 + (most - len(at)) // 2]])
        new = between(at[open_], at[open_ + 1])
        lags, gains = (
            np.insert(old, open_ + 1, more)
            for old, more in ((lags, allpass.lag(new)), (gains, gain(new)))
        )
        at = np.insert(at, open_ + 1, new)
