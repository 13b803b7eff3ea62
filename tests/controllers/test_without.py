"""The failures that are promised, and the controller that each leaves."""

import control as ct
import numpy as np
import pytest
from failing import by_hand, random_loop
from random_networks import assert_same

import control_dist as cd
from control_dist.controllers.controller import Guarantee, controller_from
from control_dist.controllers.failures import describe, promised_failures
from control_dist.controllers.fixed import FixedStates, with_delay
from control_dist.network.network import parts_of
from control_dist.network.parts import Parts


def chain():
    """Both links between the first two nodes, and one from the second to the third."""
    shapes = {"pump": (2, 2), "tank": (3, 2), "gate": (1, 2)}
    nodes = [ct.ss([], [], [], np.full(shape, 0.1), name=name) for name, shape in shapes.items()]
    return cd.Controller(nodes, [[0, 1, 0], [1, 0, 0], [0, 1, 0]])


@pytest.mark.parametrize("seed", [0, 1])
def test_each_failure_leaves_what_cutting_the_wires_does(seed):
    (_, K), _, _ = random_loop(seed)
    for links, nodes in promised_failures(parts_of(K), "nodes"):
        left = K.without(links, nodes)
        assert_same(left, by_hand(K, links, nodes))
        assert (left.input_labels, left.output_labels) == (K.input_labels, K.output_labels)
        assert not any(left.widths[link] for link in links)


def test_the_promised_failures_in_words():
    K = parts_of(chain())
    assert [describe(failure, K) for failure in promised_failures(K, "links")] == [
        "all links down",
        "link from node 1 ('tank') to node 0 ('pump') down",
        "link from node 0 ('pump') to node 1 ('tank') down",
        "link from node 1 ('tank') to node 2 ('gate') down",
        "links between node 0 ('pump') and node 1 ('tank') down",
    ]
    assert describe(promised_failures(K, "nodes")[-1], K) == "controller of node 2 ('gate') off"


def test_nodes_go_by_name_and_the_bound_is_dropped():
    assert_same(chain().without([("gate", "tank")], "pump"), chain().without((2, 1), [0]))
    left = cd.h2syn(cd.models.triangle()).without([(0, 1)])
    assert (left.gamma, left.evidence, left.certificate) == (np.inf, None, None)


def test_other_links_keep_their_delays():
    (_, K), _, _ = random_loop(1)
    delays = 1 + np.arange(K.widths.nnz) % 3
    nodes, fixed, _, _ = with_delay(parts_of(K).nodes, FixedStates(delays))
    slow = controller_from(Parts.plain(nodes, K.dt), Guarantee(), fixed)
    link = tuple(np.argwhere(K.widths.toarray())[1].tolist())
    left, expected = slow.without([link]), slow.delay.toarray()
    assert left.nstates == slow.nstates - expected[link] * K.widths[link]
    expected[link] = 0
    np.testing.assert_array_equal(left.delay.toarray(), expected)
    np.testing.assert_allclose(ct.ss(left)(0.3 + 1j), by_hand(slow, [link])(0.3 + 1j), atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"links": [(1, 2)]}, r"no link \(1, 2\).*such as \(2, 1\)"),
        ({"links": [(0, 7)]}, "names node 7"),
        ({"links": [(0, 1, 2)]}, "pairs"),
        ({"nodes": ["valve"]}, "names node 'valve'"),
        ({"nodes": [-1]}, "names node -1"),
        ({"nodes": [True]}, "names node True"),
    ],
)
def test_what_does_not_exist_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        chain().without(**arguments)
