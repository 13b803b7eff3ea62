"""Distributed synthesis, in discrete and continuous time."""

import sys

import control as ct
import numpy as np
import pytest
from plants import SHARED_PLANTS, reference, shared_network, shared_plant
from random_plants import spec_of

import control_dist as cd
from control_dist import _progress
from control_dist.dissipativity import search
from control_dist.synthesis import pipeline

SMALL = (*SHARED_PLANTS, "triangle", "triangle_weighted", "cycle10", "ieee39", "ieee118")


def dense(system):
    return ct.ss(system.A, system.B, system.C, system.D, system.dt)


def closed_norm(net, K):
    """By python-control alone."""
    return ct.norm(dense(net).lft(dense(K), net.ncon, net.nmeas), 2)


@pytest.mark.parametrize("name", [*SMALL, "cycle100", "cycle1000", "pegase1354"])
def test_benchmark_bounds(name):
    net, known = shared_network(name), reference()[name]
    K = cd.h2syn(net)
    assert K.gamma <= 1.02 * known["bound"]
    assert K.certificate.verify(net.lft(K))
    if "central" in known and net.nstates <= 500:  # the dense norm takes many minutes on a grid
        assert 0.9999 * known["central"] <= closed_norm(net, K) < K.gamma


@pytest.mark.parametrize("name", SHARED_PLANTS)
def test_benchmark_plants_in_continuous_time(name):
    net = shared_plant(name, "continuous")[1]
    K = cd.h2syn(net)
    assert K.dt == 0 and K.certificate.verify(net.lft(K))
    assert 0.9999 * reference()[name]["central_continuous"] <= closed_norm(net, K) < K.gamma
    known = {"areas4": 2.165, "tanks": 0.0818, "platoon": 4.766}
    assert K.gamma <= 1.02 * known.get(name, np.inf)


def test_the_triangle_reaches_the_centralized_optimum():
    net = cd.models.triangle()
    K = cd.h2syn(net)
    assert 0.17175 <= closed_norm(net, K) < K.gamma <= 0.1735


@pytest.mark.parametrize("noise", [0, 0.1])
def test_continuous_time_with_and_without_noise(noise):
    net = cd.models.cycle(6, dt=0, control_weight=0.5, noise=noise)
    K = cd.h2syn(net)
    assert closed_norm(net, K) < K.gamma < 1.5 * cd.h2syn(net, structure="centralized").gamma
    assert not (noise and K.D.any())


def test_the_local_controllers_wired_together_are_the_controller():
    net = cd.models.power_areas(4)
    K = cd.h2syn(net)
    for wired, own in zip(spec_of(K).lumped(), (K.A, K.B, K.C, K.D), strict=True):
        np.testing.assert_allclose(wired, own, atol=1e-9 * np.abs(own).max())
    linked = (net.widths + net.widths.T).toarray() > 0
    assert K.widths.nnz and not linked.all() and not K.widths.toarray()[~linked].any()


def test_python_control_takes_the_results_as_it_takes_dense_copies():
    net = cd.models.triangle(control_weight=0.1, noise=0.01)
    K = cd.h2syn(net)
    time, omega = 0.1 * np.arange(30), [0.1, 1, 10]

    def results(net, K, closed):
        plant = net[-3:, -3:]
        named = ct.interconnect(
            [net, K], inplist=net.input_labels[:6], outlist=net.output_labels[:9]
        )
        return (
            ct.norm(closed, 2),
            ct.norm(named, 2),
            np.sort(np.abs(ct.feedback(K, plant, sign=1).poles())),
            ct.forced_response(closed, time, np.ones((6, 30))).outputs,
            ct.step_response(closed, time).outputs,
            ct.frequency_response(closed, omega).complex,
        )

    plain_net, plain_K = (
        ct.ss(dense(system), inputs=system.input_labels, outputs=system.output_labels)
        for system in (net, K)
    )
    ours = results(net, K, net.lft(K))
    for one, other in zip(ours, results(plain_net, plain_K, plain_net.lft(plain_K)), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-7)
    assert ours[0] == pytest.approx(ours[1])


def test_the_variance_under_white_noise_is_the_squared_norm():
    net = cd.models.triangle(control_weight=0.1, noise=0.01)
    closed = net.lft(cd.h2syn(net))
    noise = np.random.default_rng(0).normal(size=(closed.ninputs, 60_000))
    z = cd.forced_response(closed, 0.1 * np.arange(60_000), noise).outputs
    assert (z**2).sum(0).mean() == pytest.approx(ct.norm(closed, 2) ** 2, rel=0.03)


@pytest.mark.parametrize("solver", ["CLARABEL", "scs"])
@pytest.mark.parametrize(
    "net", [cd.models.triangle(), cd.models.cycle(10), cd.models.triangle(control_weight=0.1)]
)
def test_other_solvers_agree(net, solver):
    K = cd.h2syn(net, solver=solver)
    assert K.gamma == pytest.approx(cd.h2syn(net).gamma, rel=0.01)
    assert closed_norm(net, K) < K.gamma


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
@pytest.mark.parametrize("gamma", [np.inf, 1, 0.172, 0.17177])
def test_a_gamma_above_the_infimum_is_met(gamma, solver):
    net = cd.models.triangle()
    K = cd.h2syn(net, gamma=gamma, solver=solver)
    assert closed_norm(net, K) < K.gamma < gamma


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
@pytest.mark.parametrize("gamma", [0.1717, 0.1, 1e-12])
def test_a_gamma_below_the_infimum_is_refuted(gamma, solver):
    with pytest.raises(
        cd.InfeasibleError, match=r"node \d.*least bound proven is 0.17.*sufficient"
    ):
        cd.h2syn(cd.models.triangle(), gamma=gamma, solver=solver)


@pytest.mark.parametrize("solver", [None, "CLARABEL", "SCS"])
@pytest.mark.parametrize("dt", [0, 1])
def test_infeasibility_names_the_node(dt, solver):
    poles, gains = dt - np.array([0.5, 0.5, -0.2]), [1, 1, 0]
    nodes = [
        ct.ss(a, [[0.1, 1, b]], [[1], [1], [1]], 0, dt=dt, name=f"tank{i}")
        for i, (a, b) in enumerate(zip(poles, gains, strict=True))
    ]
    net = cd.Network(nodes, np.roll(np.eye(3), 1, 0), 1, 1)
    with pytest.raises(cd.InfeasibleError, match=r"blame: [^,]*tank2.*only sufficient") as caught:
        cd.h2syn(net, solver=solver)
    assert caught.value.nodes[0] == 2


def test_an_infinite_norm_is_refused_with_the_reason():
    node = ct.ss(-1, [[1, 1]], [[1], [1]], [[1, 0], [0, 0]])
    with pytest.raises(ValueError, match=r"infinite.*node 0.*D_zd"):
        cd.h2syn(cd.Network([node], [[0]], 1, 1))


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_a_solver_that_lies_is_caught(monkeypatch, solver):
    honest, aims = search.solve, []

    def lying(problem, aim, *rest):
        outcome = honest(problem, aim, *rest)
        outcome.y[:] *= 0.9
        aims.append(aim)
        return outcome

    monkeypatch.setattr(search, "solve", lying)
    net = cd.models.triangle()
    try:
        K = cd.h2syn(net, solver=solver)
    except cd.SynthesisError as error:
        assert not isinstance(error, cd.InfeasibleError)
    else:
        assert closed_norm(net, K) < K.gamma
    assert len(aims) > 1


def test_a_spoiled_controller_is_never_returned(monkeypatch):
    honest = pipeline.construct

    def spoiled(conditions, y):
        design = honest(conditions, y)
        design.feedback.matrix.data[:] *= -3
        return design

    monkeypatch.setattr(pipeline, "construct", spoiled)
    with pytest.raises(cd.SynthesisError, match="no result passed verification"):
        cd.h2syn(cd.models.triangle())


@pytest.mark.parametrize(
    ("wanted", "terminal", "delay", "shown"),
    [
        (None, False, 0, False),
        (None, True, 0, True),
        (None, True, 1e6, False),
        (True, False, 1e6, True),
        (False, True, 0, False),
    ],
)
def test_progress_shows_for_long_work_at_a_terminal(
    wanted, terminal, delay, shown, capsys, monkeypatch
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", delay)
    cd.h2syn(cd.models.triangle(), progress=wanted)
    printed = capsys.readouterr()
    assert (printed.out, "h2syn" in printed.err) == ("", shown)


def test_a_supply_for_a_plain_system_is_not_ignored():
    with pytest.raises(ValueError, match="not an edge"):
        cd.h2syn(ct.drss(2, 2, 2), 1, 1, structure="decentralized", supply={(0, 1): np.eye(2)})


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"structure": "central"}, ValueError, "structure must be one of"),
        ({"gamma": 0}, ValueError, "positive"),
        ({"gamma": np.nan}, ValueError, "positive"),
        ({"gamma": "1"}, TypeError, "number"),
        ({"supply": "passive"}, ValueError, "structure='decentralized'"),
        ({"structure": "decentralized", "supply": "pasive"}, ValueError, "'passive'"),
        ({"loop_free": "yes"}, TypeError, "True or False"),
        ({"solver": "NOSUCH"}, ValueError, "CLARABEL"),
        ({"solver": "SCIPY"}, ValueError, "semidefinite"),
        ({"nmeas": 1}, ValueError, "leave nmeas out"),
    ],
)
def test_bad_options_are_explained(options, error, message):
    with pytest.raises(error, match=message):
        cd.h2syn(cd.models.triangle(), **options)
