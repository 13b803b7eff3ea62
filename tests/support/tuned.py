"""Small networks and controllers for the tests of tuning."""

from dataclasses import replace

import control as ct
import numpy as np

import control_dist as cd
from control_dist import Controller, Network
from control_dist.controllers.fixed import FixedStates
from control_dist.network.network import parts_of
from control_dist.tuning.costs.interface import Resources
from control_dist.tuning.costs.spectrum import ClosedLoop
from control_dist.tuning.driver import first_search
from control_dist.tuning.parametrisations.draft import Draft
from control_dist.tuning.request import read_request
from control_dist.tuning.search.budget import Budget
from control_dist.tuning.search.structure import Structure

RING = 1 - np.eye(3)


def weak_controller(dt, seed=0, linked=True):
    """Three small random controllers. In continuous time `y` only drives their states."""
    rng, size, nodes = np.random.default_rng(seed), 3 if linked else 1, []
    for _ in range(3):
        A, B, C, D = (
            0.1 * rng.normal(size=shape) for shape in [(2, 2), (2, size), (size, 2), (size, size)]
        )
        D[:, -1] *= bool(dt)
        nodes.append(ct.ss(A - (not dt) * np.eye(2), B, C, D, dt))
    return Controller(nodes, RING * linked)


def noisy_ring(dt):
    """Three coupled lags with noisy sensors and costly controls."""
    D = np.zeros((5, 5))
    D[3, 4] = D[4, 3] = 0.3
    D[4, 4] = 0.2
    C = [[1], [1], [1], [0], [1]]
    nodes = [ct.ss(pole - (not dt), [[0.15, 0.1, 1, 0, 1]], C, D, dt) for pole in (0.5, 0.2, 0.6)]
    return Network(nodes, RING, 1, 1)


def true_norm(net, K):
    return ct.norm(ct.ss(net).lft(ct.ss(K)), 2)


def passes_messages_through(K):
    sizes = zip(K.subsystems, K.widths.sum(0), K.widths.sum(1), strict=True)
    return any(node.D[:sent, :received].any() for node, sent, received in sizes)


def posed(nets, K, goals, threads, delay=0, hard=(), **options):
    """The structure of controllers shaped like `K`, and the vector of `K`.

    Without `K` it is the search's own first start, with its links connected at random.
    """
    request = read_request(nets, goals, hard, **options)
    search = first_search(request, Budget(), Resources(threads), check=None)
    drafts = search.drafts
    if K is None:
        draft = drafts.widened(next(iter(drafts)), request.links)[0]
    else:
        nodes = parts_of(K).nodes.pooled()
        draft = Draft(nodes, np.ones(nodes.totals["x"]), 1.0, FixedStates(delay), True)
    structure = Structure(search.active, draft, search.resources, K is None)
    x = structure.parametrisation.vector(draft)
    return structure, x + (K is None) * 0.02 * request.random.normal(size=len(x))


def sampled_problem(structure, x, discount=0.0, stabilising=False):
    """The problem with its samples drawn at `x`, or None if that is unstable; and its own `x`."""
    problem, x = structure.problem(x, stabilising)
    if discount:
        problem = problem.with_costs([term.cost.discounted(discount) for term in problem.terms])
    return problem.resampled(x, np.random.default_rng(0)), x


def first_cost(structure, x, discount=0.0):
    """The first goal's cost with its samples drawn at `x`, and the loop of any vector."""
    term, form = structure.terms[0], structure.parametrisation
    term = term._replace(cost=term.cost.discounted(discount)) if discount else term

    def loop(x):
        return ClosedLoop(term.scenario, form.entries(x).values)

    return term.cost.resampled(loop(x), np.random.default_rng(0)), loop


def changed(monkeypatch, module, name="SETTINGS", **values):
    """Give some of a module's settings other values, wherever they have been imported."""
    settings = getattr(module, name)
    for field, value in vars(replace(settings, **values)).items():
        monkeypatch.setitem(vars(settings), field, value)


class Clock:
    """Stands for the module `time` wherever tuning reads it."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        for module in "arguments", "search.budget":
            monkeypatch.setattr(f"control_dist.tuning.{module}.time", self)

    def monotonic(self):
        return self.now


def lags(dt=0, gain=1.0):
    """Two coupled lags with set-points, a node for each."""
    G = ct.ss([[-1, 0.4], [0.3, -0.5]], gain * np.diag([2, -1]), np.eye(2), 0)
    return cd.partition(cd.tracking_plant(cd.dead_time(G, 0.3, dt=dt or None)), 2, 2)


def peak(system):
    return ct.linfnorm(ct.ss(system), 1e-9)[0]


def poles_in_s(system):
    poles = system.poles()
    return np.log(poles[abs(poles) > 1e-9] + 0j) / system.dt if system.dt else poles


def loop_gain(net, K):
    """`L` at the controls, and at the measurements, for negative feedback."""
    G = ct.ss(net)[-net.nmeas :, -net.ncon :]
    return -ct.ss(K) * G, -G * ct.ss(K)


def sensitivity(L):
    return ct.feedback(ct.ss([], [], [], np.eye(L.ninputs), L.dt), L)


def differences(function, x, step=1e-6):
    return np.array(
        [(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))]
    )
