"""Blocks and groups: their forms, their parameters, and copies on other networks."""

import control as ct
import numpy as np
import pytest
from networks import RING_OPTIMUM, ring
from scipy.optimize import minimize_scalar
from tuned import RING, differences, lags, noisy_ring, posed, sampled_problem, true_norm

import control_dist as cd
from control_dist import blocks, goals

s = ct.tf("s")
TRACKING = goals.Step(inputs="r", outputs="e")
ROBUST = goals.Sensitivity(1.4)
POINTS = np.array([0.3 + 0.4j, -0.2 + 2j])


def pid(kp, ki, kd, tf):
    return kp + ki / s + kd * s / (tf * s + 1)


def stabiliser(gain, lead1, lag1, lead2, lag2):
    stages = (lead1 * s + 1) / (lag1 * s + 1) * (lead2 * s + 1) / (lag2 * s + 1)
    return gain * 5 * s / (5 * s + 1) * stages


def filtered(k, w):
    return ct.tf([k * w], [1, w])


def assert_is(node, form):
    expected = form.sample(node.dt, "tustin") if node.dt else form
    assert node(POINTS) == pytest.approx(expected(POINTS), rel=1e-10)


FORMS = [
    (blocks.PID(kp=(-0.4, 0.4), kd=(-1, np.inf), tf=(0.1, 1)), pid),
    (blocks.LeadLag(gain=(-2, 2), times=(0.1, 3), washout=5), stabiliser),
    (blocks.Custom(filtered, k=0, w=(0.5, 1, 4)), filtered),
]


@pytest.mark.usefixtures("few_starts")
@pytest.mark.parametrize("dt", [0, 0.25])
@pytest.mark.parametrize(("block", "form"), FORMS, ids=["PID", "LeadLag", "Custom"])
def test_the_printed_parameters_are_the_controller(block, form, dt):
    net = lags(dt)
    K = cd.tune(net, goals.Gain(inputs="load"), blocks=[block, blocks.Static(-0.3)])
    assert_is(K.subsystems[0], form(**K.parameters[0]))
    printed = repr(K.parameters).splitlines()[2].split()[2:]
    assert list(map(float, printed[: len(K.parameters[0])])) == list(K.parameters[0].values())
    assert K.subsystems[1].D == K.parameters[1]["gain"] == -0.3
    assert K.widths.nnz == 0


@pytest.mark.parametrize("block", [*(block for block, _ in FORMS), blocks.Static()], ids=repr)
@pytest.mark.parametrize("groups", [None, ["a", "b", "a"]])
def test_the_gradient_passes_through_blocks_groups_and_failures(threads, block, groups):
    options = {"blocks": [block, None, block], "groups": groups, "links": RING, "survive": "nodes"}
    structure, x = posed(noisy_ring(1), None, goals.H2(), threads, **options)
    problem, x = sampled_problem(structure, x, discount=0.5, stabilising=True)
    direction = np.random.default_rng(1).normal(size=(len(x), 4))
    expected = differences(lambda t: problem.evaluate(x + direction @ t).soft[0], np.zeros(4))
    (gradient,) = problem.evaluate(x).jacobian(np.arange(1))
    assert gradient @ direction == pytest.approx(expected, rel=1e-4)


def test_a_gain_reaches_its_optimum_or_its_bound():
    net = cd.partition(cd.lqg_plant(ct.ss(1.2, -0.5, 1, 0, 1)), 1, 1)
    best = minimize_scalar(lambda k: true_norm(net, ct.ss([], [], [], [[k]])), bounds=(0.5, 4)).x
    free, held = (cd.h2tune(net, blocks=blocks.Static(gain)) for gain in (None, (0.2, 0.8)))
    assert free.D.item() == pytest.approx(best, rel=1e-3)
    assert 0.7999 <= held.D.item() <= 0.8 < best


def test_pi_loops_find_their_signs_for_an_unstable_plant():
    G = ct.ss([[0.3, 0.2], [0.1, -1]], np.diag([-50, 0.01]), np.eye(2), 0)
    net = cd.partition(cd.tracking_plant(cd.dead_time(G, 0.2)), 2, 2)
    K = cd.tune(net, TRACKING, goals.Margins(disk=0.5), blocks=blocks.PID(kd=0))
    assert net.lft(K).poles().real.max() < 0
    assert K.parameters[0]["kp"] < 0 < K.parameters[1]["kp"]
    assert [node.nstates for node in K.subsystems] == [1, 1]


@pytest.mark.usefixtures("few_starts")
def test_one_node_pairs_its_loops_in_order():
    net, block = lags(), blocks.PID(kd=0)
    apart = cd.tune(net, TRACKING, ROBUST, blocks=block)
    K = cd.tune(cd.Network([ct.ss(net)], [[0]], 2, 2), TRACKING, ROBUST, blocks=block)
    assert K.report[0].value == pytest.approx(apart.report[0].value, rel=5e-3)
    for k in 0, 1:
        assert_is(ct.ss(K)[k, k], pid(*(value[k] for value in K.parameters[0].values())))
    assert not ct.ss(K)[0, 1](POINTS).any()


def test_links_lower_the_cost_and_leave_the_block_as_it_is():
    net, options = noisy_ring(1), {"blocks": blocks.PID(kd=0), "integral": 0.3}
    alone, K = cd.h2tune(net, **options), cd.h2tune(net, links=RING, width=1, **options)
    assert K.report[0].value < alone.report[0].value
    assert_is(K.subsystems[1][2, 2], pid(**K.parameters[1]))
    assert not K.subsystems[1].B[:, :2].any()


def test_an_h2_norm_alone_leaves_the_integral_slow_and_says_so():
    net = noisy_ring(1)
    with pytest.warns(UserWarning, match="gains nothing from integral action") as said:
        K = cd.h2tune(net, blocks=blocks.PID(kd=0))
    assert said[0].filename == __file__
    assert 1 <= K.gamma / cd.h2tune(net, blocks=blocks.Static()).gamma <= 1.01


def test_a_start_gives_its_parameters_or_is_fitted():
    net, block = lags(), blocks.PID(kd=0)
    by_hand = cd.Controller([0.3 + 0.1 / s, -0.2 - 0.05 / s], np.zeros((2, 2)))
    first = cd.tune(net, TRACKING, blocks=block, start=by_hand, time_limit=0)
    assert [first.parameters[1][name] for name in ("kp", "ki")] == pytest.approx(
        [-0.2, -0.05], 1e-4
    )
    assert (
        cd.tune(net, TRACKING, blocks=block, start=first, time_limit=0).parameters
        == first.parameters
    )


def test_refine_refuses_to_lose_blocks_and_says_that_it_parts_groups():
    net = noisy_ring(1)
    K = cd.h2tune(net, blocks=blocks.Static((-0.1, 0.1)))
    with pytest.raises(ValueError, match=r"bounds of the blocks.*start=K"):
        cd.refine(net, K)
    assert cd.refine(net, cd.Controller(K.subsystems, K.widths)).gamma < K.gamma
    with pytest.warns(UserWarning, match="each node a controller of its own"):
        cd.refine(net, cd.h2tune(net, order=0, groups="all"), maxiter=1)


def failing(k):
    return 1 / (k - 0.01) if k < 0.012 else [][0]


def growing(k):
    return ct.tf(k, [1, 1] if k < 0.012 else [1, 2, 1])


@pytest.mark.parametrize(
    ("block", "words"),
    [
        (blocks.PID(kp=(2, 1)), "wrong order"),
        (blocks.PID(ki="fast"), "ki must be"),
        (blocks.PID(tf=0), "must be positive"),
        (blocks.LeadLag(times=(-1, 1)), "must be positive"),
        (blocks.LeadLag(washout=0), "washout must be"),
        (blocks.Static(np.eye(2)), r"shape \(1, 1\)"),
        (blocks.Custom(filtered, k=1, w=(2, 1, 3)), "wrong order"),
        (blocks.Custom(filtered, k=1), "fails with TypeError"),
        (blocks.Custom(lambda k: k * s, k=1), "not proper"),
        (blocks.Custom(lambda k: k * np.eye(2), k=1), "has the shape"),
        (blocks.Custom(failing, k=0.0119), "fails with IndexError"),
        (blocks.Custom(growing, k=0.0119), "changes shape"),
    ],
)
def test_an_error_names_the_node(block, words):
    with pytest.raises(ValueError, match=f"at node 1: .*{words}"):
        cd.tune(lags(), goals.Gain(), blocks={1: block})


def test_blocks_that_do_not_fit():
    uneven = cd.Network([ct.ss(-1, [[1, 1]], [[1], [1], [2]], 0, name="tank")], [[0]], 2, 1)
    with pytest.raises(ValueError, match=r"node 0 \('tank'\): .* has 2 and 1"):
        cd.h2tune(uneven, blocks=blocks.PID())
    with pytest.raises(ValueError, match=r"node 0: .*white noise.*H2"):
        cd.h2tune(noisy_ring(0), blocks=blocks.PID())
    with pytest.raises(ValueError, match="node 0: integral asks for an integrator"):
        cd.h2tune(noisy_ring(1), blocks=blocks.Static(), integral=1)
    with pytest.raises(ValueError, match="one for each of 3 nodes"):
        cd.h2tune(noisy_ring(1), blocks=[blocks.Static()])
    with pytest.raises(TypeError, match="'PID' for node 2"):
        cd.h2tune(noisy_ring(1), blocks=[None, None, "PID"])


def same(first, second):
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in "ABCD")


def test_one_design_serves_a_larger_ring(tmp_path):
    K = cd.h2tune(ring(8), groups="all")
    assert all(same(node, K.subsystems[0]) for node in K.subsystems)
    node = K.subsystems[0]
    assert np.array_equal(node.C[:2], node.C[2:4])
    assert np.array_equal(node.B[:, :2], node.B[:, 2:4])
    cd.save(tmp_path / "K.npz", K)
    copy = cd.replicate(cd.load(tmp_path / "K.npz"), net := ring(30))
    assert same(copy.subsystems[17], node)
    assert true_norm(net, copy) <= copy.gamma <= 1.02 * RING_OPTIMUM * 30**0.5


def chain(count, push=0.5):
    """Lags, each pushed by the one before it."""
    G = ct.ss(0.5 * np.eye(count) + push * np.eye(count, k=-1), np.eye(count), np.eye(count), 0, 1)
    return cd.partition(cd.lqg_plant(G), count, count)


def test_groups_with_blocks_delays_and_one_way_links():
    options = {"blocks": blocks.PID(kd=0), "integral": 0.5, "delay": 1, "width": 1}
    K = cd.h2tune(chain(4), groups=["head", *["car"] * 3], links=np.eye(4, k=-1), **options)
    assert K.parameters[0] != K.parameters[1] == K.parameters[3]
    copy = cd.replicate(K, net := chain(7), groups=["head", *["car"] * 6])
    assert np.array_equal(copy.widths.toarray(), np.eye(7, k=-1))
    assert (copy.delay, copy.parameters[0], copy.parameters[6]) == (
        1,
        K.parameters[0],
        K.parameters[1],
    )
    assert same(copy.subsystems[4], K.subsystems[1])
    assert copy.gamma == pytest.approx(true_norm(net, copy), rel=1e-5)
    with pytest.raises(ValueError, match="'all' for node 0, but the groups of K are 'car', 'head'"):
        cd.replicate(K, net)


def test_an_unstable_copy_is_refused():
    K = cd.h2tune(chain(3), groups="all", order=0, structure="decentralized")
    looped = cd.partition(cd.lqg_plant(ct.ss(2 * RING, np.eye(3), np.eye(3), 0, 1)), 3, 3)
    with pytest.raises(cd.SynthesisError, match="unstable on this network, in the mode at"):
        cd.replicate(K, looped)
    with pytest.raises(ValueError, match="do not share a controller"):
        cd.replicate(cd.h2tune(noisy_ring(1), order=0), chain(3))


def test_a_group_must_be_alike():
    nodes = [ct.ss(-1, [[1, 1]], np.ones((count, 1)), 0) for count in (3, 2, 2)]
    with pytest.raises(ValueError, match=r"node 0 and node 1 .* number of measurements, 2 and 1"):
        cd.h2tune(cd.Network(nodes, 0 * RING, [2, 1, 1], 1), groups="all")
    for options, words in [
        ({"order": [1, 1, 2]}, "node 2 .* order"),
        ({"integral": [1, 0, 0]}, "node 0 .* integral"),
        ({"blocks": {0: blocks.Static()}}, "node 0 .* block"),
        ({"width": RING * [1, 1, 2]}, "same width"),
        ({"groups": ["a"]}, "a label for each of the 3"),
    ]:
        with pytest.raises(ValueError, match=words):
            cd.h2tune(noisy_ring(1), **{"groups": "all"} | options)


def test_equal_blocks_may_share_a_group():
    each = [blocks.Static([[np.nan]]), blocks.Static(np.full((1, 1), np.nan))]
    K = cd.h2tune(lags(0.25), blocks=each, groups="all")
    assert K.parameters[0] == K.parameters[1]


def single_loop(G):
    return cd.partition(cd.tracking_plant(G), 1, 1)


@pytest.mark.usefixtures("few_starts")
def test_signals_that_no_goal_counts_do_not_matter():
    nets = (single_loop(gain / (s + 1) ** 3) for gain in (1, 1e-6))
    usual, weak = (cd.tune(net, TRACKING, blocks=blocks.PID(kd=0)) for net in nets)
    assert usual.parameters[0]["kp"] == pytest.approx(2.75, rel=1e-3)
    assert weak.parameters[0]["kp"] == pytest.approx(2.75e6, rel=1e-3)


@pytest.mark.usefixtures("few_starts")
def test_an_idle_integrator_does_not_stop_the_search():
    net = single_loop(1 / s / (s + 1) ** 2)
    with pytest.warns(UserWarning, match="node 0: ki ends near zero"):
        K = cd.tune(net, TRACKING, ROBUST, blocks=blocks.PID(kp=(0, None), kd=0))
    without = cd.tune(net, TRACKING, ROBUST, blocks=blocks.Static())
    assert K.report[0].value == pytest.approx(without.report[0].value, rel=2e-3)


@pytest.mark.usefixtures("few_starts")
def test_a_gain_that_nothing_opposes_stays_finite():
    with pytest.warns(UserWarning, match="ends very large|ki ends near zero"):
        K = cd.tune(single_loop(ct.tf(2, 1)), TRACKING, blocks=blocks.PID(kd=0))
    assert 1e3 < K.parameters[0]["kp"] < 1e7


def test_an_integrator_that_a_zero_cancels_is_refused_at_once():
    with pytest.raises(ValueError, match=r"no constant control sets 'y\[0\]' of node 0.*set ki"):
        cd.tune(single_loop(s / (s + 1) ** 2), ROBUST, blocks=blocks.PID())


@pytest.mark.usefixtures("few_starts")
def test_a_sharply_filtered_derivative_still_moves():
    """Its two entries are vast and cancel, which must not freeze the gain that they share."""
    G = 1 / (s**2 * (s / 50 + 1))
    asked = goals.Step(inputs="load", outputs="e"), goals.Sensitivity(1.6)
    K = cd.tune(cd.partition(cd.tracking_plant(G), 1, 1), *asked, blocks=blocks.PID())
    tuned = ct.feedback(G, ct.tf(K))
    assert ct.linfnorm(ct.feedback(1, G * ct.tf(K)))[0] <= 1.601
    assert ct.norm(ct.minreal(tuned / s, 1e-6, verbose=False), 2) < 1.1e-3
