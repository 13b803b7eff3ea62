"""What `h2tune` does with the random networks of the reliability benchmark, beside `h2syn`.

    python benchmarks/random_tuning.py [--count 1000] [--first 0] [--processes 2] [--verbose]

Every controller is judged by dense algebra that shares no code with the package. A plant counts
as stabilisable if it passes the Hautus tests, although no controller on its graph may exist. The
exit status is 1 if a result is wrong, or if too few are solved.
"""

import argparse
import multiprocessing
import os
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the processes are the parallelism
os.environ.setdefault("NUMBA_NUM_THREADS", "1")
sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "support"))

import numpy as np
from random_plants import random_spec, true_norm

import control_dist as cd

# The least share that h2tune must solve of each group.
GROUPS = {"h2syn solves": 0.97, "other stabilisable": 2 / 3, "not stabilisable": 0.0}
VERDICTS = "solved", "no controller", "wrong", "foreign exception"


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


def judge(seed: int) -> tuple[str, str, str, float, float]:
    """The group, the verdict, any detail, the norm over that of `h2syn`, and the seconds taken."""
    spec = random_spec(seed)
    net, rival = spec.network(), np.inf
    group = "other stabilisable" if stabilisable(net) else "not stabilisable"
    try:
        with warnings.catch_warnings(action="ignore"):
            rival, group = true_norm(spec, cd.h2syn(net, progress=False)), "h2syn solves"
    except cd.SynthesisError:
        pass
    start = time.process_time()
    try:
        with warnings.catch_warnings(action="error"):
            K = cd.h2tune(net, progress=False)
    except cd.SynthesisError as error:
        return group, "no controller", str(error), np.nan, time.process_time() - start
    except Exception as error:
        return group, "foreign exception", repr(error), np.nan, 0.0
    seconds, norm = time.process_time() - start, true_norm(spec, K)
    # The allowance is for the judge's own rounding.
    verdict = "solved" if norm <= K.gamma * (1 + 1e-7) + 1e-9 else "wrong"
    ratio = norm / rival if 1e-6 < rival < np.inf else np.nan
    return group, verdict, f"norm {norm:.9g}, gamma {K.gamma:.9g}", ratio, seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=1000, help="how many networks")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--verbose", action="store_true", help="also list failures and losses")
    arguments = parser.parse_args()

    tallies, ratios, times = {group: Counter[str]() for group in GROUPS}, [], []
    seeds = range(arguments.first, arguments.first + arguments.count)
    with multiprocessing.get_context("spawn").Pool(arguments.processes) as pool:
        for seed, result in zip(seeds, pool.imap(judge, seeds), strict=True):
            group, verdict, detail, ratio, seconds = result
            tallies[group][verdict] += 1
            ratios.append(ratio)
            times.append(seconds)
            poor = (verdict != "solved" and GROUPS[group]) or ratio > 1.05 or seconds > 10
            if verdict in VERDICTS[2:] or (arguments.verbose and poor):
                note = f"{verdict} in {seconds:.1f} s, {ratio:.3g} of h2syn: {detail[:150]}"
                print(f"seed {seed}, {group}: {note}", flush=True)

    print(f"\n{'':20}{'networks':>9}" + "".join(f"{name:>19}" for name in VERDICTS))
    for group, tally in tallies.items():
        cells = (f"{tally[name]} ({tally[name] / max(tally.total(), 1):.1%})" for name in VERDICTS)
        print(f"{group:20}{tally.total():9}" + "".join(f"{cell:>19}" for cell in cells))
    both = np.array(ratios)[np.isfinite(ratios)]
    print(
        f"Where both gave a controller, the norm was {np.median(both):.3f} of that of h2syn in the "
        f"median, and over 1.05 of it for {np.mean(both > 1.05):.1%}.\n"
        f"A design took {np.median(times):.2f} s in the median, and {max(times):.0f} s at most."
    )
    faults = sum(tally[verdict] for tally in tallies.values() for verdict in VERDICTS[2:])
    short = [tallies[g]["solved"] < share * tallies[g].total() for g, share in GROUPS.items()]
    return int(faults > 0 or any(short))


if __name__ == "__main__":
    sys.exit(main())
