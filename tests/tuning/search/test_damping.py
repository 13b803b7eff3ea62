"""Damping goals: their local model, honest results, the choice of sites, and what is set aside."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from cases import power_grids
from scipy.special import lambertw
from tuned import changed, differences, posed, true_norm

import control_dist as cd
from control_dist import blocks, goals
from control_dist.tuning.search import settings
from control_dist.tuning.search.damping import PointModel, damping_problem
from control_dist.tuning.shortfalls import pooled

s = ct.tf("s")
STABILISER = blocks.LeadLag(gain=(-50, 50), times=(0.02, 2), washout=10)
DAMPED = goals.Poles(damping=0.15)
SHORT = "Poles.* is not met"


def machines(reach, friction=0.1, dt=0):
    """A ring of unequal oscillators, each driven through a lag with a gain of its `reach`."""
    count = len(reach)
    one = np.eye(count)
    ring = 2 * one - np.roll(one, 1, 0) - np.roll(one, -1, 0)
    stiffness = np.diag(np.linspace(9, 36, count)) + ring
    A = np.block(
        [
            [0 * one, one, 0 * one],
            [-stiffness, -friction * one, np.diag(reach)],
            [0 * one, 0 * one, -3 * one],
        ]
    )
    B = np.block([[0 * one, 0 * one], [one, 0 * one], [0 * one, 3 * one]])
    C = np.tile(np.eye(count, 3 * count, count), (2, 1))
    P = ct.ss(A, B, C, 0)
    states = np.arange(3 * count).reshape(3, count).T.tolist()
    net = cd.partition(P, count, count, states=states)
    return net.sample_locally(dt, "euler") if dt else net


def ratios(net, K, low=0, high=np.inf):
    """The damping of each pole in a band, the least first, in a loop that python-control closes."""
    poles = ct.ss(net).lft(ct.ss(K)).poles()
    poles = np.log(poles + 0j) / net.dt if net.dt else poles
    poles = poles[(poles.imag >= 0) & (low <= abs(poles)) & (abs(poles) <= high)]
    return np.sort(-poles.real / abs(poles))


def with_remote_mode(leak):
    """4% at 4 rad/s, and 0.9% at 28 rad/s in states that the control hardly reaches."""
    A = la.block_diag([[0, 1], [-16, -0.32]], [[0, 1], [-784, -0.504]])
    near, both = np.array([[0, 1, 0, leak]]), np.array([[0, 1, 0, 1]])
    P = ct.ss(A, np.c_[both.T, near.T], np.r_[both, near], 0, states=["a", "b", "far", "speed"])
    return cd.partition(P, 1, 1)


@pytest.fixture(params=["small", "costly"])
def size(request, monkeypatch, few_starts):
    """Small plants also take the way of costly ones, on which local models do all the work."""
    if request.param == "costly":
        changed(monkeypatch, settings, costly=0)


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize(
    "options", [{"blocks": STABILISER}, {"blocks": STABILISER, "groups": "all"}, {"order": 1}]
)
@pytest.mark.filterwarnings("ignore:sampling each node by itself")
def test_the_model_predicts_the_poles_and_has_its_gradient(threads, dt, options):
    structure, x = posed(
        machines([1, 1, 1], dt=dt), None, goals.Poles(damping=0.9), threads, **options
    )
    problem, x = damping_problem(structure, x)
    model = PointModel(problem.evaluate(x))
    direction = np.random.default_rng(0).normal(size=len(x))
    errors = []
    for length in 1e-3, 1e-4:
        y = x + length * direction
        errors.append(abs(model.priced(y, 0)[0] - PointModel(problem.evaluate(y)).value))
    assert errors[1] < errors[0] / 50 + 1e-12
    y = x + 0.1 * direction
    expected = differences(lambda y: model.priced(y, 0.5)[0], y)
    assert model.priced(y, 0.5)[1] == pytest.approx(expected, abs=1e-5 * abs(expected).max())


def test_pooled_shortfalls_have_their_gradients(threads):
    structure, x = posed(machines([1, 1]), None, DAMPED, threads, blocks=STABILISER)
    problem, x = structure.problem(x)
    at = pooled(problem.evaluate(x), ceiling=3.0)
    for piece in 0, len(at.hard) - len(at.whole.soft) + 1:

        def value(y, piece=piece):
            found = at.problem.evaluate(y)
            return np.append(found.soft, found.hard)[piece]

        expected = differences(value, x)
        assert at.jacobian(np.array([piece]))[0] == pytest.approx(expected, rel=1e-4, abs=1e-7)
        assert abs(expected).max() > 1e-4


@pytest.mark.parametrize(("dt", "groups"), [(0, None), (0.01, None), (0, "all")])
@pytest.mark.filterwarnings("ignore:sampling each node by itself")
def test_unstable_models_get_their_damping_from_zero_gains(size, dt, groups):
    models = [machines([1, 2, 1], -0.2, dt), machines([1.5, 1.5, 1], 0.1, dt)]
    K = cd.tune(models, DAMPED, blocks=STABILISER, groups=groups)
    least = min(ratios(net, K)[0] for net in models)
    assert 0.15 <= least == pytest.approx(K.report[0].achieved)


def test_a_gain_leaves_its_bound_of_zero_once_the_phase_is_right(size):
    """Behind two slow lags, only a stabiliser with most of its phase lead can damp the mode."""
    G = ct.ss(-s / (s**2 + 0.2 * s + 16) / (s + 1) ** 2)
    net = cd.partition(ct.ss(G.A, np.c_[G.B, G.B], np.r_[G.C, G.C], 0), 1, 1)
    block = blocks.LeadLag(gain=(0, 50), times=(0.05, 0.5), washout=10)
    K = cd.tune(net, goals.Poles(damping=0.05), blocks=block, starts=1)
    assert ratios(net, K)[0] >= 0.05


@pytest.mark.parametrize("leak", [0, 1e-3])
def test_a_mode_out_of_reach_is_named_and_holds_no_other_back(size, leak):
    net = with_remote_mode(leak)
    with pytest.warns(UserWarning, match=SHORT + r".* 0.90% damping, in '(far|speed)'"):
        K = cd.tune(net, goals.Poles(damping=0.2), blocks=STABILISER)
    assert ratios(net, K)[1] >= 0.2 and abs(K.parameters[0]["gain"]) < 25


def test_a_hard_goal_names_it_too():
    with pytest.raises(cd.InfeasibleError, match=r"0.90% damping, in '(far|speed)'"):
        cd.tune(with_remote_mode(0), [], DAMPED, blocks=STABILISER, starts=1)


@pytest.mark.filterwarnings("ignore:Poles.* is not met")
def test_it_holds_none_back_beside_a_hard_goal(few_starts):
    net = with_remote_mode(1e-3)
    K = cd.tune(net, goals.Poles(damping=0.2), goals.Margins(gain=2), blocks=STABILISER)
    assert ratios(net, K)[1] >= 0.19 and K.report[1].met


@pytest.mark.filterwarnings("ignore:Poles.* is not met")
def test_out_of_reach_the_worst_mode_is_not_given_up(size):
    """The gain damps one mode and undamps the other, and squares would favour one."""
    A = la.block_diag([[0, 1], [-1, -0.01]], [[0, 1], [-1e4, -20]])
    B, C = np.array([[0, 0.01, 0, 1]]).T, np.array([[0, 1, 0, -1]])
    net = cd.partition(ct.ss(A, np.c_[B, B], np.r_[C, C], 0), 1, 1)
    best = max(ratios(net, ct.ss([], [], [], gain))[0] for gain in np.linspace(-12, -7, 101))
    K = cd.tune(net, goals.Poles(damping=0.5), blocks=blocks.Static())
    assert ratios(net, K)[0] >= 0.95 * best > 0.045


def test_a_mode_may_not_escape_from_the_band(size):
    G = ct.ss(s / (s**2 + 0.36 * s + 36) / (0.5 * s + 1) / (0.1 * s + 1))
    net = cd.partition(ct.ss(G.A, np.c_[G.B, G.B], np.r_[G.C, G.C], 0), 1, 1)
    asked = goals.Poles(damping=0.1, band=(1, 6.3))
    block = blocks.LeadLag(gain=(-20, 20), times=(0.05, 0.2), washout=10)
    assert ratios(net, cd.tune(net, asked, blocks=block))[0] >= 0.1
    # This gain mostly stiffens the mode.
    escaping = ct.ss(-20 * (0.2 * s + 1) / (0.05 * s + 1))
    assert not len(ratios(net, escaping, 5, 6.3))
    (row,) = cd.assess(net, escaping, asked)
    assert not row.met and row.achieved == pytest.approx(ratios(net, escaping)[0])


def test_the_endless_poles_of_a_dead_time_do_not_count_outside_the_band():
    net = cd.partition(cd.tracking_plant(cd.dead_time(1 / (s + 1), 1.0)), 1, 1)
    (row,) = cd.assess(net, 1.0, goals.Poles(damping=0.3, band=(0, 3)))
    pole = lambertw(-np.e) - 1
    assert row.met and row.achieved == pytest.approx(-pole.real / abs(pole), rel=1e-3)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_real_pole_that_washouts_cannot_move_is_refused(dt, few_starts):
    P = ct.ss(np.diag([0.3, -2]), np.ones((2, 2)), np.ones((2, 2)), 0, states=["slip", "lag"])
    net = cd.partition(P.sample(dt) if dt else P, 1, 1)
    with pytest.raises(cd.InfeasibleError, match=r"real mode at .* 'slip'.* wash"):
        cd.tune(net, DAMPED, blocks=STABILISER)
    K = cd.tune(net, DAMPED, blocks=blocks.LeadLag(gain=(-50, 50), times=(0.02, 2)))
    assert ratios(net, K)[0] >= 0.15


def with_followers(count, resonance=0.5):
    """One machine, whose speed drives many lags and a resonance that nothing measures."""
    core = machines([1])
    chain = sp.diags_array([-np.linspace(1, 2, count), np.ones(count - 1)], offsets=[0, -1])
    A = sp.block_diag([core.A, [[0, 1], [-1, -2 * resonance]], chain], format="lil")
    A[4, 1] = A[5, 1] = 1
    B = sp.vstack([sp.csr_array(core.B), sp.csr_array((count + 2, 2))])
    C = sp.hstack([sp.csr_array(core.C), sp.csr_array((2, count + 2))])
    states = [list(range(5)), *np.arange(5, count + 5).reshape(-1, 10).tolist()]
    return core, cd.partition((A.tocsr(), B, C, 0), 1, 1, states=states)


def test_states_that_the_loop_cannot_move_are_set_aside_and_judged():
    core, net = with_followers(3400, resonance=0.05)
    with pytest.warns(UserWarning, match=SHORT + r".* 5.00% damping, in 'x\[[34]\]'"):
        K = cd.tune(net, DAMPED, blocks=STABILISER)
    assert K.report[0].achieved == pytest.approx(0.05)
    assert ratios(core, ct.ss(K))[0] >= 0.15


@pytest.mark.parametrize("groups", [None, "all"])
def test_the_sites_that_reach_the_modes_are_chosen(size, groups):
    net = machines([0.01, 3, 0.01, 3, 0.01], friction=np.array([2, 0.1, 2.5, 0.1, 3]))
    K = cd.tune(net, goals.Poles(damping=0.1), blocks=STABILISER, max_nodes=2, groups=groups)
    assert list(K.parameters) == [1, 3] and K.nstates == 6
    assert not K(1j)[[0, 2, 4]].any() and ratios(net, K)[0] >= 0.1


@pytest.mark.parametrize("options", [{}, {"structure": "decentralized"}, {"max_links": 1}])
def test_sites_are_chosen_for_any_goal(few_starts, options):
    A = np.diag([-1.0, 0.5, -3, -0.01]) + 0.1 * (np.eye(4, k=1) + np.eye(4, k=-1))
    net = cd.partition(cd.lqg_plant(ct.ss(A, np.eye(4), np.eye(4), 0)), 4, 4)
    K = cd.tune(net, goals.H2(), max_nodes=2, **options)
    assert np.flatnonzero(abs(K(1j)).sum(1)).tolist() == [1, 3]
    assert not K.widths[[0, 2]].nnz and not K.widths[:, [0, 2]].nnz
    assert K.gamma == pytest.approx(true_norm(net, K), rel=1e-5)


def test_sites_are_chosen_from_a_start_and_beside_kept_nodes(few_starts):
    net = machines([0.01, 3, 0.01, 3], friction=np.array([2, 0.1, 2.5, 0.1]))
    options = {"soft": goals.Poles(damping=0.1), "blocks": STABILISER}
    first = cd.tune(net, **options)
    assert list(cd.tune(net, start=first, max_nodes=2, **options).parameters) == [1, 3]
    K = cd.tune(net, start=first, nodes=[0, 1, 2], max_nodes=2, **options)
    assert K.report[0].met
    assert len(K.parameters) == 2 and K.parameters[3] == first.parameters[3]
    with pytest.raises(ValueError, match="room for no other"):
        cd.tune(net, start=first, nodes=[0], max_nodes=1, **options)
    with pytest.raises(ValueError, match="max_nodes"):
        cd.tune(net, max_nodes=0, **options)


@pytest.mark.skipif(not power_grids.FOLDER.exists(), reason="shared/data is absent")
def test_kundurs_operating_points():
    grids = power_grids.read_grids("kundur")
    asked = goals.Poles(damping=0.2)
    K = cd.tune(power_grids.as_networks(grids), asked, blocks=STABILISER, allow_drift=True)
    for grid in grids:
        assert power_grids.least_damping(power_grids.closed_poles(grid, K.parameters)) >= 0.2
