"""The last word on a closed loop of any size: whether it is stable, and its H2 norm.

A small loop is judged by dense equations and their residuals, and a large one by ADI steps with
pivoted factors, on random states of its own. Neither shares a number with a search.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import SynthesisError
from .._progress import Progress
from ..linalg.blas import blas_for
from ..linalg.dense.lyapunov import margins
from ..linalg.dense.poles import poles_of
from ..linalg.dense.realization import Realization
from ..network.conversion import dense_system
from ..network.interconnect.feedback import IllPosedError
from ..network.parts import Parts
from .adi import Decay, Trend
from .estimate import FEWEST_PROBES, sampled_norm
from .exact import is_stable, norm_and_bound

# Up to these sizes dense equations take seconds.
COMPUTED_STATES, COMPUTED_SIGNALS = 1500, 5000
# Up to this size they are about as quick as sparse steps.
QUICK_STATES = 200
# The dense norm takes about as long as so many products of matrices of its size.
_PRODUCTS = 120
# Work of up to so many seconds is done whatever the deadline.
_GRACE = 0.4
_STANDARD_ERRORS = 4
# Probes are added until the norm's standard error is this share of it.
_MOST_PROBES, _PRECISION = 256, 0.003
# A probe takes about this share of the time that showing stability took.
_PROBE_SHARE = 0.15
_MOST_STEPS, _STEPS_BEFORE_DENSE = 40_000, 2000


class Checked(NamedTuple):
    """A norm, an upper bound on it, and what they rest on.

    With 'computed' the bound covers rounding. With 'estimated' it is four standard errors above
    the value. With None nothing could be shown, and both are infinite.
    """

    value: float = math.inf
    bound: float = math.inf
    evidence: str | None = None


class Stability(NamedTuple):
    """Whether a system was shown to be stable, and how.

    'computed' is from dense equations. 'estimated' is from random states, which miss an unstable
    mode once in 10¹⁵ times. None means that neither could tell.
    """

    stable: bool
    evidence: str | None


def checked_h2(
    parts: Parts,
    random: np.random.Generator,
    bar: Progress | None = None,
    deadline: float = math.inf,
) -> Checked:
    """The H2 norm from all inputs to all outputs, which is infinite unless shown to be stable.

    A `deadline`, by `time.monotonic`, may turn the dense norm into an estimate, and leave that
    fewer probes and so a wider bound. Stability is never cut short.
    """
    return checked_norm(parts, random, bar, deadline, lambda system: system, Decay)


def checked_norm(
    parts: Parts,
    random: np.random.Generator,
    bar: Progress | None,
    deadline: float,
    dense: Callable[[Realization], Realization],
    steps: type[Decay],
) -> Checked:
    """`checked_h2` of a system with the same poles, which `dense` makes or `steps` sums."""
    bar, totals = bar or Progress(), parts.nodes.totals
    ninputs = totals["d"] + totals["u"]
    try:
        if fits_dense(parts) and _has_time(totals["x"], deadline):
            return Checked(*norm_and_bound(dense(dense_system(parts))), "computed")
        began, decay = time.monotonic(), steps(parts, random)
        if decay.feeds_through(random):
            return Checked(evidence="computed")
        trend = decay.search(most_steps(parts), bar)
        if trend is Trend.UNDECIDED and fits_dense(parts):
            return Checked(*norm_and_bound(dense(dense_system(parts))), "computed")
    except (IllPosedError, SynthesisError, np.linalg.LinAlgError):
        return Checked()
    if trend is not Trend.DECAYS:
        return Checked(evidence="estimated" if trend is Trend.PERSISTS else None)
    now = time.monotonic()
    affordable = max(deadline - now, _GRACE) / (_PROBE_SHARE * (now - began) + 1e-9)
    probes = max(min(_MOST_PROBES, affordable), FEWEST_PROBES)
    # With no tolerance, inputs that are fewer than the probes get an impulse each.
    rtol = 1e-12 if ninputs <= probes else _PRECISION
    value, error = sampled_norm(decay, ninputs, random, bar, rtol, probes)
    return Checked(value, value + _STANDARD_ERRORS * error, "estimated")


def stability(parts: Parts, random: np.random.Generator, bar: Progress | None = None) -> Stability:
    """Whether every mode is stable, even one that no input reaches and no output sees."""
    n, free = parts.nodes.totals["x"], free_parts(parts)
    try:
        if n > QUICK_STATES:
            trend = Decay(free, random).search(most_steps(free), bar or Progress())
            if trend is not Trend.UNDECIDED:
                return Stability(trend is Trend.DECAYS, "estimated")
            if n > COMPUTED_STATES:
                return Stability(False, None)
        return Stability(is_stable(dense_system(free), False), "computed")
    except IllPosedError:
        return Stability(False, "computed")
    except (SynthesisError, np.linalg.LinAlgError):
        return Stability(False, None)


def poles(parts: Parts) -> np.ndarray:
    """All poles, in `z` for a sampled system. Time grows with the cube of their number."""
    with blas_for(parts.nodes.totals["x"]):
        return poles_of(dense_system(free_parts(parts)).A).astype(complex)


def worst_pole(parts: Parts, random: np.random.Generator) -> complex | None:
    """The least stable pole of a system that is not stable, or None if it is ill-posed.

    Beyond `COMPUTED_STATES` it is an estimate of one pole that is not stable.
    """
    try:
        if parts.nodes.totals["x"] <= COMPUTED_STATES:
            found = poles(parts)
            pole = found[margins(found, parts.nodes.discrete).argmin()]
            return complex(pole.real, abs(pole.imag))
        decay = Decay(free_parts(parts), random)
        decay.search(_MOST_STEPS, Progress())
        return decay.lasting_pole()
    except (ValueError, np.linalg.LinAlgError):
        return None


def fits_dense(parts: Parts) -> bool:
    """Whether dense equations of this system take no more than seconds."""
    totals = parts.nodes.totals
    signals = sum(totals[kind] for kind in "duzy")
    return totals["x"] <= COMPUTED_STATES and signals <= COMPUTED_SIGNALS


def most_steps(parts: Parts) -> int:
    """The ADI steps that a system gets: fewer where dense equations can take over."""
    return _STEPS_BEFORE_DENSE if fits_dense(parts) else _MOST_STEPS


def free_parts(parts: Parts) -> Parts:
    """The system without inputs and outputs."""
    nodes, none = parts.nodes, np.zeros(len(parts.nodes), np.int64)
    own = nodes.own | dict.fromkeys("duzy", none)
    free = replace(nodes, matrix=nodes.part("xo", "xs"), own=own)
    return Parts.plain(free, parts.dt, parts.names)


def _has_time(nstates: int, deadline: float) -> bool:
    """Whether the dense norm would be done by `deadline`, going by the time of a small product."""
    if nstates <= QUICK_STATES or math.isinf(deadline):
        return True
    square, seconds = np.ones((QUICK_STATES, QUICK_STATES)), []
    with blas_for(QUICK_STATES):
        for _ in range(3):
            began = time.perf_counter()
            square @ square
            seconds.append(time.perf_counter() - began)
    needed = _PRODUCTS * min(seconds) * (nstates / QUICK_STATES) ** 3
    return needed < max(deadline - time.monotonic(), _GRACE)
