"""What `tune` returns, judged by python-control."""

import control as ct
import numpy as np
import pytest
from scipy.optimize import brentq
from tuned import RING, Clock, lags, loop_gain, noisy_ring, peak, poles_in_s, sensitivity, true_norm

import control_dist as cd
from control_dist import goals
from control_dist.tuning.scenarios.scenario import Scenario
from control_dist.tuning.search import budget

s = ct.tf("s")
ALONE = {"structure": "decentralized"}


def springs(dt=0, rate=1.0, units=(1, 1, 1, 1)):
    """Two lightly damped masses with costly controls, in some units of time and of the states."""
    A = np.kron(np.eye(2), [[0, 1], [-1, -0.02]]) + np.kron([[1, -1], [-1, 1]], [[0, 0], [-1, 0]])
    B, C, T = np.kron(np.eye(2), [[0], [1]]), np.kron(np.eye(2), [[1, 0]]), np.diag(units)
    P = cd.lqg_plant(ct.ss(A, B, C, 0), R=25, V=0.01)
    P = ct.ss(rate * T @ P.A / units, rate * T @ P.B, P.C / units, P.D)
    return cd.partition(P.sample(dt) if dt else P, 2, 2, states=[2, 2])


def least_damping(net, K):
    poles = poles_in_s(net.lft(K))
    return (-poles.real / abs(poles)).min()


@pytest.mark.parametrize("dt", [0, 0.2])
def test_damping_is_met_and_costs_little(dt):
    net = springs(dt)
    best, K = cd.h2tune(net, **ALONE), cd.tune(net, goals.H2(), goals.Poles(damping=0.12), **ALONE)
    assert least_damping(net, best) < 0.1
    assert 0.12 <= least_damping(net, K) <= 0.121
    assert best.gamma < true_norm(net, K) <= K.gamma < 1.15 * best.gamma
    assert list(K.report) == list(cd.assess(net, K, [goals.H2(), goals.Poles(damping=0.12)]))
    assert K.report.stopped == "converged"


@pytest.mark.usefixtures("few_starts")
def test_units_do_not_matter():
    asked = goals.Gain(), goals.Poles(damping=0.1)
    plain = cd.tune(springs(), *asked, order=1, **ALONE)
    scaled = cd.tune(springs(0, 1e4, (1e5, 1e-3, 1, 1e-6)), *asked, order=1, **ALONE)
    assert scaled.gamma == pytest.approx(plain.gamma, rel=0.01)


def test_a_static_gain_reaches_its_closed_form():
    # With u = k x the peak is √(1 + k²) / (1 − k), at rest, which is least at k = −1.
    P = ct.ss(-1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
    K = cd.tune(cd.Network([P], [[0]], 1, 1), goals.Gain(), order=0)
    assert K.D.item() == pytest.approx(-1, rel=0.02)
    assert 0.5**0.5 <= K.gamma <= 0.5**0.5 * 1.0001
    assert (K.objective, K.evidence) == ("hinf", "computed")


@pytest.mark.filterwarnings("ignore:connect:FutureWarning")
def test_mixed_sensitivity_reaches_the_optimum():
    P = ct.augw(5 / (s - 1) / (0.2 * s + 1), (s / 1.5 + 2) / (s + 2e-4), ct.tf(0.1, 1))
    K = cd.tune(cd.Network([P], [[0]], 1, 1), goals.Gain())
    assert peak(P.lft(ct.ss(K))) <= K.gamma <= 1.02 * ct.hinfsyn(P, 1, 1)[2]


@pytest.mark.usefixtures("few_starts")
def test_goals_hold_on_every_model_with_all_options_together():
    models, asked = [lags(0.25, gain) for gain in (1, 1.5)], goals.Sensitivity(1.3)
    options = {"links": [[0, 1], [0, 0]], "width": 1, "order": 1, "delay": 2, "integral": 1}
    K = cd.tune(
        models, goals.Step(inputs="r", outputs="e"), [asked, goals.ControllerPoles(0.5)], **options
    )
    assert 1.29 <= max(peak(sensitivity(loop_gain(net, K)[1])) for net in models) <= 1.3
    assert abs(ct.dcgain(models[1].lft(K))[:2]).max() < 1e-8
    assert (K.gamma, K.evidence, K.delay, K.widths.nnz) == (np.inf, None, 2, 1)
    for node in K.subsystems:
        assert np.sort(abs(node.poles()))[-2] <= np.exp(-0.5 * 0.25)


def test_the_worst_soft_goal_is_lowered():
    asked = [goals.H2(outputs=[0, 2, 4]), goals.H2(0.05, outputs="u")]
    first, second = cd.tune(noisy_ring(1), asked, order=0, **ALONE).report
    assert first.value == pytest.approx(second.value, rel=5e-3)


def test_hard_goals_alone():
    K = cd.tune(springs(), [], goals.Poles(damping=0.2), **ALONE)
    assert least_damping(springs(), K) >= 0.2


@pytest.mark.usefixtures("few_starts")
def test_a_margin_by_sparse_solves(monkeypatch):
    net, asked = noisy_ring(1), goals.Margins(disk=1.6, controls=[0, 2])
    dense = cd.tune(net, goals.H2(), asked, **ALONE)
    assert not cd.assess(net, cd.h2tune(net, **ALONE), asked)[0].met
    monkeypatch.setattr(Scenario, "dense", False)
    K = cd.tune(net, goals.H2(), asked, **ALONE)
    assert min(row.disk for row in cd.margins(net, K, [0, 2])) >= 1.6
    assert K.gamma <= 1.02 * dense.gamma


@pytest.mark.usefixtures("few_starts")
def test_a_peak_alone_by_sparse_solves(monkeypatch):
    net, options = noisy_ring(1), {"order": 0, **ALONE}
    dense = cd.tune(net, goals.Gain(), **options)
    monkeypatch.setattr(Scenario, "dense", False)
    K = cd.tune(net, goals.Gain(), **options)
    assert peak(net.lft(K)) <= K.gamma <= 1.03 * dense.gamma


@pytest.mark.usefixtures("few_starts")
def test_a_sampled_step_cost_sees_fast_modes_beside_slow_integrators(monkeypatch):
    one = np.eye(8)
    G = ct.ss(0.76 * one + 0.1 * np.eye(8, k=1), 0.2 * one, one, 0, 0.2)
    net, quick = cd.partition(cd.tracking_plant(G), 8, 8), goals.Step(inputs="load", outputs="e")
    dense = cd.tune(net, quick, blocks=cd.blocks.PID(kd=0))
    monkeypatch.setattr(Scenario, "dense", False)
    K = cd.tune(net, quick, blocks=cd.blocks.PID(kd=0))
    assert K.report[0].value <= 1.02 * dense.report[0].value


@pytest.mark.usefixtures("few_starts")
def test_a_profile_that_rolls_off_leaves_no_feedthrough():
    net = cd.partition(cd.tracking_plant(ct.tf(1, [1, 1])), 1, 1)
    calm = goals.Gain(ct.tf(100, [1, 10]), inputs="r", outputs="u")
    K = cd.tune(net, goals.H2(inputs="load"), calm, order=1)
    assert not K.D.any()
    assert K.report[1].met
    impossible = goals.Gain(ct.tf(100, [1, 10]), inputs="r", outputs="e")
    with pytest.raises(cd.InfeasibleError, match="give it a floor"):
        cd.tune(net, impossible, blocks=cd.blocks.Static((0, 1)))


def interrupt_at(monkeypatch, count):
    step = budget.Budget.step

    def interrupt(self, note):
        step(self, note)
        if self.tally.steps == count:
            raise KeyboardInterrupt

    monkeypatch.setattr(budget.Budget, "step", interrupt)


def test_an_interrupted_search_returns_the_best_that_met_the_hard_goals(monkeypatch):
    net = cd.partition(cd.tracking_plant(ct.tf(1, [1, 3, 3, 1])), 1, 1)
    asked = goals.Step(inputs="r", outputs="e"), goals.Sensitivity(1.6)
    whole = cd.tune(net, *asked, blocks=cd.blocks.PID(kd=0))
    interrupt_at(monkeypatch, 12)
    K = cd.tune(net, *asked, blocks=cd.blocks.PID(kd=0))
    assert (K.report.stopped, K.report[1].met) == ("interrupted", True)
    assert K.report[0].value <= 1.2 * whole.report[0].value


def test_a_hard_goal_costs_little_beside_the_optimum_without_it():
    net = springs()
    K = cd.tune(net, goals.H2(), goals.Poles(damping=0.1))
    assert least_damping(net, K) >= 0.1
    assert K.gamma < 1.05 * cd.h2syn(net, structure="centralized").gamma


def test_a_hard_goal_may_be_all_that_bounds_the_gains():
    """Without it the optimum has gains without end, and so is no start."""
    G = ct.ss(1 / (s + 1) ** 2)
    net = cd.Network([ct.ss(G.A, G.B.repeat(2, 1), G.C.repeat(2, 0), 0)], [[0]], 1, 1)
    K = cd.tune(net, goals.H2(), goals.Sensitivity(1.5), order=0)
    # The norm falls as the gain grows, so the best is that at which the peak is 1.5.
    k = brentq(lambda k: peak(ct.feedback(1, k / (s + 1) ** 2)) - 1.5, 1, 100)
    assert K.D.item() == pytest.approx(-k, rel=0.01)


def test_an_interrupt_before_the_hard_goals_are_met_names_them(monkeypatch):
    interrupt_at(monkeypatch, 1)
    with pytest.raises(cd.InfeasibleError, match=r"Poles\(damping=0.7\)") as raised:
        cd.tune(springs(), goals.H2(), goals.Poles(damping=0.7), **ALONE)
    assert raised.value.controller.report.stopped == "interrupted"


def test_an_unmet_goal_raises_with_the_best_attempt():
    # An unstable pole and a delay keep the sensitivity above |pole|.
    net = cd.partition(cd.lqg_plant(ct.ss(2, 1, 1, 0, 1)), 1, 1)
    with pytest.raises(
        cd.InfeasibleError, match=r"Sensitivity\(1.5\) has the value 1.3.*local"
    ) as raised:
        cd.tune(net, goals.H2(), goals.Sensitivity(1.5))
    K = raised.value.controller
    assert K.report[1].achieved == pytest.approx(peak(sensitivity(loop_gain(net, K)[1])))
    assert K.report[1].achieved == pytest.approx(2, rel=0.01)
    assert not K.report[1].met


def test_a_start_keeps_its_links_delays_and_integrators():
    net, links = noisy_ring(1), np.eye(3, k=1)
    start = cd.h2tune(net, links=links, width=1, delay=2, integral=[0.3, 0, 0], order=1)
    K = cd.tune(net, goals.Gain(), start=start)
    assert (K.delay, K.nstates) == (2, start.nstates)
    assert np.array_equal(K.widths.toarray(), links)
    assert abs(ct.dcgain(cd.closed_loop(net, K))[6]).max() < 1e-8
    assert K.gamma < peak(net.lft(start))


def test_a_start_may_be_plain_and_unstable_and_gain_more():
    net, plain = noisy_ring(1), ct.ss([], [], [], 3 * np.eye(3))
    K = cd.h2tune(net, start=plain)
    assert K.gamma == pytest.approx(cd.h2tune(net, order=0, **ALONE).gamma, rel=1e-3)
    more = cd.h2tune(net, start=K, links=RING, order=1, integral=[0, 1e-2, 0])
    assert (more.widths.nnz, more.nstates) == (6, 4)
    assert abs(ct.dcgain(cd.closed_loop(net, more))[7]).max() < 1e-8
    assert "integral_y[1]" in more.state_labels


def test_a_time_limit_leaves_time_to_meet_the_hard_goals(monkeypatch):
    step, clock = budget.Budget.step, Clock(monkeypatch)
    monkeypatch.setattr(
        budget.Budget, "step", lambda *given: (step(*given), setattr(clock, "now", clock.now + 1))
    )
    K = cd.tune(springs(), goals.H2(), goals.Poles(damping=0.12), time_limit=150, **ALONE)
    assert least_damping(springs(), K) >= 0.1199
    assert clock.now <= 150


def test_the_report_says_why_the_search_stopped(monkeypatch):
    net = noisy_ring(1)
    assert cd.tune(net, goals.Gain(), time_limit=0).report.stopped == "time limit"
    interrupt_at(monkeypatch, 5)
    K = cd.tune(net, goals.Gain())
    assert K.report.stopped == "interrupted"
    assert peak(net.lft(K)) <= K.gamma


@pytest.mark.parametrize(
    ("soft", "options", "error", "words"),
    [
        ([], {}, ValueError, "no goal"),
        (goals.H2, {}, TypeError, r"call it, as in H2\(\)"),
        (goals.H2(), {"hard": "margins"}, TypeError, "hard must be a goal"),
        (goals.H2(), {"start": object()}, TypeError, "start must be"),
        (goals.H2(), {"start": ct.ss([], [], [], np.eye(2))}, ValueError, "start has 2 inputs"),
        (goals.H2(), {"start": ct.ss([], [], [], RING)}, ValueError, "not on the plant's nodes"),
        (goals.H2(), {"start": ct.ss(*[0.1 * np.eye(3)] * 4, 1), "order": 0}, ValueError, "node 0"),
    ],
)
def test_bad_input(soft, options, error, words):
    with pytest.raises(error, match=words):
        cd.tune(noisy_ring(1), soft, **options)
