"""The heat equation on a 200 by 200 grid, from sparse matrices to a network and a controller.

    python benchmarks/heat.py [--tune SECONDS]

Times are in units of Clarabel's solve of the LMIs of ``cycle(10000)``, measured in the same run.
With ``--tune``, `h2tune` gets that time limit. The exit status is 1 if a target is missed.
"""

import argparse
import resource
import sys
import time
from typing import Any

import numpy as np
import scipy.sparse as sp
from measure import measure

import control_dist as cd


def heat_matrices(side: int = 200, count: int = 1000) -> tuple[Any, Any, Any, Any]:
    """A square plate with cold edges, where `count` random cells have a heater and a sensor."""
    line = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    cells = np.sort(np.random.default_rng(0).choice(side**2, count, replace=False))
    C = sp.eye_array(side**2, format="csr")[cells]
    return sp.kronsum(line, line, format="csr"), C.T, C, sp.csr_array((count, count))


def heat_network(side: int = 200, count: int = 1000, max_states: int | None = 20) -> cd.Network:
    """The plate as a generalized plant, with unit weights and unit noise everywhere."""
    return cd.lqg_plant(
        cd.partition(heat_matrices(side, count), count, count, max_states=max_states)
    )


def open_loop_norm(side: int = 200) -> float:
    """The H2 norm with no controller: each mode at ``−λ`` adds ``1 / 2λ`` to its square."""
    rates = 2 - 2 * np.cos(np.pi * np.arange(1, side + 1) / (side + 1))
    return float(np.sqrt((0.5 / np.add.outer(rates, rates)).sum()))


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tune", type=float, metavar="SECONDS")
    limit = parser.parse_args().tune

    start = time.perf_counter()
    net = heat_network()
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    units = seconds / measure("baseline", name="cycle10000")["seconds"]
    largest = max(map(len, net.assignment["states"]))
    print(f"{net.nnodes:,} nodes of at most {largest} states, {net.widths.sum():,} signals cut")
    print(f"{seconds:.2f} s, {units:.3f} units (target 1), {gigabytes:.2f} GB (target 1)")
    met = units < 1 and gigabytes < 1
    if limit:
        start = time.perf_counter()
        K = cd.h2tune(net, time_limit=limit)
        seconds, norm = time.perf_counter() - start, K.report[0].achieved
        print(f"h2tune: about {norm:.4g}, with gamma {K.gamma:.4g}, in {seconds:.0f} s")
        print(f"no controller: {open_loop_norm():.4g}")
        met &= norm < open_loop_norm()
    return met


if __name__ == "__main__":
    sys.exit(not main())
