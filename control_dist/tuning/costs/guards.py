"""Hard pieces that keep a search away from instability, where no goal would warn it.

A mode that no goal sees, such as that of an integrator that nothing needs, may be driven to the
boundary. With these pieces a step slides along that, where it would otherwise be rejected.
"""

import math
from typing import Self

import numpy as np

from ...linalg.dense.lyapunov import margins
from ...linalg.ragged import Floats, Ints
from ..scenarios.closing import DenseLoop
from ..scenarios.scenario import Channel, Scenario
from .interface import ABSENT, Cost, EnergyCost, Pieces
from .poles import by_frequency, pole_gradients
from .spectrum import ClosedLoop

# Unless the modes are known anyway, they are found only within this multiple of the least margin.
_NEAR = 10.0
# The factor by which the norm of a large loop may grow within a round.
_GROWTH = 1.5


class AbscissaGuard(Cost):
    """How far each pole of a small loop is short of the `least` margin.

    The pieces are linear in the margins, since a logarithm would let a step cross the boundary.
    Their unit is the loop's margin where it was last sampled.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._matrices = DenseLoop(scenario, Channel.none(scenario.loop))
        self._discrete = scenario.loop.discrete
        self._least = 0.0
        self._unit = 1.0

    def keeping(self, least: float) -> Self:
        """The guard of this least margin."""
        return self._with(_least=least)

    def resampled(self, loop: ClosedLoop, random: np.random.Generator) -> Self | None:
        pieces = self.at(loop)
        if pieces is None:
            return None
        margin = min(pieces.margin, loop.margin)
        return self._with(_unit=max(margin, self._least)) if margin < math.inf else self

    def at(self, loop: ClosedLoop, gradient: bool = True) -> Pieces | None:
        count = self._matrices.nstates
        if not count or (_NEAR * self._least < loop.margin < math.inf and not loop.has_modes):
            idle = np.full(count, ABSENT)
            return Pieces(idle, lambda chosen: np.zeros((len(chosen), len(loop.entries))))
        closed = self._matrices.closed(loop.entries)
        modes = loop.modes(closed.matrix)
        order = by_frequency(modes.poles)
        poles = modes.poles[order]
        distances = margins(poles, self._discrete)
        if not distances.min() > 0:
            return None
        logs = np.where(poles.imag < 0, ABSENT, (self._least - distances) / self._unit)

        def gradients(chosen: Ints) -> Floats:
            outwards = np.exp(-1j * self._discrete * np.angle(poles[chosen])) / self._unit
            return pole_gradients(self._matrices, closed, modes, order[chosen], outwards)

        speed = float(abs(poles).max()) * (not self._discrete)
        return Pieces(logs, gradients, float(distances.min()), speed)


class EnergyGuard(Cost):
    """How much a `norm` that every mode adds to has grown since the loop was last sampled."""

    sampled = True

    def __init__(self, norm: EnergyCost) -> None:
        self._norm = norm
        self._level = math.nan

    def resampled(self, loop: ClosedLoop, random: np.random.Generator) -> Self | None:
        norm = self._norm.resampled(loop, random)
        pieces = None if norm is None else norm.at(loop, gradient=False)
        if pieces is None:
            return None
        return self._with(_norm=norm, _level=pieces.logs[0] + math.log(_GROWTH))

    def at(self, loop: ClosedLoop, gradient: bool = True) -> Pieces | None:
        pieces = self._norm.at(loop, gradient)
        return pieces and pieces._replace(logs=pieces.logs - self._level)
