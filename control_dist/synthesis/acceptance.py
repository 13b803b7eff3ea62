"""The last checks of `h2syn` and `hinfsyn`: on the plant as it was given, and against no control.

A certificate is for the model, and its bound can be far above the norm. So a certified controller
can still be one that nobody should install.
"""

import math
from typing import NamedTuple

import numpy as np

from .._errors import SynthesisError
from ..controllers.controller import Controller
from ..network.conversion import as_network
from ..network.interconnect.feedback import IllPosedError
from ..network.network import Network, parts_of
from ..network.origin.finite import finite_model
from ..network.origin.record import origin_of
from ..network.parts import Parts
from ..norms.check import QUICK_STATES, checked_h2, fits_dense
from ..norms.drift import network_drift
from ..norms.given import as_given
from ..norms.loops import loop_parts
from .open_loop import MOST_RATIO, Excess, excess, open_loop
from .request import Request

# The norm on the plant as it was given may be this many times gamma.
_MOST_OVER_GAMMA = 1.1
_TUNING = {"h2": "h2tune(net)", "hinf": "tune(net, goals.Gain())"}


class _Remembered(NamedTuple):
    """The finite model that stands for the plant, and the loop's norm on it."""

    model: Network
    norm: float


def require_checkable(request: Request) -> None:
    """Raise ValueError, before any work is spent, if the plant is too large to check on."""
    sampling = origin_of(request.plant).sampling
    if sampling is not None and sampling.distorted:
        finite_model(request.plant)


def accepted(K: Controller, request: Request, allow_drift: bool = False) -> Controller:
    """`K`, or else a `SynthesisError` that holds it."""
    origin = origin_of(request.plant)
    if request.centralized and not origin:
        return K  # The optimum is no worse than no controller.
    model = as_network(request.plant, request.nmeas, request.ncon)
    bound = K.gamma
    if origin:
        model, norm = _remembered(model, K, allow_drift)
        if not norm <= _MOST_OVER_GAMMA * K.gamma:
            raise _refusal(_misfit(request, K, norm), K)
        bound = max(bound, norm)
    if request.gamma is None:
        found = (excess if K.objective == "h2" else _peak_excess)(model, K, bound)
        if found is not None:
            raise _refusal(_worse_than_none(K, found), K)
    return K


def _refusal(message: str, K: Controller) -> SynthesisError:
    error = SynthesisError(f"{message}. This error has the design as its `controller`")
    error.controller = K
    return error


def _remembered(net: Network, K: Controller, allow_drift: bool) -> _Remembered:
    def judge(model: Network) -> _Remembered:
        correction = network_drift(parts_of(model)).correction if allow_drift else None
        try:
            loop = loop_parts(model, K, correction=correction)
        except IllPosedError:
            return _Remembered(model, math.inf)
        if K.objective == "h2":
            return _Remembered(model, checked_h2(loop, np.random.default_rng(0)).value)
        return _Remembered(model, _peak(loop))

    return as_given(net, [K], judge, lambda found: found.norm)


def _is_dense(system: Parts) -> bool:
    """Whether the exact peak is about as quick as an estimate."""
    return system.nodes.totals["x"] <= QUICK_STATES and fits_dense(system)


def _peak(system: Parts, enough: float = math.inf) -> float:
    from ..norms.frequency.lanczos import estimated_peak  # numba is slow to import
    from ..norms.frequency.peak import checked_peak

    random = np.random.default_rng(0)
    if _is_dense(system):
        return checked_peak(system, random).value
    return estimated_peak(system, random, enough)


def _peak_excess(net: Network, K: Controller, bound: float) -> Excess | None:
    """`excess` for the H-infinity norm."""
    idle = parts_of(open_loop(net))
    without = _peak(idle, enough=bound / MOST_RATIO)
    if not 0 < MOST_RATIO * without < bound:
        return None
    loop = loop_parts(net, K)
    closed = _peak(loop)
    if not MOST_RATIO * without < closed < math.inf:
        return None
    return Excess(closed, without, estimated=not _is_dense(loop))


def _misfit(request: Request, K: Controller, norm: float) -> str:
    origin = origin_of(request.plant)
    causes = []
    remedies = []
    if origin.sampling is not None and not origin.sampling.exact:
        causes.append("exact sampling")
        remedies.append("sample faster")
    if origin.dead_times:
        causes.append("exact dead times")
        remedies.append("give dead_time a higher order or dt")
    outcome = "is not shown to be stable" if math.isinf(norm) else f"has a norm of {norm:.4g}"
    return (
        f"the controller has gamma={K.gamma:.4g} on the model, but with {' and '.join(causes)} "
        f"the loop {outcome}. Use {_TUNING[K.objective]}, which designs for that plant; or "
        f"{', or '.join(remedies)}; or weight the controls more"
    )


def _worse_than_none(K: Controller, found: Excess) -> str:
    closed = f"at least about {found.closed:.3g}" if found.estimated else f"{found.closed:.4g}"
    return (
        f"this controller is worse than none: the norm is {closed} with it, and "
        f"{'an estimated ' * found.estimated}{found.open:.4g} in open loop. Its bound holds, but "
        f"is loose for this plant. Use {_TUNING[K.objective]}, which minimises the true norm; or "
        "give gamma, to accept any controller with that bound"
    )
