"""A model remembers its dead times and its continuous network, through calls and files."""

import copy
import pickle

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import control_dist as cd
from control_dist.network.conversion import as_network
from control_dist.network.delays.pade import orders_up_to, unit_approximant
from control_dist.network.origin.exponential import held_sparsely
from control_dist.network.origin.finite import default_graph, finite_model
from control_dist.network.origin.record import origin_of

s = ct.tf("s")
POINTS = 1j * np.array([0.13, 0.9, 2.3, 4.1])


def response(system, points=POINTS):
    identity = np.eye(system.nstates)
    return (
        np.array([system.C @ la.solve(p * identity - system.A, system.B) for p in points])
        + system.D
    )


def closest(system, order=40):
    net = as_network(system)
    return finite_model(net, np.full(len(origin_of(net).dead_times), order))


def delayed(G, delays):
    values = np.moveaxis(G(POINTS, squeeze=False), 2, 0)
    return values * np.exp(-np.asarray(delays) * POINTS[:, None, None])


def matrix(system):
    return np.block([[system.A, system.B], [system.C, system.D]])


def rooms(count, wall=3.0, **counts):
    node = ct.ss([[-0.1, 1], [0, -2]], [[1, 1, 0], [0, 0, 2]], [[1, 0], [1, 0]], 0)
    walls = wall * sp.eye_array(count, k=1)
    return cd.couple([node] * count, walls + walls.T, diffusive=True, **counts)


COLUMN = ct.combine_tf([[2 / (7 * s + 1), -1 / (3 * s + 1)], [(s + 2) / (s + 1), 4 / (s + 2)]])
CASES = {
    "lag": (1 / (s + 1), [[2]]),
    "pure": (ct.tf(2, 1), [[1.5]]),
    "entries": (COLUMN, [[1, 3], [4, 0]]),
    "outputs": (ct.ss(0.2, 1, [[1], [2]], 0), [[1], [3]]),
    "merged integrators": (ct.ss(0, [[1, 2]], [[1], [3]], 0), [[1, 3], [4, 0.5]]),
}


@pytest.mark.parametrize("order", [None, 2, 5])
@pytest.mark.parametrize("case", CASES)
def test_higher_orders_give_the_exact_dead_times(case, order):
    G, delays = CASES[case]
    model = cd.dead_time(G, delays, order=order)
    exact = delayed(G, delays)
    assert abs(response(model) - exact).max() > 1e-3
    np.testing.assert_allclose(response(closest(model)), exact, atol=1e-8)


@pytest.mark.parametrize("order", [4, 21, 40, 41, 42, 83, 150, 300])
def test_an_order_is_right_up_to_its_band(order):
    angles = np.linspace(0, 500, 2000)
    angles = angles[orders_up_to(angles) <= order][-3:]
    M = unit_approximant(order)
    system = ct.ss(M[:-1, :-1], M[:-1, -1:], M[-1:, :-1], M[-1, -1])
    assert abs(response(system, 1j * angles).ravel() - np.exp(-1j * angles)).max() < 1e-3


def test_dead_times_pass_through_tracking_partition_and_files(tmp_path):
    delays = [[1, 3], [4, 0.5]]
    net = cd.partition(cd.tracking_plant(cd.dead_time(COLUMN, delays)), 2, 2, max_states=3)
    cd.save(tmp_path / "net.npz", net)
    for each in (
        net,
        cd.load(tmp_path / "net.npz"),
        copy.deepcopy(net),
        pickle.loads(pickle.dumps(net)),
    ):
        model = closest(each)
        assert (model.nnodes, model.input_labels) == (net.nnodes, net.input_labels)
        errors = response(model)[:, :2]
        for inputs in slice(2, 4), slice(4, 6):
            np.testing.assert_allclose(errors[..., inputs], -delayed(COLUMN, delays), atol=1e-8)


def test_dead_times_in_couplings_and_in_series():
    G = ct.ss(-1, [[1, 1]], [[1], [1]], [[0.2, 0], [0, 0]])
    node = cd.dead_time(cd.dead_time(G, [0.7, 2]), [[0.5, 0], [0.5, 0.3]])
    W = np.array([[0, 0.5], [-0.8, 0]])
    own = delayed(G, [[1.2, 2], [1.2, 2.3]])
    exact = [
        g[1, 1] * np.eye(2) + g[1, 0] * g[0, 1] * W @ la.inv(np.eye(2) - g[0, 0] * W) for g in own
    ]
    np.testing.assert_allclose(response(closest(cd.couple([node] * 2, W))), exact, atol=1e-8)


def test_an_inner_loop_keeps_its_dead_time():
    G = ct.ss(-1, [[1, 1]], [[1], [1]], 0)
    net = cd.dead_time(cd.Network([G], [[0]], 1, 1), [0, 2])
    exact = 1 / (POINTS + 1 + 0.5 * np.exp(-2 * POINTS))
    np.testing.assert_allclose(response(closest(net.lft(-0.5))).ravel(), exact, atol=1e-8)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_noise_and_weights_on_an_approximant_stay_as_they_are(order):
    G = cd.dead_time(1 / (s + 1), 2, order=order)
    P = cd.lqg_plant(G)
    before = response(P)
    after = response(closest(P))
    # Only the control passes through the dead time, to the lag's state and to the sensor.
    np.testing.assert_allclose(after[..., :-1], before[..., :-1], atol=1e-9)
    np.testing.assert_allclose(after[:, 1:-1, -1], before[:, 1:-1, -1], atol=1e-9)
    np.testing.assert_allclose(after[:, -1:, -1:], delayed(1 / (s + 1), 2), atol=1e-8)


def test_noise_that_enters_with_the_input_is_delayed():
    G = cd.dead_time(1 / (s + 1), 2)
    model = closest(cd.lqg_plant(G, W=G.B @ G.B.T, Q=G.C.T @ G.C), 21)
    assert model.nstates == 22
    noise = response(model)[:, -1, : G.nstates].sum(1)
    np.testing.assert_allclose((noise / delayed(1 / (s + 1), 2).ravel()) ** 2, 1, atol=1e-7)


WRAPPERS = {
    "nothing": lambda G: G,
    "loads": cd.tracking_plant,
    "disturbances": lambda G: cd.tracking_plant(G, disturbances=[5, 0], measured=0),
    "noise": lambda G: cd.lqg_plant(G, W=0.3, disturbances=[2]),
    "waiting": lambda G: cd.lqg_plant(cd.dead_time(G, [0, 0.5, 0, 0.25, 0, 0])),
    "partition": lambda G: cd.partition(cd.lqg_plant(G), 3, 6, max_states=1),
}


@pytest.mark.parametrize("name", WRAPPERS)
@pytest.mark.filterwarnings("ignore:sampling each node by itself")
def test_local_sampling_remembers_the_continuous_network(name, tmp_path):
    G = rooms(3)
    exact = WRAPPERS[name](ct.c2d(ct.ss(G), 0.25))
    net = WRAPPERS[name](G.sample_locally(0.25))
    cd.save(tmp_path / "net.npz", net)
    assert abs(matrix(net) - matrix(exact)).max() > 0.01
    for each in net, cd.load(tmp_path / "net.npz"):
        np.testing.assert_allclose(matrix(finite_model(each)), matrix(exact), atol=1e-13)


@pytest.mark.filterwarnings("ignore:sampling each node by itself")
def test_euler_and_joined_samples_are_plants_in_their_own_right():
    net = rooms(2).sample_locally(0.25)
    assert origin_of(net) and origin_of(cd.models.power_areas())
    assert not origin_of(cd.Network(net.subsystems, net.adjacency))
    assert not origin_of(rooms(2).sample_locally(0.25, "euler"))
    assert not origin_of(cd.models.triangle())


@pytest.mark.parametrize("sample", [ct.c2d, cd.Network.sample_locally])
@pytest.mark.filterwarnings("ignore:sampling each node by itself")
def test_dead_times_under_sampling(sample):
    delays = [0, 0.6, 0, 1.1]
    net = sample(cd.dead_time(rooms(2), delays, order=1), 0.25)
    points = np.exp(0.25 * POINTS)
    exact = response(cd.dead_time(rooms(2), delays, dt=0.25), points)
    assert abs(response(net, points) - exact).max() > 1e-2
    np.testing.assert_allclose(response(closest(net), points), exact, atol=1e-4)


def test_c2d_is_exact_and_sparse_and_keeps_the_physical_graph():
    net = rooms(60, 0.3, nmeas=1, ncon=1)
    sampled = ct.c2d(net, 0.1)
    assert isinstance(sampled, cd.Network)
    assert (sampled.nmeas, sampled.input_labels) == (60, net.input_labels)
    np.testing.assert_allclose(matrix(sampled), matrix(ct.c2d(ct.ss(net), 0.1)), atol=1e-14)
    assert 2 < sampled.adjacency.sum(1).max() <= 18
    assert not (default_graph(cd.lqg_plant(sampled)) != net.adjacency).nnz
    halves = cd.partition(sampled, 60, 60, states=[40, 40, 40])
    assert default_graph(halves).toarray().tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


def test_c2d_serves_calls_that_take_a_plain_system():
    P = cd.lqg_plant(rooms(2))
    K = cd.h2syn(ct.c2d(P, 0.1), P.nmeas, P.ncon)
    assert K.nnodes == 1
    assert K.gamma == pytest.approx(cd.h2syn(ct.c2d(ct.ss(P), 0.1), P.nmeas, P.ncon).gamma)
    K = -0.1 * np.ones((4, 2))
    disks = [cd.margins(ct.c2d(G, 0.1), K)[0].disk for G in (rooms(2), ct.ss(rooms(2)))]
    assert disks[0] == pytest.approx(disks[1])
    assert not isinstance(ct.c2d(P, 0.1, "tustin"), cd.Network)


@pytest.mark.parametrize(("back", "decades"), [(0, 9), (1e-6, 1), (1, 9)])
@pytest.mark.parametrize("rate", [1, 300])
def test_the_sparse_exponential_holds_in_any_units(back, decades, rate):
    A = rate * (np.eye(80, k=-1) + back * np.eye(80, k=1) - 1.1 * np.eye(80)) / 10
    exact = la.expm(np.block([[A, np.eye(80)], [np.zeros((80, 160))]]))[:80]
    for units in np.ones(80), 10 ** np.random.default_rng(0).uniform(-decades, decades, 80):
        found = held_sparsely(sp.csr_array(A * units / units[:, None]), 1)
        found = np.hstack([each.toarray() / units * units[:, None] for each in found])
        np.testing.assert_allclose(found, exact, atol=1e-11 * abs(exact).max())


@pytest.mark.filterwarnings("ignore:sampling each node by itself")
def test_a_check_that_is_too_large_is_refused_only_where_sampling_distorts():
    def star(stiffness):
        mass = ct.ss([[0, 1], [-1, -0.5]], [[0], [1]], [[1, 0]], 0)
        edges = {"from": [0] * 600, "to": range(1, 601), "weight": [stiffness] * 600}
        return cd.couple([mass] * 601, edges, diffusive=True).sample_locally(0.02)

    weak = star(0.001)
    assert finite_model(weak) is weak
    with pytest.raises(ValueError, match=r"too large to check.*continuous time"):
        finite_model(star(30))


@pytest.mark.parametrize(
    ("name", "value"),
    [("pade_states", 99), ("pade_orders", 0), ("dead_times", -1), ("feed_places", 0)],
)
def test_a_damaged_origin_is_refused(name, value, tmp_path):
    path = tmp_path / "net.npz"
    cd.save(path, cd.dead_time(rooms(2), 1).sample_locally(0.1))
    with np.load(path) as file:
        arrays = dict(file)
    arrays[name][...] = value
    np.savez(path, **arrays)
    with pytest.raises(ValueError, match="damaged"):
        cd.load(path)


def test_dead_times_that_fill_the_memory_are_refused():
    with pytest.raises(ValueError, match="samples of dead time needs"):
        cd.dead_time(cd.Network([ct.ss(0.5, 1, 1, 0, 1)], [[0]]), 1e19)
    with pytest.raises(ValueError, match="samples of dead time needs"):
        cd.dead_time(ct.ss(0.5, 1, np.ones((900, 1)), 0, 1), 5 * np.arange(900)[:, None])
