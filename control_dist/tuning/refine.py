"""Lowering the true norm of a controller, with its structure kept."""

import warnings
from dataclasses import replace
from numbers import Integral
from typing import Any

import control as ct
import numpy as np

from ..controllers.controller import Controller, fixed_states, tuning_record
from ..controllers.fit import controller_timebase, fitted, share_nodes
from ..network.conversion import as_network, sparse_parts, state_space
from ..network.network import Network, parts_of
from ..network.nodes import Nodes
from ..network.parts import Parts
from ..norms.check import COMPUTED_SIGNALS, COMPUTED_STATES
from .driver import tuned
from .given import Given, connected_parts, tunable
from .goals.h2 import H2
from .request import read_request


def refine(
    net: ct.StateSpace,
    K: Any,
    *,
    loop_free: bool = False,
    maxiter: int = 1000,
    allow_drift: bool = False,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Controller:
    """Lower the true H2 norm of a controller, keeping its states and links.

    `h2syn` minimises a bound. This minimises the norm itself, ``trace(C P Cᵀ + D Dᵀ)`` of the
    closed loop, over the entries of the local controllers. It is the descent of `h2tune`, from
    your start, and finds a local optimum, which is often close to the centralized one. Ctrl-C
    stops the search and returns the best controller so far.

    A `K` on the plant's nodes may be of any size. Any other is one dense system, and the closed
    loop may then have up to 1,500 states and 5,000 inputs and outputs.

    Parameters
    ----------
    net : Network or StateSpace
        The plant, whose last inputs and outputs are those of `K`.
    K : Controller, linear system or array_like
        A controller that stabilises `net`. If it is loop-free, so is the result. Its delays and
        integrators are kept. A plain `StateSpace` is one node, all of whose entries are tuned.
    loop_free : bool, optional
        Whether to remove the feedthrough from `s` to `o` in every local controller, so that
        nothing a node sends depends on what it receives in the same sample. This may raise the
        norm. Only in discrete time.
    maxiter : int, optional
        The most steps to take. The search ends sooner once the norm has stopped falling.
    allow_drift : bool, optional
        Leave alone the plant's modes on the boundary of stability that no output observes.
    time_limit : float, optional
        Seconds after which no further step is begun.
    progress : bool, optional
        Whether to show a progress bar. By default long work does, at a terminal or in a notebook.

    Returns
    -------
    Controller
        A new controller, no worse than `K` unless loops were removed. Its `gamma` is the true
        H2 norm, checked as in `h2tune`, and its `certificate` is None.

    Raises
    ------
    TypeError
        If `net` or `K` is not a linear system.
    ValueError
        If `K` has blocks, does not fit `net` or gives it no finite norm, or the problem is too
        large.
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
    net = state_space(net)
    K = tunable(fitted(net, K), "K")
    _check_options(net, loop_free, maxiter)
    if tuning_record(K).parameters:
        raise ValueError(
            "refine tunes every entry, so it would lose the forms and the bounds of the blocks in "
            "K; call h2tune with start=K and the same blocks, or free the entries with "
            "Controller(K.subsystems, K.widths)"
        )
    given = Given(_controller_parts(net, K), fixed_states(K), isinstance(K, Network))
    options: dict[str, Any] = {
        "allow_drift": allow_drift,
        "time_limit": time_limit,
        "progress": progress,
    }
    plant = as_network(net, K.ninputs, K.noutputs)
    request = read_request(plant, [H2()], structure="decentralized", **options)
    best = tuned(replace(request, given=given, refining=True, loop_free=loop_free, maxiter=maxiter))
    if tuning_record(K).groups:
        warnings.warn(
            "refine has given each node a controller of its own; to keep the groups of K, call "
            "h2tune with start=K and the same groups",
            stacklevel=2,
        )
    if not given.is_network:
        _warn_if_filled(given.parts.nodes, parts_of(best).nodes)
    return best


def _check_options(net: ct.StateSpace, loop_free: bool, maxiter: int) -> None:
    if loop_free and not net.isdtime(strict=True):
        raise ValueError(
            "loop_free=True is for discrete time, where a message can wait for the next sample; "
            "sample the network with sample_locally first"
        )
    if not isinstance(maxiter, Integral) or maxiter < 0:
        raise ValueError(f"maxiter must be a whole number of at least 0, not {maxiter!r}")


def _controller_parts(net: ct.StateSpace, K: ct.StateSpace) -> Parts:
    """The parts of `K` in the plant's timebase, once they are known to fit and be small enough."""
    dt = controller_timebase(net, K, "K")
    states, signals = net.nstates + K.nstates, net.ninputs + net.noutputs
    if (states > COMPUTED_STATES or signals > COMPUTED_SIGNALS) and not share_nodes(net, K):
        raise ValueError(
            f"K is not on the plant's nodes, so the loop is dense, and refine takes at most "
            f"{COMPUTED_STATES:,} closed-loop states and {COMPUTED_SIGNALS:,} signals, not "
            f"{states:,} and {signals:,}; give the plant as a Network and K as a Controller with "
            "a node for each of its nodes"
        )
    parts = sparse_parts(K)
    return replace(parts, dt=dt, nodes=replace(parts.nodes, discrete=bool(dt)))


def _warn_if_filled(before: Nodes, after: Nodes) -> None:
    """Warn if a plain system was made of separate controllers, and no longer is."""
    if (count := _separate_parts(before)) > max(_separate_parts(after), 1):
        warnings.warn(
            f"K is made of {count} separate controllers, but a plain StateSpace is one node, so "
            "refine has filled in the zeros between them; to keep them apart, give K as "
            "Controller(subsystems, adjacency) with an adjacency of zeros",
            stacklevel=3,
        )


def _separate_parts(nodes: Nodes) -> int:
    """Into how many systems, each with inputs and outputs, a single node falls apart."""
    return len(np.intersect1d(*connected_parts(nodes)[1:]))
