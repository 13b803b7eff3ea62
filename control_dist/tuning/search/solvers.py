"""Which solver a problem gets, and how closely it is solved."""

import math
from dataclasses import replace

import numpy as np

from ...optimise.lbfgs import Lbfgs
from ...optimise.lbfgs_settings import LbfgsSettings
from ...optimise.problem import Monitor
from ...optimise.sqp import Sqp, SqpSettings
from ..problem import TuningEvaluation
from .settings import SETTINGS
from .structure import Structure


def solver_for(
    structure: Structure,
    at: TuningEvaluation,
    monitor: Monitor,
    random: np.random.Generator,
    rough: bool = False,
) -> Sqp | Lbfgs:
    """The solver from a point. A `rough` result need only be good enough to go on from.

    A plain problem has one smooth piece, so SQP has nothing to gain there from its subproblems,
    while L-BFGS renews its metric every round.
    """
    problem = at.problem
    sampled_limit = any(
        t.cost.sampled and not t.share and t.goal is not None for t in problem.terms
    )
    aim = SETTINGS.sampled_aim if sampled_limit else SqpSettings.aim
    tolerance = _tolerance(structure, problem.noisy)
    if rough and structure.is_costly and structure.is_smooth:
        tolerance = SETTINGS.rough_tolerance
    if len(at.x) <= SETTINGS.few_unknowns and not structure.is_plain:
        tolerance = max(tolerance, SqpSettings.tolerance, rough * SETTINGS.sampled_tolerance)
        return Sqp(problem, at, SqpSettings(tolerance=tolerance, aim=aim), monitor, random)

    settings = replace(lbfgs_settings(structure, problem.noisy), tolerance=tolerance)
    settings = replace(settings, aim=max(settings.aim, aim))
    if tolerance == SETTINGS.rough_tolerance:
        settings = replace(settings, window=1)
    if rough and not structure.is_smooth:
        settings = replace(settings, narrowest=settings.widest)
    return Lbfgs(
        replace(problem, refinable=problem.refinable and not rough), at, settings, monitor, random
    )


def lbfgs_settings(structure: Structure, noisy: bool) -> LbfgsSettings:
    """The settings for a descent to the end."""
    tolerance = _tolerance(structure, noisy)
    if not noisy:
        window = 5 if tolerance < SETTINGS.sampled_tolerance / 5 else 2
        memory = LbfgsSettings.memory * (1 if structure.is_plain else 2)
        return LbfgsSettings(tolerance=tolerance, window=window, memory=memory)
    soft = structure.active.soft
    # A round on a peak may only learn of a frequency to watch.
    if not (soft and all(goal._smooth for goal in soft)):
        return LbfgsSettings(tolerance=tolerance, patience=math.inf)
    window = 2 if structure.nstates >= SETTINGS.large else 1
    return LbfgsSettings(tolerance=tolerance, window=window, sharp_drop=0.5, patience=math.inf)


def _tolerance(structure: Structure, noisy: bool) -> float:
    """Larger problems are solved less closely."""
    if noisy:
        large = structure.nstates >= SETTINGS.large
        return SETTINGS.large_tolerance if large else SETTINGS.sampled_tolerance
    size = math.sqrt(structure.size * structure.intact_size)
    return min(SETTINGS.tolerance * size, SETTINGS.sampled_tolerance)
