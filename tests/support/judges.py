"""One seeded ill-conditioned case of each dense computation, asserted to be right."""

import math

import control as ct
from ill_conditioned import hard_plant, hard_system
from many_digits import h2_optimum, hinf_achievable, hinf_below, true_h2norm

import control_dist as cd
from control_dist.linalg.dense.realization import Realization
from control_dist.norms.hinf import measure_hinf
from control_dist.synthesis.centralized.design import centralized

# The judge's own rounding leaves about 1e-170 of a norm that is zero.
ZERO = 1e-150


def judge_h2norm(seed):
    system = hard_system(seed)
    value, truth = cd.h2norm(system), true_h2norm(system)
    assert math.isclose(value, truth, rel_tol=1e-8, abs_tol=ZERO), f"{value}, not {truth}"


def judge_hinf_norm(seed):
    system = hard_system(seed)
    value, bound, _ = measure_hinf(Realization.of(system))
    if math.isinf(value):
        assert not hinf_below(1e50, system), "stable, but said not to be"
    else:
        assert hinf_below(bound + 1e-20, system), f"{bound} is no bound"
        assert not (value and hinf_below(value * (1 - 1e-6), system)), f"{value} is too high"


def _design(P, nmeas, ncon, objective):
    """The controller, or None if the plant is rightly said to have none."""
    try:
        return centralized(P, nmeas, ncon, objective=objective)
    except cd.InfeasibleError as error:
        assert math.isinf(h2_optimum(P, nmeas, ncon)), f"a controller exists, but {error}"
        return None


def judge_h2syn(seed):
    P, nmeas, ncon = hard_plant(seed)
    if (K := _design(P, nmeas, ncon, "h2")) is not None:
        norm, optimum = true_h2norm(P, ct.ss(K)), h2_optimum(P, nmeas, ncon)
        norm = norm if norm > ZERO else 0.0
        assert optimum * (1 - 1e-9) - 1e-20 <= norm <= K.gamma, f"{optimum}, {norm}, {K.gamma}"
        assert K.gamma <= 1.02 * optimum + 1e-9, f"{K.gamma}, but the optimum is {optimum}"
        idle = true_h2norm(P[:-nmeas, :-ncon])
        assert norm <= idle * (1 + 1e-8), f"{norm}, but no controller gives {idle}"


def judge_hinfsyn(seed):
    P, nmeas, ncon = hard_plant(seed)
    if (K := _design(P, nmeas, ncon, "hinf")) is not None:
        assert hinf_below(K.gamma + 1e-20, P, ct.ss(K)), f"{K.gamma} is no bound"
        lower = K.gamma / 1.02
        assert lower < 1e-9 or not hinf_achievable(lower, P, nmeas, ncon), f"{K.gamma} is loose"


TASKS = {
    "h2norm": judge_h2norm,
    "hinf-norm": judge_hinf_norm,
    "h2syn": judge_h2syn,
    "hinfsyn": judge_hinfsyn,
}
