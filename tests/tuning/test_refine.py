import control as ct
import numpy as np
import pytest
import threadpoolctl
from plants import SHARED_PLANTS, reference, shared_network
from tuned import RING, noisy_ring, passes_messages_through, true_norm, weak_controller

from control_dist import SynthesisError, h2syn, h2tune, models
from control_dist._progress import Progress
from control_dist.controllers.controller import Controller
from control_dist.network.network import Network
from control_dist.network.partitioning import partition
from control_dist.synthesis.centralized.design import centralized
from control_dist.tuning.refine import refine
from control_dist.tuning.search.budget import Budget


@pytest.mark.parametrize(("dt", "loop_free"), [(0, False), (1, False), (1, True)])
def test_it_nears_the_centralized_optimum(dt, loop_free):
    net, K = noisy_ring(dt), weak_controller(dt)
    before = K.A.copy()
    better = refine(net, K, loop_free=loop_free, maxiter=200)
    optimum = centralized(net, 3, 3).gamma
    assert true_norm(net, K) > 1.2 * optimum
    assert optimum * (1 - 1e-5) < true_norm(net, better) < better.gamma < 1.002 * optimum
    assert better.gamma == pytest.approx(true_norm(net, better), rel=1e-5)
    assert passes_messages_through(better) != loop_free
    assert not (better.widths != K.widths).nnz
    assert better.certificate is None
    np.testing.assert_array_equal(K.subsystems[0].A, weak_controller(dt).subsystems[0].A)
    np.testing.assert_array_equal(K.A, before)


@pytest.mark.parametrize("dt", [0, 1])
def test_a_decentralized_controller_stays_so(dt):
    net, K = noisy_ring(dt), weak_controller(dt, linked=False)
    better = refine(net, K, maxiter=100)
    assert better.widths.nnz == 0
    assert true_norm(net, better) < better.gamma < 1.03 * centralized(net, 3, 3).gamma


def test_a_loop_free_controller_stays_so():
    net = noisy_ring(1)
    first = refine(net, weak_controller(1), loop_free=True, maxiter=3)
    second = refine(net, first, maxiter=20)
    assert second.gamma < first.gamma
    assert not passes_messages_through(second)


def test_a_static_gain_reaches_its_closed_form():
    # With u = k x the cost is (1 + k²) / (2 (1 − k)), which is least at k = 1 − √2.
    P = ct.ss(-1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]], outputs=["a", "b", "level"])
    better = refine(P, ct.ss([], [], [], [[0.0]]))
    assert better.D.item() == pytest.approx(1 - 2**0.5, rel=1e-5)
    assert (better.input_labels, better.dt) == (["level"], 0)


def test_the_order_and_units_of_signals_do_not_matter():
    net = noisy_ring(1)
    units = np.array([1e4, 1, 1e-4])
    inputs, outputs = np.append(np.ones(6), units), np.append(np.ones(6), units)[:, None]
    B, C, D = net.B * inputs / units[:, None], net.C * units * outputs, net.D * inputs * outputs
    backwards = [[2], [1], [0]]
    pairs = [[4, 5], [2, 3], [0, 1]]
    other = partition(
        ct.ss(net.A * units / units[:, None], B, C, D, 1),
        3,
        3,
        states=backwards,
        disturbances=pairs,
        controls=[[8], [7], [6]],
        performance=pairs,
        measurements=[[8], [7], [6]],
    )
    off = Network([ct.ss([], [], [], [[0.0]])] * 3, 0 * RING)
    assert refine(other, off).gamma == pytest.approx(refine(net, off).gamma, rel=1e-5)


def test_limits():
    net, K = noisy_ring(1), weak_controller(1)
    for limit in ({"maxiter": 0}, {"time_limit": 0}):
        same = refine(net, K, **limit)
        np.testing.assert_array_equal(same.A, K.A)
        assert same.gamma == pytest.approx(true_norm(net, K), rel=1e-5)
    assert refine(net, K, maxiter=5).gamma < refine(net, K, maxiter=1).gamma < same.gamma


def test_an_optimal_controller_gets_no_worse():
    net = models.triangle(control_weight=0.1, noise=0.01)
    best = centralized(net, 3, 3)
    assert refine(net, best).gamma <= best.gamma * (1 + 1e-9)


def test_an_interrupt_keeps_the_best_so_far(monkeypatch):
    net, K = noisy_ring(1), weak_controller(1)
    expected, calls = refine(net, K, maxiter=3).gamma, []

    def interrupt(self, note):
        calls.append(note)
        if len(calls) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "step", interrupt)
    assert refine(net, K).gamma == expected


def relay_problem():
    """An unstable node whose sensor is two links from its actuator, with no memory between."""
    sensed = ct.ss(2, [[1, 1]], [[1], [1]], 0, 1)
    idle = ct.ss([], [], [], np.zeros((0, 0)), 1)
    driver = ct.ss([], [], [], [[1.0]], 1)
    net = Network([sensed, idle, driver], [[0, 0, 1], [0, 0, 0], [0, 0, 0]], [1, 0, 0], [0, 0, 1])
    relays = [ct.ss([], [], [], [[gain]], 1) for gain in (-2.0, 1.0, 1.0)]
    return net, Controller(relays, np.eye(3, k=-1))


@pytest.mark.filterwarnings("ignore:the closed loop is unstable.* links down")
def test_loops_that_stability_needs_cannot_be_removed():
    net, K = relay_problem()
    assert refine(net, K).gamma == pytest.approx(1, rel=1e-5)
    with pytest.raises(SynthesisError, match="could not be removed"):
        refine(net, K, loop_free=True, maxiter=100)


def test_progress(capsys):
    refine(noisy_ring(1), weak_controller(1), maxiter=2, progress=True)
    assert "Refinement" in capsys.readouterr().err


def test_bad_input():
    net, K = noisy_ring(1), weak_controller(1)
    for arguments, message in [
        ((net, ct.ss([], [], [], 9 * np.eye(3))), "unstable"),
        ((net, ct.ss([], [], [], np.eye(2))), "3 measurements"),
        ((noisy_ring(0), K), "timebase|dt"),
    ]:
        with pytest.raises(ValueError, match=message):
            refine(*arguments)
    for name, value in [("maxiter", -1), ("maxiter", 0.5), ("time_limit", np.nan)]:
        with pytest.raises(ValueError, match=name):
            refine(net, K, **{name: value})
    with pytest.raises(ValueError, match="discrete time"):
        refine(noisy_ring(0), weak_controller(0), loop_free=True)
    with pytest.raises(TypeError, match="not NoneType"):
        refine(net, None)


def test_a_large_dense_controller_is_refused_at_once():
    off = ct.ss([], [], [], np.zeros((800, 800)))
    with pytest.raises(ValueError, match="at most 1,500 closed-loop states"):
        refine(models.cycle(800), off)


@pytest.mark.parametrize("name", SHARED_PLANTS)
def test_benchmark_plants(name):
    net, expected = shared_network(name), reference()[name]["refined"]
    K = h2syn(net)
    for loop_free in (False, True):
        better = refine(net, K, loop_free=loop_free, maxiter=150)
        assert true_norm(net, better) < better.gamma < 1.02 * expected
    assert not passes_messages_through(better)


def test_an_idle_state_does_not_get_huge_gains():
    net = noisy_ring(1)
    idle = ct.ss(np.diag([0.1, 0.2]), [[0.1], [1e-17]], [[-0.1, -0.1]], 0, 1)
    better = refine(net, Controller([idle] * 3, 0 * RING), maxiter=50)
    assert better.gamma < 1.03 * centralized(net, 3, 3).gamma
    assert abs(better.A).max() < 100


def test_free_control_does_not_drive_the_poles_to_infinity():
    P = ct.ss(-1, [[1, 1]], [[1], [1]], 0)
    better = refine(P, ct.ss([], [], [], [[0.0]]))
    assert -1e4 < better.D.item() < -1e3


def test_blas_has_one_thread_during_the_search_and_its_own_after(monkeypatch):
    def blas_threads():
        found = threadpoolctl.threadpool_info()
        return {lib["num_threads"] for lib in found if "scipy_openblas" in lib["filepath"]}

    net, during = models.triangle(), []
    K = h2syn(net)
    step = Budget.step
    monkeypatch.setattr(Budget, "step", lambda *own: (during.append(blas_threads()), step(*own)))
    with threadpoolctl.threadpool_limits(2):
        if blas_threads() != {2}:
            pytest.skip("NumPy and SciPy do not bring their own OpenBLAS here")
        refine(net, K, maxiter=2)
        assert (during[0], blas_threads()) == ({1}, {2})


def test_a_delay_is_kept():
    net = noisy_ring(1)
    start = h2tune(net, delay=2)
    K = refine(net, start, maxiter=20)
    assert K.gamma == pytest.approx(true_norm(net, K), rel=1e-5)
    assert K.gamma <= start.gamma
    assert not ((1 - np.eye(3)) * (abs(K.D) + abs(K.C @ K.B))).any()


def test_filling_in_a_block_diagonal_system_is_warned_of():
    plain = ct.ss(weak_controller(1, linked=False))
    with pytest.warns(UserWarning, match="3 separate controllers.*adjacency of zeros"):
        refine(noisy_ring(1), plain, maxiter=10)
