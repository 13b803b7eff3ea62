"""Controllers whose nodes send once a sample."""

import control as ct
import numpy as np
import pytest
from plants import SHARED_PLANTS, reference, shared_network
from random_plants import random_spec, spec_of

import control_dist as cd

# The infima of these LMIs, by another solver.
INFIMA = {
    "triangle": 0.17175,
    "triangle_weighted": 0.22736,
    "tanks": 0.17416,
    "dis2": 1.571,
    "dis3": 0.917,
    "microgrid6": 0.741,
}


def assert_sends_once(K):
    spec = spec_of(K)
    assert K.widths.nnz
    assert not any(spec.part(node, "o", "s").any() for node in range(K.nnodes))


@pytest.mark.parametrize("name", [*SHARED_PLANTS, "triangle", "triangle_weighted", "ieee39"])
def test_benchmark_bounds(name):
    net = shared_network(name)
    K = cd.h2syn(net, loop_free=True)
    assert_sends_once(K)
    assert K.certificate.verify(net.lft(K))
    most = 1.02 * INFIMA[name] if name in INFIMA else 1.05 * reference()[name]["bound"]
    assert ct.norm(net.lft(K), 2) < K.gamma <= most


def test_a_long_cycle_is_as_good_as_with_loops():
    net = cd.models.cycle(100)
    K = cd.h2syn(net, loop_free=True)
    assert_sends_once(K)
    assert cd.h2norm(net.lft(K)) < K.gamma < 1.02 * cd.h2syn(net).gamma


def test_continuous_time_is_refused():
    with pytest.raises(ValueError, match=r"discrete-time.*refine"):
        cd.h2syn(cd.models.triangle(dt=0), loop_free=True)


@pytest.mark.parametrize(("row", "column"), ["os", "od", "ou", "ys"])
def test_a_plant_with_the_wrong_feedthrough_is_refused(row, column):
    spec = random_spec(1, dt=0.1, plain_links=True, count=6)
    node = np.argmax([spec.part(node, row, column).size for node in range(6)])
    spec.part(node, row, column)[0, 0] = 0.1
    with pytest.raises(ValueError, match=rf"node {node}.* from {column} to {row}.*refine"):
        cd.h2syn(spec.network(), loop_free=True)
