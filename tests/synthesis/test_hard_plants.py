"""Plants on which control software tends to hang, or to return rubbish."""

import warnings

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from smith import dense_norm

import control_dist as cd

PAIR = [[0, 1], [1, 0]]
STRUCTURES = {
    "distributed": {},
    "loop-free": {"loop_free": True},
    "decentralized": {"structure": "decentralized"},
    "centralized": {"structure": "centralized"},
}


def node(A, dt=1, *, B_s=None, B_d=None, B_u=None, C_z=None, C_y=None, noise=0.1):
    """A node that sends its first state, with a weight on each u and noise on each y."""
    A = np.atleast_2d(A)
    ones = np.ones((len(A), 1))
    B_s, B_d, B_u, C_z, C_y = (
        default if given is None else np.array(given, float, ndmin=2)
        for given, default in zip(
            (B_s, B_d, B_u, C_z, C_y), (0.1 * ones, ones, ones, ones.T, ones.T), strict=True
        )
    )
    nu, ny = B_u.shape[1], len(C_y)
    B = np.hstack([B_s, B_d, np.zeros((len(A), ny)), B_u])
    C = np.vstack([np.eye(1, len(A)), C_z, np.zeros((nu, len(A))), C_y])
    D = np.zeros((len(C), B.shape[1]))
    D[len(C) - ny - nu : len(C) - ny, B.shape[1] - nu :] = np.eye(nu)
    D[len(C) - ny :, B.shape[1] - nu - ny : B.shape[1] - nu] = noise * np.eye(ny)
    return ct.ss(A, B, C, D, dt=dt), ny, nu


def pair(first, second=None):
    systems, nmeas, ncon = zip(first, second or first, strict=True)
    return cd.Network(systems, PAIR, nmeas, ncon)


def bare(B, C, nmeas=1, ncon=1):
    return pair((ct.ss(1.1, B, C, 0, dt=1), nmeas, ncon))


def near_ill_posed(gain):
    D = np.diag([gain, 0, 0])
    return pair((ct.ss(0.5, [[1e-4, 1, 1]], [[1], [1], [1]], D, dt=1), 1, 1))


def static_between():
    end = ct.ss(1.1, [[0.2, 1, 1]], [[1], [1], [1]], 0, dt=1)
    relay = ct.ss([], [], [], [[0, 0.5], [0.5, 0]], dt=1)
    return cd.Network([end, relay, end], np.eye(3, k=1) + np.eye(3, k=-1), [1, 0, 1], [1, 0, 1])


def islands():
    one, other = node(1.1)[0], node(0.5)[0][1:, 1:]
    return cd.Network([one, one, other], la.block_diag(PAIR, 0), 1, 1)


PLANTS = {
    "slow pole": lambda: pair(node(0.999995, B_s=1e-6)),
    "slow pole out of reach": lambda: pair(
        node(np.diag([0.5, 0.999995]), B_s=[[0.1], [0]], B_u=[[1], [0]])
    ),
    "fast pole": lambda: pair(node([[-1, 1], [0, -3e12]], 0, B_u=[[0], [3e12]])),
    "fast sampling": lambda: cd.models.triangle(dt=1e-3, control_weight=0.1, noise=0.01),
    "faster sampling": lambda: cd.models.triangle(dt=1e-4),
    "duplicated state": lambda: pair(node(0.9 * np.eye(2))),
    "unreachable state": lambda: pair(
        node(np.diag([1.1, 0.5]), B_s=[[0.1], [0]], B_d=[[1], [0]], B_u=[[1], [0]])
    ),
    "unseen state": lambda: pair(node(np.diag([1.1, 0.5]), C_z=[1, 0], C_y=[1, 0])),
    "redundant sensors": lambda: pair(node(1.1, C_y=[[1], [2], [0]], noise=0)),
    "redundant actuators": lambda: bare([[0.1, 1, 1, 2, 0]], [[1], [1], [1]], ncon=3),
    "no disturbance": lambda: bare([[0.1, 1]], [[1], [1], [1]]),
    "no performance output": lambda: bare([[0.1, 1, 1]], [[1], [1]]),
    "disconnected graph": islands,
    "one node": lambda: cd.Network([node(1.1)[0][1:, 1:]], [[0]], 1, 1),
    "a static node": static_between,
    "only static nodes": lambda: pair(
        (ct.ss([], [], [], [[0.2, 0.1, 0], [1, 1, 0], [0, 1, 0]], dt=1), 1, 1)
    ),
    "near ill-posed": lambda: near_ill_posed(0.9999),
}
WITHOUT_LOOP_FREE = "fast pole", "a static node", "only static nodes", "near ill-posed"


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("name", PLANTS)
def test_a_verified_controller_comes_back(name, structure):
    net = PLANTS[name]()
    if structure == "loop-free" and name in WITHOUT_LOOP_FREE:
        with pytest.raises(ValueError, match="refine"):
            cd.h2syn(net, loop_free=True)
        return
    K = cd.h2syn(net, **STRUCTURES[structure])
    closed = net.lft(K)
    norm = dense_norm(closed.A, closed.B, closed.C, closed.D, net.dt)
    assert K.dt == net.dt and norm <= K.gamma + 1e-12
    # These plants are loosely coupled, so the bound has no excuse for being far off.
    assert K.gamma <= 2 * cd.h2syn(net, structure="centralized").gamma + 1e-2


@pytest.mark.parametrize("name", PLANTS)
def test_the_rest_of_the_workflow_takes_it(name, tmp_path):
    net = PLANTS[name]()
    K = cd.h2syn(net)
    closed = net.lft(K)
    norm = cd.h2norm(closed)
    assert norm <= cd.analyze(closed).gamma
    assert cd.refine(net, K, maxiter=5).gamma <= norm * 1.001 + 1e-9
    assert "distributed" in str(cd.compare(net, {"distributed": K}))
    estimate, error = cd.estimate_h2norm(closed)
    assert abs(estimate - norm) <= 5 * error + 1e-3 * norm + 1e-9
    cd.save(tmp_path / "K.npz", K)
    assert cd.load(tmp_path / "K.npz").certificate.verify(closed)
    assert cd.plot_network(net, K) is not None


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("blind", [{"B_u": [[1], [0]]}, {"C_y": [1, 0]}])
@pytest.mark.parametrize("pole", [1.0, 1.2])
def test_an_unstable_mode_out_of_reach_is_infeasible(pole, blind, structure):
    net = pair(node(0.5), node(np.diag([0.5, pole]), B_s=[[0.1], [0]], **blind))
    with pytest.raises(cd.InfeasibleError) as caught:
        cd.h2syn(net, **STRUCTURES[structure])
    assert caught.value.nodes[0] == 1


def test_ill_posed_coupling_is_refused():
    with pytest.raises(ValueError, match=r"node \d"):
        near_ill_posed(1.0)


def test_static_nodes_and_their_controllers_come_back_without_a_warning():
    net = PLANTS["only static nodes"]()
    with warnings.catch_warnings(action="error"):
        node, local = net.subsystems[0], cd.h2syn(net).subsystems[0]
    assert (node.nstates, node.state_labels, node.dt, local.dt) == (0, [], 1, 1)
    assert (node.A.shape, node.B.shape, node.C.shape) == ((0, 0), (0, 3), (3, 0))
    np.testing.assert_array_equal(ct.dcgain(node), [[0.2, 0.1, 0], [1, 1, 0], [0, 1, 0]])
