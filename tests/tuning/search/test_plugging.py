"""Plug and play: starts for other nodes, and searches that change only some."""

import logging

import control as ct
import numpy as np
import pytest
from tuned import true_norm

import control_dist as cd
from control_dist import blocks, goals

pytestmark = pytest.mark.usefixtures("few_starts")
PI = blocks.PID(kd=0)


def room(rate=1.0, sensors=1):
    C = np.ones((1 + sensors, 1))
    outputs = ["w", *(f"temp{k}" for k in range(sensors))]
    return ct.ss(-rate, [[1, 1, 1]], C, 0, inputs=["v", "load", "heat"], outputs=outputs)


def chain(rooms, dt=0.2):
    """From a list or a dict of rooms."""
    graph = np.eye(len(rooms), k=1) + np.eye(len(rooms), k=-1)
    G = cd.couple(rooms, graph, diffusive=True)
    G = G.sample_locally(dt, "euler") if dt else G
    return cd.lqg_plant(G, R=0.1, V=0.1, disturbances=G.input_labels[::2])


def named(letters):
    return chain({letter: room(1 + ord(letter) % 3 / 4) for letter in letters})


def matrix(system):
    return np.block([[system.A, system.B], [system.C, system.D]])


def same(first, second):
    return np.array_equal(matrix(first), matrix(second))


@pytest.fixture(scope="module")
def K():
    return cd.h2tune(named("abcd"), width=1, delay=1, starts=1)


def test_a_node_joins(K):
    net = named("abcde")
    joined = cd.h2tune(net, start=K, nodes=["d", "e"])
    assert all(map(same, K.subsystems[:3], joined.subsystems))
    assert joined.widths.toarray().tolist() == net.adjacency.toarray().tolist()
    assert joined.delay == 1
    assert joined.gamma == pytest.approx(true_norm(net, joined), rel=1e-5)
    assert joined.gamma < 1.01 * cd.h2syn(net, structure="centralized").gamma


def test_a_node_leaves_and_the_others_are_found_by_name(K):
    left = cd.h2tune(named("bcd"), start=K, nodes="d")
    assert same(left.subsystems[0], K.without(links=[("a", "b"), ("b", "a")]).subsystems[1])
    assert same(left.subsystems[1], K.subsystems[2])


def test_a_gap_is_closed_among_the_tuned_nodes_only(K):
    assert cd.h2tune(named("abd"), start=K, nodes=["b", "d"]).widths.nnz == 4
    assert cd.h2tune(named("abd"), start=K, nodes=["d"]).widths.nnz == 2


def test_nodes_in_another_order_keep_their_controllers(K):
    turned = cd.h2tune(named("dcba"), start=K, nodes=[])
    assert turned.gamma == pytest.approx(K.gamma, rel=1e-9)


@pytest.mark.filterwarnings("ignore:sampling each node by itself")
def test_a_node_of_another_kind_gets_its_own_states():
    start = cd.h2tune(chain([room()] * 3), structure="decentralized")
    net = chain([room()] * 3 + [room(-4)])
    # The new room is unstable, and so is it under a copy.
    assert cd.h2tune(net, start=start, nodes=[3]).gamma < np.inf
    G = cd.couple([room()] * 3 + [room(2, 2)], 1 - np.eye(4), diffusive=True)
    net = cd.lqg_plant(G.sample_locally(0.2, "euler"), disturbances="load")
    assert cd.h2tune(net, start=start, nodes=[3]).subsystems[3].nstates == 1


@pytest.mark.parametrize("dt", [0, 0.2])
def test_blocks_keep_their_parameters(dt):
    def plant(count):
        G = cd.couple([room()] * count, np.eye(count, k=1), diffusive=True)
        G = G.sample_locally(dt, "euler") if dt else G
        return cd.tracking_plant(G, disturbances="load")

    asked = goals.Step(inputs="load", outputs="e"), goals.Gain(3, inputs="r", outputs="effort")
    start = cd.tune(plant(3), *asked, blocks=PI, groups="all")
    joined = cd.tune(plant(4), *asked, blocks=PI, groups="all", start=start, nodes=[0, 3])
    assert joined.parameters[1] == start.parameters[1] != joined.parameters[0]
    assert joined.parameters[0] == joined.parameters[3]
    assert same(joined.subsystems[2], start.subsystems[2])
    assert joined.report[1].met


def test_a_group_spreads_to_new_nodes():
    start = cd.h2tune(chain([room()] * 3), groups="all", width=1, starts=1)
    net = chain([room()] * 5)
    copy = cd.replicate(start, net)
    assert cd.h2tune(net, start=start, groups="all").gamma <= copy.gamma * (1 + 1e-9)


def test_a_shared_integrator_survives_a_node_that_leaves():
    def node(degree):
        B = [[0.3] * degree + [-0.1]]
        return ct.ss(1 - 0.3 * degree, B, np.ones((degree + 1, 1)), 0, 0.2)

    graph = np.eye(4, k=1) + np.eye(4, k=-1)
    start = cd.Controller([node(k) for k in (1, 2, 2, 1)], graph)
    left = cd.h2tune(chain([room()] * 3), start=start, nodes=[])
    np.testing.assert_allclose(matrix(left.subsystems[2]), matrix(node(1)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": ["x"]}, "nodes has 'x'"),
        ({"nodes": [0], "start": None}, "nodes needs a start"),
        ({"nodes": [0], "width": 2}, r"width would change .* node 1 \('b'\) keeps"),
        ({"nodes": [0], "delay": 2}, "delay would change"),
        ({"nodes": [0], "structure": "decentralized"}, "add it to nodes"),
        ({"nodes": [0], "max_links": 3}, "max_links would change"),
    ],
)
def test_what_would_change_a_kept_node_is_refused(K, options, message):
    with pytest.raises(ValueError, match=message):
        cd.h2tune(named("abcd"), **{"start": K} | options)


def test_a_start_that_matches_no_node_is_refused(K):
    with pytest.raises(ValueError, match="matches no node: its nodes are called 'a'"):
        cd.h2tune(named("xyz"), start=K)
    G = cd.couple([room(1, 2)] * 2, 1 - np.eye(2)).sample_locally(0.2, "euler")
    with pytest.raises(ValueError, match="matches no node: node 0 has 2 measurements"):
        cd.h2tune(cd.lqg_plant(G, disturbances="load"), start=K)


def test_width_overrides_that_of_a_start(K):
    assert cd.h2tune(named("abcd"), start=K, width=2, time_limit=0).widths.max() == 2


def static(count, gain):
    return cd.Controller([ct.ss([], [], [], gain, 0.2)] * count, np.zeros((count, count)))


def test_a_piece_gives_what_the_whole_network_gives(caplog, monkeypatch):
    monkeypatch.setattr("control_dist.tuning.stages.nearby._STATES", 10)
    net = chain([room()] * 60 + [room(-2)])
    asked = goals.H2(inputs=[59, 60]), goals.Margins(disk=0.8, controls=[0, 60])
    with caplog.at_level(logging.DEBUG, "control_dist.tuning.stages.nearby"):
        near = cd.tune(net, *asked, start=static(60, -0.5), nodes=[59, 60])
    assert "a piece of 12 nodes" in caplog.text
    monkeypatch.setattr("control_dist.tuning.stages.nearby._STATES", 100)
    whole = cd.tune(net, *asked, start=static(60, -0.5), nodes=[59, 60])
    assert near.report[0].value == pytest.approx(whole.report[0].value, rel=1e-3)
    assert near.D[58, 58] == -0.5


def test_a_goal_that_the_piece_misses_is_met_on_the_whole(monkeypatch):
    monkeypatch.setattr("control_dist.tuning.stages.nearby._STATES", 4)
    net, start = chain([room()] * 30), static(30, -0.5)
    best = cd.h2tune(net, start=start, nodes=[29]).gamma
    limit = (best + true_norm(net, start)) / 2
    K = cd.tune(net, goals.H2(outputs="heat"), goals.H2(limit), start=start, nodes=[29])
    assert true_norm(net, K) == pytest.approx(limit, rel=1e-5)


@pytest.mark.parametrize("time_limit", [None, 0])
def test_no_time_is_advised_for_a_mode_that_stays(time_limit):
    G = cd.couple([room(-1), room()], [[0, 0], [1, 0]]).sample_locally(0.2, "euler")
    net = cd.lqg_plant(G, disturbances="load")
    with pytest.raises(cd.SynthesisError, match=r"mode at 1\.2 .* more nodes to tune") as error:
        cd.h2tune(net, start=static(2, 0), nodes=[1], time_limit=time_limit)
    assert "more time" not in str(error.value)
