"""The plant without a controller, and whether a design has a higher H2 norm than that."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import SynthesisError
from .._progress import Progress
from ..controllers.controller import Controller
from ..linalg.ragged import Floats
from ..network.network import Network, network_from, parts_of
from ..norms.adi import Decay, Trend
from ..norms.exact import h2norm

# The LMIs are solved to about 1%, so a smaller excess says nothing about the conditions.
MOST_RATIO = 1.02
# Up to this many plant states, two dense norms take less time than sparse sums.
_DENSE_STATES = 80
# With this many probes, chance puts a mean this many standard errors too high once in 10,000.
_PROBES, _STANDARD_ERRORS = 16, 5
# Most plants are settled by the first few terms of their sum, on a few probes.
_FIRST_STEPS, _FIRST_PROBES = 4, 4
# Few samples lie this many times above their mean (Markov's inequality).
_FAR_ABOVE = 30
# The LMIs' work grows with a node's size to the fourth power at least, and a step's with its
# square. So larger nodes are allowed more steps.
_STEPS_PER_AREA, _FEWEST_STEPS, _MOST_STEPS = 25, 400, 5000


class Excess(NamedTuple):
    """The norm with a controller and without. If `estimated`, the first is a lower estimate."""

    closed: float
    open: float
    estimated: bool


def open_loop(net: Network) -> Network:
    """The plant from `d` to `z`, with ``u = 0``."""
    parts = parts_of(net)
    nodes = parts.nodes
    none, nothing = np.zeros(len(nodes), np.int64), np.zeros(0, np.int64)
    nodes = replace(nodes, matrix=nodes.part("xoz", "xsd"), own=nodes.own | {"u": none, "y": none})
    labels, order = parts.labels | {"u": (), "y": ()}, parts.order | {"u": nothing, "y": nothing}
    return network_from(replace(parts, nodes=nodes, labels=labels, order=order), "open loop")


def excess(net: Network, K: Controller, bound: float) -> Excess | None:
    """The two norms if `K` is shown to be worse than no controller, and otherwise None.

    The closed loop's norm must be at most `bound`. The effort is limited, so on a large network a
    lightly damped open loop can go undecided.
    """
    idle = open_loop(net)
    try:
        if net.nstates > _DENSE_STATES:
            with np.errstate(all="ignore"):
                return _sampled_excess(net, K, idle, bound)
        without = h2norm(idle)
        if not 0 < without * MOST_RATIO < bound:
            return None
        closed = h2norm(net.lft(K))
    except (SynthesisError, ValueError):  # a norm that cannot be had must not cost the design
        return None
    return Excess(closed, without, False) if without * MOST_RATIO < closed < math.inf else None


def _sampled_excess(net: Network, K: Controller, idle: Network, bound: float) -> Excess | None:
    """Compare the energies of the two loops' responses to the same random impulses.

    A partial ADI sum is a lower bound on an energy. So the open loop's sum can stop once it passes
    ``bound²``, and the closed loop's once it passes the open loop's.
    """
    random, count = np.random.default_rng(0), idle.ninputs
    exact = count <= _PROBES
    impulses = (
        math.sqrt(count) * np.eye(count) if exact else random.choice([-1.0, 1.0], (count, _PROBES))
    )
    if not count:
        return None

    def surely_positive(samples: Floats) -> bool:
        error = 0 if exact else samples.std(ddof=1) / math.sqrt(len(samples))
        return bool(samples.mean() > _STANDARD_ERRORS * error)

    stable = None
    for number, (decay, verdict) in enumerate(_searches(idle, random)):
        if verdict is Trend.PERSISTS:
            return None
        few = impulses if exact else impulses[:, :_FIRST_PROBES]
        if surely_positive(decay.energies(few, Progress()) * MOST_RATIO**2 - bound**2):
            return None
        if not number and np.median(decay.slow_energies(few)) > _FAR_ABOVE * bound**2:
            return None
        stable = decay if verdict is Trend.DECAYS else None
    if stable is None or (not idle.isdtime(strict=True) and _has_feedthrough(idle, impulses)):
        return None
    without = stable.energies(impulses, Progress())
    for decay, _ in _searches(net.lft(K), random):
        closed = decay.energies(impulses, Progress())
        if surely_positive(closed - MOST_RATIO**2 * without):
            return Excess(math.sqrt(closed.mean()), math.sqrt(without.mean()), True)
    return None


def _searches(system: Network, random: np.random.Generator) -> Iterator[tuple[Decay, Trend]]:
    """Ever longer sequences of ADI steps, until one is conclusive or the effort is spent."""
    parts = parts_of(system)
    areas = parts.nodes.axis("xs").sizes.astype(float) ** 2
    most = np.clip(_STEPS_PER_AREA * (areas @ areas) / areas.sum(), _FEWEST_STEPS, _MOST_STEPS)
    for steps in (_FIRST_STEPS, 8 * _FIRST_STEPS, int(most)):
        decay = Decay(parts, random)
        verdict = decay.search(steps, Progress())
        yield decay, verdict
        if verdict is not Trend.UNDECIDED:
            return


def _has_feedthrough(system: Network, impulses: Floats) -> bool:
    states = np.zeros((system.nstates, impulses.shape[1]))
    return bool(parts_of(system).apply(np.vstack([states, impulses]))[system.nstates :].any())
