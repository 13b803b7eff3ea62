"""How the time of `margins`, `compare_steps` and `contingencies` grows with the network.

    python benchmarks/results.py [--unit SECONDS] [ROW ...]

Times are processor times, and medians of three interleaved runs. A unit is Clarabel's solve of the
LMIs of ``cycle(10000)``, which is measured unless it is given. The exit status is 1 if a target is
missed.
"""

import argparse
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp
from measure import measure
from networks import network

import control_dist as cd

NAMES = "margins", "step", "set-points", "sampled-set-points", "failures"


def seconds(*calls: Callable[[], Any]) -> list[float]:
    """The median time of each call, after the first has loaded the kernels."""
    calls[0]()
    times = np.zeros((3, len(calls)))
    for run, k in np.ndindex(times.shape):
        start = time.process_time()
        calls[k]()
        times[run, k] = time.process_time() - start
    return np.median(times, axis=0).tolist()


def growth(call: Callable[..., Any], *arguments: Any) -> tuple[float, float]:
    """The time on ``cycle(10000)`` under the design of `h2syn`, and that on ``cycle(1000)``."""
    nets = network("cycle1000"), network("cycle10000")
    small, large = seconds(*(partial(call, net, cd.h2syn(net), *arguments) for net in nets))
    return large, small


def set_points(dt: float, count: int = 100) -> float:
    """The time for all set-points of a row of damped masses, each under a PI controller."""
    mass = ct.ss([[0, 1], [-1, -1.5]], [[0, 0], [1, 1]], [[1, 0], [1, 0]], 0)
    one_way = sp.eye_array(count, k=1)
    G = cd.couple([mass] * count, one_way + one_way.T, diffusive=True)
    PI = ct.ss(ct.tf([0.5, 0.4], [1, 0]))
    if dt:
        G, PI = G.sample_locally(dt), ct.c2d(PI, dt)
    K = cd.Controller([PI] * count, sp.csr_array((count, count)))
    return seconds(partial(cd.compare_steps, cd.tracking_plant(G), K, "r"))[0]


def failures() -> float:
    net = network("ring1000")
    return seconds(partial(cd.contingencies, net, cd.h2tune(net)))[0]


def report(unit: float, chosen: Sequence[str]) -> bool:
    """Print these rows, and tell whether one has missed its target."""
    # What is measured, a time and the time that divides it, and the most that the ratio may be.
    rows = [
        ("margins at all controls, ten times the nodes", lambda: growth(cd.margins), 13),
        (
            "compare_steps at one input, ten times the nodes",
            lambda: growth(cd.compare_steps, 0),
            13,
        ),
        ("compare_steps at 100 set-points, units", lambda: (set_points(0), unit), 0.3),
        ("the same, sampled at 0.1, units", lambda: (set_points(0.1), unit), 0.3),
        ("contingencies of 1,000 masses, units", lambda: (failures(), unit), 1),
    ]
    print(f"One unit is {unit:.1f} s.\n{'':50}{'seconds':>8}{'value':>8}{'target':>8}")
    missed = False
    for name, (words, run, target) in zip(NAMES, rows, strict=True):
        if name in chosen:
            taken, reference = run()
            verdict = "  MISSED" * (taken / reference > target)
            print(f"{words:50}{taken:8.2f}{taken / reference:8.2f}{target:8g}{verdict}", flush=True)
            missed = missed or bool(verdict)
    return missed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"some of {', '.join(NAMES)}")
    parser.add_argument("--unit", type=float, metavar="SECONDS", help="a unit measured before")
    given = parser.parse_args()
    unit = given.unit or measure("baseline", name="cycle10000")["seconds"]
    return int(report(unit, given.rows or NAMES))


if __name__ == "__main__":
    sys.exit(main())
