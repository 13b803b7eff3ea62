import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from ill_conditioned import cascade_plant, hard_plant, integrator_chain
from judges import judge_h2syn
from many_digits import h2_optimum, true_h2norm
from plants import SHARED_PLANTS, reference, shared_network, shared_plant

from control_dist import InfeasibleError, SynthesisError, models
from control_dist.network.network import Network
from control_dist.norms.exact import h2norm
from control_dist.synthesis.centralized.design import centralized


def checked(P, nmeas, ncon):
    """The controller, once python-control agrees that `gamma` is just above the norm."""
    K = centralized(P, nmeas, ncon)
    closed = P.lft(K)
    poles = closed.poles()
    assert (abs(poles) < 1).all() if P.dt else (poles.real < 0).all()
    assert 0.999 * K.gamma < ct.norm(closed, 2) < K.gamma
    assert K.certificate is None
    return K


def random_matrices(seed, dt, n=4):
    """Four disturbances and performance outputs, and two controls and measurements."""
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.normal(size=shape) for shape in [(n, n), (n, 6), (6, n), (6, 6)])
    D[:4, :4] *= dt
    return 0.6 * A, B, C, D


@pytest.mark.parametrize("name", SHARED_PLANTS)
@pytest.mark.parametrize(
    ("timebase", "key"), [("discrete", "central"), ("continuous", "central_continuous")]
)
def test_benchmark_plants(name, timebase, key):
    P, net = shared_plant(name, timebase)
    K = checked(net, net.nmeas, net.ncon)
    assert K.gamma == pytest.approx(reference()[name][key], rel=1e-4)
    assert ct.norm(P.lft(K), 2) < K.gamma


@pytest.mark.parametrize(
    "name", ["triangle", "triangle_weighted", "cycle10", "cycle100", "ieee39", "ieee118"]
)
def test_benchmark_networks(name):
    net = shared_network(name)
    K = checked(net, net.nmeas, net.ncon)
    assert K.gamma == pytest.approx(reference()[name]["central"], rel=2e-4)


@pytest.mark.parametrize("seed", range(5))
def test_agrees_with_python_control_in_continuous_time(seed):
    P = ct.ss(*random_matrices(seed, 0))
    expected = ct.norm(P.lft(ct.h2syn(P, 2, 2)), 2)
    assert checked(P, 2, 2).gamma == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_no_nearby_controller_is_better_in_discrete_time(seed):
    P = ct.ss(*random_matrices(seed, 1), 1)
    K = checked(P, 2, 2)
    best, rng = ct.norm(P.lft(K), 2), np.random.default_rng(0)
    for _ in range(10):
        nudged = [part + 1e-6 * rng.normal(size=part.shape) for part in (K.A, K.B, K.C, K.D)]
        assert ct.norm(P.lft(ct.ss(*nudged, 1)), 2) > best * (1 - 1e-11)


def test_the_plant_that_python_control_destabilises():
    P = ct.ss(0.5, [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]], 1)
    X = la.solve_discrete_are([[0.5]], [[1]], [[1]], [[1]]).item()
    # The cost with the state known, and that of the error left after measuring y(k).
    expected = X + (0.5 * X) ** 2 / (1 + X) * X / (1 + X)
    assert checked(P, 1, 1).gamma == pytest.approx(expected**0.5, rel=1e-5)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("singular", [False, True])
def test_units_do_not_matter(dt, singular):
    A, B, C, D = random_matrices(0, dt)
    D[:4, 4:] *= not singular
    x, u = np.array([1e4, 1e-4, 1, 1e2]), np.array([1e3] * 4 + [1e-4, 1e4])
    y = np.array([1e-5] * 4 + [1e4, 1e-4])[:, None]
    scaled = ct.ss(A * x / x[:, None], B * u / x[:, None], y * C * x, y * D * u, dt)
    expected = checked(ct.ss(A, B, C, D, dt), 2, 2).gamma
    assert centralized(scaled, 2, 2).gamma == pytest.approx(1e-2 * expected, rel=3e-4)


@pytest.mark.parametrize("dt", [0, 1])
def test_redundant_sensors_and_actuators_change_nothing(dt):
    A, B, C, D = random_matrices(1, dt)
    twice = [0, 1, 2, 3, 4, 5, 5]
    P = ct.ss(A, B[:, twice], C[twice], D[np.ix_(twice, twice)], dt)
    expected = checked(ct.ss(A, B, C, D, dt), 2, 2).gamma
    assert checked(P, 3, 3).gamma == pytest.approx(expected, rel=3e-4)


def test_exact_measurements_approach_state_feedback():
    A, B, C, D = random_matrices(2, 0)
    X = la.solve_continuous_are(
        A, B[:, 4:], C[:4].T @ C[:4], D[:4, 4:].T @ D[:4, 4:], s=C[:4].T @ D[:4, 4:]
    )
    P = ct.ss(A, B, np.vstack([C[:4], np.eye(4)]), np.vstack([D[:4], np.zeros((4, 6))]))
    expected = np.trace(B[:, :4].T @ X @ B[:, :4]) ** 0.5
    assert checked(P, 4, 2).gamma == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("rate", [1, 1e-5])
def test_a_singular_plant_gets_no_absurd_poles_and_says_so(rate):
    P = ct.ss(-rate, [[rate, rate]], [[1], [1]], 0)
    with pytest.warns(UserWarning, match="singular.*weight every control"):
        K = centralized(P, 1, 1)
    assert abs(K.poles()).max() <= 1e8 * rate
    assert true_h2norm(P, ct.ss(K)) <= K.gamma < 1e-3 * rate**0.5
    assert centralized(P, 1, 1, any_speed=True).gamma <= K.gamma


def test_an_integrator_that_costs_nothing_is_still_stabilised():
    B, C = [[1, 0, 0], [1, 0, 1]], [[1, 0], [0, 0], [0, 1]]
    P = ct.ss(np.diag([0.5, 1]), B, C, [[0, 0, 0], [0, 0, 1], [0, 1, 0]], 1)
    K = centralized(P, 1, 1)
    assert abs(P.lft(K).poles()).max() < 1 - 1e-6
    assert K.gamma == pytest.approx((4 / 3) ** 0.5, rel=1e-3)


@pytest.mark.parametrize(("pole", "dt"), [(0.999995, 1), (-3e12, 0)])
def test_a_hard_pole_out_of_reach_adds_its_own_cost(pole, dt):
    A, B, C, D = random_matrices(3, dt)
    extra = ct.ss(pole, abs(1 - pole) ** 0.5, 1, 0, dt)
    both = ct.append(extra, ct.ss(A, B, C, D, dt))
    expected = np.hypot(h2norm(extra), centralized(ct.ss(A, B, C, D, dt), 2, 2).gamma)
    assert centralized(both, 2, 2).gamma == pytest.approx(expected, rel=3e-4)


def test_no_state():
    P = ct.ss([], [], [], [[1, 0, 1], [0, 0, 1], [1, 1, 0]], 1)
    K = centralized(P, 1, 1)
    assert K.D.item() == pytest.approx(-0.25)
    assert K.gamma == pytest.approx(0.75**0.5, rel=1e-5)


def test_an_optimum_that_would_be_ill_posed():
    P = ct.ss([], [], [], [[1, 0, 1], [0, 0, 1], [1, 1, 4]], 1)
    assert centralized(P, 1, 1).gamma == pytest.approx(0.75**0.5, rel=1e-5)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize(("nmeas", "ncon"), [(0, 2), (2, 0), (0, 0)])
def test_without_sensors_or_actuators_the_norm_is_the_open_one(nmeas, ncon, dt):
    A, B, C, D = random_matrices(4, dt)
    A = 0.1 * A - (not dt) * np.eye(4)
    P = ct.ss(A, B[:, : 4 + ncon], C[: 4 + nmeas], D[: 4 + nmeas, : 4 + ncon], dt)
    K = centralized(P, nmeas, ncon)
    assert (K.ninputs, K.noutputs) == (nmeas, ncon)
    assert K.gamma == pytest.approx(ct.norm(P[:4, :4], 2), rel=1e-5)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize(("nz", "nd"), [(0, 4), (4, 0), (0, 0)])
def test_without_disturbance_or_performance_it_only_stabilises(nz, nd, dt):
    A, B, C, D = random_matrices(5, dt)
    P = ct.ss(3 * A, B[:, 4 - nd :], C[4 - nz :], D[4 - nz :, 4 - nd :], dt)
    K = centralized(P, 2, 2)
    poles = ct.feedback(P[nz:, nd:], K, sign=1).poles()
    assert (abs(poles) < 1).all() if dt else (poles.real < 0).all()
    assert 0 < K.gamma < 1e-300


@pytest.mark.parametrize(("pole", "dt"), [(1.5, 1), (1, 1), (2, 0), (0, 0)])
def test_a_hidden_unstable_mode_is_named(pole, dt):
    turn = la.expm([[0, 0.4], [-0.4, 0]])
    A, B = turn @ np.diag([pole, -0.5]) @ turn.T, turn @ [[1, 0], [1, 1]]
    C, D = np.ones((2, 2)), [[0, 1], [1, 0]]
    with pytest.raises(InfeasibleError, match=rf"not stabilizable.* mode at {pole},"):
        centralized(ct.ss(A, B, C, D, dt), 1, 1)
    with pytest.raises(InfeasibleError, match=rf"not detectable.* mode at {pole},"):
        centralized(ct.ss(A.T, C, B.T, D, dt), 1, 1)


def test_the_node_of_a_hidden_mode_is_named():
    good = ct.ss(0.5, [[1, 1]], [[1], [1]], 0, 1)
    bad = ct.ss([[1, 1], [-1, 1]], [[1, 0], [0, 0]], np.eye(2), 0, 1)
    with pytest.raises(InfeasibleError, match=r"1 ± 1j.*node 1") as caught:
        centralized(Network([good, bad], np.zeros((2, 2)), 1, 1), 2, 2)
    assert caught.value.nodes == [1]


def test_gamma():
    net = models.triangle()
    assert centralized(net, 3, 3, gamma=0.1719).gamma <= 0.1719
    with pytest.raises(InfeasibleError, match=r"gives 0\.1717"):
        centralized(net, 3, 3, gamma=0.1717)


def test_continuous_feedthrough_is_cancelled_or_refused():
    with pytest.raises(ValueError, match="infinite under every controller"):
        centralized(ct.ss(-1, [[1, 1]], [[1], [1]], [[1, 0], [1, 0]]), 1, 1)
    # With u = v − y the feedthrough is gone.
    B, C, D = [[1, 1, 1]], [[1], [2], [1]], [[0, 0, 0], [0, 1, 1], [0, 1, 0]]
    shifted = ct.ss(-2, [[1, 0, 1]], [[1], [1], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    expected = ct.norm(shifted.lft(ct.h2syn(shifted, 1, 1)), 2)
    assert centralized(ct.ss(-1, B, C, D), 1, 1).gamma == pytest.approx(expected, rel=1e-5)


def test_a_large_network_is_refused_at_once():
    with pytest.raises(ValueError, match="at most 2,500 states"):
        centralized(models.cycle(2000), 2000, 2000)


@pytest.mark.parametrize(("n", "back"), [(4, 1e-16), (6, 1e-6), (20, 1e-16)])
def test_on_a_cascade_it_is_no_worse_than_no_controller(n, back):
    P = cascade_plant(n, 0.4, back)
    K = centralized(P, 1, 1)
    assert true_h2norm(P, ct.ss(K)) <= true_h2norm(P[:-1, :-1]) * (1 + 1e-9)
    assert K.gamma == pytest.approx(h2_optimum(P, 1, 1), rel=1e-5)


@pytest.mark.parametrize("n", [10, 12, 15])
def test_a_chain_of_integrators(n):
    P = integrator_chain(n)
    K = centralized(P, 1, 1)
    assert true_h2norm(P, ct.ss(K)) <= K.gamma == pytest.approx(h2_optimum(P, 1, 1), rel=1e-3)


@pytest.mark.parametrize("seed", range(60, 96))
def test_ill_conditioned_plants(seed):
    judge_h2syn(seed)


def test_an_optimum_that_rounding_destroys_is_refused_but_a_lesser_design_can_be_had():
    P = cascade_plant(20, 1, 0, pole=0.9999)
    with pytest.raises(SynthesisError, match="pass a gamma above"):
        centralized(P, 1, 1)
    idle = true_h2norm(P[:-1, :-1])
    K = centralized(P, 1, 1, gamma=idle)
    assert 1.02 * h2_optimum(P, 1, 1) < true_h2norm(P, ct.ss(K)) <= K.gamma <= idle


def test_a_weakly_controllable_mode_is_not_called_uncontrollable():
    P, nmeas, ncon = hard_plant(220)
    assert h2_optimum(P, nmeas, ncon) < np.inf
    with pytest.raises(SynthesisError, match="barely stabilizable") as caught:
        centralized(P, nmeas, ncon)
    assert not isinstance(caught.value, InfeasibleError)


@pytest.mark.parametrize("objective", ["h2", "hinf"])
def test_a_deadline_that_has_passed(objective):
    with pytest.raises(SynthesisError, match="time_limit"):
        centralized(models.triangle(), 3, 3, objective=objective, deadline=0)


def test_an_undetectable_mode_in_badly_scaled_units():
    P, nmeas, ncon = hard_plant(2447)
    assert h2_optimum(P, nmeas, ncon) == np.inf
    with pytest.raises(InfeasibleError, match="not detectable"):
        centralized(P, nmeas, ncon)
