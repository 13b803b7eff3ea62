"""Controllers that do not talk, under each kind of supply."""

import control as ct
import numpy as np
import pytest
from plants import SHARED_PLANTS, shared_plant

import control_dist as cd
from control_dist._progress import Progress
from control_dist.dissipativity.objective import H2
from control_dist.dissipativity.search import Session
from control_dist.lmi.outcome import Aim
from control_dist.synthesis.decentralized.supply_search import SupplySearch
from control_dist.synthesis.distributed.conditions import Conditions
from control_dist.synthesis.pipeline import PreparedPlant, distributed

EDGES = (0, 1), (0, 2), (1, 2)


def verified(net, **options):
    K = cd.h2syn(net, structure="decentralized", **options)
    closed = net.lft(K)
    assert K.widths.nnz == 0 and K.certificate.verify(closed)
    assert ct.norm(closed, 2) < K.gamma
    return K


@pytest.mark.parametrize(
    "net",
    [cd.models.triangle(), cd.models.triangle(control_weight=0.1, noise=0.01), cd.models.cycle(10)],
)
def test_the_search_comes_near_the_centralized_optimum(net):
    optimum = cd.h2syn(net, structure="centralized").gamma
    assert ct.norm(net.lft(verified(net)), 2) < 1.03 * optimum


@pytest.mark.parametrize("timebase", ["discrete", "continuous"])
@pytest.mark.parametrize("name", SHARED_PLANTS)
def test_benchmark_plants(name, timebase):
    verified(shared_plant(name, timebase)[1])


@pytest.mark.parametrize(("name", "timebase"), [("dis3", "continuous"), ("canal", "discrete")])
def test_a_supply_that_fails_is_moved_to_one_that_works(name, timebase):
    net, session = shared_plant(name, timebase)[1], Session(H2, None, Progress(), str)
    relaxed = distributed(PreparedPlant.of(net), session).best()
    search = SupplySearch(nodes := relaxed.conditions.nodes, session)

    def works(supply):
        return session.solve(Conditions(nodes, H2, supply).problem, Aim()).has_point

    poor = relaxed.conditions.multipliers(relaxed.outcome.y)[0]
    assert not works(poor)
    assert works(search._moved(poor, poor, relaxed.cost))


def test_the_users_supply_is_the_one_in_the_certificate():
    supply = dict.fromkeys(EDGES, np.diag([-2.0, 2.0]))
    K = verified(cd.models.triangle(), supply=supply)
    for edge in EDGES:
        np.testing.assert_allclose(K.certificate.supply[edge], supply[edge])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({(0, 1): np.eye(3)}, r"edge \(0, 1\).*2 by 2"),
        ({(0, 2): np.eye(2)}, r"edge \(0, 2\).*inertia"),
        ({(0, 2): np.diag([0, 1])}, r"edge \(0, 2\).*inertia"),
        ({(1, 2): [[-1, 1], [0, 1]]}, r"edge \(1, 2\).*symmetric"),
        ({(1, 2): np.diag([np.nan, 1])}, r"edge \(1, 2\).*finite"),
        ({(1, 0): np.diag([-1, 3])}, "do not cancel"),
        ({(0, 5): np.eye(2)}, "not an edge"),
        ({(1, 2): None}, r"no matrix for edge \(1, 2\)"),
    ],
)
def test_a_bad_supply_is_explained(change, message):
    supply = dict.fromkeys(EDGES, np.diag([-1, 1])) | change
    with pytest.raises(ValueError, match=message):
        verified(cd.models.triangle(), supply={k: X for k, X in supply.items() if X is not None})


def test_a_supply_that_leaves_no_room_is_infeasible():
    with pytest.raises(cd.InfeasibleError, match=r"under this supply.*node \d"):
        verified(cd.models.triangle(), supply=dict.fromkeys(EDGES, np.diag([1, -1])))


def passive_pair(dt, feedthrough):
    """An unstable node and its mirror image in negative feedback."""
    D = np.array([[feedthrough, 0, 0], [0, 0, 0], [0, 0, 0.5], [0, 0, 0]])
    nodes = [
        ct.ss(dt + 0.1, [[sign, 1, 1]], [[1], [1], [0], [1]], D * [sign, 1, 1], dt=dt)
        for sign in (1, -1)
    ]
    return cd.Network(nodes, [[0, 1], [1, 0]], 1, 1)


@pytest.mark.parametrize(("dt", "feedthrough"), [(0, 0), (0, 1), (1, 2)])
def test_passive_supply(dt, feedthrough):
    X = verified(passive_pair(dt, feedthrough), supply="passive").certificate.supply[0, 1]
    assert X[0, 1] > 0 and np.abs(np.diag(X)).max() <= (0 if feedthrough else 0.3 * X[0, 1])


def test_passivity_needs_feedthrough_in_discrete_time():
    with pytest.raises(cd.InfeasibleError, match=r"only with feedthrough.*node 0"):
        verified(cd.models.triangle(), supply="passive")


def test_gamma_is_met_or_refuted():
    assert verified(cd.models.triangle(), gamma=0.2).gamma < 0.2
    with pytest.raises(cd.InfeasibleError, match=r"gamma=0\.17"):
        verified(cd.models.triangle(), gamma=0.17)
