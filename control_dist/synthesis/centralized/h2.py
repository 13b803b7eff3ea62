"""The optimal H2 output feedback of a dense plant, from two Riccati equations."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...linalg.dense.precise import rounded
from ...linalg.dense.realization import Realization
from ...linalg.dense.riccati import Regulator, regulator
from ...linalg.ragged import Floats
from ...norms.exact import Norm, measure
from .observer import observer_based
from .scaling import Regularization
from .search import RiccatiProblem, RiccatiSolution

# A closed loop bears out the Riccati equations if its norm is within this share of theirs.
_AGREEMENT = 1e-5
# A norm this small, in scaled units, is zero but for rounding.
_ZERO = 1e-9
# A sum of feedthroughs is zero if it is this share of its terms.
_CANCELLED = 1e-11


@dataclass
class H2Problem(RiccatiProblem):
    """LQG control, in which ``u(k)`` may use ``y(k)``."""

    _guesses: tuple[Regulator | None, ...] = field(default=(None, None), init=False)

    same_norm = 1e-4
    precise_states = 40, 20

    def solve(self, extra: Regularization, precise: bool) -> RiccatiSolution:
        """The state feedback, and the estimator as the state feedback of the dual plant."""
        plant, N = self.model(extra, precise), self._cancelling_gain
        (z, y, d, u), B, C, D = self.units.signals(plant), plant.B, plant.C, plant.D
        control = regulator(plant.part(z, u), self._guesses[0])
        estimation = regulator(plant.part(y, d).dual(), self._guesses[1])
        if not precise:
            self._guesses = control, estimation
        (F, X, R), Y = control, estimation.X
        if plant.discrete:
            # u estimates, from e, what it would be if x and d were known.
            F_d = -np.linalg.solve(R, B[:, u].T @ X @ B[:, d] + D[z, u].T @ D[z, d])
            N = np.linalg.solve(estimation.R, C[y] @ Y @ F.T + D[y, d] @ F_d.T).T
        controller = observer_based(plant.part(y, u), F, estimation.F.T, N)

        # The cost of an impulse under state feedback, and that of the error in the estimate.
        u_d, u_x = N @ D[y, d], F - N @ C[y]
        state, direct = B[:, d] + B[:, u] @ u_d, D[z, d] + D[z, u] @ u_d
        square = _trace(state.T @ X @ state) + _trace(R @ u_x @ Y @ u_x.T)
        optimum = math.sqrt(abs(square + plant.discrete * _trace(direct.T @ direct)))

        design = self.checked(self.units.restored(controller))
        achieved = design.norm.bound / self.unit
        if any(extra) and math.isfinite(achieved):
            achieved = self.norm(self.units.regularized(extra), controller).bound
        sound = abs(achieved - optimum) <= _AGREEMENT * optimum + _ZERO * (not any(extra))
        return RiccatiSolution(extra, design, optimum * self.unit, sound)

    def loop_norm(self, plant: Realization, controller: Realization) -> Norm:
        """The H2 norm, without what rounding leaves of a cancelled feedthrough."""
        closed = plant.closed_by(controller)
        if not plant.discrete:
            open_size = abs(plant.D[: len(closed.D), : closed.D.shape[1]]).max(initial=0)
            closed = replace(closed, D=closed.D * (abs(closed.D) > 10 * _CANCELLED * open_size))
        return measure(closed, quick=True)

    @property
    def unit(self) -> float:
        """The user's norm over the scaled plant's."""
        return self.units.z * math.sqrt(self.units.rate)

    @cached_property
    def _cancelling_gain(self) -> Floats:
        """In continuous time, the feedthrough `N` that makes ``D_zd + D_zu N D_yd`` zero."""
        (z, y, d, u), D = self.units.signals(self.units.plant), self.units.plant.D
        if self.plant.discrete or not D[z, d].any():
            return np.zeros(D[y, u].T.shape)
        gain = -np.linalg.pinv(D[z, u], 1e-13) @ D[z, d] @ np.linalg.pinv(D[y, d], 1e-13)
        left = abs(D[z, d] + D[z, u] @ gain @ D[y, d])
        if left.max() > _CANCELLED * abs(D[z, d]).max():
            row, column = np.unravel_index(left.argmax(), left.shape)
            raise ValueError(
                f"the H2 norm is infinite under every controller: input {column} feeds straight "
                f"through to output {row} in continuous time, and no controller can cancel it; "
                "make D_zd zero, for example with a low-pass filter on the disturbance"
            )
        return gain


def _trace(matrix: Any) -> float:
    return float(np.trace(rounded(matrix)))
