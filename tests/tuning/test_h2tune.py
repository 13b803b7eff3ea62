"""What `h2tune` returns, judged by python-control and by Riccati equations."""

import control as ct
import numpy as np
import pytest
import random_plants
import scipy.sparse as sp
from tuned import RING, Clock, noisy_ring, passes_messages_through, true_norm

import control_dist as cd
from control_dist.norms import check
from control_dist.tuning.costs import energy
from control_dist.tuning.search import budget

NO_LINKS = np.zeros((2, 2))


def optimum(net):
    return true_norm(net, cd.h2syn(net, structure="centralized"))


def sound_norm(net, K):
    """The true norm, once `gamma` is known to be it."""
    norm = true_norm(net, K)
    assert norm <= K.gamma <= norm * (1 + 1e-5)
    assert (K.evidence, K.objective, K.certificate) == ("computed", "h2", None)
    assert not passes_messages_through(K)
    return norm


def ring(count, dt, pole=0.1):
    """Unstable lags, each pushed by the one before it, with noisy sensors and costly controls."""
    one = sp.eye_array(count, format="csr")
    A, none = (pole + dt) * one + 0.3 * one[np.roll(np.arange(count), 1)], 0 * one
    D = sp.block_array([[none, none, none], [none, none, 0.5 * one], [none, 0.3 * one, none]])
    matrices = A, sp.hstack([one, none, one]), sp.vstack([one, none, one]), D
    return cd.partition(matrices, count, count, dt=dt)


def sensor_apart_from_actuator(dt):
    """An unstable node that can only be driven, and a node that can only watch it."""
    driven = ct.ss(0.1 + dt, [[1, 1]], [[1], [1], [0]], [[0, 0], [0, 0], [0, 1]], dt)
    watching = ct.ss([], [], [], [[1, 0.3]], dt)
    return cd.Network([driven, watching], [[0, 0], [1, 0]], [0, 1], [1, 0])


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("plant", [noisy_ring, lambda dt: ring(5, dt)])
def test_it_nears_the_optimum_and_messages_help(dt, plant):
    net = plant(dt)
    K, alone = cd.h2tune(net), cd.h2tune(net, structure="decentralized")
    assert 1 - 1e-6 <= sound_norm(net, K) / optimum(net) <= 1.02
    assert K.gamma <= sound_norm(net, alone)
    assert alone.adjacency.nnz == 0


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.filterwarnings("ignore:the closed loop is unstable.* links down")
def test_a_message_carries_a_measurement_to_an_actuator(dt):
    net = sensor_apart_from_actuator(dt)
    assert np.isfinite(sound_norm(net, cd.h2tune(net)))
    with pytest.raises(cd.SynthesisError, match=r"mode at .*stayed unstable.* lives at node 0"):
        cd.h2tune(net, structure="decentralized")


def test_links_and_widths_are_those_asked_for():
    net, links = noisy_ring(1), np.array([[0, 1, 0], [0, 0, 0], [1, 1, 0]])
    K = cd.h2tune(net, links=links, width=1)
    assert np.array_equal(K.widths.toarray(), links)
    sound_norm(net, K)


@pytest.mark.parametrize("order", [0, 1, [0, 2, 1]])
def test_the_order_is_at_most_that_asked_for(order):
    net = noisy_ring(1)
    K = cd.h2tune(net, order=order)
    assert (np.array([node.nstates for node in K.subsystems]) <= order).all()
    assert sound_norm(net, K) < ct.norm(ct.ss(net)[:-3, :-3], 2)


def test_a_static_gain_cannot_take_white_noise():
    with pytest.raises(ValueError, match=r"order is 0 at node 0.*infinite"):
        cd.h2tune(noisy_ring(0), order=0, structure="decentralized")


@pytest.mark.parametrize("delay", [1, 3])
def test_messages_arrive_late_and_do_no_harm(delay):
    net = ring(4, 1)
    K = cd.h2tune(net, delay=delay)
    assert sound_norm(net, K) <= cd.h2tune(net, structure="decentralized").gamma
    markov = [K.D, *(K.C @ np.linalg.matrix_power(K.A, k) @ K.B for k in range(delay))]
    others = 1 - np.eye(4)
    assert not any((others * early).any() for early in markov[:delay])
    assert (others * markov[delay]).any()


def test_one_controller_serves_several_models():
    def with_gain(gain):
        node = ct.ss(1.1, [[0.2, 1, 0, gain]], [[1], [1], [0], [1]], np.zeros((4, 4)), 1)
        node.D[2, 3] = node.D[3, 2] = 0.1
        return cd.Network([node, node], 1 - np.eye(2), 1, 1)

    models = [with_gain(gain) for gain in (1, 2.5)]
    assert abs(models[1].lft(cd.h2tune(models[0])).poles()).max() > 1
    K = cd.h2tune(models)
    assert K.gamma == pytest.approx(max(true_norm(net, K) for net in models), rel=1e-5)
    assert np.isfinite(K.gamma)


def test_models_must_match():
    with pytest.raises(ValueError, match="model 1 does not match model 0: it has 4 nodes, not 3"):
        cd.h2tune([ring(3, 1), ring(4, 1)])
    with pytest.raises(ValueError, match="dt=0"):
        cd.h2tune([ring(3, 1), ring(3, 0)])


@pytest.mark.parametrize("dt", [0, 1])
def test_integral_action_leaves_no_steady_error(dt):
    net = ring(3, dt)
    K = cd.h2tune(net, integral=[1, 0, 0.5])
    sound_norm(net, K)
    errors = abs(ct.ss(net).lft(ct.ss(K)).dcgain()[:3, :3]).max(1)
    assert errors[0] < 1e-8 > errors[2]
    assert errors[1] > 0.01
    refined = cd.refine(net, K, maxiter=20)
    assert abs(ct.ss(net).lft(ct.ss(refined)).dcgain()[[0, 2], :3]).max() < 1e-8
    assert refined.gamma <= K.gamma


def test_integrals_that_no_control_can_hold_are_refused():
    two_sensors = ct.ss(-1, [[1, 1]], [[1], [1], [2]], 0)
    with pytest.raises(ValueError, match="2 measurements, but 1 controls"):
        cd.h2tune(cd.Network([two_sensors], [[0]], 2, 1), integral=1)
    speed_sensor = ct.ss([[0, 1], [-1, -1]], [[0, 0], [1, 1]], np.eye(2), 0)
    with pytest.raises(ValueError, match="no constant control"):
        cd.h2tune(cd.Network([speed_sensor], [[0]], 1, 1), integral=1)


def consensus(count):
    """Integrators, weighted and measured by their differences, and their optimum."""
    one = sp.eye_array(count, format="csr")
    none, differences = 0 * one, one - one[np.roll(np.arange(count), -1)]
    B, C = sp.hstack([one, none, one]), sp.vstack([differences, none, differences])
    D = sp.block_array([[none, none, none], [none, none, one], [none, 0.1 * one, none]])
    # Each Fourier mode is a scalar LQG problem.
    gains = 2 * np.sin(np.pi * np.arange(1, count) / count)
    return cd.partition((none, B, C, D), count, count), np.sqrt(1.1 * gains.sum())


def test_a_common_mode_may_drift():
    net, least = consensus(5)
    with pytest.raises(cd.InfeasibleError, match="allow_drift"):
        cd.h2tune(net)
    K = cd.h2tune(net, allow_drift=True)
    assert 1 - 1e-6 <= K.gamma / least <= 1.02
    assert cd.refine(net, K, allow_drift=True, maxiter=3).gamma <= K.gamma


def test_a_hidden_unstable_mode_is_always_refused():
    node = ct.ss(np.diag([-1, 0.1]), [[1, 1], [1, 1]], [[1, 0], [1, 0]], 0)
    with pytest.raises(cd.InfeasibleError):
        cd.h2tune(cd.Network([node], [[0]], 1, 1), allow_drift=True)


@pytest.fixture
def large(monkeypatch):
    """Treat every loop as too large for dense equations."""
    monkeypatch.setattr(energy, "_MOST_DENSE_SIGNALS", -1)
    monkeypatch.setattr(check, "COMPUTED_STATES", -1)


@pytest.mark.parametrize(("dt", "options"), [(0, {}), (1, {}), (1, {"delay": 1, "order": 1})])
def test_the_sampled_search_gives_a_marked_estimate(large, dt, options):
    net = ring(100, dt)
    K = cd.h2tune(net, **options)
    norm = true_norm(net, K)
    assert norm <= K.gamma <= 1.02 * norm
    assert norm <= 1.05 * optimum(net)
    assert K.evidence == "estimated"
    assert "estimate" in str(K).lower()
    assert "estimate" in repr(K).lower()


def test_refine_takes_the_sampled_search_too(large):
    net = ring(100, 1, pole=-0.5)
    start = cd.h2syn(net)
    K = cd.refine(net, start)
    assert K.evidence == "estimated"
    assert true_norm(net, K) <= min(K.gamma, true_norm(net, start), 1.02 * optimum(net))


def test_the_seed_decides_the_result():
    net = noisy_ring(1)
    first, again, other = (cd.h2tune(net, seed=seed).A for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def after_steps(monkeypatch, count, action):
    """Do something at a step of the search, and return the list of all steps' costs."""
    step, costs = budget.Budget.step, []

    def counted(self, value, *rest):
        step(self, value, *rest)
        costs.append(value)
        if len(costs) == count:
            action()

    monkeypatch.setattr(budget.Budget, "step", counted)
    return costs


def test_an_interrupt_keeps_the_best_so_far(monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    net, costs = noisy_ring(1), after_steps(monkeypatch, 3, interrupt)
    assert sound_norm(net, cd.h2tune(net)) < ct.norm(ct.ss(net)[:-3, :-3], 2)
    assert len(costs) == 3


def test_no_step_is_begun_after_the_time_limit(monkeypatch):
    clock = Clock(monkeypatch)
    net, costs = noisy_ring(1), after_steps(monkeypatch, 3, lambda: setattr(clock, "now", 61.0))
    sound_norm(net, cd.h2tune(net, time_limit=60))
    assert len(costs) == 3


def test_progress(capsys):
    cd.h2tune(noisy_ring(1), structure="decentralized", progress=True)
    assert "Tuning" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options",
    [
        {"structure": "centralized"},
        {"links": np.ones((2, 2))},
        {"links": RING, "structure": "decentralized"},
        {"width": -1},
        {"width": 1.5},
        {"order": [1, 1]},
        {"order": -1},
        {"delay": -1},
        {"delay": 0.5},
        {"integral": -1},
        {"integral": [1, 1]},
        {"time_limit": -1},
        {"time_limit": np.nan},
        {"seed": "a"},
    ],
)
def test_a_bad_argument_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        cd.h2tune(noisy_ring(1), **options)


def test_other_bad_input():
    with pytest.raises(TypeError, match="partition"):
        cd.h2tune(ct.ss(noisy_ring(1)))
    with pytest.raises(ValueError, match="sample_locally"):
        cd.h2tune(noisy_ring(0), delay=1)
    with pytest.raises(ValueError, match="memory"):
        cd.h2tune(noisy_ring(1), delay=10**12)
    with pytest.raises(ValueError, match="feeds straight through"):
        cd.h2tune(cd.Network([ct.ss(-1, [[1, 1]], [[1], [1]], np.eye(2))] * 2, NO_LINKS, 1, 1))


def test_small_signals_give_a_controller_whose_b_and_c_are_alike():
    G = ct.ss([[-2, 1], [1, -2]], 1e5 * np.eye(2), 1e-5 * np.eye(2), 0)
    B, C = np.hstack([np.eye(2), 0 * G.B, G.B]), np.vstack([G.C, 0 * G.C, G.C])
    D = 1e-6 * np.kron([[0, 0, 0], [0, 0, 1e5], [0, 1, 0]], np.eye(2))
    K = cd.h2tune(cd.partition(ct.ss(G.A, B, C, D), 2, 2))
    assert 1e-2 < np.linalg.norm(K.B) / np.linalg.norm(K.C) < 1e2


@pytest.mark.parametrize("seed", [19, 183, 323, 648])
def test_gains_stay_finite_where_the_norm_does_not_limit_them(seed):
    """These have exact sensors, one that is hardly excited, and an ill-posed optimum."""
    spec = random_plants.random_spec(seed)
    K = cd.h2tune(spec.network())
    largest = max(abs(node.D).max(initial=0) for node in K.subsystems)
    assert largest < (3e8 if seed == 183 else 1e6)  # its sensor reads about 5e-8
    assert random_plants.true_norm(spec, K) <= K.gamma
