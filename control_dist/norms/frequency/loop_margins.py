"""Disk and delay margins of single loops, from the diagonal of the sensitivity `S`.

With ``S = 1 / (1 + L)`` and ``H = S − ½``, the balanced disk margin is ``1 / ‖H‖∞``, as in
`control.disk_margins` without skew. The gain crossovers ``|L| = 1`` are where ``H = j h`` is
imaginary, and there the phase lag from `L` to −1 is ``π − 2 atan(2 h)``.

A sampled loop is swept in the frequency ``ν = tan(ω T / 2)`` of its bilinear transform.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._errors import SynthesisError
from ..._progress import Progress
from ...linalg.blas import blas_for
from ...linalg.ragged import Floats, Ints
from ...network.parts import Parts
from ..adi import Decay, Trend
from ..check import COMPUTED_STATES, dense_system, most_steps, poles
from .grid import AllPass
from .response import (
    Complexes,
    DenseResponse,
    Response,
    SeriesResponse,
    SparseResponse,
    bilinear_poles,
)
from .sweep import Band, sweep

# Up to this size dense solves are the quicker, as they are once this share of entries is filled.
_DENSE_STATES, _DENSE_SHARE = 150, 1 / 8
# The sweep goes this far past the extreme poles, by when the response has reached its limits.
_BEYOND = 1e7
# The widest band, in log frequency, and the damping ratio below which a pole starts a band.
_WIDEST, _LIGHT_DAMPING = 8.0, 1e-3
# A band of a series spans at most this much of the phase of its poles, which its samples resolve.
_BAND_PHASE = 6 * math.pi
# So many channels share a series, which lacks this share of their energy.
_BATCH, _LACK = 64, 1e-26
# A series is trusted if direct solves agree to this much, at so many frequencies.
_AGREEMENT, _CHECKS = 1e-9, 3
# The faintest resonance that the sweep looks for between the poles that guide it.
_FAINTEST = 1e-6
_ROUNDING = 1e-12


class _Plan(NamedTuple):
    """The way to the response of some channels, and the log frequencies that start bands."""

    response: Response
    edges: Floats
    channels: Ints


def disk_and_delay(sensitivity: Parts, bar: Progress) -> tuple[Floats, Floats]:
    """Both margins of each channel of a stable system.

    Input k of `sensitivity` is added to a control, and output k is the sum.
    """
    nodes, count = sensitivity.nodes, sensitivity.nodes.totals["d"]
    period = float(sensitivity.dt or 0)
    peaks, delays = np.zeros(count), np.full(count, np.inf)
    with blas_for(nodes.totals["x"] * (nodes.totals["x"] <= COMPUTED_STATES)):
        for plan in _plans(sensitivity, bar):
            for band in _bands(plan, bar):
                peaks[band.channels] = np.maximum(peaks[band.channels], abs(band.values).max(0))
                np.minimum.at(delays, *_crossovers(band, period))
                if band.places[-1] >= plan.edges[-1] - _ROUNDING:
                    # With |L| > 1 at the highest frequency, the least delay there turns L past −1.
                    high = band.channels[band.values[-1].real < -_noise(band)]
                    delays[high] = np.minimum(delays[high], period)
    with np.errstate(divide="ignore"):
        return 1 / peaks, delays


def _bands(plan: _Plan, bar: Progress) -> Iterator[Band]:
    def balanced(places: Floats, channels: Ints) -> Complexes:
        bar.step("frequencies", len(places))
        return plan.response(1j * np.exp(places), channels) - 0.5

    return sweep(balanced, plan.edges, plan.channels, _FAINTEST)


def _noise(band: Band) -> Floats:
    return band.errors + _ROUNDING * abs(band.values).max(0)


def _crossovers(band: Band, period: float) -> tuple[Ints, Floats]:
    """The channel of each gain crossover in a band, and the delay that takes it to −1."""
    real = band.values.real
    # Where |L| only tends to 1, as at ω = 0 for a lag of unit gain, rounding would cross it.
    distinct = (abs(real) > 100 * _noise(band)).any(0)
    at, column = np.nonzero(((real[:-1] > 0) != (real[1:] > 0)) & distinct)
    before, after = band.values[at, column], band.values[at + 1, column]
    share = before.real / (before - after).real
    h = (before + share * (after - before)).imag
    frequency = np.exp(band.places[at] + share * np.diff(band.places)[at])
    if period:
        frequency = 2 * np.arctan(frequency) / period
    return band.channels[column], 2 * np.arctan2(1, 2 * h) / frequency


def _plans(parts: Parts, bar: Progress) -> Iterator[_Plan]:
    """The cheapest way that is guided by all poles, or by where they can be."""
    nodes, n = parts.nodes, parts.nodes.totals["x"]
    channels = np.arange(nodes.totals["d"])
    if n <= _DENSE_STATES or nodes.matrix.nnz > _DENSE_SHARE * n * n:
        dense = DenseResponse(dense_system(parts))
        yield _Plan(dense, _edges(bilinear_poles(dense.poles, nodes.discrete)), channels)
        return
    decay, direct = Decay(parts, np.random.default_rng(0)), SparseResponse(parts)
    if decay.search(most_steps(parts), bar) is not Trend.DECAYS:
        if n > COMPUTED_STATES:
            raise SynthesisError("the closed loop has poles almost on the boundary of stability")
        yield _Plan(direct, _edges(bilinear_poles(poles(parts), nodes.discrete)), channels)
        return
    for some in np.split(channels, channels[_BATCH::_BATCH]):
        series = SeriesResponse(decay, len(channels), _LACK, bar, some)
        allpass = AllPass(series.poles)
        inner = allpass.grid(_BAND_PHASE)[1:]
        ends = _spaced(inner[0] / _BEYOND, inner[-1])
        points = 1j * np.quantile(inner[:-1], np.linspace(0, 1, _CHECKS))
        check = direct(points, some)
        agrees = (abs(series(points, some) - check) <= _AGREEMENT * (1 + abs(check))).all()
        yield _Plan(series if agrees else direct, np.union1d(ends, np.log(inner[:-1])), some)


def _edges(poles: Complexes) -> Floats:
    if not len(poles):
        return np.arange(2.0)
    rates = abs(poles)
    light = np.log(rates[(poles.imag > 0) & (abs(poles.real) < _LIGHT_DAMPING * rates)])
    return np.union1d(_spaced(rates.min() / _BEYOND, rates.max() * _BEYOND), light)


def _spaced(slowest: float, fastest: float) -> Floats:
    low, high = math.log(slowest), math.log(fastest)
    return np.linspace(low, high, math.ceil((high - low) / _WIDEST) + 1)
