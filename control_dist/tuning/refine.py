"""Lowering the true norm of a controller, with its structure kept."""

import math
from dataclasses import replace
from numbers import Integral, Real

import control as ct
import numpy as np

from .._errors import SynthesisError
from .._progress import progress_bar
from ..linalg.blas import blas_for
from ..linalg.dense.realization import Realization
from ..network.conversion import sparse_parts, state_space
from ..network.interconnect.feedback import IllPosedError
from ..network.network import Network
from ..network.parts import Parts
from ..norms.exact import measure
from ..synthesis.controller import Controller, Guarantee, controller_from, make_controller
from ..synthesis.fit import controller_timebase, dense_loop
from .cost import Cost
from .entries import passing_through
from .search import Search

# A step takes seconds at these sizes. Signals are the controller's messages, inputs and outputs.
_MOST_STATES, _MOST_SIGNALS = 1500, 5000
# A controller is replaced only by one whose norm is lower by this share.
_LEAST_GAIN = 2e-6


def refine(
    net: ct.StateSpace,
    K: ct.StateSpace,
    *,
    loop_free: bool = False,
    maxiter: int = 1000,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Controller:
    """Lower the true H2 norm of a controller, keeping its states and links.

    `h2syn` minimises a bound. This minimises the norm itself, ``trace(C P Cᵀ + D Dᵀ)`` of the
    closed loop, over the entries of the local controllers. It uses L-BFGS with the gradient
    from two Lyapunov equations, and finds a local optimum, which is often close to the
    centralized one. Every step keeps the loop stable. Ctrl-C stops the search and returns the
    best controller so far.

    The method is dense. It takes up to 1,500 closed-loop states, and up to 5,000 signals, counting
    the closed loop's inputs and outputs and the controller's inputs, outputs and messages.

    Parameters
    ----------
    net : Network or StateSpace
        The plant, whose last inputs and outputs are those of `K`.
    K : Controller, Network or StateSpace
        A controller that stabilises `net`. If it is loop-free, so is the result.
    loop_free : bool, optional
        Whether to remove the feedthrough from `s` to `o` in every local controller, so that
        nothing a node sends depends on what it receives in the same sample. This may raise the
        norm. Only in discrete time.
    maxiter : int, optional
        The most steps to take. The search ends sooner once the norm has stopped falling.
    time_limit : float, optional
        Seconds after which no further step is begun.
    progress : bool, optional
        Whether to show a progress bar. By default long work does, at a terminal or in a notebook.

    Returns
    -------
    Controller
        A new controller, no worse than `K` unless loops were removed. Its `gamma` is the true
        norm, computed afresh and rounded up, and its `certificate` is None.

    Raises
    ------
    TypeError
        If `net` or `K` is not a linear system.
    ValueError
        If `K` does not fit `net` or gives it no finite norm, or the problem is too large.
    SynthesisError
        If the loops could not be removed with the closed loop stable, or not within the limits.

    Examples
    --------
    >>> net = cd.models.power_areas(4)
    >>> K = cd.h2syn(net)
    >>> better = cd.refine(net, K, loop_free=True)
    >>> print(f"{better.gamma / cd.h2syn(net, structure='centralized').gamma:.2f}")
    1.00
    """
    net, K = state_space(net), state_space(K)
    _check_options(net, loop_free, maxiter, time_limit)
    parts = _controller_parts(net, K)
    if not math.isfinite(_checked_norm(net, K)):
        raise ValueError(
            "refine needs a controller under which the norm is finite, but with K the closed loop "
            "is unstable or ill-posed, or has feedthrough in continuous time; start from h2syn(net)"
        )
    cost = Cost(Realization.of(net), parts)
    loops = passing_through(cost)
    must_change = loop_free and cost.start[loops].any()
    with (
        progress_bar("Refinement", progress, maxiter) as bar,
        blas_for(net.nstates + K.nstates),
        np.errstate(all="ignore"),
    ):
        search = Search(cost, maxiter, time_limit, bar)
        try:
            search.run(loop_free or not cost.start[loops].any())
        except KeyboardInterrupt:
            if must_change and not search.checkpoints:
                raise

    def checked(entries: np.ndarray) -> tuple[float, Parts]:
        new = replace(parts, nodes=replace(parts.nodes, matrix=cost.matrix(entries)))
        return _checked_norm(net, controller_from(new, Guarantee())), new

    # Rounding can spoil the last steps towards very high gains, so earlier ones are checked too.
    gamma, best = (math.inf, parts) if must_change else checked(cost.start)
    for value, entries in reversed(search.checkpoints):
        if math.sqrt(value) < gamma * (1 - _LEAST_GAIN):
            gamma, best = min((gamma, best), checked(entries), key=lambda pair: pair[0])
    if math.isinf(gamma):
        raise SynthesisError(
            "the controller's loops could not be removed with the closed loop stable; raise "
            "maxiter or time_limit, sample faster, or start from h2syn(net, loop_free=True)"
        )
    if isinstance(K, Network):
        return controller_from(best, Guarantee(gamma, "computed"))
    return make_controller(net, best.nodes, Guarantee(gamma, "computed"))


def _check_options(
    net: ct.StateSpace, loop_free: bool, maxiter: int, time_limit: float | None
) -> None:
    if loop_free and not net.isdtime(strict=True):
        raise ValueError(
            "loop_free=True is for discrete time, where a message can wait for the next sample; "
            "sample the network with sample_locally first"
        )
    if not isinstance(maxiter, Integral) or maxiter < 0:
        raise ValueError(f"maxiter must be a whole number of at least 0, not {maxiter!r}")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise ValueError(f"time_limit must be None or at least 0 seconds, not {time_limit!r}")


def _controller_parts(net: ct.StateSpace, K: ct.StateSpace) -> Parts:
    """The parts of `K` in the plant's timebase, once they are known to fit and be small enough."""
    dt = controller_timebase(net, K, "K")
    parts = sparse_parts(K)
    states = net.nstates + K.nstates
    signals = net.ninputs + net.noutputs + parts.nodes.totals["s"]
    if states > _MOST_STATES or signals > _MOST_SIGNALS:
        raise ValueError(
            f"refine is dense, and takes at most {_MOST_STATES:,} closed-loop states and "
            f"{_MOST_SIGNALS:,} signals, not {states:,} and {signals:,}; use the controller from "
            "h2syn as it is, and check it with estimate_h2norm"
        )
    return replace(parts, dt=dt, nodes=replace(parts.nodes, discrete=bool(dt)))


def _checked_norm(net: ct.StateSpace, K: ct.StateSpace) -> float:
    """A bound just above the norm, by a route that shares nothing with the search's closed loop."""
    try:
        return measure(dense_loop(net, K)).bound
    except (IllPosedError, np.linalg.LinAlgError):
        return math.inf
