"""Margins, against closed forms, python-control, and the poles of the perturbed loop."""

import math
import tracemalloc

import control as ct
import numpy as np
import pandas as pd
import pytest
from plants import SHARED_PLANTS, shared_plant

from control_dist import Controller, couple, h2syn, h2tune, margins, models, partition
from control_dist.norms.frequency import loop_margins

s = ct.tf("s")
CLASSICAL = "gain_margin", "phase_margin", "crossover"


def gain(matrix, dt=None):
    return ct.ss([], [], [], np.atleast_2d(matrix), dt)


def sensitivity(P, K):
    """At the controls, with all loops closed."""
    P, K = ct.ss(P), ct.ss(K)
    G = P[P.noutputs - K.ninputs :, P.ninputs - K.noutputs :]
    return ct.feedback(gain(np.eye(K.noutputs)), K * G, 1)


def is_stable(S, k, change):
    """Whether the loop is stable with the system `change` put in at control k."""
    poles = ct.feedback(S[k, k] - 1, change - 1, 1).poles()
    return bool((abs(poles) < 1).all() if S.dt else (poles.real < 0).all())


def lag(samples, dt):
    return ct.ss(ct.tf(1, np.eye(1, samples + 1)[0], dt))


def check(P, K, table):
    """The disk is python-control's, and the loop is stable just inside the other margins."""
    S = sensitivity(P, K)
    for k, row in enumerate(table):
        assert row.disk == pytest.approx(1 / ct.linfnorm(S[k, k] - 0.5)[0], rel=1e-3)
        factor = 1 + 0.99 * (min(row.gain, 100) - 1)
        assert is_stable(S, k, gain(factor)) and is_stable(S, k, gain(1 / factor))
        if S.dt:
            inside = math.ceil(min(0.999 * row.delay / S.dt, 60)) - 1
            assert all(is_stable(S, k, lag(n, S.dt)) for n in {inside // 2, inside})


@pytest.fixture(params=["dense", "sparse", "sparse without poles"])
def every_route(request, monkeypatch):
    if request.param != "dense":
        monkeypatch.setattr(loop_margins, "_DENSE_STATES", 0)
        monkeypatch.setattr(loop_margins, "_DENSE_SHARE", math.inf)
    if request.param == "sparse without poles":
        monkeypatch.setattr(loop_margins, "most_steps", lambda parts: 0)


@pytest.mark.parametrize("timebase", ["discrete", "continuous"])
@pytest.mark.parametrize("name", SHARED_PLANTS)
def test_benchmark_plants(name, timebase):
    P, net = shared_plant(name, timebase)
    K = h2syn(net, structure="centralized")
    check(P, K, margins(net, K))


@pytest.mark.usefixtures("every_route")
def test_a_distributed_design():
    net = models.power_areas(3)
    K = h2syn(net)
    table = margins(net, K)
    assert [row.name for row in table] == K.output_labels
    check(net, K, table)


@pytest.mark.usefixtures("every_route")
def test_a_tuned_design_with_delays_integrators_and_links_of_its_own():
    net = models.power_areas(3)
    links = [[0, 0, 1], [1, 0, 0], [0, 0, 0]]
    K = h2tune(net, links=links, delay=2, order=1, integral=[1, 0] * 3)
    check(net, K, margins(net, K))


@pytest.mark.usefixtures("every_route")
@pytest.mark.parametrize("rate", [1e-6, 1, 1e6])
def test_a_textbook_loop_in_any_unit_of_time(rate):
    L = 25 / (s**3 + 10 * s**2 + 10 * s + 10)
    disk, decibels, phase = ct.disk_margins(L, np.logspace(-2, 2, 20_000))
    factor, classical, _, crossover = ct.margin(L)
    A, B, C, D = ct.ssdata(L)
    (row,) = margins(ct.ss(rate * A, rate * B, C, D), gain(-1))
    delay = math.radians(classical) / crossover / rate
    assert row[1:5] == pytest.approx((disk, 10 ** (decibels / 20), phase, delay), rel=1e-4)
    assert row[5:8] == pytest.approx((factor, classical, crossover * rate), rel=1e-4)


@pytest.mark.usefixtures("every_route")
@pytest.mark.parametrize("damping", [1e-2, 1e-4, 1e-7])
def test_a_narrow_resonance_sets_both_margins(damping):
    # The mode lifts the loop gain to 3 over a band as narrow as its damping.
    mode = 37.3
    L = 1 / s + 6 * damping * mode**2 / (s**2 + 2 * damping * mode * s + mode**2)
    (row,) = margins(L, gain(-1))
    omega = mode * (1 + damping * np.linspace(-20, 20, 400_001))
    response = L(1j * omega)
    at = np.flatnonzero(np.diff(abs(response) > 1))
    assert row.disk == pytest.approx(1 / abs(1 / (1 + response) - 0.5).max(), rel=1e-3)
    assert row.delay == pytest.approx(min((np.angle(response[at]) + np.pi) / omega[at]), rel=1e-3)


@pytest.mark.parametrize("dt", [0.01, True])
@pytest.mark.parametrize("k", [0.05, 0.3, 1.2])
def test_a_sampled_integrator_is_unstable_just_outside_its_delay(k, dt):
    P, K = ct.ss(1, 1, 1, 0, dt), gain(-k)
    (row,) = margins(P, K)
    crossover = 2 * math.asin(k / 2)
    samples = (math.pi - crossover) / 2 / crossover
    assert row.delay == pytest.approx(samples * dt, rel=1e-4)
    S = sensitivity(P, K)
    assert is_stable(S, 0, lag(int(samples), dt))
    assert not is_stable(S, 0, lag(int(samples) + 1, dt))


@pytest.mark.parametrize(
    ("L", "disk", "delay"),
    [
        (0.5 / (s + 1), 2, math.inf),
        (1 / (s + 1), 2, math.inf),  # |L| only tends to 1
        (1 / s, 2, math.pi / 2),
        (2 / (s - 1), 2 / 3, math.pi / 3 / math.sqrt(3)),
        (gain(0.5), 6, math.inf),
        (gain(1), math.inf, math.inf),
        (ct.ss(-1, 1, 1, 0) * 0, 2, math.inf),
        # Above 1 at the highest frequency, the gain allows no delay at all.
        (2 + 1 / (s + 1), 4, 0),
        (gain(2, 0.1), 6, 0.1),
    ],
)
def test_closed_forms(L, disk, delay):
    (row,) = margins(L, gain(-1))
    assert (row.disk, row.delay) == pytest.approx((disk, delay), rel=1e-4)
    assert row.gain == (pytest.approx(2, rel=1e-4) if disk < 2 else math.inf)


@pytest.mark.parametrize(
    "L",
    [
        1 / s / (s + 1),
        0.5 / (s + 1),
        2 / (s - 1),
        1e-3 / (s + 1) ** 3,
        (s + 0.3) / s**2 / (0.1 * s + 1) ** 2,
        20 * (s + 1) ** 2 / s**3 / (0.02 * s + 1) ** 2,  # its gain may neither fall nor rise far
        0.2 / s / (s**2 / 25 + 0.004 * s + 1) * (1 - s / 4) ** 2 / (1 + s / 4) ** 2,
        ct.c2d(2 / s / (s + 2), 0.3),
    ],
)
@pytest.mark.filterwarnings("ignore:stability_margins", "ignore::RuntimeWarning")
def test_classical_margins_are_those_of_python_control(L):
    factor, phase, _, crossover = ct.margin(L)
    (row,) = margins(L, -1)
    assert row[5:8] == pytest.approx((factor, phase, crossover), rel=1e-3, nan_ok=True)


def test_a_sampled_loop_has_its_gain_margin_at_the_highest_frequency():
    assert margins(ct.ss(1, 1, 1, 0, 0.1), -0.4)[0].gain_margin == pytest.approx(5)


def test_the_nyquist_curve_touches_its_disk():
    plot = margins(4 / (s + 1) ** 3, -1).plot()
    ((x, y),) = (line.get_data() for line in plot.lines[0, 0])
    L = (x + 1j * y)[np.hypot(x, y) > 1e-3]
    # On this loop's curve the real part of the cube root of 4 / L is 1.
    lags = (4 / abs(L)) ** (1 / 3) * np.cos(np.unwrap(np.angle(L)) / 3)
    np.testing.assert_allclose(lags, 1, rtol=1e-3)
    rim = plot.axes[0, 0].collections[0].get_paths()[0].vertices @ [1, 1j]
    assert abs(rim[:, None] - L).min() < 0.01 and rim.real.min() < -1 < rim.real.max()


def test_the_picture_of_many_loops_has_the_weakest():
    net = models.cycle(30)
    table = margins(net, h2syn(net))
    titles = {ax.get_title().split(":")[0] for ax in table.plot().axes.flat}
    assert titles == {row.name for row in sorted(table, key=lambda row: row.disk)[:12]}
    assert table.plot(["u[7]", 2]).axes[0, 1].get_title().startswith("u[2]")


@pytest.mark.parametrize("seed", range(12))
def test_random_loops_in_bad_units(seed):
    random, dt = np.random.default_rng(seed), seed % 2
    A = np.triu(random.normal(size=(6, 6))) + 1e-3 * random.normal(size=(6, 6))
    A *= 1.1 / abs(np.linalg.eigvals(A)).max()
    B, C = random.normal(size=(6, 3)), random.normal(size=(3, 6))
    P = ct.ss(A, B, C, 0, dt)
    F = (ct.dlqr if dt else ct.lqr)(A, B, np.eye(6), np.eye(3))[0]
    H = (ct.dlqr if dt else ct.lqr)(A.T, C.T, np.eye(6), np.eye(3))[0].T
    K = ct.ss(A - B @ F - H @ C, H, -F, 0, dt)
    x, u = 10 ** random.uniform(-6, 6, 6), 10 ** random.uniform(-6, 6, 3)
    scaled = ct.ss(A * x / x[:, None], B * u / x[:, None], C * x, 0, dt)
    check(P, K, margins(scaled, gain(np.diag(1 / u)) * K))


def lags(count, feedback, pole=0.5):
    """A ring of equal lags under equal static gains."""
    ring = np.roll(np.eye(count, dtype=bool), 1, 0)
    node = ct.ss(pole, [[0.2, 1]], [[1], [1]], 0, 1)
    net = couple([node] * count, ring | ring.T, nmeas=1, ncon=1, diffusive=True)
    return net, Controller([gain(feedback, 1)] * count, np.zeros_like(ring))


def test_a_large_network_needs_no_dense_matrix():
    count = 2000
    net, K = lags(count, -0.4)
    margins(*lags(600, -0.4), 0)  # loads the compiled kernels
    tracemalloc.start()
    try:
        table = margins(net, K, [0, 1234])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < count**2 * 8 / 4
    # The ring's modes are known, and each has the same share in every node.
    poles = 0.1 - 0.8 * np.sin(np.pi * np.arange(count) / count) ** 2
    S = 1 - 0.4 * np.mean(1 / (np.exp(1j * np.linspace(0, np.pi, 300))[:, None] - poles), 1)
    assert [row.disk for row in table] == pytest.approx([1 / abs(S - 0.5).max()] * 2, rel=1e-3)


@pytest.mark.parametrize("count", [4, 600])
@pytest.mark.parametrize("feedback", [0.51, -0.71])
def test_an_unstable_loop_is_refused(count, feedback):
    with pytest.raises(ValueError, match=r"unstable.*sign"):
        margins(*lags(count, feedback), 0)


def test_an_unstable_mode_outside_the_loop_is_refused_but_one_may_drift():
    def plant(pole, weight):
        return ct.ss([[-1, 0], [1, pole]], [[0, 1], [1, 0]], [[0, weight], [1, 0]], 0)

    (expected,) = margins(1 / (s + 1), gain(-3))
    assert margins(plant(0, 0), gain(-3))[0][1:8] == pytest.approx(
        expected[1:8], rel=1e-4, nan_ok=True
    )
    for pole, weight in (0, 1), (0.1, 0):
        with pytest.raises(ValueError, match="unstable"):
            margins(plant(pole, weight), gain(-3))


def test_controls_are_picked_by_label_or_position():
    net, K = lags(4, -0.4)
    net.update_names(inputs=["a", "b", "<i>c\x1b", "d"])
    for controls, names in [
        ("b", "b"),
        (np.int64(0), "a"),
        ([-1, "a", 1], "dab"),
        (slice(2), "ab"),
        (range(1, 4, 2), "bd"),
    ]:
        assert [row.name for row in margins(net, K, controls)] == list(names)
    table = margins(net, K)
    assert table["d"] == table[-1]
    assert list(pd.DataFrame(table)) == [
        "name",
        "disk",
        "gain",
        "phase",
        "delay",
        *CLASSICAL,
        "model",
        "worst",
    ]
    assert r"&lt;i&gt;c\x1b" in table._repr_html_() and "\x1b" not in repr(table)


@pytest.mark.usefixtures("every_route")
def test_controls_keep_the_order_of_a_partitioned_plant():
    D = np.kron([[0, 0, 0], [0, 0, 1], [0, 1, 0]], np.eye(3))
    A = [[0.9, 0.1, 0], [0, 0.5, 0.2], [0.3, 0, 1.1]]
    P = ct.ss(A, np.kron([1, 0, 1], np.eye(3)), np.kron([[1], [0], [1]], np.eye(3)), D, 1)
    nodes = [[2], [0], [1]]
    net = partition(
        P,
        3,
        3,
        states=nodes,
        controls=nodes,
        measurements=nodes,
        disturbances=[[k, k + 3] for (k,) in nodes],
        performance=[[k, k + 3] for (k,) in nodes],
    )
    K = h2syn(net)
    check(P, K, margins(net, K))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (lambda net, K: (net, K, 4), ValueError, "controls has 4.*4 controls"),
        (lambda net, K: (net, K, ["valve"]), ValueError, "'valve'"),
        (lambda net, K: (net, K, []), ValueError, "no loop"),
        (lambda net, K: (net, K, [True, False]), TypeError, "indices or labels"),
        (lambda net, K: (net, K, 1.0), TypeError, "indices or labels"),
        (lambda net, K: (net, gain(1)), ValueError, "K has 1 inputs"),
        (lambda net, K: (net, gain(np.eye(4), 0.5)), ValueError, "dt|timebase"),
        (lambda net, K: (net, None), TypeError, "StateSpace"),
        (lambda net, K: (gain(1), gain(1)), ValueError, "ill-posed"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        margins(*arguments(*lags(4, -0.4)))
