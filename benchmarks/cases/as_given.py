"""Random designs for plants with dead times, and for networks that were sampled node by node.

Each is judged on the exact plant: by its frequency response, or by python-control on the network
that was sampled as a whole.
"""

import math
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import control as ct
import numpy as np
from dead_times import DelayedLoop

import control_dist as cd
from control_dist import blocks, goals

# A reported value may differ from the exact one by this share.
TOLERANCE = 0.005
# The check is under test, so the search gets few starts.
STARTS = 2


class Design(NamedTuple):
    """A `tune` call, and the judge that gives its goals' exact values, or inf if unstable."""

    description: str
    tuned: Callable[[], cd.Controller]
    exact: Callable[[cd.Controller], list[float]]


class Outcome(NamedTuple):
    """`error` is the largest share by which a reported value is off. It is NaN without a design."""

    description: str
    error: float
    seconds: float


def _between(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def with_dead_times(random: np.random.Generator) -> Design:
    """A process of one of the usual kinds, in any unit of time, under a PI, PID or free loop."""
    unit = _between(random, 0.01, 100)
    s = unit * ct.tf("s")
    lag = _between(random, 0.05, 20)
    damping = random.uniform(0.1, 0.5)
    kinds = {
        "lag": [[1 / (lag * s + 1)]],
        "two lags": [[1 / ((lag * s + 1) * (_between(random, 0.05, 1) * lag * s + 1))]],
        "integrator": [[1 / (s * (0.2 * lag * s + 1))]],
        "unstable": [[1 / ((5 + lag) * s - 1)]],
        "resonance": [[1 / ((lag * s) ** 2 + 2 * damping * lag * s + 1)]],
        "inverse response": [[(1 - damping * lag * s) / (lag * s + 1) ** 2]],
        "two loops": [
            [gain / (_between(random, 0.5, 2) * lag * s + 1) for gain in row]
            for row in ([1, damping], [random.uniform(-0.5, 0.5), 1])
        ],
    }
    kind = random.choice(list(kinds))
    gain = _between(random, 0.1, 10) * random.choice([-1, 1])
    entries = [[gain * entry for entry in row] for row in kinds[kind]]
    count = len(entries)
    delays = unit * random.uniform(0.7, 1.4, (count, count))
    forms = {
        "PI": {"blocks": blocks.PID(kd=0)},
        "PID": {"blocks": blocks.PID()},
        "free": {"integral": 1, "structure": "decentralized"},
    }
    form = random.choice(list(forms), p=[0.4, 0.5, 0.1])
    step = random.choice(["r", "load"])
    limit = random.uniform(1.4, 2)
    order = random.choice([None, None, 1, 2])

    def tuned() -> cd.Controller:
        G = cd.dead_time(ct.combine_tf(entries), delays, order=order)
        net = cd.partition(cd.tracking_plant(G), count, count)
        quick = goals.Step(inputs=str(step), outputs="e")
        return cd.tune(net, quick, goals.Sensitivity(limit), starts=STARTS, **forms[form])

    def exact(K: cd.Controller) -> list[float]:
        loop = DelayedLoop(entries, delays, K)
        return [loop.root_ise(step), loop.peak_sensitivity()] if loop.is_stable() else [math.inf]

    return Design(f"{kind}, lag {lag:.2g}, order {order}, {form}, {step}", tuned, exact)


def sampled_locally(random: np.random.Generator) -> Design:
    """Rooms or masses on a random tree, with an H2 design or with PI loops."""
    count = int(random.integers(2, 5))
    kind = random.choice(["rooms", "masses"])
    nodes = []
    for _ in range(count):
        loss = _between(random, 0.1, 1)
        room = ct.ss(-loss, [[1, 1]], [[1], [1]], 0)
        mass = ct.ss([[0, 1], [-1, -loss]], [[0, 0], [1, 1]], [[1, 0], [1, 0]], 0)
        nodes.append(room if kind == "rooms" else mass)
    weights = np.zeros((count, count))
    for node in range(1, count):
        weights[node, random.integers(node)] = _between(random, 0.3, 10)
    G = cd.couple(nodes, weights + weights.T, diffusive=True)
    period = _between(random, 0.02, 0.3)
    form = random.choice(["distributed", "decentralized", "PI"])
    R = _between(random, 1e-3, 1)
    V = _between(random, 1e-3, 1)
    limit = random.uniform(1.4, 2)

    def tuned() -> cd.Controller:
        sampled = G.sample_locally(period)
        if form != "PI":
            return cd.h2tune(cd.lqg_plant(sampled, R=R, V=V), structure=str(form), starts=STARTS)
        quick = goals.Step(inputs="r", outputs="e")
        robust = goals.Sensitivity(limit)
        net = cd.tracking_plant(sampled)
        return cd.tune(net, quick, robust, blocks=blocks.PID(kd=0), starts=STARTS)

    def exact(K: cd.Controller) -> list[float]:
        whole = ct.c2d(ct.ss(G), period)
        if form == "PI":
            loop = ct.feedback(ct.ss([], [], [], np.eye(count), period), whole * ct.ss(K))
        else:
            loop = cd.lqg_plant(whole, R=R, V=V).lft(ct.ss(K))
        if abs(loop.poles()).max() >= 1:
            return [math.inf]
        if form != "PI":
            return [ct.norm(loop, 2)]
        # The errors after steps are the impulse responses of this system.
        summed = np.linalg.solve(loop.A - np.eye(loop.nstates), loop.B)
        errors = ct.ss(loop.A, summed, loop.C, 0, period)
        return [math.sqrt(period) * ct.norm(errors, 2), ct.linfnorm(loop)[0]]

    return Design(f"{count} {kind}, period {period:.2g}, {form}", tuned, exact)


KINDS = {"dead times": with_dead_times, "sampled locally": sampled_locally}


def judged(kind: str, seed: int) -> Outcome:
    """The outcome of one random design."""
    design = KINDS[kind](np.random.default_rng(seed))
    began = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore"):
            K = design.tuned()
    except cd.SynthesisError as error:
        return Outcome(f"{design.description}: {error}", math.nan, time.process_time() - began)
    seconds = time.process_time() - began
    reported = np.array([row.achieved for row in K.report])
    exact = np.array(design.exact(K))
    return Outcome(design.description, float(abs(exact / reported - 1).max()), seconds)


def report(mapper: Callable, seeds: range, verbose: bool) -> bool:
    """Print a row for each kind of plant, and tell whether every design was right."""
    rows = []
    right = True
    for kind in KINDS:
        outcomes = []
        for seed, one in zip(seeds, mapper(partial(judged, kind), seeds), strict=True):
            outcomes.append(one)
            if verbose or not one.error <= TOLERANCE:
                note = f"off by {one.error:.1e} after {one.seconds:.1f} s"
                print(f"seed {seed}: {note}: {one.description[:200]}", flush=True)
        errors = np.array([one.error for one in outcomes])
        largest = errors[np.isfinite(errors)].max(initial=0)
        seconds = np.median([one.seconds for one in outcomes])
        rows.append(
            f"| {kind} | {len(errors)} | {np.isnan(errors).sum()} | {np.isinf(errors).sum()} | "
            f"{largest:.3%} | {seconds:.1f} s |"
        )
        right = right and not (errors > TOLERANCE).any()
    print("\n| plants | designs | refused | unstable | largest error | median time |")
    print("|---|--:|--:|--:|--:|--:|", *rows, sep="\n")
    return right
