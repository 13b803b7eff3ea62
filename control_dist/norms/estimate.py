"""The H2 norm of a large network, from random probes."""

import math
from numbers import Real

import control as ct
import numpy as np
from scipy.special import ndtr, stdtrit

from .._errors import SynthesisError
from .._progress import Progress, progress_bar
from ..linalg.ragged import Floats
from ..network.conversion import sparse_parts, state_space
from .adi import Decay, Trend
from .drift import corrected_parts, network_drift
from .exact import h2norm

# Probes go through the steps so many at a time. Fewer do not show their own skew.
_BATCH, FEWEST_PROBES = 32, 8
# The skew of the energies where one direction of the inputs has them all: that of χ² with one
# degree of freedom. With this weight, such means miss by three errors once in 200 times.
_MOST_SKEW, _SKEW_WEIGHT = math.sqrt(8), 2.2
# The share of the energy that a sum may lack, which counts in the error. With random impulses it is
# the first number times the tolerance, and with one for each input the second.
_LACK_SAMPLED, _LACK_EXACT = 0.03, 1e-8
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
    stability, and bounds the energy that a sum still lacks, whatever the units of the states.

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
        Its standard error, or 0 with ``inf``. It is widened for the skew of the energies, so that
        under 1% of estimates miss by three times as much. Where one impulse for each input is
        less work than the random ones, the value is exact, and this is 1e-6 of it.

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
            return sampled_norm(decay, system.ninputs, random, bar, rtol)
    if verdict is Trend.UNDECIDED and not small:
        raise SynthesisError(
            f"the response neither grew nor died away in {_MOST_STEPS:,} steps, so some "
            "oscillation is undamped or nearly so; analyze may give a bound, and h2norm the "
            "exact norm if the dense matrices fit"
        )
    value = h2norm(sys, allow_drift=allow_drift) if small else math.inf
    return value, _LEAST_ERROR * value if math.isfinite(value) else 0.0


def sampled_norm(
    decay: Decay,
    ninputs: int,
    random: np.random.Generator,
    bar: Progress,
    rtol: float,
    most_probes: float = math.inf,
) -> tuple[float, float]:
    """The norm of a system that `decay` has shown to be stable, and its standard error.

    Probes are added until that is `rtol` of the norm, or there are `most_probes`. Where one
    impulse for each input is no more work, there is no sampling error.
    """
    energies: Floats = np.zeros(0)
    most_probes, rest = max(most_probes, FEWEST_PROBES), 0.0
    wanted = min(float(_BATCH), most_probes)
    while wanted - len(energies) < ninputs and len(energies) < ninputs:
        signs = random.choice([-1.0, 1.0], (ninputs, int(min(_BATCH, most_probes - len(energies)))))
        more, lack = decay.whole_energies(signs, max(_LACK_SAMPLED * rtol, _LEAST_ERROR), bar)
        energies, rest = np.append(energies, more), rest + lack
        if not 0 < (mean := float(energies.mean())) < math.inf:
            return (math.inf, 0.0) if mean else (0.0, math.sqrt(rest))
        # Taking the root halves a relative error.
        error = (_error_of_mean(energies / mean) + rest / len(energies) / mean) / 2
        if error <= rtol or len(energies) + 1 > most_probes:
            return math.sqrt(mean), math.sqrt(mean) * max(error, _LEAST_ERROR)
        wanted = min(len(energies) * (error / rtol) ** 2, most_probes)
    square = rest = 0.0
    for first in range(0, ninputs, _BATCH):
        impulses = np.eye(ninputs, min(_BATCH, ninputs - first), -first)
        more, lack = decay.whole_energies(impulses, _LACK_EXACT, bar)
        square, rest = square + more.sum(), rest + lack
    if not square < math.inf:
        return math.inf, 0.0
    norm = math.sqrt(square)
    return norm, max(_LEAST_ERROR * norm, math.sqrt(square + rest) - norm)


def _error_of_mean(samples: Floats) -> float:
    """A standard error that the mean exceeds threefold about as rarely as a normal one does.

    The plain one is too small for few samples (Student), and for skewed ones, whose mean and
    spread are low together. The second factor has the form of the Cornish–Fisher term.
    """
    count, spread = len(samples), float(samples.std(ddof=1))
    if not spread:
        return 0.0
    skew = float((((samples - samples.mean()) / spread) ** 3).mean())
    skew = min(max(skew, 0), _MOST_SKEW) if count >= _BATCH else _MOST_SKEW
    student = float(stdtrit(count - 1, ndtr(3))) / 3
    return spread / math.sqrt(count) * student * (1 + _SKEW_WEIGHT * skew / math.sqrt(count))
