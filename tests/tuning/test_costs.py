"""The dense and the sampled cost, against python-control, finite differences and each other."""

import control as ct
import numpy as np
import pytest
from tuned import noisy_ring, true_norm, weak_controller

from control_dist import Network
from control_dist.linalg.threads import workers
from control_dist.network.network import parts_of
from control_dist.tuning.cost import Cost, Resources
from control_dist.tuning.costs.dense import DenseCost
from control_dist.tuning.costs.sampled import SampledCost
from control_dist.tuning.loop import Loop
from control_dist.tuning.pattern import Pattern
from control_dist.tuning.plant import Plant

METHODS = ["dense", "sampled"]


@pytest.fixture
def threads():
    with workers() as pool:
        yield pool


def cost_of(method, nets, K, threads, delay=0):
    """The cost by the given method, and the entries of `K`."""
    nodes = parts_of(K).nodes.pooled()
    loops = [Loop.of(Plant.of(parts_of(net)), nodes, delay) for net in nets]
    pattern, resources = Pattern(nodes, loops, False), Resources(threads, np.random.default_rng(0))
    cost = Cost(pattern, loops, resources)
    for k, loop in enumerate(loops):
        places = loop.written[pattern.rows], loop.read[pattern.columns]
        arguments = loop.holding(pattern.frozen), *places, threads
        cost.models[k] = (
            DenseCost(*arguments)
            if method == "dense"
            else SampledCost(*arguments, resources.buffers, resources.random)
        )
    return cost, pattern.entries_of(nodes)


def with_gain(net, gain):
    nodes = [ct.ss(n.A, n.B * [1, 1, 1, 1, gain], n.C, n.D, n.dt) for n in net.subsystems]
    return Network(nodes, net.adjacency, 1, 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dt", [0, 1])
def test_the_cost_is_the_squared_norm(threads, method, dt):
    net, K = noisy_ring(dt), weak_controller(dt)
    cost, entries = cost_of(method, [net], K, threads)
    assert cost.renew(entries, 0.0)
    # The sweep ends once a hundredth of the state is left, and so 1e-4 of the energy.
    tolerance = 1e-9 if method == "dense" else 1e-3
    assert cost.value(entries) == pytest.approx(true_norm(net, K) ** 2, rel=tolerance)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("dt", "delay"), [(0, 0), (1, 0), (1, 2)])
@pytest.mark.parametrize(("discount", "gains"), [(0.0, [1]), (0.2, [1]), (0.0, [1, 1.5])])
def test_the_gradient_is_that_of_finite_differences(threads, method, dt, delay, discount, gains):
    nets = [with_gain(noisy_ring(dt), gain) for gain in gains]
    cost, entries = cost_of(method, nets, weak_controller(dt), threads, delay)
    cost.sharpen()
    assert cost.renew(entries, discount)
    assert cost.at(entries)  # a round's first point fixes how many steps are summed
    steps = 1e-5 * np.eye(len(entries))
    differences = [(cost.value(entries + h) - cost.value(entries - h)) / 2e-5 for h in steps]
    # The sampled cost keeps its tape in single precision.
    gradient = cost.at(entries).gradient
    assert gradient == pytest.approx(differences, abs=1e-5 * np.linalg.norm(differences))


@pytest.mark.parametrize(("dt", "delay"), [(0, 0), (1, 0), (1, 2)])
@pytest.mark.parametrize("discount", [0.0, 0.2])
def test_the_two_costs_agree(threads, dt, delay, discount):
    points = []
    for method in METHODS:
        cost, entries = cost_of(method, [noisy_ring(dt)], weak_controller(dt), threads, delay)
        assert cost.renew(entries, discount)
        points.append(cost.at(entries))
    dense, sampled = points
    assert sampled.value == pytest.approx(dense.value, rel=1e-3)
    assert sampled.gradient == pytest.approx(dense.gradient, abs=1e-2 * abs(dense.gradient).max())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dt", [0, 1])
def test_an_unstable_loop_has_no_cost(threads, method, dt):
    cost, entries = cost_of(method, [noisy_ring(dt)], weak_controller(dt), threads)
    entries = np.where((cost.pattern.rows == 0) & (cost.pattern.columns == 0), 1.5, entries)
    assert not cost.renew(entries, 0.0) or cost.at(entries) is None


@pytest.mark.parametrize("dt", [0, 1])
def test_a_round_keeps_the_value_of_its_first_point(threads, dt):
    net, K = noisy_ring(dt), weak_controller(dt)
    cost, entries = cost_of("sampled", [net], K, threads)
    assert cost.renew(entries, 0.0)
    whole, first = cost.value(entries), cost.at(entries)
    # The line search compares later values, which leave out the last steps, with the first.
    assert cost.value(entries) == pytest.approx(first.value, rel=1e-12)
    assert first.value == pytest.approx(whole, rel=2e-4)
