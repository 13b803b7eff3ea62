"""Centralized synthesis: one controller that sees every measurement."""

import math
import warnings
from typing import NamedTuple

import control as ct
import numpy as np

from ..._errors import InfeasibleError, SynthesisError
from ...controllers.controller import Controller, Guarantee, make_controller
from ...linalg.blas import blas_for
from ...linalg.dense.lyapunov import margins
from ...linalg.dense.modes import MARGINAL, uncontrollable_mode
from ...linalg.dense.realization import Realization
from ...network.conversion import as_node, sparse_parts
from ...network.network import Network, parts_of
from ...norms.drift import allowed_drift, spell_pole, without_drift
from .h2 import H2Problem
from .hinf import HinfProblem
from .scaling import Regularization, Scaled, scalings
from .search import CheckedDesign, RiccatiProblem

# Time grows with the cube of the states, and is minutes here.
_MOST_STATES = 2500
# A state is named as part of a mode if it has this share of the largest state's part.
_NOTABLE_SHARE = 0.1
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
    any_speed: bool = False,
) -> Controller:
    """The controller with the least norm, for the last `nmeas` outputs and `ncon` inputs.

    In discrete time ``u(k)`` may use ``y(k)``. The result's `gamma` is the norm of its closed
    loop, rounded up. Raises `InfeasibleError` if the plant cannot be stabilised or the norm is
    not below `gamma`, and ValueError if the norm is infinite under every controller. At the
    `deadline`, on the clock of `time.monotonic`, the best controller so far is returned. With
    `any_speed`, a singular plant's norm is as near its infimum as rounding allows.
    """
    if P.nstates > _MOST_STATES:
        raise ValueError(
            f"centralized synthesis is dense, and takes at most {_MOST_STATES:,} states, not "
            f"{P.nstates:,}; use structure='distributed' on a Network"
        )
    plant = Realization.of(P)
    plant = without_drift(plant) if allow_drift else plant
    with blas_for(P.nstates), np.errstate(all="ignore"):
        tried: list[_Try] = []
        for units in scalings(plant, nmeas, ncon):
            limits = gamma or math.inf, deadline, any_speed
            tried.append(_try(P, _PROBLEMS[objective](plant, units, *limits)))
            if tried[-1].optimal:
                break
        problem, design, cause = min(tried, key=lambda each: each.bound)
        if design is None:
            allowed_drift(sparse_parts(P), allow_drift)
            raise _failure(problem, cause or _hidden_mode(P, problem.units))
    bound, needs_speed = design.norm.bound, problem.needs_speed
    # In the units of a vast open loop any norm is next to zero, so other units judge it.
    informed = (each.problem for each in tried if each.problem.optimum is not None)
    problem = problem if problem.optimum is not None else next(informed, problem)
    if gamma is None or bound > gamma:
        if gamma is not None and problem.expired:
            raise _failure(problem, None)
        if problem.falls_short(bound) and not problem.expired:
            known = problem.optimum is not None and problem.optimum < bound
            promise = f", with a norm of about {problem.optimum:.3g}," if known else ""
            raise SynthesisError(
                f"the plant is too ill-conditioned for its optimal controller{promise} to be "
                f"verified in double precision. The best that can be gives {bound:.6g}; pass a "
                "gamma above that to accept it, or add actuators or sensors"
            )
        if gamma is not None:
            raise InfeasibleError(
                f"gamma={gamma:.6g} cannot be reached: the best centralized controller gives "
                f"{bound:.6g}; raise gamma, or leave it out"
            )
    if needs_speed and design.controller.A.size:
        warnings.warn(
            "the plant is singular (D_zu or D_yd lacks full rank), so the norm only falls with "
            f"ever higher gains. This controller stops at {bound:.3g}, with a pole of size "
            f"{design.speed:.1e}; weight every control, and add noise to every sensor",
            stacklevel=3,
        )
    return make_controller(P, as_node(design.controller), Guarantee(bound, "computed", objective))


class _Try(NamedTuple):
    """The best design in one set of units, and the mode that may stand in its way."""

    problem: RiccatiProblem
    design: CheckedDesign | None
    cause: SynthesisError | None

    @property
    def bound(self) -> float:
        return math.inf if self.design is None else self.design.norm.bound

    @property
    def optimal(self) -> bool:
        final = self.problem.optimum is not None or self.problem.units.at_crossover
        return final and not self.problem.falls_short(self.bound)


def _try(P: ct.StateSpace, problem: RiccatiProblem) -> _Try:
    # More digits would steer a hidden mode through the rounding of the plant's entries.
    cause = _hidden_mode(P, problem.units) if problem.allows_digits(Regularization()) else None
    design = problem.best_design(any_precision=not isinstance(cause, InfeasibleError))
    return _Try(problem, design, cause)


def _failure(problem: RiccatiProblem, cause: SynthesisError | None) -> SynthesisError:
    if problem.expired and not isinstance(cause, InfeasibleError):
        return SynthesisError("no controller was verified within time_limit; allow more time")
    singular = ". D_zu or D_yd is singular too: weight every control, and add noise to every sensor"
    singular = "" if problem.is_regular() else singular
    return cause or SynthesisError(
        "the Riccati equations are too ill-conditioned to give a controller that can be verified; "
        "an unstable mode is probably almost uncontrollable or unobservable, so add actuators or "
        f"sensors{singular}"
    )


def _hidden_mode(P: ct.StateSpace, units: Scaled) -> SynthesisError | None:
    """The error that names a mode of `P` which cannot be stabilised or detected, or barely so."""
    plant, (_, y, _, u) = units.plant, units.signals(units.plant)
    suspect = None
    for A, B, quality, signal, verb, remedy in (
        (plant.A, plant.B[:, u], "stabilizable", "control", "moves", "an actuator"),
        (plant.A.T, plant.C[y].T, "detectable", "measurement", "observes", "a sensor"),
    ):
        if (mode := uncontrollable_mode(A, B, plant.discrete)) is None:
            continue
        states = np.argsort(-mode.shares, kind="stable")[:3]
        states = states[mode.shares[states] >= _NOTABLE_SHARE * mode.shares.max()]
        where = ", ".join(repr(P.state_labels[state]) for state in states)
        nodes = [0]
        if isinstance(P, Network):
            nodes = list(dict.fromkeys(parts_of(P).owner("x")[states].tolist()))
            where += " of " + ", ".join(parts_of(P).describe(node) for node in nodes)
        which = f"its mode at {spell_pole(mode.pole * units.rate)}, which lies mostly in {where}"
        advice = f"add {remedy} there, or damp the mode"
        if abs(margins(np.array(mode.pole), plant.discrete)) <= MARGINAL:
            advice += ". If it belongs to a weight, make that pole slightly stable"
        if not mode.weakly:
            return InfeasibleError(
                f"the plant is not {quality}: no {signal} {verb} {which}, so no controller can "
                f"make it stable; {advice}",
                nodes,
            )
        suspect = suspect or SynthesisError(
            f"no controller could be verified, and the plant seems barely {quality}: hardly any "
            f"{signal} {verb} {which}; {advice}"
        )
    return suspect
