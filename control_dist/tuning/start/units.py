"""Natural units for a plant's signals, so that a start does not depend on the user's.

At the loop's typical rate, the disturbances move each state about as much as that state moves
`z`, every measurement has size one, and a control of size one moves `z` by one.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import scipy.sparse as sp

from ...linalg.dense.balancing import power_of_two
from ...linalg.probing import ProbedResolvent, unamplified
from ...linalg.ragged import Floats, Sparse, selector
from ...network.nodes import Nodes
from ..scenarios.plant import SparsePlant
from .node_stacks import NodeStacks

_PROBES = 16
# Every state counts as at least this share as important as the mean.
_LEAST_IMPORTANCE = 1e-3
# No pole is likely to be this multiple of the typical rate away.
_OFFSET = 1.433
# The rate moves from that of the plant's poles by this factor at a time, for as long as the cost
# near it rises by the second. It stays unless that has risen by the third in all.
_STEP, _RISING, _DECISIVE, _MOST_STEPS = 4.0, 1.3, 5.0, 30
# The fastest rate of a sampled plant, per sample, and the slowest of any as a share of its own.
_FASTEST, _SLOWEST = 0.7, 1e-11

System = tuple[Sparse, Sparse, Sparse]


@dataclass(frozen=True, eq=False)
class NaturalUnits:
    """``signal = units[kind] * natural signal``.

    `rate` is per sample in discrete time. `sizes` has the natural size of each state.
    """

    units: dict[str, Floats]
    rate: float
    sizes: Floats

    @property
    def controller_size(self) -> float:
        """A unit for a controller's states and messages, between those of `y` and `u`.

        With `B` and `C` far apart, `control.norm` would lose digits.
        """
        exponent = sum(np.log(self.units[k]).mean() for k in "uy" if len(self.units[k])) / 2
        return float(power_of_two(math.exp(exponent)))

    def invert(self, controller: Nodes) -> Nodes:
        """A controller of the plant in natural units, for the plant in its own."""
        sizes = np.full(controller.axis("xo").length, self.controller_size)
        down, across = (np.append(sizes, self.units[kind]) for kind in "uy")
        return controller.rescaled(down, 1 / across)


class _SignalSizes:
    """The plant at a complex frequency of about this `rate`.

    `moved` is how far `d` moves each state, and `moves` how far that state moves `z`.
    """

    def __init__(self, plant: SparsePlant, rate: float) -> None:
        self.rate, self._nstates = rate, plant.count("x")
        inner, rates = plant.part("xs", "xs"), np.array([_OFFSET * rate])
        self._resolvent = ProbedResolvent(inner, self._nstates, plant.discrete, rates, _PROBES)
        self.primal = plant.part("xs", "d"), plant.part("y", "xs"), plant.part("y", "d")
        self.dual = plant.part("z", "xs").T, plant.part("xs", "u").T, plant.part("z", "u").T
        self._whole = self.primal[0], plant.part("z", "xs")
        self.moved, self._y = self(self.primal, "N")
        moves, self._u = self(self.dual, "T")
        self.moves = rate * moves

    def cost(self) -> float:
        """About what an octave at this rate adds to the squared norm under the best controller.

        Feedback removes what stands out from the sensors' noise, and is cheap for the controls.
        """
        left = 0.0
        for total, (*_, D) in (self._y, self.primal), (self._u, self.dual):
            direct = (D * D).sum(1)[total > 0]
            if len(direct) and direct.all():
                left += 1 / max(np.mean(total[total > 0] ** 2 / direct), 1)
        return self.rate * self._resolvent.power(*self._whole, "N")[1].sum() * (left or 1)

    def __call__(self, system: System, side: str) -> tuple[Floats, Floats]:
        """The size of the states and of some outputs, under inputs of size one."""
        (inner,), (outputs,) = self._resolvent.power(*system[:2], side, system[2])
        return np.sqrt(inner[: self._nstates]), np.sqrt(outputs)


def natural_units(plant: SparsePlant, count: int) -> NaturalUnits:
    """The units of a plant of `count` nodes, from its response at one complex frequency."""
    at, n = cache(partial(_SignalSizes, plant)), plant.count("x")
    rate = _costly_rate(plant, at, _own_rates(plant, count))
    response = unamplified(at, lambda sizes: float(sizes.moved @ sizes.moves), rate)
    if response is None:
        raise ValueError("the plant's response overflows; rescale its signals or its time")
    moved, moves = response.moved, response.moves
    importance = moved * moves
    gain = importance.sum() / max(np.count_nonzero(importance), 1) or 1.0
    importance = np.maximum(importance, _LEAST_IMPORTANCE * gain)
    moved = np.where(moved > 0, moved, importance / np.where(moves > 0, moves, math.sqrt(gain)))
    states = np.sqrt(gain * moved / np.where(moves > 0, moves, importance / moved))
    sizes = np.sqrt(importance / gain)

    # A sensor or an actuator may act on states that d or z does not.
    def including(system: System, more: Floats) -> System:
        B, C, D = system
        extra = selector(np.arange(n), B.shape[0], more * math.sqrt(_LEAST_IMPORTANCE)).T
        return sp.hstack([B, extra]), C, sp.hstack([D, sp.csr_array((D.shape[0], n))])

    y = response(including(response.primal, response.rate * states * sizes), "N")[1]
    u = response(including(response.dual, gain * sizes / states), "T")[1]
    units = {"x": states, "y": np.where(y > 0, y, 1), "u": gain / np.where(u > 0, u, gain)}
    units |= {kind: np.ones(plant.count(kind)) for kind in "sd"}
    return NaturalUnits(units | {"z": np.full(plant.count("z"), gain)}, rate, sizes)


def _own_rates(plant: SparsePlant, count: int) -> Floats:
    """The sizes of the nodes' own poles, or for integrators of their couplings."""
    A = plant.part("x", "x") - plant.discrete * sp.eye_array(plant.count("x"))
    stacks = NodeStacks(plant, count, "x").stacks(A, "xx")
    rates = np.concatenate([np.zeros(0), *(abs(np.linalg.eigvals(s)).ravel() for s in stacks)])
    if not rates.any():
        rates = np.sqrt(abs((A * A.T).data))
    return rates[rates > 0]


def _costly_rate(plant: SparsePlant, at: Callable[[float], _SignalSizes], own: Floats) -> float:
    """The mean of the plant's `own` rates, unless the cost lies at far slower or faster ones.

    So it does behind a fast actuator, and where feedback overrules a light drag.
    """
    usual = own[own > 1e-7 * own.max(initial=0)]
    first = math.exp(np.log(usual).mean()) if len(usual) else 0.1 if plant.discrete else 1.0
    fastest = _FASTEST if plant.discrete else math.inf
    first = min(first, fastest)

    def cost(rate: float) -> float:
        try:
            return at(rate).cost() if rate <= fastest else 0.0
        except np.linalg.LinAlgError:
            return 0.0

    start = cost(first)
    for step in 1 / _STEP, _STEP:
        rate, most = first, start
        for _ in range(_MOST_STEPS):
            if not _RISING * most < (following := cost(rate * step)) < math.inf:
                break
            rate, most = rate * step, following
        # A cost that rises all the way, as that of an integrated set-point does, has no peak.
        peaks = most > _DECISIVE * start and rate > _SLOWEST * max(first, plant.discrete / 100)
        if peaks and _is_beyond_rounding(plant, rate, most):
            return rate
    return first


def _is_beyond_rounding(plant: SparsePlant, rate: float, cost: float) -> bool:
    """Whether the cost at a rate survives a nudge. Rounding gives a double integrator a peak."""
    matrix = plant.matrix.copy()
    matrix.data *= 1 + 1e-14 * np.cos(np.arange(matrix.nnz))
    with contextlib.suppress(np.linalg.LinAlgError):
        return math.isclose(
            _SignalSizes(replace(plant, matrix=matrix), rate).cost(), cost, rel_tol=0.5
        )
    return False
