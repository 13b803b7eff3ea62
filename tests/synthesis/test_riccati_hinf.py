"""The centralized H-infinity route."""

import warnings

import control as ct
import numpy as np
import pytest
from judges import judge_hinfsyn
from many_digits import hinf_achievable, hinf_below
from plants import SHARED_PLANTS, reference, shared_network, shared_plant
from special_plants.marginal_plants import marginal_plant

from control_dist import InfeasibleError, models
from control_dist.synthesis.centralized.design import centralized

s = ct.tf("s")
TRACKING = (s / 1.5 + 1) / (s + 1e-3)


def checked(P, nmeas, ncon, gamma=None):
    """The controller, once SLICOT agrees that `gamma` is just above the norm."""
    K = centralized(P, nmeas, ncon, gamma, objective="hinf")
    closed = ct.ss(P).lft(ct.ss(K))
    poles = closed.poles()
    assert (abs(poles) < 1).all() if P.dt else (poles.real < 0).all()
    assert 0.999 * K.gamma < ct.linfnorm(closed)[0] < K.gamma
    assert (K.objective, K.evidence) == ("hinf", "computed")
    return K


def mixed_sensitivity(G, *weights):
    with warnings.catch_warnings(action="ignore"):  # augw uses a deprecated function of its own
        return ct.augw(G, *weights)


def random_plant(seed, dt):
    """Every block of D is full."""
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.normal(size=shape) for shape in [(4, 4), (4, 5), (5, 4), (5, 5)])
    return ct.ss(0.6 * A, B, C, D, dt)


@pytest.mark.parametrize("name", [*SHARED_PLANTS, "triangle_weighted", "ieee39"])
def test_benchmarks(name):
    net = shared_network(name)
    assert checked(net, net.nmeas, net.ncon).gamma <= 1.01 * reference()[name]["hinf_central"]


@pytest.mark.parametrize("name", ["canal", "microgrid6", "tanks"])
def test_benchmarks_in_continuous_time(name):
    P, net = shared_plant(name, "continuous")
    gamma = checked(net, net.nmeas, net.ncon).gamma
    assert not hinf_achievable(gamma / 1.01, P, net.nmeas, net.ncon)


@pytest.mark.parametrize("dt", [0, np.float64(0.1)])
@pytest.mark.parametrize("seed", range(3))
def test_any_feedthrough(seed, dt):
    P = random_plant(seed, dt)
    gamma = checked(P, 2, 2).gamma
    assert hinf_achievable(gamma, P, 2, 2)
    assert not hinf_achievable(gamma / 1.01, P, 2, 2)


@pytest.mark.parametrize("seed", range(12))
def test_ill_conditioned_plants(seed):
    judge_hinfsyn(seed)


def test_mixed_sensitivity_agrees_with_python_control():
    P = mixed_sensitivity((1 - s) / (s + 1) / (s + 2), TRACKING, ct.tf(0.1, 1), ct.tf(0.5, 1))
    assert checked(P, 1, 1).gamma == pytest.approx(ct.hinfsyn(P, 1, 1)[2], rel=0.01)


@pytest.mark.parametrize(
    ("G", "infimum"),
    [
        # S is 1 at a zero in the right half-plane, and at infinity.
        ((1 - s) / (s + 1) / (s + 2), TRACKING(1).real),
        (1 / s, 1 / 1.5),
        (1 / (s**2 + 1), 1 / 1.5),
    ],
)
def test_no_weight_on_the_control(G, infimum):
    P = mixed_sensitivity(G, TRACKING)
    K = centralized(P, 1, 1, objective="hinf")
    assert infimum < K.gamma < 1.02 * infimum
    assert hinf_below(K.gamma, P, ct.ss(K))


def test_an_integrator_in_the_plant_is_the_limit_of_a_slow_pole():
    exact, near = (
        mixed_sensitivity(1 / (s + pole) / (s + 1), TRACKING, ct.tf(0.1, 1)) for pole in (0, 1e-4)
    )
    gamma = checked(exact, 1, 1).gamma
    assert hinf_achievable(1.01 * gamma, near, 1, 1)
    assert not hinf_achievable(gamma / 1.02, near, 1, 1)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 7])
def test_poles_on_the_boundary_in_any_units(seed):
    P, twin = marginal_plant(seed)
    K = centralized(P, 1, 1, objective="hinf")
    assert hinf_below(K.gamma, P, ct.ss(K))
    assert not hinf_achievable(K.gamma / 1.02, twin, 1, 1)


def test_a_servo_with_a_slow_weight_meets_a_gamma_near_its_optimum():
    P = mixed_sensitivity(11.2 / s / (s + 0.12), (s / 1.5 + 20) / (s + 2e-7), ct.tf(1, 1))
    K = centralized(P, 1, 1, 4.6, objective="hinf")
    assert hinf_below(4.6, P, ct.ss(K))


def test_a_sampled_oscillator_is_as_good_as_the_continuous_one():
    P = mixed_sensitivity(1 / (s**2 + 1), TRACKING, ct.tf(0.1, 1))
    assert checked(ct.c2d(P, 0.05), 1, 1).gamma == pytest.approx(checked(P, 1, 1).gamma, rel=0.05)


def test_an_integrator_in_a_weight_is_named():
    P = mixed_sensitivity(1 / (s + 1), (s + 1) / s, ct.tf(0.1, 1))
    with pytest.raises(InfeasibleError, match=r"not detectable.*mode at 0,.*belongs to a weight"):
        centralized(P, 1, 1, objective="hinf")


def test_a_mode_that_no_control_moves_is_named():
    P = ct.ss(np.diag([2, -1]), [[1, 0], [1, 1]], np.ones((2, 2)), [[0, 1], [1, 0]])
    with pytest.raises(InfeasibleError, match=r"not stabilizable.*mode at 2,"):
        centralized(P, 1, 1, objective="hinf")


def test_gamma():
    net = models.triangle(control_weight=0.1, noise=0.01)
    assert checked(net, 3, 3, gamma=0.2439).gamma <= 0.2439
    with pytest.raises(InfeasibleError, match=r"gives 0\.24"):
        centralized(net, 3, 3, 0.243, objective="hinf")


def test_no_state_is_parrott_s_problem():
    P = ct.ss([], [], [], [[3, 4, 0], [1, 2, 1], [0, 1, 0]], 1)
    assert centralized(P, 1, 1, objective="hinf").gamma == pytest.approx(5, rel=0.005)


@pytest.mark.parametrize(("nmeas", "ncon"), [(0, 2), (2, 0), (0, 0)])
def test_without_sensors_or_actuators_the_norm_is_the_open_one(nmeas, ncon):
    P = random_plant(0, 1)
    P = ct.ss(0.2 * P.A, P.B, P.C, P.D, 1)[: 3 + nmeas, : 3 + ncon]
    K = centralized(P, nmeas, ncon, objective="hinf")
    assert K.gamma == pytest.approx(ct.linfnorm(P[:3, :3])[0], rel=1e-5)
