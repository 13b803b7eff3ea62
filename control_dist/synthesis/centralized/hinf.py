"""The central H-infinity controller of a dense plant, by bisection on two Riccati equations.

This follows Green and Limebeer, "Linear Robust Control" (1995), chapter 8 and appendix B, and needs
no special form of `D`. The full-information equation has the solution `X`, the gain ``[F_d; F_u]``
and the weight ``[R_dd R_du; R_ud R_uu]``. Along every trajectory,

    ‖z‖² − γ² ‖d‖² = ‖s‖² in the weight R_uu  −  ‖r‖² in the weight ∇ = R_du R_uu⁻¹ R_ud − R_dd,

where ``r = d − F_d x`` and ``s = u − F_u x + R_uu⁻¹ R_ud r``. So `u` has to estimate
``F_u x − R_uu⁻¹ R_ud r`` from `y`, with a gain below 1 from `r` to the error. That filter is the
full-information problem of the dual system.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import control as ct
import numpy as np
from slycot.exceptions import SlycotError

from ...linalg.dense.precise import Precise, is_definite, rounded
from ...linalg.dense.realization import Realization
from ...linalg.dense.riccati import Regulator, Weights, stabilizing_solution
from ...norms.exact import ROUNDING_ALLOWANCE, Norm
from ...norms.hinf import measure_hinf
from .observer import observer_based
from .scaling import Regularization
from .search import UNSTABLE, CheckedDesign, RiccatiProblem, RiccatiSolution, more_digits

# The bisection ends at this ratio of its two ends.
_BRACKET = 1.001
# At the least level the central controller has infinite gains, so it is built this far above.
_BACK_OFF = 1.002, 1.008, 1.03, 1.2, 2.0
# A level lies this share below the target, which leaves room for rounding the norm up.
_ROOM = 1e-5
# A closed loop bears out the Riccati equations if its norm is at most this times their level.
_AGREEMENT = 1.01
# The range of levels, in scaled units. Below it, the norm is zero but for rounding.
_LOWEST, _HIGHEST = 1e-9, 1e60
# The open loop sets those units, and control can take far more off the gain of a long cascade.
_PRECISELY_LOWEST = 1e-24
# A norm that extra weights bring this low probably has an infimum of zero.
_VANISHING = 1e-2
# A cost matrix with a unit diagonal is not negative if its eigenvalues are above minus this.
_SEMIDEFINITE, _PRECISELY_SEMIDEFINITE = 1e-7, 1e-40


@dataclass
class HinfProblem(RiccatiProblem):
    """The least H-infinity norm, to within 1%."""

    _guess: float | None = field(default=None, init=False)
    # The two solutions at an infinite level. From above, a slow pole of a weight would put a second
    # solution within rounding of the one that is sought, so the others are approached from these.
    _floors: tuple[Any, Any] = field(default=(None, None), init=False)

    same_norm = 4e-3
    precise_states = 24, 12

    def solve(self, extra: Regularization, precise: bool) -> RiccatiSolution:
        """Find the least feasible level, and the best of the controllers just above it."""
        plant = self.model(extra, precise)
        deeper = not any(extra) and self.is_regular() and self.allows_digits(extra)
        lowest = _PRECISELY_LOWEST if deeper and precise else _LOWEST
        level = self._least_level(plant, lowest)
        positive = level > 2 * lowest
        best = CheckedDesign(self.plant, UNSTABLE)
        room = self.target / self.unit / (1 + _ROOM)
        if level / _BRACKET < room < level * _BACK_OFF[0]:  # the target is very near the optimum
            level = room / _BACK_OFF[0]
        for factor in _BACK_OFF:
            if (controller := self._central(plant, level * factor)) is not None:
                design = self._reproducible(self.checked(self.units.restored(controller)), extra)
                best = min(best, design, key=lambda design: design.norm.bound)
            if best.norm.bound <= level * factor * _BRACKET * self.unit or self.expired:
                break
        sound = best.norm.bound <= (level if positive else 2 * _LOWEST) * _AGREEMENT * self.unit
        sound &= positive or precise or not deeper
        if not any(extra) and positive:
            sound &= best.norm.bound >= level / _BRACKET**4 * self.unit
        if sound and not precise and self.allows_digits(extra) and positive:
            # Rounding can also make a feasible level look infeasible.
            with more_digits():
                sound = self._central(self.model(extra, True), level / _BRACKET**4) is None
        return RiccatiSolution(extra, best, level * self.unit if positive else 0.0, sound)

    def loop_norm(self, plant: Realization, controller: Realization) -> Norm:
        """The H-infinity norm."""
        return measure_hinf(plant.closed_by(controller), quick=True)

    @property
    def unit(self) -> float:
        """The user's norm over the scaled plant's."""
        return self.units.z

    def _reproducible(self, design: CheckedDesign, extra: Regularization) -> CheckedDesign:
        """The design with a bound that also covers `control.linfnorm`, with which users check it.

        That routine errs on ill-conditioned loops. It is heeded where this costs next to nothing,
        and where the norm tends to zero, so that a design of lower gain wins.
        """
        if math.isinf(bound := design.norm.bound):
            return design
        closed = self.plant.closed_by(design.controller)
        if not (closed.B.size and closed.C.size):
            return design
        try:
            system = ct.ss(closed.A, closed.B, closed.C, closed.D, int(closed.discrete))
            other = float(ct.linfnorm(system)[0]) * (1 + ROUNDING_ALLOWANCE)
        except SlycotError:
            return design
        vanishing = any(extra) and bound < _VANISHING * self.unit
        if bound < other < (math.inf if vanishing else bound * _BRACKET):
            return design._replace(norm=design.norm._replace(bound=other))
        return design

    def _least_level(self, plant: Realization, lowest: float) -> float:
        """A feasible level just above an infeasible one, or the best so far when time is up."""
        low, high = 0.0, math.inf
        level, step = (2.0, 4.0) if self._guess is None else (self._guess, _BRACKET**0.99)
        if self._central(plant, math.inf) is None:
            raise np.linalg.LinAlgError("no level is feasible")
        while high > max(low * _BRACKET, lowest) and low < _HIGHEST and not self.expired:
            if self._central(plant, level) is None:
                low = level
            else:
                high = level
            if low and high < math.inf:
                level = math.sqrt(low * high)
            else:
                level = min(low * step, _HIGHEST) if low else max(high / step, lowest)
                step = min(step**4, 1e4)
        if math.isinf(high):
            raise np.linalg.LinAlgError("no level is feasible")
        self._guess = high
        return high

    def _central(self, plant: Realization, level: float) -> Realization | None:
        """The central controller for a norm below `level`, or None if there is none."""
        (z, y, d, u), A, B, C, D = self.units.signals(plant), plant.A, plant.B, plant.C, plant.D
        nd, ncon, level = d.stop, len(self.units.u), min(level, _HIGHEST)
        bounded = level < _HIGHEST and not isinstance(A, Precise)
        X, Y = self._floors if bounded else (None, None)
        try:
            full_information = plant.part(z, slice(None))
            (F, X, R), nabla = _game(full_information, None, level**2 * np.eye(nd), X)
            F_d, F_u, R_uu = F[d], F[u], R[u, u]
            outputs = np.vstack([-F_u, C[y] + D[y, d] @ F_d])
            direct = np.vstack([np.linalg.solve(R_uu, R[u, d]), D[y, d]])
            filtering = Realization(A + B[:, d] @ F_d, B[:, d], outputs, direct, plant.discrete)
            # With the factor γ², the filter tends to Kalman's as γ grows.
            noise, penalty = (np.linalg.solve(M / level**2, np.eye(len(M))) for M in (nabla, R_uu))
            (gain, Y, S), _ = _game(filtering.dual(), noise, penalty, Y)
            if level == _HIGHEST:
                self._floors = rounded(X), rounded(Y)
            errors, sensors = slice(ncon), slice(ncon, None)
            K = np.linalg.solve(S[sensors, sensors], S[sensors, errors])
            model = Realization(filtering.A, B[:, u], outputs[sensors], D[y, u], plant.discrete)
            return observer_based(model, F_u, (gain[sensors] + K @ gain[errors]).T, -K.T)
        except np.linalg.LinAlgError:
            return None


def _game(
    system: Realization, output_weight: Any, penalty: Any, start: Any
) -> tuple[Regulator, Any]:
    """The saddle point of the game in which the first inputs maximise at `penalty`, and `∇`.

    Raises `numpy.linalg.LinAlgError` if the maximiser can make the cost infinite.
    """
    count, width = len(penalty), system.B.shape[1]
    d, u, first = slice(count), slice(count, None), np.eye(count, width)
    if not system.discrete:  # the weight does not depend on the solution, and may settle it
        DW = system.D.T if output_weight is None else system.D.T @ output_weight
        _nabla(DW @ system.D - first.T @ penalty @ first, d, u)
    weights = Weights(output_weight, first.T @ penalty @ first)
    solution = stabilizing_solution(system, weights, start)
    nabla, X = _nabla(solution.R, d, u), solution.X
    slack = _PRECISELY_SEMIDEFINITE if isinstance(X, Precise) else _SEMIDEFINITE
    diagonal = abs(np.diag(rounded(X)))
    if not is_definite(X + np.diag(slack * (diagonal + _SEMIDEFINITE * diagonal.max(initial=1)))):
        raise np.linalg.LinAlgError("the cost is negative")
    return solution, nabla


def _nabla(R: Any, d: slice, u: slice) -> Any:
    if is_definite(R[u, u]):
        nabla = R[d, u] @ np.linalg.solve(R[u, u], R[u, d]) - R[d, d]
        if is_definite(nabla):
            return nabla
    raise np.linalg.LinAlgError("the weight has the wrong inertia")
