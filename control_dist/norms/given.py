"""Judging a loop on the plant as it was given, with its exact dead times and its exact sampling.

Exact sampling gives a finite model. Dead times do not, so their orders are raised: first until the
approximants are right wherever a loop through them has gain, and then until the figures settle.
Beyond those frequencies the loop gain is below 1 whatever the phases, so ``det(I − M Δ)`` winds no
further, and the model's stability is that of the plant.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._errors import SynthesisError
from ..linalg.blas import blas_for
from ..linalg.dense.realization import Realization
from ..linalg.ragged import Floats, Ints
from ..network.conversion import dense_system
from ..network.delays.pade import HIGHEST_PADE, orders_up_to
from ..network.interconnect.feedback import IllPosedError
from ..network.network import Network
from ..network.origin.finite import HIGHEST_ORDER, closer_models, finite_model
from ..network.origin.raising import opened
from ..network.origin.record import DeadTimes, origin_of
from .check import QUICK_STATES, stability
from .loops import loop_parts

Result = TypeVar("Result")

# Figures have settled when two models agree to this share.
SETTLED = 1e-3
# Estimates are no more precise than this.
ESTIMATES_SETTLED = 0.02
# The loop gains are examined up to these sizes. Beyond them the figures alone decide.
_MOST_STATES = 600
_MOST_DEAD_TIMES = 100
# Neighbouring frequencies differ by this share, and go this far beyond the fastest pole.
_SPACING = 0.05
_BEYOND = 1000
# Poles with less damping get frequencies of their own, at these multiples of their decay rate.
_RESONANT = 0.1
_ACROSS = np.array([-3, -1, -0.3, -0.05, 0.05, 0.3, 1, 3])
# A loop gain may be misjudged by this much, which moves a peak of 2 by 0.4%.
_GAIN_TOLERANCE = 0.002
# A gain from this size on must be followed, or the loop is refused.
_SIGNIFICANT = 0.1
# Other loops count with at most this gain, as if their peak sensitivity were 10.
_OTHER_GAIN = 0.9


def as_given(
    net: Network,
    controllers: Sequence[ct.LTI],
    judge: Callable[[Network], Result],
    figures: Callable[[Result], ArrayLike],
    tolerance: float | None = None,
    most_states: float = math.inf,
) -> Result:
    """What `judge` finds on a finite model that stands for the plant under these controllers.

    The model has the nodes and signals of `net`, and is `net` itself if that remembers nothing.
    Its orders are raised until the `figures` of two results agree to the relative `tolerance`,
    which by default suits its size, or the next would have over `most_states`. Raises ValueError if
    exact sampling is too large, and `SynthesisError` if a loop has gain at frequencies that no
    approximant reaches.
    """
    least = [least_orders(net, K) for K in controllers]
    models = closer_models(net, np.max(least, axis=0) if least else None)
    result = judge(next(models))
    for model in models:
        if model.nstates > most_states:
            break
        previous = result
        result = judge(model)
        if agree(figures(previous), figures(result), tolerance or tolerance_for(net)):
            break
    return result


def interfering(net: Network) -> DeadTimes | None:
    """The dead times of a continuous plant that has several, whose phases can line up."""
    lines = origin_of(net).dead_times
    return lines if len(lines) > 1 and net.isctime() else None


def tolerance_for(net: Network) -> float:
    """The share to which figures of this network are compared. Those of a large one are rougher."""
    return SETTLED if net.nstates <= QUICK_STATES else ESTIMATES_SETTLED


def agree(first: ArrayLike, second: ArrayLike, tolerance: float = SETTLED) -> bool:
    """Whether two sets of figures agree to a relative `tolerance`, or are not finite alike."""
    return bool(np.allclose(first, second, rtol=tolerance, atol=0, equal_nan=True))


def is_stable_as_given(net: Network, K: ct.LTI) -> bool:
    """Whether the loop is shown to be stable on the plant as it was given."""
    return as_given(net, [K], lambda model: _is_stable(model, K), float)


def _is_stable(model: Network, K: ct.LTI) -> bool:
    try:
        return stability(loop_parts(model, K, "", ""), np.random.default_rng(0)).stable
    except IllPosedError:
        return False


def least_orders(net: Network, K: ct.LTI) -> Ints:
    """The orders at which the plant's dead times are right wherever their phase matters."""
    origin = origin_of(net)
    lines = origin.dead_times
    large = len(lines) > _MOST_DEAD_TIMES or net.nstates + K.nstates > _MOST_STATES
    if not lines or large or origin.sampling is not None:
        return lines.orders
    try:
        with blas_for(net.nstates + K.nstates):
            frequencies, gains, radii = _loop_gains(_around_dead_times(net, K, lines), lines.times)
    except (IllPosedError, np.linalg.LinAlgError):
        return lines.orders
    wanted, needed = np.transpose(
        [
            _orders(frequencies * time, own, radii)
            for time, own in zip(lines.times, gains.T, strict=True)
        ]
    )
    if needed.max() <= HIGHEST_ORDER:
        return np.minimum(wanted, HIGHEST_ORDER)
    # Gain at such frequencies nearly always makes the loop unstable, which a lower order shows.
    moderate = np.minimum(wanted, 2 * HIGHEST_PADE)
    if not _is_stable(finite_model(net, moderate), K):
        return moderate
    raise SynthesisError(
        f"the loop through the dead time {lines.times[needed.argmax()]:g} has gain at frequencies "
        "where that turns its phase a hundred times or more, so it cannot be checked, and the "
        "least change of the dead time would alter it; give the controller a filter that rolls off"
    )


def _around_dead_times(net: Network, K: ct.LTI, lines: DeadTimes) -> Realization:
    """The closed loop from what leaves the dead times to what enters them."""
    return opened(dense_system(loop_parts(net, K, "", "")), lines)


def _loop_gains(loop: Realization, times: Floats) -> tuple[Floats, Floats, Floats]:
    """Frequencies, the loop gain through each dead time there, and that of all of them together.

    Each is taken at the worst phases, so it varies only as fast as the rational part does.
    """
    from .frequency.response import DenseResponse  # numba is slow to import

    response = DenseResponse(loop)
    poles = response.poles
    # The frequencies are off round numbers, where undamped poles tend to be.
    low = 0.9973 / times.max()
    high = _BEYOND * max(abs(poles).max(initial=0), 1 / times.min())
    resonant = poles[(poles.imag > low) & (abs(poles.real) < _RESONANT * poles.imag)]
    widths = np.maximum(abs(resonant.real), 1e-6 * resonant.imag)
    frequencies = np.union1d(
        np.geomspace(low, high, int(np.log(high / low) / _SPACING)),
        resonant.imag[:, None] + widths[:, None] * _ACROSS,
    )
    sizes = abs(response(1j * frequencies))
    radii = abs(np.linalg.eigvals(sizes)).max(1)
    scales = np.maximum(radii / _OTHER_GAIN, 1)
    returns = np.linalg.inv(np.eye(len(times)) - sizes / scales[:, None, None])
    return frequencies, 1 - 1 / returns.diagonal(axis1=1, axis2=2), radii


def _orders(angles: Floats, gains: Floats, radii: Floats) -> tuple[int, int]:
    """The order that follows every peak of a loop's `gains`, and that for the significant ones.

    Where the loop can be unstable the phase must be right. Elsewhere it is enough that it makes a
    whole turn near the top of each peak. Far above its band, an approximant of order n still has
    ``2 n² / (ω θ)`` to turn.
    """
    critical = (radii >= 1) & (gains > _SIGNIFICANT)
    needed = int(orders_up_to(angles[critical].max(initial=0) * (1 + _SPACING)))
    wanted = needed
    padded = np.concatenate([[np.inf], gains, [0]])
    tops = (gains > padded[:-2]) & (gains >= padded[2:]) & (gains > _GAIN_TOLERANCE) & ~critical
    for top in np.flatnonzero(tops):
        lower = np.flatnonzero(gains < gains[top] - _GAIN_TOLERANCE)
        start = angles[lower[lower < top].max(initial=-1) + 1]
        end = angles[lower[lower > top].min(initial=len(gains)) - 1]
        order = int(orders_up_to(end))
        if start < end:
            order = min(order, int(np.sqrt(np.pi / (1 / start - 1 / end))) + 1)
        wanted = max(wanted, order)
        if gains[top] > _SIGNIFICANT:
            needed = max(needed, order)
    return wanted, needed
