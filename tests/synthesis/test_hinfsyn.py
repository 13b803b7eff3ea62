"""H-infinity synthesis by the LMIs, judged by python-control's `linfnorm`."""

import copy

import control as ct
import numpy as np
import pytest
from certified import certified
from plants import SHARED_PLANTS, reference, shared_network, shared_plant
from random_plants import closed_loop, peak_gain, random_spec, regular, spec_of

import control_dist as cd

OPTIONS = {
    "distributed": {},
    "loop-free": {"loop_free": True},
    "decentralized": {"structure": "decentralized"},
}


def verified(net, **options):
    K = cd.hinfsyn(net, **options)
    closed = ct.ss(net).lft(ct.ss(K), net.ncon, net.nmeas)
    assert peak_gain(closed.A, closed.B, closed.C, closed.D, net.dt) <= K.gamma
    assert (K.objective, K.evidence, K.certificate.objective) == ("hinf", "certificate", "hinf")
    assert K.certificate.verify(net.lft(K))
    return K


def triangle():
    return cd.models.triangle(control_weight=0.1, noise=0.01)


@pytest.mark.parametrize("loop_free", [False, True])
@pytest.mark.parametrize("name", [*SHARED_PLANTS, "triangle_weighted", "ieee39"])
def test_benchmark_bounds(name, loop_free):
    K = verified(shared_network(name), loop_free=loop_free)
    assert K.gamma <= 1.02 * reference()[name]["hinf_bound"]
    if loop_free:
        assert not any(spec_of(K).part(node, "o", "s").any() for node in range(K.nnodes))


@pytest.mark.parametrize("name", SHARED_PLANTS)
def test_benchmark_plants_in_continuous_time(name):
    assert verified(shared_plant(name, "continuous")[1]).dt == 0


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_decentralized_controller_has_no_links(dt):
    net = cd.models.triangle(control_weight=0.1, noise=0.01, dt=dt)
    K = verified(net, structure="decentralized")
    assert K.widths.nnz == 0 and K.gamma < 1.1 * cd.hinfsyn(net).gamma


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("structure", OPTIONS)
def test_random_plants_get_a_true_bound_or_a_refusal(structure, seed):
    plain = {"dt": 0.1, "plain_links": True} if structure == "loop-free" else {}
    spec = regular(random_spec(seed, finite_h2=False, **plain))
    try:
        K = certified(cd.hinfsyn, spec.network(), **OPTIONS[structure])
    except cd.SynthesisError as error:
        assert isinstance(error, cd.InfeasibleError) or "no supply was found" in str(error)
    else:
        assert peak_gain(*closed_loop(spec, K), spec.dt) <= K.gamma


def test_one_node_has_the_closed_form():
    # An integrator under unit weights and noise: X = Y = γ / √(γ² − 1), and X Y < γ².
    P = ct.ss(0, [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    assert np.sqrt(2) < verified(cd.Network([P], [[0]], 1, 1)).gamma < 1.01 * np.sqrt(2)


@pytest.mark.parametrize("dt", [0, 1])
def test_a_disturbance_of_several_nodes_stays_one(dt):
    """Four equal lags share one d, so the gain is twice a lag's. Split, it would be a lag's."""
    count, pole = 4, 0.5 if dt else -0.5
    B = np.hstack([np.ones((count, 1)), np.zeros((count, count))])  # no control has any effect
    P = ct.ss(pole * np.eye(count), B, np.vstack([np.eye(count)] * 2), 0, dt)
    lists = dict.fromkeys(["states", "controls", "performance", "measurements"], (1,) * count)
    net = cd.partition(P, count, count, disturbances=[1, 0, 0, 0], **lists)
    assert 4 <= verified(net).gamma < 4.05


def test_feedthrough_is_allowed_in_continuous_time():
    P = ct.ss(-1, [[1, 1]], [[1], [0], [1]], [[0, 0], [3, 0], [1, 0]])
    assert 3 <= verified(cd.Network([P], [[0]], 1, 1)).gamma < 3.03


def test_gamma_is_met_or_refuted():
    least = cd.hinfsyn(triangle()).gamma
    assert verified(triangle(), gamma=0.999 * least).gamma < 0.999 * least
    with pytest.raises(cd.InfeasibleError, match="least bound proven"):
        cd.hinfsyn(triangle(), gamma=0.95 * least)


def test_another_solver_gives_the_same_bound():
    expected = cd.hinfsyn(triangle()).gamma
    assert verified(triangle(), solver="CLARABEL").gamma == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("structure", OPTIONS)
def test_a_file_keeps_the_certificate(structure, tmp_path):
    net = triangle()
    K = cd.hinfsyn(net, **OPTIONS[structure])
    cd.save(tmp_path / "K.npz", K)
    loaded = cd.load(tmp_path / "K.npz")
    assert (loaded.gamma, loaded.objective) == (K.gamma, "hinf")
    assert loaded.certificate.objective == "hinf" and loaded.certificate.verify(net.lft(loaded))


@pytest.mark.parametrize("structure", OPTIONS)
def test_a_certificate_fails_below_the_true_norm(structure):
    net = triangle()
    K = cd.hinfsyn(net, **OPTIONS[structure])
    closed, low = net.lft(K), copy.deepcopy(K.certificate)
    low.gamma = 0.999 * ct.linfnorm(ct.ss(closed))[0]
    assert low.verify(closed) is False


def test_refine_does_not_pass_the_certificate_on():
    net = triangle()
    for maxiter in 0, 5:
        better = cd.refine(net, cd.hinfsyn(net), maxiter=maxiter)
        assert (better.objective, better.certificate) == ("h2", None)
        assert ct.norm(net.lft(better), 2) <= better.gamma


def test_a_plain_system_needs_its_counts():
    with pytest.raises(ValueError, match=r"hinfsyn\(P, nmeas, ncon\)"):
        cd.hinfsyn(ct.ss(triangle()))
