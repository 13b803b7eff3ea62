"""The dense and the sampled H2 cost, against python-control and finite differences."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from tuned import differences, first_cost, noisy_ring, posed, weak_controller

from control_dist.tuning.costs import dense
from control_dist.tuning.goals.h2 import H2
from control_dist.tuning.scenarios import closing


def cost_of(net, K, threads, delay=0, discount=0.0):
    """The norm's one piece as a function of the vector, and the vector of `K`."""
    structure, x = posed(net, K, [H2()], threads, delay)
    cost, loop = first_cost(structure, x, discount)
    return lambda x, gradient=True: cost.at(loop(x), gradient), x


def slope(pieces):
    return pieces.gradients(np.arange(1))[0]


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("discount", [0.0, 0.2])
def test_the_cost_is_the_norm_of_the_discounted_loop(threads, method, dt, discount):
    net, K = noisy_ring(dt), weak_controller(dt)
    cost, x = cost_of(net, K, threads, 0, discount)
    loop, shrink = ct.ss(net).lft(ct.ss(K)), np.exp(-discount * dt)
    A = shrink * loop.A - discount * (not dt) * np.eye(loop.nstates)
    norm = ct.norm(ct.ss(A, shrink * loop.B, loop.C, loop.D, dt), 2)
    # The sweep ends once a hundredth of the state is left.
    assert np.exp(cost(x).logs) == pytest.approx([norm], rel=1e-9 if method == "dense" else 2e-3)


@pytest.mark.parametrize(("dt", "delay"), [(0, 0), (1, 0), (1, 2)])
@pytest.mark.parametrize("discount", [0.0, 0.2])
def test_the_gradient_is_that_of_finite_differences(threads, method, dt, delay, discount):
    cost, x = cost_of(noisy_ring(dt), weak_controller(dt), threads, delay, discount)
    expected = differences(lambda x: cost(x).logs[0], x, 1e-5)
    # The sampled cost keeps its tape in single precision.
    assert slope(cost(x)) == pytest.approx(expected, abs=1e-5 * np.linalg.norm(expected))


@pytest.mark.parametrize("dt", [0, 1])
def test_an_unstable_loop_has_no_cost(threads, method, dt):
    structure, x = posed(noisy_ring(dt), weak_controller(dt), [H2()], threads)
    rows, columns = structure.parametrisation.places
    x = np.where((rows == 0) & (columns == 0), 1.5, x)
    cost, loop = first_cost(structure, x)
    assert cost is None or cost.at(loop(x)) is None


@pytest.mark.parametrize("dt", [0, 1])
def test_a_cost_has_no_memory(threads, method, dt):
    cost, x = cost_of(noisy_ring(dt), weak_controller(dt), threads)
    first = cost(x).logs[0]
    assert cost(0.5 * x).logs[0] != first
    assert cost(x).logs[0] == first
    assert cost(x, gradient=False).logs[0] == pytest.approx(first, abs=1e-12)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("allowed", [1e-4, 0.0], ids=["accepted", "refused"])
def test_single_precision_keeps_the_dense_cost(monkeypatch, threads, dt, allowed):
    cost, x = cost_of(noisy_ring(dt), weak_controller(dt), threads)
    exact = cost(x)
    monkeypatch.setattr(dense, "_SINGLE_STATES", 0)
    monkeypatch.setattr(dense, "_SINGLE_ERROR", allowed)
    pieces = cost(x)
    assert np.array_equal(slope(pieces), slope(exact)) == (not allowed)
    assert pieces.logs == pytest.approx(exact.logs, abs=1e-9)
    assert slope(pieces) == pytest.approx(slope(exact), abs=1e-4 * np.linalg.norm(slope(exact)))


def test_entries_of_a_product_are_found_term_by_term(monkeypatch):
    monkeypatch.setattr(closing, "_MANY_PRODUCTS", 0)
    random = np.random.default_rng(0)
    left, right = (random.normal(size=(30, n)) * (random.random((30, n)) < 0.2) for n in (9, 7))
    middle, pairs = random.normal(size=(9, 7)), tuple(random.integers(30, size=(2, 40)))
    found = closing._some_entries(sp.csr_array(left), middle, sp.csr_array(right), pairs)
    assert found == pytest.approx((left @ middle @ right.T)[pairs], abs=1e-12)
