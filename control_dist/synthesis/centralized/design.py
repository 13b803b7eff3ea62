"""Centralized H2 synthesis: one controller that sees every measurement."""

import control as ct
import numpy as np

from ..._errors import InfeasibleError, SynthesisError
from ...linalg.blas import blas_for
from ...linalg.dense.modes import uncontrollable_mode
from ...linalg.dense.realization import Realization
from ...network.conversion import as_node, sparse_parts
from ...network.network import Network, parts_of
from ...norms.drift import drift_correction, without_drift
from ..controller import Controller, Guarantee, make_controller
from .h2 import best_design
from .scaling import scaled

# Time grows with the cube of the states, and is minutes here.
_MOST_STATES = 2500
# A state is named as part of a mode if it has this share of the largest state's part.
_NOTABLE_SHARE = 0.1


def centralized(
    P: ct.StateSpace,
    nmeas: int,
    ncon: int,
    gamma: float | None = None,
    *,
    allow_drift: bool = False,
) -> Controller:
    """The controller with the least H2 norm, for the last `nmeas` outputs and `ncon` inputs.

    In discrete time ``u(k)`` may use ``y(k)``. The result's `gamma` is the norm of its closed
    loop, rounded up. Raises `InfeasibleError` if the plant cannot be stabilised or the norm is
    not below `gamma`, and ValueError if the norm is infinite under every controller.
    """
    if P.nstates > _MOST_STATES:
        raise ValueError(
            f"centralized synthesis is dense, and takes at most {_MOST_STATES:,} states, not "
            f"{P.nstates:,}; use structure='distributed' on a Network"
        )
    plant = Realization.of(P)
    plant = without_drift(plant) if allow_drift else plant
    with blas_for(P.nstates):
        units = scaled(plant, nmeas, ncon)
        design = best_design(plant, units)
    if design is None:
        drift_correction(sparse_parts(P), allow_drift)
        raise _explanation(P, units.plant, units.rate, nmeas, ncon)
    if gamma is not None and design.norm.bound > gamma:
        raise InfeasibleError(
            f"gamma={gamma:.6g} cannot be reached: the best centralized controller gives "
            f"{design.norm.bound:.6g}; raise gamma, or leave it out"
        )
    return make_controller(P, as_node(design.controller), Guarantee(design.norm.bound, "computed"))


def _explanation(
    P: ct.StateSpace, plant: Realization, rate: float, nmeas: int, ncon: int
) -> SynthesisError:
    """Why no controller was found for `P`, whose scaled form is `plant`."""
    B_u, C_y = plant.B[:, P.ninputs - ncon :], plant.C[P.noutputs - nmeas :]
    for A, B, fault, remedy in (
        (plant.A, B_u, "stabilizable: no control moves", "an actuator"),
        (plant.A.T, C_y.T, "detectable: no measurement sees", "a sensor"),
    ):
        if (mode := uncontrollable_mode(A, B, plant.discrete)) is None:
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
        return InfeasibleError(
            f"the plant is not {fault} its mode at {value}, which lies mostly in {where}, so no "
            f"controller can make it stable; add {remedy} there, or damp the mode",
            nodes,
        )
    return SynthesisError(
        "the Riccati equations gave no controller that could be verified; an unstable mode is "
        "probably almost out of reach of the controls or of the measurements"
    )
