"""Tables and certified designs are those of the exact dead times and the exact sampling."""

import control as ct
import numpy as np
import pytest
from scipy.integrate import simpson

import control_dist as cd
from control_dist.network.conversion import as_network
from control_dist.norms.given import is_stable_as_given

s = ct.tf("s")
FREQUENCIES = np.linspace(1e-4, 600, 300_000)


def loop(G, delay, **options):
    return as_network(cd.tracking_plant(cd.dead_time(G, delay, **options)), 1, 1)


def values(G):
    return np.polyval(G.num[0][0], 1j * FREQUENCIES) / np.polyval(G.den[0][0], 1j * FREQUENCIES)


@pytest.mark.parametrize("unit", [1, 1e-3])
@pytest.mark.parametrize("order", [1, 2])
def test_stability_changes_at_the_exact_critical_gain(order, unit):
    # An integrator with a dead time is stable for k θ < π / 2.
    net = loop(1 / (unit * s), unit, order=order)
    for share in 0.999, 1.001:
        assert is_stable_as_given(net, ct.ss([], [], [], share * np.pi / 2)) == (share < 1)


def test_a_resonance_far_beyond_the_approximant_counts():
    for frequency in 39 * np.pi, 40 * np.pi:
        G = 0.003 * frequency * s / (s**2 + 0.002 * frequency * s + frequency**2)
        # The gain is 1.5 at the resonance, where an odd multiple of π turns it to −1.5.
        stable = is_stable_as_given(loop(G, 1, order=2), ct.ss([], [], [], 1))
        assert stable == (frequency > 39.5 * np.pi)


def test_gain_beyond_any_approximant_is_refused_or_unstable():
    assert not is_stable_as_given(loop(1 / (1e-4 * s + 1), 1, order=1), ct.ss([], [], [], 1.2))
    G = 0.0015 * s / (1e-3 * s**2 + 0.001 * s + 1e3)
    with pytest.raises((cd.SynthesisError, ValueError), match=r"rolls off|unstable"):
        cd.margins(loop(G, 1, order=2), 1)


@pytest.mark.parametrize(
    ("G", "K"),
    [
        (1 / (s + 1), 0.7 + 0.5 / s),
        (1 / (0.02 * s + 1) ** 2, 0.1 + 0.2 / s + 0.025 * s / (0.002 * s + 1)),
    ],
)
def test_margins_have_the_exact_dead_time(G, K):
    S = 1 / (1 + values(G * K) * np.exp(-1j * FREQUENCIES))
    (row,) = cd.margins(loop(G, 1, order=1), K)
    assert row.disk == pytest.approx(1 / abs(S - 0.5).max(), rel=3e-3)


def test_compare_has_the_exact_dead_time_and_its_optimum():
    # Noise drives a lag, whose control comes late. The optimum predicts the state.
    G = ct.ss(-1, [[1, 1]], 1, 0)
    delayed = cd.dead_time(G, [0, 0.8], order=1)
    P = cd.lqg_plant(delayed, Q=delayed.C.T @ delayed.C, R=0.01, V=0.01, disturbances=0)
    table = cd.compare(P, -1.5 / (0.1 * s + 1))
    g = values(1 / (s + 1))
    k = values(-1.5 / (0.1 * s + 1))
    late = g * np.exp(-0.8j * FREQUENCIES)
    u = k / (1 - late * k) * np.array([g, 0.1 + 0 * g])
    power = (abs(late * u + [g, 0 * g]) ** 2 + 0.01 * abs(u) ** 2).sum(0)
    energy = simpson(power, x=FREQUENCIES) + power[-1] * FREQUENCIES[-1]
    assert table[0].norm == pytest.approx(np.sqrt(energy / np.pi), rel=1e-3)

    # Both Riccati equations have this solution, and the observer's innovation this intensity.
    X = 0.01 * (np.sqrt(101) - 1)
    innovation = X**2 / 0.01
    lost = np.exp(-2 * 0.8)
    optimum = X + innovation * ((1 - lost) / 2 + lost * X)
    assert table.optimum == pytest.approx(np.sqrt(optimum), rel=1e-3)


def rooms(wall):
    room = ct.ss(-0.2, [[1, 1]], [[1], [1]], 0)
    return cd.couple([room] * 2, [[0, wall], [wall, 0]], diffusive=True)


@pytest.mark.filterwarnings("ignore:sampling each node by itself")
def test_tables_have_the_exact_sampling():
    net = cd.lqg_plant(rooms(8).sample_locally(0.2), R=0.1)
    exact = cd.lqg_plant(ct.c2d(ct.ss(rooms(8)), 0.2), R=0.1)
    local = ct.ss([], [], [], [[0, 1], [0.3, -2]], 0.2)
    K = cd.Controller([local] * 2, [[0, 1], [1, 0]])
    norm = ct.norm(exact.lft(ct.ss(K)), 2)
    assert abs(cd.h2norm(net.lft(K)) / norm - 1) > 0.05
    table = cd.compare(net, K)
    assert table[0].norm == pytest.approx(norm)
    assert table.optimum == pytest.approx(cd.h2syn(exact, 2, 2).gamma, rel=1e-4)
    assert table.open_loop == pytest.approx(ct.norm(exact[:-2, :-2], 2))
    assert cd.margins(net, K)[0].disk == pytest.approx(cd.margins(exact, ct.ss(K))[0].disk)
    for row in cd.contingencies(net, K):
        assert row.norm == pytest.approx(ct.norm(exact.lft(ct.ss(K.without(row.links))), 2))


def test_contingencies_have_the_exact_dead_time():
    G = cd.dead_time(1 / s, 1, order=1)
    P = cd.lqg_plant(G, Q=G.C.T @ G.C, W=G.B @ G.B.T, V=0)
    assert cd.h2norm(P.lft(ct.ss([], [], [], -1.8))) < np.inf
    assert cd.contingencies(P, -1.8, "nodes").intact == np.inf


@pytest.mark.parametrize("design", [cd.h2syn, cd.hinfsyn])
@pytest.mark.filterwarnings("ignore:sampling each node by itself")
def test_a_certificate_for_another_plant_is_refused(design):
    net = cd.lqg_plant(rooms(25).sample_locally(0.3), R=1e-3, V=1e-3)
    exact = cd.lqg_plant(ct.c2d(ct.ss(rooms(25)), 0.3), R=1e-3, V=1e-3)
    with pytest.raises(cd.SynthesisError, match=r"exact sampling.*sample faster") as refusal:
        design(net, structure="centralized")
    K = refusal.value.controller
    assert abs(exact.lft(ct.ss(K)).poles()).max() > 1
    assert design(cd.lqg_plant(rooms(1).sample_locally(0.02))).evidence == "certificate"


@pytest.mark.parametrize("design", [cd.h2syn, cd.hinfsyn])
def test_a_design_that_exploits_an_approximant_is_refused(design):
    def plant(order):
        G = cd.dead_time(ct.ss(0.5, [[1, 1]], 1, 0), [0, 1.5], order=order)
        return cd.lqg_plant(G, Q=G.C.T @ G.C, R=1e-2, V=1e-2, disturbances=0)

    with pytest.raises(cd.SynthesisError, match=r"exact dead times.*higher order"):
        design(plant(1), 1, 1)
    assert cd.h2syn(plant(12), 1, 1).gamma < np.inf


def test_steps_have_the_exact_dead_time():
    # Until the control arrives the error is 1. Then it falls as 1 − k (t − θ), for a time of θ.
    k = 1.2
    (row,) = cd.compare_steps(loop(1 / s, 1, order=1), k, "r", outputs="e")
    assert row.peak == pytest.approx(1, rel=3e-3)
    assert row.rise == pytest.approx(0.8 / k, rel=3e-3)
    # It is least one dead time after it has crossed zero.
    late = 1 / k
    least = 1 - k * (1 + late) + (k * late) ** 2 / 2
    assert row.overshoot == pytest.approx(-100 * least, rel=3e-3)
    assert cd.compare_steps(loop(1 / s, 1, order=1), 1.8, "r")[0].peak == np.inf
