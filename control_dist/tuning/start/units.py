"""Natural units for a plant's signals, so that a start does not depend on the user's.

At the plant's typical rate, the disturbances move each state about as much as that state moves
`z`, every measurement has size one, and a control of size one moves `z` by one.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...linalg.dense.balancing import power_of_two
from ...linalg.ragged import Floats, Sparse, selector
from ...network.nodes import Nodes
from ..plant import Plant
from .blocks import Blocks

_PROBES = 16
# Every state counts as at least this share as important as the mean.
_LEAST_IMPORTANCE = 1e-3
# The plant amplifies if its gain is this many times that at the next faster rate.
_AMPLIFIED, _FASTER, _MOST_RATES = 1e3, 4.0, 8

System = tuple[Sparse, Sparse, Sparse]


@dataclass(frozen=True, eq=False)
class Units:
    """``signal = units[kind] * natural signal``.

    `rate` is per sample in discrete time. `sizes` has the natural size of each state.
    """

    units: dict[str, Floats]
    rate: float
    sizes: Floats

    @property
    def gain(self) -> float:
        """A norm is this many times the norm in natural units."""
        return float(self.units["z"].max(initial=0) / self.units["d"].max(initial=0) or 1)

    def invert(self, controller: Nodes) -> Nodes:
        """A controller of the plant in natural units, for the plant in its own.

        Its states and messages get a size between those of `y` and `u`. With `B` and `C` far
        apart, `control.norm` would lose digits.
        """
        u, y = self.units["u"], self.units["y"]
        exponent = sum(np.log(units).mean() for units in (u, y) if len(units)) / 2
        size = power_of_two(math.exp(exponent))
        down, across = (np.full(controller.axis(kinds).length, size) for kinds in ("xo", "xs"))
        return controller.rescaled(np.append(down, u), 1 / np.append(across, y))


class _Response:
    """The plant at a complex frequency of about this `rate`. Raises RuntimeError at a pole.

    `moved` is how far `d` moves each state, and `moves` how far that state moves `z`.
    """

    def __init__(self, plant: Plant, rate: float) -> None:
        self.rate, self._nstates, self._random = rate, plant.count("x"), np.random.default_rng(0)
        inner = plant.part("xs", "xs")
        # No pole is likely to be at this point of the unstable side.
        point = np.full(self._nstates, plant.discrete + rate * (0.93 + 1.09j))
        shift = np.append(point, np.ones(plant.count("s")))
        self._factors = splu((sp.diags_array(shift, shape=inner.shape) - inner).tocsc())
        self.primal = plant.part("xs", "d"), plant.part("y", "xs"), plant.part("y", "d")
        self.dual = plant.part("z", "xs").T, plant.part("xs", "u").T, plant.part("z", "u").T
        self.moved, self.moves = self(self.primal, "N")[0], rate * self(self.dual, "T")[0]

    def __call__(self, system: System, side: str) -> tuple[Floats, Floats]:
        """The size of the states and of some outputs, under inputs of size one."""
        B, C, D = system
        inputs = np.exp(2j * np.pi * self._random.random((B.shape[1], _PROBES)))
        inside = self._factors.solve(B @ inputs, side) if B.shape[0] else B @ inputs
        states, outputs = inside[: self._nstates], C @ inside + D @ inputs
        return np.sqrt(np.mean(abs(states) ** 2, 1)), np.sqrt(np.mean(abs(outputs) ** 2, 1))

    @property
    def gain(self) -> float:
        return float(self.moved @ self.moves)


def _unamplified(plant: Plant, rate: float) -> _Response:
    """The response at this rate, or at a faster one if the plant is string unstable.

    Such a chain amplifies by orders of magnitude that a controller removes, and stops doing so at
    faster rates. A cascade that only attenuates more and more keeps the first.
    """
    first = slower = None
    for faster_rate in rate * _FASTER ** np.arange(_MOST_RATES):
        try:
            faster = _Response(plant, faster_rate)
        except RuntimeError:  # the factors underflow
            continue
        if not math.isfinite(faster.gain):
            continue
        if slower is not None and slower.gain < _AMPLIFIED * faster.gain:
            return slower
        first, slower = first or faster, faster
        if not faster.gain:
            break
    if first is None:
        raise ValueError("the plant's response overflows; rescale its signals or its time")
    return first


def natural_units(plant: Plant, count: int) -> Units:
    """The units of a plant of `count` nodes, from its response at one complex frequency."""
    rate, n = _typical_rate(plant, count), plant.count("x")
    response = _unamplified(plant, rate)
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
    return Units(units | {"z": np.full(plant.count("z"), gain)}, rate, sizes)


def _typical_rate(plant: Plant, count: int) -> float:
    """The geometric mean of the nodes' own poles, or for integrators of their couplings."""
    A = plant.part("x", "x") - plant.discrete * sp.eye_array(plant.count("x"))
    stacks = Blocks(plant, count, "x").stacks(A, "xx")
    rates = np.concatenate([np.zeros(0), *(abs(np.linalg.eigvals(s)).ravel() for s in stacks)])
    if not rates.any():
        rates = np.sqrt(abs((A * A.T).data))
    rates = rates[rates > 1e-7 * rates.max(initial=0)]
    rate = math.exp(np.log(rates).mean()) if len(rates) else 0.1 if plant.discrete else 1.0
    return min(rate, 0.7) if plant.discrete else rate
