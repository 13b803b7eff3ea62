"""Centralized synthesis: one controller that sees every measurement."""

import math

import control as ct
import numpy as np

from ..._errors import InfeasibleError, SynthesisError
from ...linalg.blas import blas_for
from ...linalg.dense.lyapunov import margins
from ...linalg.dense.modes import uncontrollable_mode
from ...linalg.dense.realization import Realization
from ...network.conversion import as_node, sparse_parts
from ...network.network import Network, parts_of
from ...norms.drift import drift_correction, without_drift
from ..controller import Controller, Guarantee, make_controller
from .h2 import H2Problem
from .hinf import HinfProblem
from .scaling import Scaled, scaled

# Time grows with the cube of the states, and is minutes here.
_MOST_STATES = 2500
# A state is named as part of a mode if it has this share of the largest state's part.
_NOTABLE_SHARE = 0.1
# In scaled units, a coupling this weak is rounding, and one this weak explains a failed design.
_ROUNDING, _WEAK = 1e-14, 1e-9
# A controller that misses a known optimum by more than this share is not returned as optimal.
_SHORTFALL = 0.02
# A norm this small, in scaled units, is as good as zero.
_NEGLIGIBLE = 1e-6
_PROBLEMS: dict[str, type[H2Problem | HinfProblem]] = {"h2": H2Problem, "hinf": HinfProblem}


def centralized(
    P: ct.StateSpace,
    nmeas: int,
    ncon: int,
    gamma: float | None = None,
    *,
    objective: str = "h2",
    allow_drift: bool = False,
    deadline: float = math.inf,
) -> Controller:
    """The controller with the least norm, for the last `nmeas` outputs and `ncon` inputs.

    In discrete time ``u(k)`` may use ``y(k)``. The result's `gamma` is the norm of its closed
    loop, rounded up. Raises `InfeasibleError` if the plant cannot be stabilised or the norm is
    not below `gamma`, and ValueError if the norm is infinite under every controller. At the
    `deadline`, on the clock of `time.monotonic`, the best controller so far is returned.
    """
    if P.nstates > _MOST_STATES:
        raise ValueError(
            f"centralized synthesis is dense, and takes at most {_MOST_STATES:,} states, not "
            f"{P.nstates:,}; use structure='distributed' on a Network"
        )
    plant = Realization.of(P)
    plant = without_drift(plant) if allow_drift else plant
    with blas_for(P.nstates), np.errstate(all="ignore"):
        units = scaled(plant, nmeas, ncon)
        problem = _PROBLEMS[objective](plant, units, deadline)
        # More digits would steer a hidden mode through the rounding of the plant's entries.
        hidden = problem.allows_digits(0) and _hidden_mode(P, units, _ROUNDING) is not None
        design = problem.best_design(any_precision=not hidden)
        if design is None:
            drift_correction(sparse_parts(P), allow_drift)
            raise _hidden_mode(P, units, _WEAK) or _failure(problem.expired)
    bound, optimum = design.norm.bound, problem.optimum
    if gamma is None or bound > gamma:
        floor = _NEGLIGIBLE * problem.unit
        if optimum is not None and bound > optimum * (1 + _SHORTFALL) + floor:
            raise SynthesisError(
                f"the optimum of {optimum:.6g} needs a controller that does not survive rounding "
                f"to double precision, and the best one that does gives {bound:.6g}; pass a gamma "
                "above that to accept it, or add actuators or sensors"
            )
    if gamma is not None and bound > gamma:
        if problem.expired:
            raise _failure(True)
        raise InfeasibleError(
            f"gamma={gamma:.6g} cannot be reached: the best centralized controller gives "
            f"{bound:.6g}; raise gamma, or leave it out"
        )
    return make_controller(P, as_node(design.controller), Guarantee(bound, "computed", objective))


def _failure(expired: bool) -> SynthesisError:
    if expired:
        return SynthesisError("no controller was verified within time_limit; allow more time")
    return SynthesisError(
        "the Riccati equations are too ill-conditioned to give a controller that can be verified; "
        "an unstable mode is probably almost uncontrollable or unobservable"
    )


def _hidden_mode(P: ct.StateSpace, units: Scaled, tolerance: float) -> InfeasibleError | None:
    """The error that names a mode of `P` which cannot be stabilised or detected, if it has one."""
    plant, rate, nmeas, ncon = units.plant, units.rate, len(units.y), len(units.u)
    B_u, C_y = plant.B[:, P.ninputs - ncon :], plant.C[P.noutputs - nmeas :]
    for A, B, fault, remedy in (
        (plant.A, B_u, "stabilizable: no control moves", "an actuator"),
        (plant.A.T, C_y.T, "detectable: no measurement observes", "a sensor"),
    ):
        if (mode := uncontrollable_mode(A, B, plant.discrete, tolerance)) is None:
            continue
        pole, shares = mode
        states = np.argsort(-shares, kind="stable")[:3]
        states = states[shares[states] >= _NOTABLE_SHARE * shares.max()]
        where = ", ".join(repr(P.state_labels[state]) for state in states)
        nodes = [0]
        if isinstance(P, Network):
            nodes = list(dict.fromkeys(parts_of(P).owner("x")[states].tolist()))
            where += " of " + ", ".join(parts_of(P).describe(node) for node in nodes)
        value = f"{pole.real * rate:.6g}" + bool(pole.imag) * f" ± {abs(pole.imag) * rate:.6g}j"
        marginal = abs(margins(np.array(pole), plant.discrete)) < _WEAK
        note = ". If it belongs to a weight, make that pole slightly stable" if marginal else ""
        return InfeasibleError(
            f"the plant is not {fault} its mode at {value}, which lies mostly in {where}, so no "
            f"controller can make it stable; add {remedy} there, or damp the mode{note}",
            nodes,
        )
    return None
