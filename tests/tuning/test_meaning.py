"""What a user gives to a search keeps its meaning, and sizes are counted as they are."""

import tracemalloc

import control as ct
import numpy as np
import pandas as pd
import pytest

import control_dist as cd
from control_dist import blocks, goals
from control_dist.controllers.fixed import FixedStates
from control_dist.controllers.groups import copied
from control_dist.network.network import parts_of
from control_dist.network.nodes import Links
from control_dist.tuning.blocks.companion import companion
from control_dist.tuning.request import read_request

s = ct.tf("s")


def triangle():
    return cd.models.triangle(control_weight=0.1, noise=0.1)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(
    ("pattern", "count"),
    [([[1, 1], [1, 1]], 2), ([[1, 1, 1]], 1), ([[1, 0], [1, 0], [0, 1]], 2), ([[1, 0], [0, 0]], 1)],
)
def test_a_transfer_matrix_gets_no_spare_integrator(pattern, count, dt):
    random = np.random.default_rng(0)

    def entry(integrates):
        gain, lead, lag = random.uniform(1, 2, 3)
        law = gain * (lead * s + 1) / (lag * s + 1) / s**integrates
        return ct.c2d(law, dt, "tustin") if dt else law

    system = ct.combine_tf([[entry(each) for each in row] for row in pattern])
    matrix = companion(system)
    n = len(matrix) - system.noutputs
    found = ct.ss(matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:], dt)
    np.testing.assert_allclose(found(0.3 + 0.8j), system(0.3 + 0.8j))
    assert np.isclose(found.poles(), bool(dt)).sum() == count


def test_a_decoupler_behind_integrators_is_tuned():
    G = ct.ss(-np.eye(2), [[2, 1], [1, 3]], np.eye(2), 0)
    net = cd.Network([cd.tracking_plant(G)], [[0]], nmeas=2, ncon=2)

    def law(k):
        return ct.combine_tf([[3 * k / s, -k / s], [-k / s, 2 * k / s]])

    # Each loop is 5 k / (s (s + 1)), whose ISE is (1 + 5 k) / (10 k).
    block = blocks.Custom(law, k=(0.01, 0.1, 0.2))
    K = cd.tune(net, goals.Step(inputs="r", outputs="e"), blocks=block, starts=1)
    assert K.report[0].achieved == pytest.approx(2**0.5, rel=1e-4)


@pytest.mark.parametrize(
    "block",
    [
        blocks.Static((np.nan, 5)),
        blocks.Static(([[np.nan]], [[5]])),
        blocks.Static(np.array([[1j]])),
        blocks.PID(kp=np.array([0, 1j])),
        blocks.Custom(lambda k: np.array([[k * (1 + 1j)]]), k=-0.1),
        blocks.Custom(lambda k: [[k]], k=np.complex128(1j)),
        blocks.LeadLag(stages=10**8),
    ],
    ids=repr,
)
def test_a_block_refuses_what_it_cannot_be(block):
    with pytest.raises(ValueError, match="at node 0"):
        cd.h2tune(triangle(), blocks=block)


@pytest.mark.parametrize("empty", [np.nan, None, pd.NA, " "])
def test_an_empty_cell_is_no_group(empty):
    with pytest.raises(ValueError, match="no label for node 1"):
        cd.h2tune(triangle(), groups=pd.Series(["a", empty, empty], dtype=object))


def test_a_profile_does_not_need_squeezed_responses(monkeypatch):
    monkeypatch.setitem(ct.config.defaults, "control.squeeze_frequency_response", False)
    goal = goals.Gain(2 * s / (s + 1), inputs="r", outputs="e")
    assert cd.assess(cd.tracking_plant(1 / s), 1, goal)[0].value == pytest.approx(0.5, rel=1e-3)


def test_the_states_of_blocks_are_counted():
    net = cd.models.cycle(600)
    assert read_request(net, goals.Gain(), blocks=blocks.Static()).blocks
    with pytest.raises(ValueError, match="here there are 4,200"):
        cd.tune(net, goals.Gain(), blocks=blocks.LeadLag(stages=4, washout=10))


def test_a_copy_at_a_hub_takes_memory_by_its_degree():

    local = ct.ss(0.5, [[0.1, 0.2]], [[1], [0.3]], [[0, 0.4], [0.6, 0.7]], 0.1)
    pair = parts_of(cd.Controller([local] * 2, 1 - np.eye(2))).nodes
    leaves = np.arange(1, 2001)
    ends = np.append(0 * leaves, leaves), np.append(leaves, 0 * leaves)
    star = Links(2001, *ends, np.ones(4000, int))
    tracemalloc.start()
    hub = copied(pair, FixedStates(), np.zeros(2, int), np.zeros(2001, int), star).nodes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6
    assert hub.part("z", "s")[[0]].sum() == pytest.approx(0.6 * 2000)
