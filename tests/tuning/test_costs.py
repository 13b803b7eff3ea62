"""The dense and the sampled H2 cost, against python-control and finite differences."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from tuned import differences, noisy_ring, posed, true_norm, weak_controller

from control_dist.tuning.costs import dense
from control_dist.tuning.goals.h2 import H2
from control_dist.tuning.scenarios import closing


def cost_of(net, K, threads, delay=0, discount=0.0):
    structure, x = posed(net, K, [H2()], threads, delay)
    cost = structure.terms[0].cost
    cost.discount = discount
    return cost, x, structure.parametrisation


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("discount", [0.0, 0.2])
def test_the_cost_is_the_norm_of_the_discounted_loop(threads, method, dt, discount):
    net, K = noisy_ring(dt), weak_controller(dt)
    cost, x, _ = cost_of(net, K, threads, 0, discount)
    loop, shrink = ct.ss(net).lft(ct.ss(K)), np.exp(-discount * dt)
    A = shrink * loop.A - discount * (not dt) * np.eye(loop.nstates)
    norm = ct.norm(ct.ss(A, shrink * loop.B, loop.C, loop.D, dt), 2)
    assert cost.resample(x)
    # The sweep ends once a hundredth of the state is left.
    assert np.exp(cost.at(x).logs) == pytest.approx([norm], rel=1e-9 if method == "dense" else 2e-3)


@pytest.mark.parametrize(("dt", "delay"), [(0, 0), (1, 0), (1, 2)])
@pytest.mark.parametrize("discount", [0.0, 0.2])
def test_the_gradient_is_that_of_finite_differences(threads, method, dt, delay, discount):
    cost, x, _ = cost_of(noisy_ring(dt), weak_controller(dt), threads, delay, discount)
    assert cost.resample(x)
    assert cost.at(x)  # a round's first point fixes how many steps are summed
    expected = differences(lambda x: cost.at(x).logs[0], x, 1e-5)
    # The sampled cost keeps its tape in single precision.
    gradient = cost.at(x).gradient(np.ones(1))
    assert gradient == pytest.approx(expected, abs=1e-5 * np.linalg.norm(expected))


@pytest.mark.parametrize("dt", [0, 1])
def test_an_unstable_loop_has_no_cost(threads, method, dt):
    cost, x, form = cost_of(noisy_ring(dt), weak_controller(dt), threads)
    x = np.where((form.places[0] == 0) & (form.places[1] == 0), 1.5, x)
    assert not cost.resample(x) or cost.at(x) is None


@pytest.mark.parametrize("dt", [0, 1])
def test_a_round_keeps_the_value_of_its_first_point(threads, method, dt):
    net, K = noisy_ring(dt), weak_controller(dt)
    cost, x, _ = cost_of(net, K, threads)
    assert cost.resample(x)
    first = cost.at(x).logs[0]
    # The line search compares later values, which leave out the last steps, with the first.
    assert cost.at(x, gradient=False).logs[0] == pytest.approx(first, abs=1e-12)
    assert first == pytest.approx(np.log(true_norm(net, K)), abs=2e-3)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("allowed", [1e-4, 0.0], ids=["accepted", "refused"])
def test_single_precision_keeps_the_dense_cost(monkeypatch, threads, dt, allowed):
    net, K = noisy_ring(dt), weak_controller(dt)
    cost, x, _ = cost_of(net, K, threads)
    logs, slope = cost.at(x).logs, cost.at(x).gradient(np.ones(1))
    monkeypatch.setattr(dense, "_SINGLE_STATES", 0)
    monkeypatch.setattr(dense, "_SINGLE_ERROR", allowed)
    cost, x, _ = cost_of(net, K, threads)
    pieces = cost.at(x)
    assert cost._failures == (not allowed)
    assert pieces.logs == pytest.approx(logs, abs=1e-9)
    assert pieces.gradient(np.ones(1)) == pytest.approx(slope, abs=1e-4 * np.linalg.norm(slope))


def test_entries_of_a_product_are_found_term_by_term(monkeypatch):
    monkeypatch.setattr(closing, "_MANY_PRODUCTS", 0)
    random = np.random.default_rng(0)
    left, right = (random.normal(size=(30, n)) * (random.random((30, n)) < 0.2) for n in (9, 7))
    middle, pairs = random.normal(size=(9, 7)), tuple(random.integers(30, size=(2, 40)))
    found = closing._some_entries(sp.csr_array(left), middle, sp.csr_array(right), pairs)
    assert found == pytest.approx((left @ middle @ right.T)[pairs], abs=1e-12)
