"""Tuning and `assess` judge the exact dead times and the exact sampling."""

from concurrent.futures import ThreadPoolExecutor

import control as ct
import numpy as np
import pytest
from dead_times import DelayedLoop
from scipy.special import lambertw

import control_dist as cd
from control_dist import blocks, goals

s = ct.tf("s")
QUICK = goals.Step(inputs="r", outputs="e")


def loop(G, delay, **options):
    return cd.partition(cd.tracking_plant(cd.dead_time(G, delay, **options)), 1, 1)


def rooms(count, wall):
    room = ct.ss(-0.2, [[1, 1]], [[1], [1]], 0)
    walls = wall * np.eye(count, k=1)
    return cd.couple([room] * count, walls + walls.T, diffusive=True)


def test_a_pid_is_that_of_the_exact_dead_time_whatever_the_order():
    G = 1 / (0.1 * s + 1) ** 2
    found = []
    for order in 1, 12:
        K = cd.tune(loop(G, 1, order=order), QUICK, goals.Sensitivity(1.5), blocks=blocks.PID())
        exact = DelayedLoop([[G]], 1, K)
        assert exact.is_stable()
        assert exact.peak_sensitivity() == pytest.approx(1.5, rel=2e-3)
        assert K.report[0].achieved == pytest.approx(exact.root_ise("r"), rel=1e-3)
        assert K.report[1].achieved == pytest.approx(exact.peak_sensitivity(), rel=1e-3)
        found.append(K.report[0].achieved)
    assert found[0] == pytest.approx(found[1], rel=5e-3)


def test_assess_finds_a_loop_unstable_that_its_approximant_keeps_stable():
    net = loop(1 / s, 1, order=1)
    assert net.lft(ct.ss([], [], [], 1.8)).poles().real.max() < 0
    assert cd.assess(net, ct.tf(1.8, 1), goals.Sensitivity(100))[0].value == np.inf


def test_each_of_several_models_has_its_own_dead_time():
    G = 1 / (s + 1)
    K = ct.ss(0.4 + 0.3 / s)
    plants = {"short": loop(G, 1, order=1), "long": loop(G, 2, order=1)}
    with ThreadPoolExecutor(1) as executor:
        (row,) = cd.assess(plants, K, goals.Sensitivity(2), executor=executor)
    assert row.model == "long"
    assert row.achieved == pytest.approx(DelayedLoop([[G]], 2, K).peak_sensitivity(), rel=1e-3)


def test_poles_are_those_of_the_dead_time():
    net = loop(1 / s, 1, order=1)
    K = ct.tf(0.9, 1)
    first, second = lambertw(-0.9, [0, 1])
    asked = [goals.Poles(decay=1), goals.Poles(damping=0.1, band=(0, 9))]
    decay, damping = cd.assess(net, K, asked)
    assert decay.achieved == pytest.approx(-first.real, rel=1e-3)
    least = min(-pole.real / abs(pole) for pole in (first, second))
    assert damping.achieved == pytest.approx(least, rel=1e-3)
    for endless in goals.Poles(damping=0.1), goals.Poles(frequency=100):
        with pytest.raises(ValueError, match="endlessly many poles"):
            cd.assess(net, K, endless)


@pytest.mark.filterwarnings("ignore:sampling each node by itself")
@pytest.mark.parametrize("wall", [0.5, 25])
def test_a_sampled_design_is_for_the_exact_plant_and_gamma_covers_both(wall):
    G = rooms(2, wall)
    net = cd.lqg_plant(G.sample_locally(0.3), R=1e-2, V=1e-2)
    exact = cd.lqg_plant(ct.c2d(ct.ss(G), 0.3), R=1e-2, V=1e-2)
    K = cd.h2tune(net, structure="decentralized")
    true = ct.norm(exact.lft(ct.ss(K)), 2)
    modelled = ct.norm(ct.ss(net).lft(ct.ss(K)), 2)
    assert abs(modelled / true - 1) > 5e-4
    assert K.report[0].achieved == pytest.approx(true)
    assert K.gamma == pytest.approx(max(true, modelled), rel=1e-5)
    if wall < 1:
        assert true < 1.01 * cd.h2syn(exact, 2, 2).gamma


def test_loops_are_tuned_for_masses_that_sampling_has_made_unstable():
    mass = ct.ss([[0, 1], [-1, -0.3]], [[0, 0], [1, 1]], [[1, 0], [1, 0]], 0)
    G = cd.couple([mass] * 2, [[0, 5], [5, 0]], diffusive=True)
    with pytest.warns(UserWarning, match="which is unstable"):
        net = cd.tracking_plant(G.sample_locally(0.3))
    K = cd.tune(net, QUICK, goals.Sensitivity(1.5), blocks=blocks.PID(kd=0), starts=1)
    S = ct.feedback(ct.ss([], [], [], np.eye(2), 0.3), ct.c2d(ct.ss(G), 0.3) * ct.ss(K))
    assert abs(S.poles()).max() < 1
    assert ct.linfnorm(S)[0] == pytest.approx(1.5, rel=1e-3)


def test_a_copy_is_checked_on_the_exact_plant():
    small = cd.lqg_plant(rooms(2, 0.5).sample_locally(0.1))
    K = cd.h2tune(small, groups="all", structure="decentralized", starts=1)
    G = rooms(4, 0.5)
    copy = cd.replicate(K, cd.lqg_plant(G.sample_locally(0.1)))
    exact = cd.lqg_plant(ct.c2d(ct.ss(G), 0.1))
    assert copy.report[0].achieved == pytest.approx(ct.norm(exact.lft(ct.ss(copy)), 2))


def test_exact_sampling_adds_no_default_links():
    G = rooms(4, 0.5)
    net = cd.lqg_plant(ct.c2d(G, 0.2))
    assert net.adjacency.nnz == 12
    assert (cd.h2tune(net, order=1, width=1, starts=1).adjacency != G.adjacency).nnz == 0


def test_peaks_lie_where_several_dead_times_line_up():
    # Derivative action keeps the loop's gain up over a hundred turns of the phases.
    entries = [[gain / (0.3 * s + 1) for gain in row] for row in ([1, 0.5], [-0.4, 1])]
    delays = [[1, 1.31], [0.83, 1.17]]
    net = cd.partition(cd.tracking_plant(cd.dead_time(ct.combine_tf(entries), delays)), 2, 2)
    pid = 0.3 + 0.35 / s + 0.11 * s / (0.002 * s + 1)
    K = cd.Controller([pid, pid], np.zeros((2, 2)))
    exact = DelayedLoop(entries, delays, K)
    peak, disk = cd.assess(net, K, [goals.Sensitivity(2), goals.Margins(disk=0.5)])
    assert peak.achieved == pytest.approx(exact.peak_sensitivity(), rel=1e-3)
    # Equal controllers commute with the plant, so its inputs have the same sensitivity.
    assert disk.achieved == pytest.approx(exact.disk_margins().min(), rel=1e-3)
    assert [row.disk for row in cd.margins(net, K)] == pytest.approx(exact.disk_margins(), rel=1e-3)
