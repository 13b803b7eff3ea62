"""`analyze`, and what `Certificate.verify` accepts."""

import copy

import control as ct
import numpy as np
import pytest
from random_plants import random_spec
from smith import dense_norm

import control_dist as cd

PAPERS_SUPPLY = {(0, 1): np.diag([-0.2, 0.2])}


def two_nodes(pole=0.5, coupling=0.1, dt=1):
    node = ct.ss(pole, [[coupling, 1]], [[1], [1]], 0, dt=dt)
    return cd.Network([node, node], [[0, 1], [1, 0]])


@pytest.mark.parametrize("solver", [None, "CLARABEL", "SCS"])
def test_the_papers_two_nodes(solver):
    net = two_nodes()
    certificate = cd.analyze(net, solver=solver)
    assert cd.h2norm(net) == pytest.approx(1.65921, abs=1e-5)
    assert 1.76776 < certificate.gamma < 1.01 * 1.76777
    assert certificate.verify(net) and certificate.margin > 0
    assert certificate.shares.sum() == pytest.approx(certificate.gamma**2)


@pytest.mark.parametrize(
    ("gamma", "storage", "supply", "holds"),
    [
        (1.871, [7 / 4, 7 / 4], PAPERS_SUPPLY, True),
        (1.871, [7 / 4, 7 / 4], {(1, 0): np.diag([-0.2, 0.2])}, True),
        (1.870, [7 / 4, 7 / 4], PAPERS_SUPPLY, False),
        (np.nan, [7 / 4, 7 / 4], PAPERS_SUPPLY, False),
        (1.871, [7 / 4, 1.5], PAPERS_SUPPLY, False),
        (1.871, [7 / 4, np.nan], PAPERS_SUPPLY, False),
        (1.871, [7 / 4], PAPERS_SUPPLY, False),
        (1.871, [7 / 4, 7 / 4], {}, False),
        (1.871, [7 / 4, 7 / 4], {(0, 1): np.diag([0.2, -0.2])}, False),
        (1.871, [7 / 4, 7 / 4], PAPERS_SUPPLY | {(1, 0): np.diag([-0.1, 0.3])}, False),
    ],
)
def test_the_papers_certificate_and_changes_to_it(gamma, storage, supply, holds):
    assert cd.Certificate(gamma, storage, supply).verify(two_nodes()) is holds


def test_negative_storage_proves_nothing():
    unstable = ct.ss(2, 1, 1, 0, dt=1)  # −x⁺² + x² + z² < 0 holds
    assert not cd.Certificate(1, [-1], {}).verify(unstable)


def test_a_certificate_is_what_its_docstring_says():
    net = cd.models.triangle()
    closed = net.lft(cd.h2syn(net))
    certificate, node = cd.analyze(closed), closed.subsystems[0]
    X, (n, width) = certificate.storage[0], (node.nstates, closed.widths[0, 1])
    inputs = np.eye(n + 2 * width)
    outputs = np.block([[node.A, node.B], [node.C, node.D]])[:, : len(inputs)]
    z = outputs[len(inputs) :]
    form = outputs[:n].T @ X @ outputs[:n] - inputs[:n].T @ X @ inputs[:n] + z.T @ z
    for other in 1, 2:
        ports = n + (other - 1) * width + np.arange(width)
        both = np.vstack([outputs[ports], inputs[ports]])
        form -= both.T @ certificate.supply[0, other] @ both
    assert np.linalg.eigvalsh(form).max() < 0


@pytest.mark.parametrize("options", [{}, {"loop_free": True}, {"structure": "decentralized"}])
def test_an_altered_or_misplaced_certificate_is_rejected(options):
    net = cd.models.cycle(5)
    K = cd.h2syn(net, **options)
    closed = net.lft(K)
    low, shrunk, flipped = (copy.deepcopy(K.certificate) for _ in range(3))
    low.gamma *= 0.999
    shrunk.storage[2] *= 0.5
    flipped.supply[0, 1] *= -1
    assert K.certificate.verify(closed)
    assert [altered.verify(closed) for altered in (low, shrunk, flipped)] == [False] * 3
    others = net, cd.models.cycle(5, seed=1).lft(K), two_nodes(), ct.rss(2)
    assert [K.certificate.verify(other) for other in others] == [False] * 4


@pytest.mark.parametrize("dt", [0, 0.1])
def test_one_node_gets_its_exact_norm(dt):
    system = ct.ss([[-0.5, 1], [0, -0.2]], [[0], [1]], [[1, 0.3]], dt, dt=dt)
    assert 1 <= cd.analyze(system).gamma / ct.norm(system, 2) < 1.01


def test_continuous_time_has_the_closed_form():
    # The symmetric mode decays at the rate 1/2, and X must cover it at each node.
    assert cd.analyze(two_nodes(-1, 0.5, dt=0)).gamma == pytest.approx(np.sqrt(2), rel=0.01)


def test_bounds_on_random_open_loops_are_above_the_norm():
    certified = 0
    for seed in range(40):
        spec = random_spec(seed, dt=0.1)
        try:
            gamma = cd.analyze(spec.network()).gamma
        except cd.InfeasibleError:
            continue
        certified += 1
        assert dense_norm(*spec.lumped(), spec.dt) <= gamma
    assert certified >= 15


@pytest.mark.parametrize("net", [two_nodes(0.5, 0.6), two_nodes(1, 0), two_nodes(-1, 1.1, dt=0)])
def test_an_unstable_network_is_refused(net):
    with pytest.raises(cd.InfeasibleError, match=r"node \d.*only sufficient"):
        cd.analyze(net)


def test_feedthrough_in_continuous_time_is_refused():
    with pytest.raises(ValueError, match="infinite"):
        cd.analyze(ct.ss(-1, 1, 1, 1))


@pytest.mark.parametrize(("net", "peak"), [(two_nodes(), 2.5), (two_nodes(-1, 0.5, dt=0), 2.0)])
def test_the_h_infinity_bound_of_two_nodes_is_the_static_gain(net, peak):
    certificate = cd.analyze(net, objective="hinf")
    assert peak < certificate.gamma < 1.01 * peak
    assert certificate.objective == "hinf" and certificate.verify(net)
    assert peak**2 <= certificate.shares.max() <= certificate.gamma**2
    for gamma, holds in (certificate.gamma, True), (0.999 * peak, False):
        own = cd.Certificate(gamma, certificate.storage, certificate.supply, objective="hinf")
        assert own.verify(net) is holds


def test_an_unknown_objective_is_named():
    with pytest.raises(ValueError, match="objective must be 'h2' or 'hinf'"):
        cd.analyze(two_nodes(), objective="h1")


def other_forms(net, K):
    closed = net.lft(K)
    T = np.eye(closed.nstates) + np.tri(closed.nstates, k=-1) / 3
    controller = ct.similarity_transform(ct.ss(K), 2 * np.eye(K.nstates))
    yield from (ct.ss(closed), ct.ss(net).lft(K), net.lft(ct.ss(K)), net.lft(controller))
    yield ct.similarity_transform(ct.ss(closed), T)
    yield ct.ss(closed.A, closed.B[:, ::-1], closed.C[::-1], closed.D[::-1, ::-1], closed.dt)


@pytest.mark.parametrize("design", [cd.h2syn, cd.hinfsyn])
@pytest.mark.parametrize("net", [cd.models.triangle(), cd.models.cycle(4, dt=0, noise=0.1)])
def test_the_right_loop_in_another_form_is_never_denied(net, design):
    K = design(net)
    for closed in other_forms(net, K):
        with pytest.raises(ValueError, match=r"net\.lft\(K\)"):
            K.certificate.verify(closed)
