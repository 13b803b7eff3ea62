"""Interconnection, closing the loop, sampling, and life as a python-control system."""

import copy
import pickle

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from plants import shared_plant
from random_networks import (
    assert_same,
    interconnected,
    random_controller,
    random_network,
    stacked,
)

from control_dist import Controller, Network, couple, h2syn, models, partition
from control_dist.controllers.controller import Guarantee, make_controller
from control_dist.network.network import parts_of

PAIR = [[0, 1], [1, 0]]


def gain(D):
    return ct.ss([], [], [], D)


def shuffled_partition(random, net, sizes):
    """The same plant with its signals in a random order, split into the same nodes."""
    orders = [random.permutation(total) for total in sizes.sum(0)]
    x, d, u, z, y = orders
    inputs, outputs = np.r_[d, len(d) + u], np.r_[z, len(z) + y]
    P = ct.ss(
        net.A[x][:, x], net.B[x][:, inputs], net.C[outputs][:, x], net.D[outputs][:, inputs], net.dt
    )
    lists = [
        np.split(np.argsort(order), np.cumsum(counts)[:-1])
        for order, counts in zip(orders, sizes.T, strict=True)
    ]
    keys = "states", "disturbances", "controls", "performance", "measurements"
    return P, partition(P, net.nmeas, net.ncon, **dict(zip(keys, lists, strict=True)))


@pytest.mark.parametrize("seed", range(20))
def test_a_network_is_the_interconnection_of_its_subsystems(seed):
    random = np.random.default_rng(seed)
    net, systems, widths, sizes = random_network(random, 1 + seed % 5, density=0.2 + seed / 25)
    truth = interconnected(systems, widths, sizes)
    assert_same(net, truth)
    np.testing.assert_array_equal(net.widths.toarray(), widths)
    np.testing.assert_array_equal(net.adjacency.toarray(), widths > 0)
    for found, given in zip(net.subsystems, systems, strict=True):
        assert_same(found, given, 0)

    x, u = random.normal(size=net.nstates), random.normal(size=net.ninputs)
    np.testing.assert_allclose(net.dynamics(0, x, u), truth.dynamics(0, x, u), atol=1e-10)
    np.testing.assert_allclose(net.output(0, x), truth.output(0, x), atol=1e-10)
    wiring, whole = parts_of(net).wiring, stacked(truth)
    np.testing.assert_allclose(wiring.apply(np.eye(whole.shape[1])), whole, atol=1e-10)
    np.testing.assert_allclose(wiring.sparse([2, 0]).toarray(), whole[:, [2, 0]], atol=1e-10)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e14])
def test_well_posedness_does_not_depend_on_units(unit):
    def loop(product):
        first, second = gain([[unit, unit], [1, 0]]), gain([[product / unit]])
        return Network([first, second], PAIR)

    assert loop(1 - 1e-8).D[0, 0] == pytest.approx(1e8, rel=1e-6)
    for product in (1, 1 + 1e-15):
        with pytest.raises(ValueError, match=r"not well-posed.*from node \d to node \d"):
            loop(product)


def test_an_ill_posed_loop_is_found_among_others():
    nodes = [gain([[g]]) for g in (0.5, 0.5, 3, 1 / 3, 0.1, 2)]
    with pytest.raises(ValueError, match=r"from node [23] to node [23]"):
        Network(nodes, np.kron(np.eye(3), PAIR))


def test_a_long_chain_of_large_gains_is_well_posed():
    nodes = [gain([[3.0]])] * 100
    assert Network(nodes, np.eye(100, k=-1)).D[0, 0] == pytest.approx(3.0**100)


def test_what_no_path_reaches_stays_exactly_zero():
    upstream = gain([[0.3, 0.7], [1e3, 0.1], [0.9, 0]])
    middle, downstream = gain([[0.6]]), gain([[1e3, 0.7, 0.3], [0.1, 0.2, 0.3]])
    adjacency = [[0, 1, 0, 0], [1, 0, 0, 0], [1, 0, 0, 1], [0, 0, 1, 0]]
    D = Network([upstream, middle, downstream, middle], adjacency).D
    assert D[0, 1] == 0 and np.count_nonzero(D) == 3


def test_a_lumped_matrix_too_full_to_hold_is_refused():
    count = 10_000
    ring = sp.eye_array(count, k=1) + sp.eye_array(count, k=1 - count)
    net = Network([gain([[0.5, 1], [1, 0]])] * count, ring)
    np.testing.assert_allclose(net.output(0, [], np.ones(count)), 2)
    assert parts_of(net).wiring.sparse([0]).sum() == pytest.approx(2)
    with pytest.raises(ValueError, match="subsystems"):
        parts_of(net).wiring.sparse()


@pytest.mark.parametrize("diffusive", [False, True])
@pytest.mark.parametrize("width", [1, 2])
def test_couple_follows_its_equation(diffusive, width):
    random = np.random.default_rng(width)
    nodes = [
        ct.ss(*(0.4 * random.normal(size=(a, b)) for a in (2, width + 2) for b in (2, width + 2)))
        for _ in range(4)
    ]
    weights = random.normal(size=(4, 4)) * (random.random((4, 4)) < 0.6)
    net = couple(nodes, weights, 1, 1, ncoupling=width, diffusive=diffusive)
    places = np.arange(4 * (width + 2)).reshape(4, -1)
    order = [*places[:, width], *places[:, width + 1], *places[:, :width].ravel()]
    law = weights - diffusive * np.diag(weights.sum(1))
    assert_same(net, ct.append(*nodes)[order, order].lft(gain(np.kron(law, np.eye(width)))))
    assert not net.adjacency.diagonal().any()


@pytest.mark.parametrize("seed", range(12))
def test_lft_with_local_controllers_is_a_network_equal_to_the_dense_lft(seed):
    random = np.random.default_rng(seed)
    net, _, _, sizes = random_network(random, 1 + seed % 4)
    K = random_controller(random, sizes[:, 4], sizes[:, 2])
    closed = net.lft(K)
    assert type(closed) is Network and closed.nnodes == net.nnodes
    assert_same(closed, ct.ss(net).lft(ct.ss(K)))
    assert closed.input_labels == net.input_labels[: -net.ncon]
    assert closed.output_labels == net.output_labels[: -net.nmeas]
    assert len(closed.state_labels) == closed.nstates


@pytest.mark.parametrize("seed", range(8))
def test_lft_matches_local_controllers_to_their_nodes(seed):
    random = np.random.default_rng(seed)
    net, _, _, sizes = random_network(random, 3, dt=0)
    P, shuffled = shuffled_partition(random, net, sizes)
    local = random_controller(random, sizes[:, 4], sizes[:, 2], dt=0)
    misfit = random_controller(random, sizes[::-1, 4], sizes[::-1, 2], dt=0)
    assert_same(net.lft(misfit), ct.ss(net).lft(ct.ss(misfit)))
    gains = np.linalg.svdvals(net.lft(local)(1j))
    np.testing.assert_allclose(np.linalg.svdvals(shuffled.lft(local)(1j)), gains, atol=1e-9)

    K = make_controller(shuffled, parts_of(local).nodes, Guarantee(1.0, "computed"))
    assert isinstance(shuffled.lft(K), Network)
    assert_same(shuffled.lft(K), P.lft(K))
    assert K.input_labels == P.output_labels[-net.nmeas :]
    # The same design for the same nodes, so the order of the signals cannot matter.
    np.testing.assert_allclose(np.linalg.svdvals(shuffled.lft(K)(1j)), gains, atol=1e-9)


def test_lft_with_a_controller_that_has_controls_of_its_own():
    random = np.random.default_rng(0)
    net = models.power_areas(3)
    K = Network([gain(random.normal(size=(1, 2))) for _ in range(3)], np.zeros((3, 3)), ncon=1)
    assert_same(net.lft(K), ct.ss(net).lft(ct.append(*K.subsystems)))


def test_lft_with_anything_else_is_python_controls_with_labels():
    net = models.triangle()
    K = ct.ss(0.5, [[1, 2, 3]], [[1], [0], [-1]], np.eye(3), 0.1, states="filter")
    for other, sizes in ((K, ()), (K, (2, 1)), (np.eye(3), ()), (ct.tf(1, [1, 0.5], 0.1), ())):
        assert_same(net.lft(other, *sizes), ct.ss(net).lft(other, *sizes))
    assert net.lft(K).input_labels == ["d[0]", "d[1]", "d[2]"]
    assert net.lft(K).state_labels[-2:] == ["x[5]", "filter"]
    with pytest.raises(ValueError, match=r"plant has dt=0.1 but the controller has dt=0.2"):
        net.lft(ct.ss(K, dt=0.2))


def test_lft_refuses_an_ill_posed_loop_but_not_a_singular_part_of_a_good_one():
    alone = Network([gain([[0, 1], [1, 1]])] * 2, np.zeros((2, 2)), 1, 1)
    unit = Network([gain([[1]])] * 2, np.zeros((2, 2)))
    with pytest.raises(ValueError, match="node 0"):
        alone.lft(unit)
    linked = Network([gain([[0, 0, 1], [0, 0, 1], [1, 1, 1]])] * 2, PAIR, 1, 1)
    assert_same(linked.lft(unit), ct.ss(linked).lft(gain(np.eye(2))))


@pytest.mark.parametrize("method", ["zoh", "euler"])
@pytest.mark.filterwarnings("ignore:sampling each node by itself")
def test_sample_locally_samples_each_subsystem(method):
    net, systems, widths, _ = random_network(np.random.default_rng(3), 5, dt=0)
    sampled = net.sample_locally(2.5, method)
    np.testing.assert_array_equal(sampled.widths.toarray(), widths)
    for found, given in zip(sampled.subsystems, systems, strict=True):
        assert_same(found, ct.c2d(given, 2.5, method), 1e-12)
    if method == "euler":
        assert_same(sampled, ct.c2d(net, 2.5, "euler"))


def test_sampling_keeps_a_slow_mode_beside_a_very_fast_one():
    stiff = ct.ss([[-3e12, 0], [1e8, -1e-3]], [[3e12], [0]], np.eye(2), 0)
    sampled = Network([stiff], [[0]]).sample_locally(1)
    assert sampled.A[0, 1] == 0
    assert sampled.A[1, 1] == pytest.approx(np.exp(-1e-3), rel=1e-14)
    np.testing.assert_allclose(sampled.B[:, 0], [1, -1e11 * np.expm1(-1e-3)], rtol=1e-11)


def test_sampling_refuses_what_it_cannot_do():
    net = models.triangle(dt=0)
    for arguments in ((0,), (-1,), (np.nan,), (True,), ([1, 2],), (0.1, "tustin")):
        with pytest.raises(ValueError, match=r"sampling time|method"):
            net.sample_locally(*arguments)
    with pytest.raises(ValueError, match="continuous-time"):
        net.sample_locally(0.1).sample_locally(0.1)
    with pytest.raises(ValueError, match="node 0 overflows"):
        Network([ct.ss(1e3, 1, 1, 0)], [[0]]).sample_locally(1)


@pytest.fixture
def design():
    net = models.triangle(dt=0)
    local = random_controller(np.random.default_rng(4), [1] * 3, [1] * 3, dt=0)
    return net, make_controller(net, parts_of(local).nodes, Guarantee(2.0, "computed"))


def test_wiring_the_subsystems_together_gives_the_system_back(design):
    net, K = design
    assert (K.adjacency != K.adjacency.T).nnz
    for adjacency in (K.adjacency, net.adjacency):
        rebuilt = Network(K.subsystems, adjacency, widths=K.widths)
        assert_same(rebuilt, K, 0)
        assert (rebuilt.input_labels, rebuilt.output_labels) == (K.input_labels, K.output_labels)
    assert_same(Network(net.subsystems, net.adjacency, 1, 1, widths=net.widths), net, 0)


def test_a_bound_goes_only_where_it_is_still_proven(design):
    _, K = design
    assert K.copy().gamma == copy.deepcopy(K).gamma == pickle.loads(pickle.dumps(K)).gamma == 2
    assert Controller(K.subsystems, K.adjacency, widths=K.widths).gamma == np.inf
    for changed in (K.sample_locally(0.1), ct.c2d(K, 0.1), 2 * K, -K, K[0, 0], ct.append(K, K)):
        assert not hasattr(changed, "gamma")
    with pytest.raises(AttributeError):
        K.gamma = 1


def test_interconnect_wires_plant_and_controller_by_name(design):
    net, K = design
    assert_same(ct.interconnect([net, K], inplist="d", outlist="z"), net.lft(K), 1e-7)


@pytest.mark.parametrize("name", ["areas4", "platoon", "dis3"])
def test_a_designed_controller_closes_the_same_loop_by_every_route(name):
    P, net = shared_plant(name)
    K = h2syn(net)
    rebuilt = Network(K.subsystems, K.adjacency, widths=K.widths)
    assert_same(rebuilt, K, 0)
    closed = net.lft(K)
    assert_same(P.lft(K), closed)
    assert_same(net.lft(rebuilt), closed, 0)
    loop = ct.feedback(net[-net.nmeas :, -net.ncon :], K, sign=1)
    np.testing.assert_allclose(loop.A, closed.A, atol=1e-9)
    assert ct.norm(closed, 2) < K.gamma


TIMES = np.linspace(0, 1, 11)
USES = {
    "ss": lambda G: stacked(ct.ss(G)),
    "feedback": lambda G: stacked(ct.feedback(G, G, sign=1)),
    "series": lambda G: stacked(ct.series(G, G)),
    "parallel": lambda G: stacked(ct.parallel(G, G)),
    "append": lambda G: stacked(ct.append(G, G)),
    "arithmetic": lambda G: stacked(2 * G - G * G + np.eye(3) * G / 3 + 1),
    "indexing": lambda G: stacked(G[[0, 2], "y[1]"]),
    "c2d": lambda G: stacked(ct.c2d(G, 0.1)),
    "norm": lambda G: ct.norm(ct.c2d(G, 0.1), 2),
    "hinf": lambda G: ct.norm(G, "inf"),
    "zeros": lambda G: np.sort_complex(G.zeros()),
    "minreal": lambda G: G.minreal()(1j),
    "tf": lambda G: ct.tf(G)(1j),
    "gram": lambda G: ct.gram(G, "c"),
    "lqr": lambda G: ct.lqr(G, np.eye(G.nstates), np.eye(3))[0],
    "similarity": lambda G: stacked(ct.similarity_transform(G, 2 * np.eye(G.nstates))),
    "linearize": lambda G: stacked(G.linearize(0, 0)),
    "forced": lambda G: ct.forced_response(G, TIMES, np.ones((3, 11))).outputs,
    "step": lambda G: ct.step_response(G, TIMES).outputs,
    "nonlinear": lambda G: ct.input_output_response(G, TIMES, 1).outputs,
    "frequency": lambda G: ct.frequency_response(G, [0.1, 1, 10]).complex,
}


@pytest.mark.parametrize("use", USES)
def test_python_control_treats_it_as_its_dense_copy(use):
    lag = ct.ss(-2, [[0.3, 1]], [[1], [2]], [[0.2, 0], [0.1, 0]])
    K = Controller([lag] * 3, np.roll(np.eye(3), 1, 0))
    dense, before = ct.ss(K), stacked(K)
    np.testing.assert_allclose(USES[use](K), USES[use](dense), atol=1e-8)
    np.testing.assert_array_equal(stacked(K), before)


def test_nothing_handed_out_can_change_the_network():
    net = models.triangle()
    with pytest.raises(ValueError, match="read-only"):
        net.A[0, 0] = 5
    with pytest.raises(AttributeError, match=r"control\.ss"):
        net.B = np.zeros((6, 6))
    with pytest.raises(ValueError, match="ninputs"):
        net.set_inputs(2)
    with pytest.raises(ValueError, match="sample_locally"):
        net.dt = 0
    net.subsystems[0].A[:] = 0
    net.widths.data[:] = 7
    net.adjacency.data[:] = 7
    assert_same(Network(net.subsystems, net.adjacency, 1, 1, widths=net.widths), models.triangle())


def test_new_labels_and_sampling_time_carry_through():
    net = models.triangle()
    net.update_names(inputs=list("abcdef"), name="masses")
    net.dt = 0.5
    for same in (net, copy.copy(net), copy.deepcopy(net), pickle.loads(pickle.dumps(net))):
        assert same.name == "masses" and same.subsystems[1].input_labels[2:] == ["b", "e"]
        closed = same.lft(Network([gain([[-1]])] * 3, np.zeros((3, 3))))
        assert (closed.input_labels, closed.dt) == (list("abc"), 0.5)


def test_a_huge_network_works_without_dense_matrices():
    net = models.cycle(20_000)
    closed = net.lft(Network([gain([[-1]])] * 20_000, sp.csr_array((20_000, 20_000))))
    assert closed.output(0, np.ones(40_000)).sum() == 40_000
    assert closed.subsystems[-1].nstates == 2
    assert "20,000 nodes" in repr(net) and len(str(net)) < 200 and len(net._repr_html_()) < 200
    for use in (lambda: net.A, lambda: ct.norm(closed), lambda: ct.step_response(net)):
        with pytest.raises(ValueError, match=r"GiB.*forced_response.*estimate_h2norm"):
            use()


def test_a_name_stays_text_in_a_notebook():
    net = Network([gain([[1]])], [[0]], name="<script>")
    assert "<script>" not in net._repr_html_() and net._repr_markdown_() is None


def test_a_network_without_a_timebase_joins_any_system_unchanged():
    static = Network([gain([[2]])], [[0]])
    assert static.append(ct.ss(0.5, 1, 1, 0, 0.1)).dt == 0.1
    assert static.dt is None
