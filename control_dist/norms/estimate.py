"""The H2 norm of a large network, from random probes."""

import math
from numbers import Real

import control as ct
import numpy as np

from .._errors import SynthesisError
from .._progress import Progress, progress_bar
from ..linalg.ragged import Floats
from ..network.conversion import sparse_parts, state_space
from .adi import Decay, Trend
from .drift import corrected_parts, network_drift
from .exact import h2norm

# With this many samples, Student's t lies within three standard errors 99% of the time.
_BATCH = 16
# The least relative error ever claimed. It covers rounding and the end of the response.
_LEAST_ERROR = 1e-6
# Up to this size the exact norm takes seconds, and settles what stepping cannot.
_EXACT_STATES = 1500
_MOST_STEPS, _STEPS_BEFORE_EXACT = 40_000, 400


def estimate_h2norm(
    sys: ct.StateSpace | ct.TransferFunction,
    *,
    rtol: float = 0.01,
    seed: int | np.random.Generator | None = 0,
    allow_drift: bool = False,
    progress: bool | None = None,
) -> tuple[float, float]:
    """Estimate the H2 norm of a system, in time that grows linearly with the network.

    The square of the norm is the mean energy of the response to an impulse `d` of random
    signs: ``E[dᵀ (Bᵀ X B + Dᵀ D) d]``, where `X` is the observability Gramian. Each energy is
    summed by the ADI iteration, whose shifts follow the poles, so that slow and stiff systems
    take few steps. A random initial state must first die away under the same steps. That shows
    stability, and that no slow mode is cut short, however weakly it is excited.

    Parameters
    ----------
    sys : Network, StateSpace or TransferFunction
        The system, from all its inputs to all its outputs. ``dt=None`` counts as continuous time.
    rtol : float, optional
        Impulses are added until the standard error is this share of the value. At least 1e-6.
    seed : int, numpy.random.Generator or None, optional
        The source of the random numbers. None draws new ones at each call.
    allow_drift : bool, optional
        Leave out the modes on the boundary of stability that no output observes, such as a common
        angle. An unstable mode always counts.
    progress : bool, optional
        Whether to show a progress bar. By default long work does, at a terminal or in a notebook.

    Returns
    -------
    value : float
        The estimate. It is ``inf`` if the system is unstable, or continuous with ``D ≠ 0``.
    standard_error : float
        Its standard error, or 0 with ``inf``. Where one impulse for each input is less work than
        the random ones, the value is exact, and this is 1e-6 of it.

    Raises
    ------
    TypeError, ValueError
        If `sys` is not a linear system, or `rtol` is out of range.
    SynthesisError
        If a system of over 1,500 states has oscillations that neither grow nor die away within
        40,000 steps, as when many modes have a damping ratio below about 5e-4.

    Examples
    --------
    >>> net = cd.models.cycle(100)
    >>> closed = net.lft(cd.h2syn(net))
    >>> value, error = cd.estimate_h2norm(closed, rtol=0.01, seed=0)
    >>> abs(value - cd.h2norm(closed)) < 3 * error <= 0.03 * value
    True
    """
    if not isinstance(rtol, Real) or not _LEAST_ERROR <= rtol < math.inf:
        raise ValueError(f"rtol must be a finite number of at least {_LEAST_ERROR}, not {rtol!r}")
    system = state_space(sys)
    parts, random = sparse_parts(system), np.random.default_rng(seed)
    if allow_drift:
        parts = corrected_parts(parts, network_drift(parts).correction)
    small = system.nstates <= _EXACT_STATES
    with progress_bar("H2 estimate", progress) as bar:
        decay = Decay(parts, random)
        if decay.feeds_through(random):
            return math.inf, 0.0
        verdict = decay.search(_STEPS_BEFORE_EXACT if small else _MOST_STEPS, bar)
        if verdict is Trend.DECAYS:
            return _sampled(decay, system.ninputs, rtol, random, bar)
    if verdict is Trend.UNDECIDED and not small:
        raise SynthesisError(
            f"the response neither grew nor died away in {_MOST_STEPS:,} steps, so some "
            "oscillation is undamped or nearly so; analyze may give a bound, and h2norm the "
            "exact norm if the dense matrices fit"
        )
    value = h2norm(sys, allow_drift=allow_drift) if small else math.inf
    return value, _LEAST_ERROR * value if math.isfinite(value) else 0.0


def _sampled(
    decay: Decay, ninputs: int, rtol: float, random: np.random.Generator, bar: Progress
) -> tuple[float, float]:
    """The norm and its standard error, from as many impulses as `rtol` needs."""
    energies: Floats = np.zeros(0)
    remaining = float(_BATCH)
    while remaining < ninputs and len(energies) < ninputs:
        signs = random.choice([-1.0, 1.0], (ninputs, _BATCH))
        energies = np.append(energies, decay.energies(signs, bar))
        mean = float(energies.mean())
        if not mean:
            return 0.0, 0.0
        # Taking the root halves a relative error.
        error = float(np.std(energies / mean, ddof=1)) / math.sqrt(len(energies)) / 2
        if error <= rtol:
            return math.sqrt(mean), math.sqrt(mean) * max(error, _LEAST_ERROR)
        remaining = len(energies) * ((error / rtol) ** 2 - 1)
    square = sum(
        decay.energies(np.eye(ninputs, min(_BATCH, ninputs - first), -first), bar).sum()
        for first in range(0, ninputs, _BATCH)
    )
    return math.sqrt(square), _LEAST_ERROR * math.sqrt(square)
