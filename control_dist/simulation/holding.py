"""A continuous plant, linear or not, over an interval in which its inputs are held."""

from functools import lru_cache

import control as ct
import numpy as np
from scipy.integrate import DOP853, LSODA

from ..linalg.ragged import Floats
from ..network.conversion import sparse_parts
from ..network.interconnect.resolvent import lumped_map
from .stepping import Flow

# The error that a step may add to a state, as a share of its own peak and of the largest peak.
_RELATIVE = 1e-9
_ABSOLUTE = 1e-11
# Around an equilibrium at zero, a model's own rounding moves its states by about this much.
_ROUNDING = 1e-15
# A plant that needs more explicit steps than this in an interval is stiff.
_MOST_EXPLICIT_STEPS = 20
# The implicit method holds a dense Jacobian, so it takes at most so many states.
_MOST_IMPLICIT_STATES = 2000
# A plant that needs more steps than this in one interval chatters.
_MOST_STEPS = 100_000
# For how many lengths of interval the factorisations of a linear plant are kept.
_KEPT_LENGTHS = 16


class LinearPlant:
    """It is stepped by sparse solves, which no fast mode slows down."""

    def __init__(self, plant: ct.StateSpace) -> None:
        parts = sparse_parts(plant)
        self._lumped = lumped_map(parts)
        self._flow = lru_cache(_KEPT_LENGTHS)(lambda length: Flow(parts, length))

    def output(self, t: float, x: Floats, u: Floats) -> Floats:
        return self._lumped(x, u)[len(x) :]

    def advance(self, start: float, end: float, x: Floats, u: Floats) -> Floats:
        """The state at `end`."""
        drive = self._lumped(np.zeros(len(x)), u)[: len(x)]
        return self._flow(float(f"{end - start:.10g}")).advance(x, drive, drive)


class NonlinearPlant:
    """It is integrated by SciPy, explicitly until it proves to be stiff."""

    def __init__(self, plant: ct.NonlinearIOSystem) -> None:
        self._plant = plant
        self._peaks: Floats = np.zeros(1)
        self._stiff = False

    def output(self, t: float, x: Floats, u: Floats) -> Floats:
        return np.array(self._plant.output(t, x, u), float).ravel()

    def advance(self, start: float, end: float, x: Floats, u: Floats) -> Floats:
        """The state at `end`."""

        def slope(t: float, state: Floats) -> Floats:
            return np.array(self._plant.dynamics(t, state, u), float).ravel()

        first = slope(start, x)
        if not np.isfinite(first).all():
            return first
        self._peaks = np.maximum(self._peaks, abs(x))
        largest = self._peaks.max() or (end - start) * abs(first).max()
        atol = _RELATIVE * self._peaks + _ABSOLUTE * largest + _ROUNDING
        if self._stiff:
            solver = LSODA(slope, start, x, end, rtol=_RELATIVE, atol=atol)
        else:
            solver = DOP853(slope, start, x, end, rtol=_RELATIVE, atol=atol, first_step=end - start)
        may_switch = not self._stiff and len(x) <= _MOST_IMPLICIT_STATES
        for step in range(_MOST_STEPS):
            solver.step()
            if solver.status == "finished":
                return np.asarray(solver.y)
            if solver.status == "failed":
                break
            if may_switch and step == _MOST_EXPLICIT_STEPS:
                self._stiff = True
                return self.advance(solver.t, end, solver.y, u)
        raise ValueError(
            f"the plant cannot be integrated past time {solver.t:g}: its state runs off or "
            "chatters there; check the loop's stability and operating point, and smooth any "
            "discontinuity in the model"
        )
