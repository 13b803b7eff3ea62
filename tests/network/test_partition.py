"""Splitting a plant into nodes."""

import control as ct
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from plants import SHARED_PLANTS, shared_plant
from random_networks import assert_same, random_network, stacked
from strategies import seeds, timebases

from control_dist import Network, models, partition

KEYS = "states", "disturbances", "controls", "performance", "measurements"


def split(P, sizes):
    sizes = np.array(sizes)
    return partition(
        P, sizes[:, 4].sum(), sizes[:, 2].sum(), **dict(zip(KEYS, sizes.T, strict=True))
    )


@pytest.mark.filterwarnings("ignore:P couples")
@given(seeds, st.integers(1, 5), timebases, st.integers(0, 8))
@example(344, 5, 0, 2)  # a link whose disturbances are nearly parallel
def test_partition_and_interconnection_undo_each_other(seed, count, dt, decades):
    random = np.random.default_rng(seed)
    net, _, _, sizes = random_network(random, count, dt, density=random.uniform(0.2, 1))
    whole, n = stacked(net), net.nstates
    rows, columns = (10 ** random.uniform(-decades, decades, size) for size in whole.shape)
    columns[:n] = 1 / rows[:n]
    M = rows[:, None] * whole * columns
    parts = split(ct.ss(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], dt), sizes)
    rebuilt = Network(
        parts.subsystems, parts.adjacency, sizes[:, 4], sizes[:, 2], widths=parts.widths
    )
    np.testing.assert_allclose(stacked(rebuilt) / rows[:, None] / columns, whole, atol=1e-10)

    row_node, column_node = (
        np.concatenate([np.repeat(range(count), sizes[:, k]) for k in kinds])
        for kinds in ((0, 3, 4), (0, 1, 2))
    )
    for i, j in np.ndindex(count, count):
        block = whole[row_node == i][:, column_node == j]
        rank = np.linalg.matrix_rank(block, rtol=1e-13) if block.size and i != j else 0
        assert parts.widths[i, j] == rank


@pytest.mark.parametrize("timebase", ["discrete", "continuous"])
@pytest.mark.parametrize("name", SHARED_PLANTS)
def test_real_plants_split_into_single_channels_of_states(name, timebase):
    P, net = shared_plant(name, timebase)
    np.testing.assert_allclose(stacked(net), stacked(P), rtol=1e-13)
    assert net.widths.max() == 1
    for node, sent in zip(net.subsystems, net.widths.sum(0), strict=True):
        assert not node.D[:sent].any()


def test_a_link_carries_inputs_in_as_few_of_its_numbers_as_it_can():
    A, B = np.zeros((4, 4)), np.zeros((4, 2))
    A[2:, :2], B[2:, 0] = [[5, 7], [3, 11]], [0.1, 0.3]
    net = split(ct.ss(A, B, np.ones((2, 4)) * [1, 1, 0, 0], 0), [[2, 1, 1, 1, 1], [2, 0, 0, 0, 0]])
    assert net.widths[1, 0] == 2
    assert np.count_nonzero(net.subsystems[0].D[:2]) == 1


def test_exact_sampling_is_warned_of():
    for count in (3, 6, 150):
        P = ct.c2d(ct.ss(models.cycle(count, dt=0)), 0.1)
        with pytest.warns(UserWarning, match="sample_locally"):
            net = split(P, [[2, 1, 1, 2, 1]] * count)
        assert_same(net, P)


@pytest.fixture
def P():
    random = np.random.default_rng(0)
    matrices = (random.normal(size=(a, b)) for a in (3, 4) for b in (3, 4))
    return ct.ss(*matrices, states=list("abc"), inputs=list("defg"), outputs=list("hijk"))


SHARES = dict(zip(KEYS, ([[2, 0], [1]], [1, 1], [[1], [0]], [2, 0], [[1], [0]]), strict=True))


@pytest.mark.parametrize(
    "change",
    [
        {"states": [["c", "a"], "b"]},
        {"states": [np.array([2, 0]), 1]},
        {"controls": [[3], [2]], "measurements": [range(3, 4), ("j",)]},
        {"controls": [1, ["f"]], "performance": np.array([2.0, 0.0])},
    ],
)
def test_counts_indices_and_labels_mean_the_same(P, change):
    net, plain = partition(P, 2, 2, **SHARES | change), partition(P, 2, 2, **SHARES)
    assert_same(net, P)
    assert (net.state_labels, net.input_labels) == (P.state_labels, P.input_labels)
    assert net.subsystems[0].state_labels == ["c", "a"]
    assert net.subsystems[0].output_labels[-3:] == ["h", "i", "k"]
    assert_same(net.subsystems[0], plain.subsystems[0], 0)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"states": [2, 2]}, ValueError, "4 signals in all, but P has 3"),
        ({"states": [[0, 1], [1]]}, ValueError, "'b' to node 0 and again to node 1"),
        ({"states": [[0, 1], [3]]}, ValueError, "states of node 1 has 3"),
        ({"states": [[0, 1], [-1]]}, ValueError, "states of node 1 has -1"),
        ({"states": [4, -1]}, ValueError, "states for node 1"),
        ({"controls": ["d", "g"]}, ValueError, "controls of node 0 has 'd'"),
        ({"controls": [2]}, ValueError, "states has 2"),
        ({"controls": 1}, TypeError, "one entry a node"),
        ({"controls": [[0.5], [1]]}, TypeError, "indices or labels"),
    ],
)
def test_a_bad_partition_is_explained(P, change, error, message):
    with pytest.raises(error, match=message):
        partition(P, 2, 2, **SHARES | change)
