"""The peak over frequency of a system's gain, at any size."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import control as ct
import numpy as np

from ..._errors import SynthesisError
from ..._progress import Progress
from ...linalg.blas import blas_for
from ...linalg.dense.poles import poles_of
from ...linalg.ragged import Floats
from ...network.conversion import dense_system
from ...network.parts import Parts
from ..adi import Decay, Trend
from ..check import (
    COMPUTED_SIGNALS,
    COMPUTED_STATES,
    QUICK_STATES,
    fits_dense,
    most_steps,
)
from ..exact import ROUNDING_ALLOWANCE, is_stable
from ..hinf import peak_gain
from .grid import EVERYWHERE, Range, summit, warped
from .profile import Weight
from .response import (
    Complexes,
    DenseResponse,
    Response,
    SeriesResponse,
    SparseResponse,
    bilinear_poles,
)
from .structured import StructuredGain

# The most inputs, and entries of the transfer matrix, that sparse solves take.
MOST_INPUTS, MOST_ENTRIES = 128, 128 * 128
# The share of the energy that the series may lack. A weight can magnify what is left.
_LACK, _LACK_WEIGHTED = 1e-16, 1e-26
_TOLERANCE, _TOLERANCE_STRUCTURED = 1e-7, 1e-5
# A peak is trusted if a direct solve at its frequency agrees to this share.
_AGREEMENT = 1e-5
_CHUNK = 2_000_000


class PeakGain(NamedTuple):
    """The peak, a bound on it, its frequency in radians per unit of time, and what they rest on.

    'computed' is from the poles of dense matrices. With 'estimated', where the poles can be is
    known from random states, which miss one once in 10⁸ times. With None nothing could be shown.
    A system that is not stable has an infinite peak, and NaN for its frequency.
    """

    value: float = math.inf
    bound: float = math.inf
    frequency: float = math.nan
    evidence: str | None = None


class _Route(NamedTuple):
    """A `quick` response with these poles in `s`, and a `direct` one to check it by."""

    quick: Response
    direct: Response
    poles: Complexes
    evidence: str


def peak_fits(nstates: int, ninputs: int, noutputs: int) -> bool:
    """Whether `checked_peak` takes a system of this size."""
    few = ninputs <= MOST_INPUTS and ninputs * noutputs <= MOST_ENTRIES
    return few or (nstates <= COMPUTED_STATES and ninputs + noutputs <= COMPUTED_SIGNALS)


def checked_peak(
    parts: Parts,
    random: np.random.Generator,
    bar: Progress | None = None,
    *,
    profile: ct.LTI | None = None,
    offset: float = 0.0,
    structured: bool = False,
    band: Range = EVERYWHERE,
) -> PeakGain:
    """The peak of the largest singular value of ``(G − offset I) / |profile|``, within a `band`.

    If `structured`, it is the peak of `μ` for a complex change in each channel. Raises ValueError
    unless `peak_fits`.
    """
    totals, discrete = parts.nodes.totals, parts.nodes.discrete
    n, shape = totals["x"], (totals["z"] + totals["y"], totals["d"] + totals["u"])
    if not peak_fits(n, shape[1], shape[0]):
        raise ValueError(
            f"the peak gain from {shape[1]:,} inputs to {shape[0]:,} outputs needs dense matrices, "
            f"which {n:,} states are too many for; choose at most {MOST_INPUTS} of each"
        )
    bar, period = bar or Progress(), float(parts.dt or 1) * discrete
    try:
        with blas_for(0 if n > COMPUTED_STATES else n):
            if n > QUICK_STATES and peak_fits(COMPUTED_STATES + 1, shape[1], shape[0]):
                decay = Decay(parts, random)
                if (trend := decay.search(most_steps(parts), bar)) is Trend.PERSISTS:
                    return PeakGain(evidence="estimated")
                if trend is Trend.DECAYS:
                    lack = _LACK if profile is None else _LACK_WEIGHTED
                    series = SeriesResponse(decay, shape[1], lack, bar)
                    route = _Route(series, SparseResponse(parts), series.poles, "estimated")
                    return _searched(route, shape, period, profile, offset, structured, band)
            if not fits_dense(parts):
                return PeakGain()
            system = dense_system(parts)
            if not is_stable(system, False):
                return PeakGain(evidence="computed")
            poles = poles_of(system.A)
            if profile is None and not structured and band == EVERYWHERE:
                shifted = replace(system, D=system.D - offset * np.eye(*shape))
                value, bound, frequency = peak_gain(shifted, poles)
                return PeakGain(value, bound, _in_radians(frequency, period), "computed")
            dense = DenseResponse(system)
            route = _Route(dense, dense.eliminated, bilinear_poles(poles, discrete), "computed")
            return _searched(route, shape, period, profile, offset, structured, band)
    except (SynthesisError, np.linalg.LinAlgError):
        return PeakGain()


def _searched(
    route: _Route,
    shape: tuple[int, int],
    period: float,
    profile: ct.LTI | None,
    offset: float,
    structured: bool,
    band: Range,
) -> PeakGain:
    if not shape[0] * shape[1]:
        return PeakGain(0.0, 0.0, 0.0, route.evidence)
    weight = None if profile is None else Weight(profile, route.poles, period)
    poles = route.poles if weight is None else np.append(route.poles, weight.poles)

    def matrices(response: Response, frequencies: Floats) -> Complexes:
        values = response(1j * frequencies) - offset * np.eye(*shape)
        return values if weight is None else values * weight.bounded(frequencies)[:, None, None]

    def gain_of(response: Response) -> Callable[[Floats], Floats]:
        size = StructuredGain() if structured else _largest_singular_values

        def gain(frequencies: Floats) -> Floats:
            pieces = np.array_split(frequencies, 1 + len(frequencies) * math.prod(shape) // _CHUNK)
            return np.concatenate([size(matrices(response, at)) for at in pieces if len(at)])

        return gain

    tolerance = _TOLERANCE_STRUCTURED if structured else _TOLERANCE
    band = warped(band, period)
    top = summit(gain_of(route.quick), poles, tolerance, band)
    at = np.array([top.frequency])
    found, check = matrices(route.quick, at), matrices(route.direct, at)
    error = float(_largest_singular_values(found - check)[0] / (abs(check).max() or 1.0))
    if not error <= _AGREEMENT:
        top, error = summit(gain_of(route.direct), poles, tolerance, band), 0.0
    factor = 1.0 if weight is None or not top.gain else weight.restored(top.frequency)
    frequency = _in_radians(math.inf if top.at_limit else top.frequency, period)
    bound = top.bound * factor * (1 + ROUNDING_ALLOWANCE + error)
    return PeakGain(top.gain * factor, bound, frequency, route.evidence)


def _largest_singular_values(matrices: Complexes) -> Floats:
    return np.linalg.svd(matrices, compute_uv=False)[:, 0]


def _in_radians(frequency: float, period: float) -> float:
    return 2 * math.atan(frequency) / period if period else float(frequency)
