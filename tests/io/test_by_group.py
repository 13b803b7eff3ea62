"""One program for a group does what `with_limits` does, at nodes of any degree."""

import control as ct
import numpy as np
import pytest
from compiled import compiled_nodes, needs_compiler, run_groups, run_nodes

from control_dist import Controller, export_c, with_limits
from control_dist.controllers.controller import Guarantee, TuningRecord, controller_from
from control_dist.controllers.fixed import FixedStates, with_delay
from control_dist.network.network import parts_of
from control_dist.network.parts import Parts
from control_dist.network.subsystems import state_space

pytestmark = needs_compiler

# Node 0 hears three others, node 4 hears none, and nobody hears node 5.
LINKS = np.zeros((6, 6), int)
LINKS[[0, 0, 0, 1, 2, 2, 3, 5], [1, 2, 4, 0, 0, 3, 2, 3]] = 1


def law(seed):
    """Two integrators, a lag and an unstable mode, with two messages, sensors and controls."""
    matrix = np.random.default_rng(seed).uniform(-0.1, 0.1, (8, 8))
    matrix[:2] = np.eye(2, 8) + np.eye(2, 8, 6) / 10
    matrix[3, 3] = 1.2
    matrix[4:6, 4:6] = 0
    matrix[6:] *= 5
    return matrix


def network(laws, diffusive=False, delay=0, groups=None):
    nodes = []
    for matrix, hears, sends in zip(laws, LINKS.sum(1), LINKS.sum(0), strict=True):
        own = matrix - diffusive * hears * matrix[:, 4:6] @ matrix[4:6]
        rows, columns = ([0, 1, 2, 3, *[4, 5] * count, 6, 7] for count in (sends, hears))
        nodes.append(state_space(own[np.ix_(rows, columns)], 4, dt=0.5))
    delayed = with_delay(parts_of(Controller(nodes, LINKS, widths=2)).nodes, FixedStates(delay))
    parts = Parts.plain(delayed.nodes, 0.5, prefixes=("xi", "y", "", "u", ""))
    return controller_from(parts, Guarantee(), delayed.fixed, record=TuningRecord(groups=groups))


def matches(K, folder, group=None, **options):
    y = np.repeat(np.random.default_rng(1).normal(size=(K.ninputs, 10)), 20, axis=1)
    paths = export_c(K, folder / "groups", by_group=True, **options)
    expected = ct.input_output_response(with_limits(K, **options), 0.5 * np.arange(200), y).outputs
    np.testing.assert_allclose(run_groups(K, paths, y, group), expected, atol=1e-9, rtol=0)
    nodes = compiled_nodes(export_c(K, folder / "nodes", **options))
    np.testing.assert_allclose(run_nodes(K, nodes, y), expected, atol=1e-9, rtol=0)
    return [path.name for path in paths]


@pytest.mark.parametrize(("diffusive", "delay"), [(False, 0), (True, 2)])
def test_one_group_with_limits(diffusive, delay, tmp_path):
    K = network([law(0)] * 6, diffusive, delay)
    assert matches(K, tmp_path, limits=(-0.3, 0.2), rates=0.2) == ["node_all.h", "node_all.c"]


def test_two_groups_whose_nodes_have_limits_of_their_own(tmp_path):
    group = [0, 1, 0, 1, 0, 1]
    K = network([law(k) for k in group], groups=tuple(["*/ a", "b"][k] for k in group))
    options = {"limits": (-0.3, [None, *np.linspace(0.1, 0.4, 11)]), "rates": [*range(1, 13)]}
    assert matches(K, tmp_path, group, **options)[::2] == ["node_0.h", "node_1.h"]


@pytest.mark.parametrize(
    ("seeds", "options", "message"),
    [
        (range(6), {}, "nodes that share one controller"),
        ([0] * 6, {"limits": {"u[0]": (-1, 1)}}, "limit the same controls"),
        ([0] * 6, {"limits": (-1, 1), "rates": {"u[0]": 1}}, "only some nodes of the group 'all'"),
    ],
)
def test_nodes_that_cannot_share_a_program_are_refused(seeds, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        export_c(network([law(seed) for seed in seeds]), tmp_path, by_group=True, **options)
