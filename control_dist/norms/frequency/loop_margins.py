"""The margins of single loops, from the diagonal of the sensitivity `S`.

With ``S = 1 / (1 + L)`` and ``H = S − ½``, the balanced disk margin is ``1 / ‖H‖∞``, as in
`control.disk_margins` without skew. The gain crossovers ``|L| = 1`` are where ``H = j h`` is
imaginary, and there the phase lag from `L` to −1 is ``π − 2 atan(2 h)``. The phase crossovers are
where `H` is real with ``|H| > ½``, and there the gain margin is ``(H + ½) / (H − ½)``.

A sampled loop is swept in the frequency ``ν = tan(ω T / 2)`` of its bilinear transform.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._errors import SynthesisError
from ..._progress import Progress
from ...linalg.blas import blas_for
from ...linalg.ragged import Floats, Ints
from ...network.conversion import dense_system
from ...network.parts import Parts
from ..adi import Decay, Trend
from ..check import COMPUTED_STATES, most_steps, poles
from .response import Complexes, DenseResponse, DiagonalResponse, bilinear_poles
from .sweep import Band, sweep

# Up to this size dense solves are the quicker.
_DENSE_STATES = 150
# So they are once this share of the entries is filled.
_DENSE_SHARE = 1 / 8
# The sweep goes this far past the extreme poles, by when the response has reached its limits.
_BEYOND = 1e7
# The widest band, in log frequency.
_WIDEST = 8.0
# A pole with a lesser damping ratio starts a band.
_LIGHT_DAMPING = 1e-3
# The faintest resonance that the sweep looks for between the poles that guide it.
_FAINTEST = 1e-6
_ROUNDING = 1e-12
# A crossing counts where it stands this many times clear of the sweep's error.
_CLEAR = 100


class LoopMargins(NamedTuple):
    """An entry for each loop. `margins` describes the fields."""

    disk: Floats
    delay: Floats
    gain_margin: Floats
    phase_margin: Floats
    crossover: Floats


class Diagonal(NamedTuple):
    """The diagonal of a stable sensitivity, at values of `s` and for some of its channels.

    `poles` are its poles in `s`, or as many as show where they are. `period` is 0 in continuous
    time. Dense solves have `dense_states`.
    """

    response: Callable[[Complexes, Ints], Complexes]
    poles: Complexes
    nchannels: int
    period: float
    dense_states: int = 0

    def bands(self, channels: Ints, bar: Progress) -> Iterator[Band]:
        """``H = S − ½`` over all frequencies, for these channels."""

        def balanced(places: Floats, some: Ints) -> Complexes:
            bar.step("frequencies", len(places))
            with blas_for(self.dense_states):
                return self.response(1j * np.exp(places), some) - 0.5

        return sweep(balanced, _edges(self.poles), channels, _FAINTEST)

    def frequencies(self, places: Floats) -> Floats:
        """The places of a band, in radians per unit of time."""
        return 2 * np.arctan(np.exp(places)) / self.period if self.period else np.exp(places)


def diagonal_of(sensitivity: Parts, bar: Progress) -> Diagonal:
    """The diagonal of a stable system, whose input k is added to a control and output k the sum."""
    nodes = sensitivity.nodes
    n, count = nodes.totals["x"], nodes.totals["d"]
    period = float(sensitivity.dt or 0)
    if n <= _DENSE_STATES or nodes.matrix.nnz > _DENSE_SHARE * n * n:
        with blas_for(n):
            dense = DenseResponse(dense_system(sensitivity))
        return Diagonal(dense, bilinear_poles(dense.poles, nodes.discrete), count, period, n)
    decay = Decay(sensitivity, np.random.default_rng(0))
    if decay.search(most_steps(sensitivity), bar) is Trend.DECAYS:
        # Steps at these rates leave nothing of any mode, so they are where the poles are.
        guides = -decay.unit * decay.rates
    elif n <= COMPUTED_STATES:
        guides = bilinear_poles(poles(sensitivity), nodes.discrete)
    else:
        raise SynthesisError("the closed loop has poles almost on the boundary of stability")
    return Diagonal(DiagonalResponse(sensitivity), guides, count, period)


def loop_margins(diagonal: Diagonal, bar: Progress) -> LoopMargins:
    """The margins of every channel. Of several crossovers, the nearest to −1 counts."""
    count, edges = diagonal.nchannels, _edges(diagonal.poles)
    peaks = np.zeros(count)
    delays, gains, phases = np.full((3, count), np.inf)
    crossovers = np.full(count, np.nan)
    for band in diagonal.bands(np.arange(count), bar):
        highest = abs(band.values).max(0)
        peaks[band.channels] = np.maximum(peaks[band.channels], highest)
        noise = band.errors + _ROUNDING * highest

        real = band.values.real
        # Where |L| only tends to 1, as at ω = 0 for a lag of unit gain, rounding would cross it.
        distinct = np.maximum(real.max(0), -real.min(0)) > _CLEAR * noise
        columns, places, values = _crossings(band, real, distinct)
        lags = 2 * np.arctan2(1, 2 * values.imag)
        frequencies = diagonal.frequencies(places)
        np.minimum.at(delays, band.channels[columns], lags / frequencies)
        degrees = (np.degrees(lags) + 180) % 360 - 180
        for k, phase, frequency in zip(band.channels[columns], degrees, frequencies, strict=True):
            if abs(phase) < abs(phases[k]):
                phases[k] = phase
                crossovers[k] = frequency

        columns, _, values = _crossings(band, band.values.imag, highest > 0.5 + _CLEAR * noise)
        for end in 0, -1:
            if abs(band.places[end] - edges[end]) <= _ROUNDING:
                # The response is real at both ends of the range of frequencies.
                columns = np.append(columns, np.arange(len(noise)))
                values = np.append(values, band.values[end])
        negative = abs(values.real) > 0.5 + _CLEAR * noise[columns]
        for k, value in zip(band.channels[columns[negative]], values.real[negative], strict=True):
            gains[k] = min(gains[k], (value + 0.5) / (value - 0.5), key=lambda g: abs(math.log(g)))

        if band.places[-1] >= edges[-1] - _ROUNDING:
            # With |L| > 1 at the highest frequency, the least delay there turns L past −1.
            high = band.channels[real[-1] < -noise]
            delays[high] = np.minimum(delays[high], diagonal.period)
    with np.errstate(divide="ignore"):
        return LoopMargins(1 / peaks, delays, gains, phases, crossovers)


def disk_and_delay(sensitivity: Parts, bar: Progress) -> tuple[Floats, Floats]:
    """The disk and delay margins of each channel of a stable sensitivity."""
    return loop_margins(diagonal_of(sensitivity, bar), bar)[:2]


def balanced_curves(
    diagonal: Diagonal, channels: Ints, bar: Progress
) -> list[tuple[Floats, Complexes]]:
    """For each of these channels, rising frequencies and ``S − ½`` at them."""
    pieces: dict[int, list[tuple[Floats, Complexes]]] = {k: [] for k in channels}
    for band in diagonal.bands(np.unique(channels), bar):
        for k, values in zip(band.channels, band.values.T, strict=True):
            pieces[k].append((diagonal.frequencies(band.places), values))
    curves = []
    for k in channels:
        frequencies, values = zip(*sorted(pieces[k], key=lambda piece: piece[0][0]), strict=True)
        curves.append((np.concatenate(frequencies), np.concatenate(values)))
    return curves


def _crossings(band: Band, signed: Floats, wanted: np.ndarray) -> tuple[Ints, Floats, Complexes]:
    """The column, place and value wherever one of the `wanted` columns of `signed` changes sign."""
    columns = np.flatnonzero(wanted)
    positive = (signed > 0)[:, columns]
    at, which = np.nonzero(positive[:-1] != positive[1:])
    columns = columns[which]
    share = signed[at, columns] / (signed[at, columns] - signed[at + 1, columns])
    before, after = band.values[at, columns], band.values[at + 1, columns]
    places = band.places[at] + share * np.diff(band.places)[at]
    return columns, places, before + share * (after - before)


def _edges(poles: Complexes) -> Floats:
    """The log frequencies that start bands."""
    if not len(poles):
        return np.arange(2.0)
    rates = abs(poles)
    light = np.log(rates[(poles.imag > 0) & (abs(poles.real) < _LIGHT_DAMPING * rates)])
    low, high = math.log(rates.min() / _BEYOND), math.log(rates.max() * _BEYOND)
    return np.union1d(np.linspace(low, high, math.ceil((high - low) / _WIDEST) + 1), light)
