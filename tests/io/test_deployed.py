"""The C on the plant floor: limits, a bumpless start, chains of feedforward and unequal delays."""

import subprocess

import control as ct
import numpy as np
import pytest
from compiled import COMPILER, STRICT, compiled_nodes, needs_compiler, run_nodes

from control_dist import Controller, export_c, with_limits
from control_dist.controllers.controller import Guarantee, controller_from
from control_dist.controllers.fixed import FixedStates, with_delay
from control_dist.network.network import parts_of
from control_dist.network.parts import Parts
from control_dist.network.subsystems import state_space

pytestmark = needs_compiler

# States, of which integrators, sensors and controls.
SHAPES = [(3, 1, 1, 1), (4, 2, 2, 2), (0, 0, 1, 1), (2, 1, 1, 2), (1, 0, 1, 0), (0, 0, 0, 1)]
WIDTHS = np.pad(2 * np.eye(5, k=1, dtype=int) + np.eye(5, k=-1, dtype=int), (0, 1))
s = ct.tf("s")


def controller(relays=lambda node, to, source: False, delays=0):
    """A line of nodes whose integrators are hidden by a change of coordinates."""
    random, nodes = np.random.default_rng(0), []
    for node, (n, integrators, ny, nu) in enumerate(SHAPES):
        sources, targets = (np.repeat(np.arange(6), w[node]) for w in (WIDTHS, WIDTHS.T))
        matrix = random.uniform(-0.3, 0.3, (n + len(targets) + nu, n + len(sources) + ny))
        matrix[:integrators, :n] = np.eye(integrators, n)
        for row, column in np.ndindex(len(targets), len(sources)):
            matrix[n + row, n + column] *= relays(node, targets[row], sources[column])
        T = np.eye(n) + random.uniform(-0.4, 0.4, (n, n))
        matrix[:n] = T @ matrix[:n]
        matrix[:, :n] = matrix[:, :n] @ np.linalg.inv(T)
        nodes.append(state_space(matrix, n, dt=0.5))
    built = parts_of(Controller(nodes, WIDTHS > 0, widths=WIDTHS)).nodes
    delayed = with_delay(built, FixedStates(delays))
    parts = Parts.plain(delayed.nodes, 0.5, prefixes=("xi", "y", "", "u", ""))
    return controller_from(parts, Guarantee(), delayed.fixed)


def respond(system, y):
    return ct.input_output_response(system, 0.5 * np.arange(y.shape[1]), y).outputs


def wander(rows, steps):
    return np.repeat(np.random.default_rng(1).normal(size=(rows, steps // 20)), 20, axis=1)


@pytest.mark.parametrize(
    ("options", "delays"),
    [
        ({"limits": (-0.2, 0.1), "rates": 0.05}, 0),
        ({"limits": {"u[0]": (None, 0.1), "u[2]": (0.1, 0.3)}, "rates": {"u[4]": 0.01}}, 2),
        ({"rates": 0.02}, np.array([1, 3, 0, 2, 1, 0, 0, 4])),
    ],
)
def test_the_c_does_what_with_limits_does(options, delays, tmp_path):
    K = controller(delays=delays)
    y = wander(K.ninputs, 1000)
    u = run_nodes(K, compiled_nodes(export_c(K, tmp_path, **options)), y)
    np.testing.assert_allclose(u, respond(with_limits(K, **options), y), atol=1e-9, rtol=0)
    assert (abs(u - respond(ct.ss(K), y)).max(0) > 0.1).mean() > 0.9


def test_floats_stay_floats_and_within_their_limits(tmp_path):
    K, options = controller(), {"limits": (-0.1, 0.1), "rates": 0.05}
    paths, y = export_c(K, tmp_path, dtype="float", **options), wander(K.ninputs, 200)
    u = run_nodes(K, compiled_nodes(paths, np.float32), y).astype(float)
    assert 0.0999999 < abs(u).max() <= 0.1
    np.testing.assert_allclose(u, respond(with_limits(K, **options), y), atol=1e-4)
    flags = ["-O2", "-ffreestanding", "-nostdinc", "-Wconversion", "-Wdouble-promotion", "-Wshadow"]
    subprocess.run([*COMPILER, *STRICT, *flags, "-c", *paths[1::2]], cwd=tmp_path, check=True)


@pytest.mark.parametrize("options", [{}, {"limits": (-9, 9), "rates": 0.01}])
def test_start_gives_the_control_wherever_a_node_can(options, tmp_path):
    random = np.random.default_rng(2)
    nodes = compiled_nodes(export_c(controller(), tmp_path, **options))
    for node, (n, *_) in zip(nodes, SHAPES, strict=True):
        y, received, u = (random.normal(size=node.lengths[name]) for name in "YSU")
        node.state[:] = np.nan
        node.start(y, received, u)
        assert np.allclose(node.step(y, received), u, 0, 1e-10) == (n > 0)
        assert np.isfinite(node.state).all()


@pytest.mark.parametrize(
    ("G", "slope"),
    [
        (2 + 0.3 / s, 0.3),
        (2 + 0.3 / s + 4 * s / (s + 1), 0.3),
        ((2 + 0.3 / s) / (s + 1), 0.3),
        (2 + 0.3 / (s + 1e-7) + 4 * s / (s + 1), 0.3),
    ],
)
def test_after_start_only_the_integral_moves(G, slope, tmp_path):
    (node,) = compiled_nodes(export_c(ct.c2d(G, 0.5, "tustin"), tmp_path, limits=(-50, 50)))
    node.start([1], [], [7])
    u = [node.step([1], [])[0] for _ in range(10)]
    np.testing.assert_allclose(
        u, 7 + 0.5 * slope * np.arange(10), atol=0.01 if G.dcgain() < 1e9 else 1e-9
    )
    node.start([0], [], [80])
    assert node.step([-1], [])[0] < 49.9


def test_start_comes_nearest_where_it_cannot_reach(tmp_path):
    (node,) = compiled_nodes(export_c(ct.ss(1, 1, [[1], [3]], 0, 1), tmp_path))
    node.start([0], [], [10, 0])
    np.testing.assert_allclose(node.step([0], []), [1, 3])


@pytest.mark.parametrize(
    ("relays", "delays", "rounds"),
    [
        (lambda node, to, source: to < node < source, 0, [[0], [3], [2], [1], [0], [0]]),
        (lambda node, to, source: to != source, 0, [[0], [1, 3], [2], [1, 3], [0], [0]]),
        (lambda node, to, source: True, 1, [[0]] * 6),
        (lambda node, to, source: True, np.array([0, 1] * 4), [[4], [3], [2], [1], [0], [0]]),
    ],
    ids=["one way", "both ways", "delayed", "delayed one way"],
)
def test_chains_of_feedforward_run_in_the_stated_order(relays, delays, rounds, tmp_path):
    K = controller(relays, delays)
    paths, y = export_c(K, tmp_path), wander(K.ninputs, 60)
    nodes = compiled_nodes(paths)
    assert [node.rounds for node in nodes] == rounds
    np.testing.assert_allclose(run_nodes(K, nodes, y), respond(ct.ss(K), y), atol=1e-9)
    if rounds[1] == [3]:
        text = " ".join(paths[0].read_text().replace(" * ", " ").split())
        assert text.count("node 4, node 5, node 3, node 2, node 1") == 1
