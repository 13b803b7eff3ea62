"""Disk and delay margins of single loops, from the diagonal of the sensitivity `S`.

With ``S = 1 / (1 + L)`` and ``H = S − ½``, the balanced disk margin is ``1 / ‖H‖∞``, as in
`control.disk_margins` without skew. The gain crossovers ``|L| = 1`` are where ``H = j h`` is
imaginary, and there the phase lag from `L` to −1 is ``π − 2 atan(2 h)``.

A sampled loop is swept in the frequency ``ν = tan(ω T / 2)`` of its bilinear transform.
"""

import math

import numpy as np

from ..._progress import Progress
from ...linalg.blas import blas_for
from ...linalg.dense.realization import Realization
from ...linalg.ragged import Floats, Ints
from ...network.parts import Parts
from .response import Complexes, DenseDiagonal, Diagonal, SparseDiagonal
from .sweep import Band, sweep

# Up to the first size dense solves are the quicker. Up to the second, the poles are computed.
_DENSE_STATES, _STATES_WITH_POLES = 150, 1500
# They are also the quicker once this share of the entries is filled.
_DENSE_SHARE = 1 / 8
# The sweep goes this far past the extreme poles, by when the response has reached its limits.
_BEYOND = 1e7
# Without the poles: the slowest that working precision tells from zero, over the fastest.
_SLOWEST = 1e-14
# The widest band, in log frequency, and the damping ratio below which a pole starts a band.
_WIDEST, _LIGHT_DAMPING = 8.0, 1e-3
# The faintest resonance that the sweep looks for, when the poles guide it and when they do not.
_FAINTEST, _FAINTEST_UNGUIDED = 1e-6, 1e-8
_ROUNDING = 1e-12


def disk_and_delay(sensitivity: Parts, channels: Ints, bar: Progress) -> tuple[Floats, Floats]:
    """Both margins of each of the distinct `channels` of a stable system.

    Input k of `sensitivity` is added to control k, and output k is the sum.
    """
    nodes, count = sensitivity.nodes, sensitivity.nodes.totals["d"]
    period = float(sensitivity.dt or 0)
    peaks, delays = np.zeros(count), np.full(count, np.inf)
    with blas_for(nodes.totals["x"]):
        diagonal, edges, faintest = _plan(sensitivity)

        def balanced(places: Floats, channels: Ints) -> Complexes:
            bar.step("frequencies", len(places))
            s = 1j * np.exp(places)
            return diagonal((1 + s) / (1 - s) if period else s, channels) - 0.5

        for band in sweep(balanced, edges, channels, faintest):
            peaks[band.channels] = np.maximum(peaks[band.channels], abs(band.values).max(0))
            np.minimum.at(delays, *_crossovers(band, period))
            if band.places[-1] >= edges[-1] - _ROUNDING:
                # With |L| > 1 at the highest frequency, the least delay there is turns L past −1.
                high = band.channels[band.values[-1].real < -_noise(band)]
                delays[high] = np.minimum(delays[high], period)
    with np.errstate(divide="ignore"):
        return 1 / peaks[channels], delays[channels]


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


def _plan(parts: Parts) -> tuple[Diagonal, Floats, float]:
    """The cheaper way to the response, the log frequencies that start bands, and the tolerance."""
    nodes, n = parts.nodes, parts.nodes.totals["x"]
    if not n:
        D = parts.wiring.sparse()[parts.order["z"]][:, parts.order["d"]].diagonal()
        return lambda points, at: np.tile(D[at], (len(points), 1)), np.arange(2.0), _FAINTEST
    dense = n <= _DENSE_STATES or nodes.matrix.nnz > _DENSE_SHARE * n * n
    if not dense and n > _STATES_WITH_POLES:
        fastest = 1 / _SLOWEST if nodes.discrete else _BEYOND * _fastest_rate(parts)
        slowest = _SLOWEST if nodes.discrete else _SLOWEST * fastest / _BEYOND
        return SparseDiagonal(parts), _spaced(slowest, fastest), _FAINTEST_UNGUIDED
    diagonal: Diagonal
    if dense:
        lumped = parts.wiring.dense()[np.ix_(parts.positions("xz"), parts.positions("xd"))]
        diagonal = schur = DenseDiagonal(Realization.split(lumped, n, nodes.discrete))
        poles = schur.poles
    else:
        diagonal = SparseDiagonal(parts)
        poles = np.linalg.eigvals(parts.wiring.sparse(slice(n))[:n].toarray())
    if nodes.discrete:
        poles = (poles - 1) / np.where(poles == -1, _SLOWEST, poles + 1)
    rates = np.maximum(abs(poles), _SLOWEST * abs(poles).max())
    light = np.log(rates[(poles.imag > 0) & (abs(poles.real) < _LIGHT_DAMPING * rates)])
    edges = np.union1d(_spaced(rates.min() / _BEYOND, rates.max() * _BEYOND), light)
    return diagonal, edges, _FAINTEST


def _spaced(slowest: float, fastest: float) -> Floats:
    low, high = math.log(slowest), math.log(fastest)
    return np.linspace(low, high, math.ceil((high - low) / _WIDEST) + 1)


def _fastest_rate(parts: Parts) -> float:
    """About the largest modulus of a pole, by power iteration."""
    n, none = parts.nodes.totals["x"], np.zeros(parts.nodes.totals["d"])
    x, growths = np.random.default_rng(0).normal(size=n), []
    for _ in range(16):
        x = parts.wiring.apply(np.append(x, none))[:n]
        growths.append(abs(x).max())
        x /= growths[-1]
    # The first steps only forget the starting vector, which depends on the units.
    return math.exp(np.log(growths[4:]).mean())
