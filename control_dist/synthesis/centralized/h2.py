"""The optimal output feedback of a dense plant, from two Riccati equations."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...linalg.dense.realization import Realization
from ...linalg.dense.riccati import Regulator, regulator
from ...linalg.ragged import Floats
from ...norms.exact import Norm, measure
from .scaling import Scaled

_log = logging.getLogger(__name__)

# The weights tried on u, on x and for extra noise when the problem is singular, in scaled units.
_WEIGHTS = [10.0**-power for power in range(2, 17, 2)]
# Above this weight, a norm that has stopped falling may yet fall again.
_SMALL_WEIGHT = 1e-9
# Norms within this share count as equal, and the gentler controller is preferred.
_SAME_NORM = 1e-4
# A pole this much slower than the plant's suggests a zero on the boundary, and so no optimum.
_SUSPECT_MARGIN = 1e-4
# A sum of feedthroughs is zero if it is this share of its terms.
_CANCELLED = 1e-11


class Design(NamedTuple):
    """A controller, and the norm that it was found to give."""

    controller: Realization
    norm: Norm


def best_design(plant: Realization, units: Scaled) -> Design | None:
    """The best stabilising controller found for `plant`, whose scaled form is in `units`.

    A singular problem has no optimal controller. It is solved with ever smaller extra weights,
    until the true norm stops falling or rounding takes over.
    """
    direct = _cancelling_gain(units)

    def designs(weights: list[float]) -> Iterator[tuple[float, Design, bool]]:
        control = estimation = None
        for weight in weights:
            try:
                with np.errstate(all="ignore"):
                    control, estimation = _regulators(units, weight, control, estimation)
                    controller = units.restored(_controller(units, direct, control, estimation))
                    norm = _closed_norm(plant, controller)
            except np.linalg.LinAlgError:
                continue
            _log.debug("Riccati weight %.0e: norm %.9g, at most %.9g", weight, *norm[:2])
            if np.isfinite(norm.bound):
                yield weight, Design(controller, norm), control.converged and estimation.converged

    exact = []
    for _, design, converged in designs([0.0]):
        value, bound, margin = design.norm
        damped = margin > _SUSPECT_MARGIN * units.pace * units.rate
        if converged and damped and bound <= value * (1 + _SAME_NORM):
            return design
        exact.append(design)
    found: list[Design] = []
    for weight, design, _ in designs(_WEIGHTS):
        found.append(design)
        settled = len(found) > 1 and design.norm.bound >= found[-2].norm.bound * (1 - _SAME_NORM)
        if settled and weight < _SMALL_WEIGHT:
            break
    found += exact
    lowest = min((design.norm.bound for design in found), default=np.inf)
    return next((one for one in found if one.norm.bound <= lowest * (1 + _SAME_NORM)), None)


def _blocks(units: Scaled) -> tuple[slice, slice, slice, slice]:
    """Where `z`, `y`, `d` and `u` lie."""
    nz, nd = len(units.plant.D) - len(units.y), units.plant.D.shape[1] - len(units.u)
    return slice(nz), slice(nz, None), slice(nd), slice(nd, None)


def _cancelling_gain(units: Scaled) -> Floats:
    """In continuous time, the feedthrough `N` that makes ``D_zd + D_zu N D_yd`` zero."""
    (z, y, d, u), D = _blocks(units), units.plant.D
    if units.plant.discrete or not D[z, d].any():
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


def _regulators(
    units: Scaled, weight: float, control: Regulator | None, estimation: Regulator | None
) -> tuple[Regulator, Regulator]:
    """The state feedback, and the estimator as the state feedback of the dual plant."""
    z, y, d, u = _blocks(units)
    return (
        regulator(_weighted(units.plant.part(z, u), weight, units.reached), control),
        regulator(_weighted(units.plant.part(y, d).dual(), weight, units.seen), estimation),
    )


def _weighted(system: Realization, weight: float, variances: Floats) -> Realization:
    """`system` with every state and input added to its outputs."""
    if not weight:
        return system
    n = len(system.A)
    extra = np.diag(np.sqrt(weight / np.append(variances, np.ones(system.B.shape[1]))))
    C, D = np.vstack([system.C, extra[:, :n]]), np.vstack([system.D, extra[:, n:]])
    return replace(system, C=C, D=D)


def _controller(
    units: Scaled, N: np.ndarray, control: Regulator, estimation: Regulator
) -> Realization:
    """``ξ⁺ = A ξ + B_u u − L e`` and ``u = F ξ + N e``, where ``e = y − C_y ξ − D_yu u``."""
    (z, y, d, u), plant = _blocks(units), units.plant
    A, B, C, D = plant.A, plant.B, plant.C, plant.D
    F, L = control.F, estimation.F.T
    if plant.discrete:
        # u estimates, from e, what it would be if x and d were known.
        F_d = -np.linalg.solve(control.R, B[:, u].T @ control.X @ B[:, d] + D[z, u].T @ D[z, d])
        N = np.linalg.solve(estimation.R, C[y] @ estimation.X @ F.T + D[y, d] @ F_d.T).T
        loop = N @ D[y, u]
        if (abs(1 + np.linalg.eigvals(loop)) < 1e-6).any():
            # The optimum would need infinite gain. The cost is flat there, so step aside.
            N = N * (1 - 1e-4)
    loop = np.eye(len(N)) + N @ D[y, u]
    C_K, D_K = np.hsplit(np.linalg.solve(loop, np.hstack([F - N @ C[y], N])), [len(A)])
    drive = B[:, u] + L @ D[y, u]
    return Realization(A + L @ C[y] + drive @ C_K, drive @ D_K - L, C_K, D_K, plant.discrete)


def _closed_norm(plant: Realization, controller: Realization) -> Norm:
    """The norm of the user's own plant under `controller`."""
    closed = plant.closed_by(controller)
    if not plant.discrete:
        open_size = abs(plant.D[: len(closed.D), : closed.D.shape[1]]).max(initial=0)
        closed = replace(closed, D=closed.D * (abs(closed.D) > 10 * _CANCELLED * open_size))
    return measure(closed)
