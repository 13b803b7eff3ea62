"""What `h2tune` does with random networks, beside the other controllers that are known to exist.

    python benchmarks/random_tuning.py [--awkward | --as-given] [--count 1000] [--processes 2]

The networks are those of the reliability benchmark or, with ``--awkward``, cascades, chains of
integrators with light drag, stiff plants and fast sampling, with states rescaled by up to 1e6.
Every controller is judged by dense algebra that shares no code with the package. A plant counts
as stabilisable if it passes the Hautus tests, although no controller on its graph may exist. The
exit status is 1 if a result is wrong, too few are solved, or too many awkward ones are poor.
With ``--as-given`` the plants have dead times or were sampled node by node, and each report is
compared with the exact plant.
"""

import argparse
import contextlib
import multiprocessing
import os
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the processes are the parallelism
os.environ.setdefault("NUMBA_NUM_THREADS", "1")
sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "support"))

import control as ct
import numpy as np
from awkward_networks import KINDS, Awkward, awkward_network
from cases import as_given
from many_digits import h2_optimum, true_h2norm
from random_plants import random_spec, true_norm

import control_dist as cd

# The least share that h2tune must solve of each group.
GROUPS = {"h2syn solves": 0.97, "other stabilisable": 2 / 3, "not stabilisable": 0.0}
GROUPS |= dict.fromkeys(KINDS, 1.0)
VERDICTS = "solved", "no controller", "wrong", "foreign exception"
# A design is poor above this multiple of a rival's norm. So many of the awkward ones may be.
POOR, MOST_POOR = 1.05, 0.005


class Result(NamedTuple):
    """`ratio` is the norm over the best rival's, and `excess` over the centralized optimum."""

    group: str
    verdict: str
    detail: str
    seconds: float
    norm: float = np.nan
    warned: bool = False
    ratio: float = np.nan
    excess: float = np.nan


def stabilisable(net: cd.Network) -> bool:
    """Whether every pole that is not stable is controllable and observable."""
    A, B, C = net.A, net.B[:, net.ninputs - net.ncon :], net.C[net.noutputs - net.nmeas :]
    for pole in np.linalg.eigvals(A):
        if (abs(pole) - 1 if net.dt else pole.real) > -1e-9:
            shifted = A - pole * np.eye(len(A))
            for matrix in np.hstack([shifted, B]), np.vstack([shifted, C]):
                if np.linalg.svd(matrix, compute_uv=False)[-1] < 1e-7:
                    return False
    return True


def tuned(group: str, net: cd.Network, judge: Callable, estimate: bool = False) -> Result:
    """`h2tune`'s design. With `estimate`, that of its loop must be within its stated error too."""
    start = time.process_time()
    try:
        with warnings.catch_warnings(action="error", record=True) as said:
            warnings.simplefilter("always", UserWarning)
            K = cd.h2tune(net, progress=False)
            seconds = time.process_time() - start
            value, error = cd.estimate_h2norm(net.lft(K)) if estimate else (0.0, np.inf)
    except cd.SynthesisError as error:
        return Result(group, "no controller", str(error), time.process_time() - start)
    except Exception as error:
        return Result(group, "foreign exception", repr(error), 0.0)
    norm, warned = judge(K), any("far above" in str(each.message) for each in said)
    # The allowance is for the judge's own rounding.
    right = norm <= K.gamma * (1 + 1e-7) + 1e-9 and abs(value - norm) <= 3 * error
    detail = f"norm {norm:.9g}, gamma {K.gamma:.9g}, estimate {value:.9g}"
    return Result(group, "solved" if right else "wrong", detail, seconds, norm, warned)


def judge_random(seed: int) -> Result:
    spec = random_spec(seed)
    net, rival = spec.network(), np.inf
    group = "other stabilisable" if stabilisable(net) else "not stabilisable"
    with contextlib.suppress(cd.SynthesisError), warnings.catch_warnings(action="ignore"):
        rival, group = true_norm(spec, cd.h2syn(net, progress=False)), "h2syn solves"
    result = tuned(group, net, partial(true_norm, spec))
    return result._replace(ratio=result.norm / rival if 1e-6 < rival < np.inf else np.nan)


def judge_awkward(seed: int) -> Result:
    with warnings.catch_warnings(action="ignore"):
        case = awkward_network(seed)
    plain = case.plain
    result = tuned(case.kind, case.net, partial(true_h2norm, plain), estimate=True)
    optimum = h2_optimum(plain, plain.nmeas, plain.ncon)
    # Near the optimum no rival can be far ahead, and nodes that are not coupled can reach it.
    rival = best_rival(case) if case.coupled and result.norm > POOR * optimum else optimum
    return result._replace(ratio=result.norm / rival, excess=result.norm / optimum)


def best_rival(case: Awkward) -> float:
    """The least norm of `h2syn`, of other seeds in plain units, and of a continuous design."""
    net, norms = case.plain, [np.inf]

    def sampled() -> cd.Controller:
        K = cd.h2tune(case.continuous)
        nodes = [ct.c2d(node, net.dt, "euler") for node in K.subsystems]
        return cd.Controller(nodes, K.adjacency, widths=K.widths)

    designs = [partial(cd.h2syn, net), *(partial(cd.h2tune, net, seed=seed) for seed in (1, 2))]
    for design in designs + [sampled] * (case.continuous is not None):
        with contextlib.suppress(cd.SynthesisError), warnings.catch_warnings(action="ignore"):
            norms.append(true_h2norm(net, design()))
    return min(norms)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--awkward", action="store_true", help="time scales that lie far apart")
    parser.add_argument("--as-given", action="store_true", help="dead times and local sampling")
    parser.add_argument("--count", type=int, default=1000, help="how many networks")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--verbose", action="store_true", help="also list failures and losses")
    arguments = parser.parse_args()

    groups: dict[str, list[Result]] = defaultdict(list)
    seeds = range(arguments.first, arguments.first + arguments.count)
    judge = judge_awkward if arguments.awkward else judge_random
    with multiprocessing.get_context("spawn").Pool(arguments.processes) as pool:
        if arguments.as_given:
            return int(not as_given.report(pool.imap, seeds, arguments.verbose))
        for seed, one in zip(seeds, pool.imap(judge, seeds), strict=True):
            groups[one.group].append(one)
            lost = one.verdict != "solved" and GROUPS[one.group]
            poor = lost or one.ratio > POOR or one.excess > POOR or one.seconds > 10
            if one.verdict in VERDICTS[2:] or (arguments.verbose and poor):
                note = f"{one.verdict} in {one.seconds:.1f} s, {one.ratio:.3g} of its rival"
                print(f"seed {seed}, {one.group}: {note}: {one.detail[:150]}", flush=True)

    columns = "networks", *VERDICTS, "warned", "poor", "poor in silence"
    print("\n| group | " + " | ".join(columns) + " |\n|---" + "|--:" * len(columns) + "|")
    for group, some in groups.items():
        silent = [not one.warned for one in some if one.ratio > POOR]
        cells = [len(some), *(sum(one.verdict == verdict for one in some) for verdict in VERDICTS)]
        cells += [sum(one.warned for one in some), len(silent), sum(silent)]
        print(f"| {group} | " + " | ".join(map(str, cells)) + " |")
    results = [one for some in groups.values() for one in some]
    ratios = [one.excess if arguments.awkward else one.ratio for one in results]
    middle, high, worst = np.nanquantile(ratios, [0.5, 0.99, 1])
    times = [one.seconds for one in results]
    print(
        f"Over that of {'the centralized optimum' if arguments.awkward else 'h2syn'}, the norm was "
        f"{middle:.3f} in the median, {high:.3f} at the 99th percentile and {worst:.3f} at most.\n"
        f"A design took {np.median(times):.2f} s in the median, and {max(times):.0f} s at most."
    )
    missed = any(one.verdict in VERDICTS[2:] for one in results) or any(
        np.mean([one.verdict == "solved" for one in some]) < GROUPS[group]
        for group, some in groups.items()
    )
    warned = [one.warned for one in results if one.ratio > POOR and arguments.awkward]
    return int(missed or len(warned) >= MOST_POOR * len(results) or not all(warned))


if __name__ == "__main__":
    sys.exit(main())
