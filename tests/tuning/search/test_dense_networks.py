"""Networks in which every node is coupled to every other."""

import control as ct
import numpy as np
import pytest
from tuned import true_norm

import control_dist as cd
from control_dist.optimise.lbfgs import Lbfgs
from control_dist.optimise.problem import Stop
from control_dist.tuning.stages import continuation
from control_dist.tuning.start import drafts

pytestmark = pytest.mark.filterwarnings("ignore:P couples")


def machines(count, dt=0, damping=0.05, noise=0.01, units=1.0):
    """Swing equations after Kron reduction, whose angles are measured."""
    places = np.random.default_rng(0).uniform(0, 3, (count, 2))
    weights = np.exp(-np.linalg.norm(places[:, None] - places, axis=2))
    stiffness, one = np.diag(weights.sum(1) + 0.1) - weights, np.eye(count)
    A = np.kron(one, [[0, 1], [0, -damping]]) + np.kron(stiffness, [[0, 0], [-1, 0]])
    G = ct.ss(A, np.kron(one, [[0], [1]]), np.kron(one, [[1, 0]]), 0)
    P = cd.lqg_plant(G.sample(dt) if dt else G, V=noise)
    P = ct.similarity_transform(P, np.diag(units ** np.linspace(-1, 1, 2 * count)))
    each = {"states": [2] * count, "controls": [1] * count, "measurements": [1] * count}
    return cd.partition(P, count, count, **each)


@pytest.fixture
def from_the_optimum(monkeypatch):
    monkeypatch.setattr(drafts, "_MANY_STATES", 0)


@pytest.mark.usefixtures("from_the_optimum")
@pytest.mark.parametrize("units", [1, 1e4])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_shared_observer_is_nearly_optimal_before_any_step(monkeypatch, dt, units):
    monkeypatch.setattr(Lbfgs, "solve", lambda self: Stop.CONVERGED)
    monkeypatch.setattr(continuation, "_from_local", lambda search: pytest.fail("it was no start"))
    plain = machines(6, dt, damping=-0.2)
    K = cd.h2tune(machines(6, dt, damping=-0.2, units=units), survive=False)
    assert true_norm(plain, K) < 1.02 * cd.h2syn(plain, structure="centralized").gamma


@pytest.mark.usefixtures("from_the_optimum")
@pytest.mark.parametrize(
    "options",
    [{"width": 1}, {"width": 3}, {"links": 1 - np.eye(4) - np.eye(4, k=2)}, {"order": 1}],
    ids=["narrow", "wide", "some links", "order"],
)
def test_the_options_hold_whichever_start_is_taken(options):
    net = machines(4, 0.1)
    K = cd.h2tune(net, **options)
    widths = options.get("width", 2) * options.get("links", 1 - np.eye(4))
    assert (K.widths.toarray() == widths).all()
    assert all(node.nstates <= options.get("order", 2) for node in K.subsystems)
    assert true_norm(net, K) <= K.gamma < 1.1 * cd.h2syn(net, structure="centralized").gamma
