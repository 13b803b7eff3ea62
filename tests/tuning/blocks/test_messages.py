"""Blocks that send messages, and nodes that hear differences, against the equations themselves."""

import control as ct
import numpy as np
import pytest
from cases.microgrids import ERROR, averaging, linear, nonlinear, ring
from compiled import needs_compiler, run_groups
from tuned import differences, noisy_ring, posed, sampled_problem, true_norm

import control_dist as cd
from control_dist import blocks, goals

POINTS = np.array([0.3 + 0.4j, -0.2 + 2j])
SHARES = np.array([1, 2, 0.5, 1.5])
# Node 0 hears two others, and nobody hears node 3.
LINKS = np.array([[0, 1, 1, 0], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]])
HARD = [goals.Margins(disk=0.8), goals.Poles(decay=0.05)]
QUICK = {"allow_drift": True, "starts": 1}


def assert_is_consensus(K, links, delay=0):
    kp, ki, ka, share = np.array([list(each.values()) for each in K.parameters.values()]).T
    for point in POINTS:
        rate = (point - 1) / K.dt if K.dt else point
        laplacian = np.diag(links.sum(1)) - links * point ** -np.array(delay, float)
        xi = np.linalg.solve(rate * np.eye(len(kp)) + ka[:, None] * laplacian, np.diag(ki))
        assert ct.ss(K)(point) == pytest.approx(np.diag(kp) + share[:, None] * xi, rel=1e-9)


@pytest.fixture(scope="module")
def design():
    net = linear(*ring(4)).sample_locally(0.02)
    block = blocks.Consensus(kp=(-1, 0), share=SHARES)
    return cd.tune(net, ERROR, HARD, blocks=block, groups="all", links=LINKS, delay=2, **QUICK)


def test_the_parameters_are_the_controller(design):
    assert_is_consensus(design, LINKS, 2)
    assert (design.widths.toarray() == LINKS).all() and design.delay == 2
    assert [each["share"] for each in design.parameters.values()] == SHARES.tolist()
    assert len({each["ki"] for each in design.parameters.values()}) == 1


def test_the_nonlinear_grid_shares_a_load_although_messages_are_lost():
    block = blocks.Consensus(0, -2, 2, SHARES)
    K = cd.tune(linear(*ring(4)).sample_locally(0.05), ERROR, blocks=block, delay=1, **QUICK)
    response = cd.sampled_response(nonlinear(*ring(4)), K, [0, 30], [1, 0, 0, 0], loss=0.1)
    f, u = np.split(response.outputs[:, -1], 2)
    assert abs(f).max() < 1e-6
    assert u == pytest.approx(SHARES / (SHARES / ring(4)[0]).sum(), rel=1e-5)


@needs_compiler
def test_a_saved_design_is_one_program_with_limits(design, tmp_path):
    cd.save(tmp_path / "K.npz", design)
    K = cd.load(tmp_path / "K.npz")
    options = {"limits": (-0.3, 0.2), "rates": 5}
    y = np.repeat(np.random.default_rng(1).normal(size=(4, 10)), 20, axis=1)
    expected = ct.input_output_response(cd.with_limits(K, **options), K.dt * np.arange(200), y).y
    paths = cd.export_c(K, tmp_path / "c", by_group=True, **options)
    assert len(paths) == 2 and expected.max() == 0.2
    np.testing.assert_allclose(run_groups(K, paths, y), expected, atol=1e-9, rtol=0)


def test_custom_reaches_the_same_design_and_both_are_copied():
    small, large = linear(*ring(4)), linear(*ring(7))
    options = {"groups": "all", **QUICK}
    K = cd.tune(small, ERROR, HARD, blocks=blocks.Consensus(kp=0, ka=(0, 10)), **options)
    own = blocks.Custom(averaging, ki=-1, ka=(0, 1, 10))
    custom = cd.tune(small, ERROR, HARD, blocks=own, diffusive=True, **options)
    assert custom.report[0].value == pytest.approx(K.report[0].value, rel=2e-3)
    star = np.zeros((7, 7))
    star[0, 1:] = star[1:, 0] = 1
    assert_is_consensus(cd.replicate(K, large, links=star), star)
    ki, ka = custom.parameters[0].values()
    expected = ct.ss(-ka * (np.diag(star.sum(1)) - star), ki * np.eye(7), np.eye(7), 0)
    assert cd.replicate(custom, large, links=star)(POINTS) == pytest.approx(expected(POINTS))
    with pytest.raises(ValueError, match="connected graph"):
        cd.replicate(K, large, links=star * (np.arange(7) < 5)[:, None])


def test_a_copy_keeps_the_shares_of_the_same_nodes_and_else_takes_their_mean(design):
    for count, shares in (4, SHARES), (5, 5 * [SHARES.mean()]):
        net = linear(*ring(count)).sample_locally(0.02)
        copy = cd.replicate(design, net, links=np.eye(count, k=-1) + np.eye(count, k=1))
        assert [each["share"] for each in copy.parameters.values()] == list(shares)
        assert_is_consensus(copy, np.eye(count, k=-1) + np.eye(count, k=1), 2)


def test_each_node_with_its_own_gains_and_delays_survives_lost_links():
    net = linear(*ring(4)).sample_locally(0.05)
    each = [blocks.Consensus(0, (-2, 0), 1, share=share) for share in SHARES]
    delay = LINKS * np.arange(4)
    K = cd.tune(net, ERROR, blocks=each, links=LINKS, delay=delay, survive="links", **QUICK)
    assert_is_consensus(K, LINKS, delay)
    assert all(row.stable for row in cd.contingencies(net, K))


@pytest.mark.parametrize("dt", [0, 1])
def test_a_free_group_that_hears_differences_is_judged_as_it_was_tuned(dt, threads):
    net = noisy_ring(dt)
    options = {"groups": "all", "diffusive": True, "order": 1, "width": 1, "delay": dt}
    options["links"] = np.array([[0, 1, 0], [1, 0, 0], [1, 1, 0]])
    K = cd.h2tune(net, starts=1, **options)
    alone = cd.h2tune(net, groups="all", order=1, structure="decentralized", starts=1)
    assert K.gamma == pytest.approx(true_norm(net, K), rel=1e-5) and K.gamma < alone.gamma
    # Nodes that agree hear nothing, so they all act alike whatever their neighbours.
    together = ct.ss(cd.replicate(K, net, links=np.eye(3, k=-1))).dcgain().sum(1)
    assert together == pytest.approx(ct.ss(K).dcgain().sum(1)) == np.full(3, together[0])
    assert cd.h2tune(net, start=K, time_limit=0, **options).gamma == pytest.approx(K.gamma)


@pytest.mark.parametrize("groups", [None, "all"])
def test_the_gradient_passes_through_shares_links_and_filters(threads, method, groups):
    block = blocks.LowPass() * blocks.Consensus(share=[1, 2, 3])
    options = {"groups": groups, "links": [[0, 1, 0], [1, 0, 0], [1, 1, 0]], "delay": 1}
    structure, x = posed(noisy_ring(1), None, goals.H2(), threads, blocks=block, **options)
    problem, x = sampled_problem(structure, x, discount=0.5, stabilising=True)
    direction = np.random.default_rng(1).normal(size=(len(x), 3))
    expected = differences(lambda t: problem.evaluate(x + direction @ t).soft[0], np.zeros(3))
    (gradient,) = problem.evaluate(x).jacobian(np.arange(1))
    assert gradient @ direction == pytest.approx(expected, rel=1e-4)


def test_a_shared_integrator_is_not_tuned_away(design):
    net = linear(*ring(4)).sample_locally(0.02)
    with pytest.raises(ValueError, match=r"share an integrator.*Consensus"):
        cd.tune(net, ERROR, start=design, **QUICK)
    block = blocks.Consensus(kp=(-1, 0), share=SHARES)
    again = cd.tune(net, ERROR, HARD, blocks=block, groups="all", start=design, **QUICK)
    assert again.report[0].value <= 1.001 * design.report[0].value
    assert_is_consensus(again, LINKS, 2)


def test_a_transfer_matrix_sends_its_one_integrator():
    def fractions(ki, ka):
        return ct.tf([[[ka], [ki]], [[2 * ka], [0.1, 2 * ki]]], [[[1, 0]] * 2] * 2)

    block = blocks.Custom(fractions, ki=(-2, -1, -1), ka=(1, 1, 1))
    K = cd.tune(linear(*ring(3)), ERROR, blocks=block, groups="all", diffusive=True, **QUICK)
    assert K.nstates == 3 and np.isfinite(K.report[0].value)


def relay(k):
    return np.array([[1, k], [k, 0]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": blocks.Consensus(share=[1, 1, 0, 1])}, "share is 0 at node 2"),
        ({"blocks": blocks.Consensus(share=[1, 2])}, "each of the 4 nodes"),
        ({"blocks": blocks.Consensus(ka=-1)}, "at node 0: ka is -1"),
        ({"links": np.kron(np.eye(2), 1 - np.eye(2))}, "no messages join node 0 and node 2"),
        ({"structure": "decentralized"}, "connected graph"),
        ({"max_links": 3}, "give links"),
        ({"integral": 1}, "ask for a Step"),
        ({"blocks": [blocks.Consensus()] * 3 + [None], "links": LINKS}, "node 2 to node 3"),
        ({"blocks": blocks.Consensus() + blocks.Consensus()}, "only one of its parts"),
        ({"blocks": blocks.Custom(relay, k=1)}, "straight on"),
        ({"blocks": None, "diffusive": True}, "diffusive needs groups"),
        ({"blocks": blocks.PID(kd=0)}, "blocks.Consensus"),
        ({"blocks": None, "integral": 1}, "blocks.Consensus"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        cd.tune(linear(*ring(4)), ERROR, **{"blocks": blocks.Consensus()} | QUICK | options)
