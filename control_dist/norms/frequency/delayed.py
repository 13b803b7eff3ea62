"""The peak gain of a small loop with several dead times, from their exact phases.

Where such a loop has gain over many turns of the phases, its peak lies where they happen to line
up. No approximant of a practical order finds that place.
"""

import math
from collections.abc import Callable

import numpy as np

from ...linalg.blas import blas_for
from ...linalg.dense.realization import Realization
from ...linalg.ragged import Floats
from ...network.conversion import dense_system
from ...network.origin.raising import can_be_opened, is_faithful, opened, opened_size
from ...network.origin.record import DeadTimes
from ...network.parts import Parts
from .peak import PeakGain
from .response import Complexes, DenseResponse

# From frequencies and the matrices there to the gains. No gain may fall as an entry's size grows.
Gain = Callable[[Floats, Complexes], Floats]

# The frequencies that are tried, times the square of the size of the loop.
_WORK = 1e7
# A first grid has this spacing, from this ω θ on, to this far beyond the fastest pole.
_SPACING = 0.05
_LOWEST = 1e-4
_BEYOND = 1000
# Between its points the longest dead time turns by this angle from one frequency to the next.
_ANGLE = 0.15
# So many of the highest maxima are closed in on, so many times.
_MAXIMA = 40
_ZOOMS = 5
# A peak is found to this share.
_TOLERANCE = 1e-4


def worst_loop(frequencies: Floats, matrices: Complexes) -> Floats:
    """The largest size on each diagonal."""
    return abs(matrices.diagonal(axis1=1, axis2=2)).max(1)


def delayed_peak(
    loop: Parts,
    lines: DeadTimes,
    gain: Gain,
    band: tuple[float, float] = (0.0, math.inf),
    offset: float = 0.0,
) -> PeakGain:
    """The peak `gain` of ``loop − offset I`` within a `band`, whether or not the loop is stable.

    It is infinite where it cannot be found: if the loop is large, or uses its approximants' states
    for more than the dead times.
    """
    totals = loop.nodes.totals
    signals = sum(totals[kind] for kind in "duzy")
    if not can_be_opened(totals["x"], signals, lines):
        return PeakGain()
    with blas_for(totals["x"]):
        system = dense_system(loop)
        around = opened(system, lines)
        if not is_faithful(around, system, lines):
            return PeakGain()
        response = _DelayedResponse(around, system, lines, offset)
        coarse = response.grid(band)
        most = int(_WORK / opened_size(totals["x"], signals, lines) ** 2)
        at, complete = _frequencies(response, gain, coarse, most)
        value, frequency = _highest(lambda some: gain(some, response(some)), at)
    return PeakGain(
        value, value * (1 + _TOLERANCE), frequency, "computed" if complete else "estimated"
    )


class _DelayedResponse:
    """The frequency response of `system`, from what lies `around` its dead times."""

    def __init__(
        self, around: Realization, system: Realization, lines: DeadTimes, offset: float
    ) -> None:
        self._offset = offset * np.eye(*system.D.shape)
        self._modelled_poles: Complexes = np.linalg.eigvals(system.A).astype(complex)
        self._around = DenseResponse(around)
        self.lines = lines

    def __call__(self, frequencies: Floats) -> Complexes:
        phases = np.exp(-1j * frequencies[:, None] * self.lines.times)
        return self._closed(self._blocks(frequencies), phases)

    def _blocks(self, frequencies: Floats) -> Complexes:
        values = self._around(1j * frequencies)
        values[:, len(self.lines) :, len(self.lines) :] -= self._offset
        return values

    def _closed(self, values: Complexes, phases: Complexes) -> Complexes:
        count = len(self.lines)
        delayed = values[:, :, :count] * phases[:, None]
        entering = np.linalg.solve(np.eye(count) - delayed[:, :count], values[:, :count, count:])
        return values[:, count:, count:] + delayed[:, count:] @ entering

    def envelope(self, gain: Gain, frequencies: Floats) -> Floats:
        """A bound on the gain, whatever the phases."""
        sizes = abs(self._blocks(frequencies))
        count = len(self.lines)
        small = abs(np.linalg.eigvals(sizes[:, :count, :count])).max(1) < 1
        phases = np.repeat(1.0 * small[:, None], count, 1)
        return np.where(small, gain(frequencies, self._closed(sizes, phases)), math.inf)

    def grid(self, band: tuple[float, float]) -> Floats:
        """Frequencies that follow the rational part, with the resonances of the model."""
        times = self.lines.times
        poles = np.append(self._around.poles, self._modelled_poles)
        high = min(band[1], _BEYOND * abs(poles).max())
        low = band[0] or min(_LOWEST / times.max(), _LOWEST * high)
        spaced = np.geomspace(low, high, int(abs(math.log(high / low)) / _SPACING) + 2)
        # The points are just off the poles, since those of the opened loop can be undamped.
        resonances = (1 + _TOLERANCE**2) * poles.imag
        return np.union1d(spaced, resonances[(low < resonances) & (resonances < high)])


def _frequencies(
    response: _DelayedResponse, gain: Gain, coarse: Floats, most: int
) -> tuple[Floats, bool]:
    """The grid, filled in wherever the peak may be; and whether the `most` points sufficed."""
    least = gain(coarse, response(coarse)).max()
    envelope = response.envelope(gain, coarse)
    bounds = np.maximum(envelope[:-1], envelope[1:])
    counts = np.ceil(np.diff(coarse) * response.lines.times.max() / _ANGLE)
    wanted = np.flatnonzero((bounds > least * (1 + _TOLERANCE)) & (counts > 1))
    # Among intervals whose bounds are within a hundredth, the narrow ones come first.
    wanted = wanted[np.argsort(-np.round(np.log(bounds[wanted]), 2), kind="stable")]
    taken = wanted[counts[wanted] <= most]
    taken = taken[np.cumsum(counts[taken]) <= most]
    filled = [np.linspace(coarse[k], coarse[k + 1], int(counts[k]) + 1)[1:-1] for k in taken]
    return np.unique(np.concatenate([coarse, *filled])), len(taken) == len(wanted)


def _highest(gain: Callable[[Floats], Floats], at: Floats) -> tuple[float, float]:
    """The highest gain around the highest maxima on a grid, and its frequency."""
    gains = np.concatenate([gain(some) for some in np.array_split(at, len(at) // 2000 + 1)])
    padded = np.pad(gains, 1)
    tops = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]))
    tops = tops[np.argsort(-gains[tops])[:_MAXIMA]]
    low = at[np.maximum(tops - 1, 0)]
    high = at[np.minimum(tops + 1, len(at) - 1)]
    best = gains[tops[0]], at[tops[0]]
    rows = np.arange(len(tops))
    for _ in range(_ZOOMS):
        points = np.linspace(low, high, 9, axis=1)
        values = gain(points.ravel()).reshape(points.shape)
        best = max(best, (values.max(), points.flat[values.argmax()]))
        middle = np.clip(values.argmax(1), 1, 7)
        low = points[rows, middle - 1]
        high = points[rows, middle + 1]
    return float(best[0]), float(best[1])
