"""One law for networks with different numbers of nodes."""

import control as ct
import numpy as np
import pytest
from tuned import differences, posed, sampled_problem, true_norm

import control_dist as cd
from control_dist import blocks, goals

pytestmark = pytest.mark.usefixtures("few_starts")


def ring(count, weight=0.6, dt=0.2):
    """The slowest mode of an odd ring is more stable than that of an even one."""
    node = ct.ss(-1, [[1, 1, 1]], [[1], [1]], 0, inputs=["v", "load", "u"], outputs=["w", "x"])
    graph = np.roll(np.eye(count), 1, 1)
    G = cd.couple([node] * count, -weight * (graph + graph.T))
    G = G.sample_locally(dt, "euler") if dt else G
    return cd.lqg_plant(G, R=10, V=0.1, disturbances="load")


@pytest.mark.parametrize(
    "options",
    [
        {"order": 1, "width": 1, "delay": 1, "integral": 0.1},
        {"order": 1, "diffusive": True, "width": 1, "survive": "nodes"},
        {"blocks": blocks.PID(kd=0), "links": np.roll(np.eye(3), 1, 1)},
    ],
)
def test_the_gradient_counts_every_copy(threads, options):
    nets = [ring(3, 0.1), ring(5, 0.2)]
    structure, x = posed(nets, None, goals.H2(), threads, groups="all", **options)
    problem, x = sampled_problem(structure, x, 0.5, stabilising=True)
    slope = problem.evaluate(x).jacobian(np.arange(1))[0]
    np.testing.assert_allclose(
        slope, differences(lambda v: problem.evaluate(v).soft[0], x), 1e-4, 1e-7
    )


@pytest.mark.parametrize("dt", [0, 0.2])
def test_the_law_holds_on_every_size(dt):
    nets = {"odd": ring(3, dt=dt), "even": ring(4, dt=dt)}
    options = {"groups": "all", "order": int(not dt), "width": 1, "starts": 1}
    K = cd.h2tune(nets, **options)
    copy = cd.replicate(K, nets["even"])
    assert (K.nnodes, K.report[0].model) == (3, "even")
    assert K.gamma == pytest.approx(true_norm(nets["even"], copy), rel=1e-5)
    assert K.gamma < 1.005 * cd.h2tune(nets["even"], **options).gamma


def test_a_failure_counts_on_the_larger_model():
    nets = [ring(3), ring(4)]
    K = cd.h2tune(nets, groups="all", order=0, width=1, survive="nodes", starts=1)
    assert all(row.stable for row in cd.contingencies(nets[1], cd.replicate(K, nets[1]), "nodes"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": None}, "4 nodes, not 3.* With groups='all'"),
        ({"max_links": 2}, "so max_links cannot be given"),
        ({"links": [[0, 1, 0], [0, 0, 0], [0, 0, 0]]}, "do not follow the first one's graph"),
    ],
)
def test_what_holds_for_one_size_only_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        cd.h2tune([ring(3), ring(4)], **{"groups": "all"} | options)


def test_the_check_of_failures_ends_with_the_time(monkeypatch):
    monkeypatch.setattr("control_dist.tuning.checking.verdict._GRACE", -np.inf)
    with pytest.raises(cd.SynthesisError, match="could not all be checked within") as error:
        cd.h2tune(ring(3), order=0, survive="links", time_limit=100)
    assert true_norm(ring(3), error.value.controller) < np.inf
