"""How close `h2tune` and `refine` come to the centralized optimum, and how long they take.

    python benchmarks/tuning.py [--data FOLDER] [--only PATTERN ...] [--unit SECONDS]

Without a folder it runs the rings alone; `tuning_cases.py` describes the folder. Times are of the
whole call, in units of Clarabel's solve of the LMIs of ``cycle(10000)`` in the same run. Norms are
measured afresh, and an estimated one is followed by its standard error. The exit status is 1 if a
target is missed.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

import control as ct
from measure import measure
from networks import network
from tuning_cases import Case, grid_cases, ring_cases, small_cases

import control_dist as cd


def true_norm(net: cd.Network, K: cd.Controller, allow_drift: bool) -> tuple[float, float]:
    """The norm and its standard error. Where python-control can give it, it is theirs."""
    closed = net.lft(K)
    if K.evidence == "estimated":
        return cd.estimate_h2norm(closed, rtol=1e-3, seed=1, allow_drift=allow_drift)
    return cd.h2norm(closed, allow_drift=True) if allow_drift else ct.norm(ct.ss(closed), 2), 0.0


@cache
def load_kernels() -> None:
    cd.h2tune(network("ring300"), progress=False)


def run(case: Case) -> tuple[float, float, float, float, float]:
    """Seconds, peak gigabytes, and over the optimum `gamma`, the norm and its standard error."""
    load_kernels()
    plant = case.plant()
    start = case.start and case.start(plant)
    begun = time.perf_counter()
    K = cd.refine(plant, start) if start else cd.h2tune(plant, **case.options)
    seconds = time.perf_counter() - begun
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    models = plant if isinstance(plant, list) else [plant]
    norm, error = max(true_norm(net, K, "allow_drift" in case.options) for net in models)
    return seconds, gigabytes, K.gamma / case.optimum, norm / case.optimum, error / case.optimum


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", metavar="PATTERN", default=["*"])
    parser.add_argument("--unit", type=float, metavar="SECONDS", help="in place of measuring it")
    arguments = parser.parse_args()
    cases = [*small_cases(arguments.data), *grid_cases(arguments.data)] if arguments.data else []
    cases += ring_cases()
    cases = [case for case in cases if any(fnmatch(case.name, only) for only in arguments.only)]
    if not cases:
        parser.error("no case matches --only")
    unit = arguments.unit or measure("baseline", name="cycle10000")["seconds"]
    print(f"A unit is {unit:.1f} s.")
    print(
        f"{'case':28}{'gamma':>8}{'norm':>8}{'':9}{'target':>7}{'units':>8}{'target':>7}{'GB':>6}"
    )

    times, all_met = {}, True
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as shared:
        for case in cases:
            # A peak of memory can be read only in a process that has done nothing else.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as own:
                pool = own if case.gigabytes < float("inf") else shared
                seconds, gigabytes, gamma, norm, error = pool.submit(run, case).result()
            times[case.name] = units = seconds / unit
            allowed = min(case.units, case.times * times.get(case.than, float("inf")))
            met = norm <= case.ratio and units <= allowed and gigabytes < case.gigabytes
            met &= norm - 4 * error <= gamma
            all_met &= met
            print(
                f"{case.name:28}{gamma:8.4f}{norm:8.4f}{f' ± {error:.4f}' * bool(error):9}"
                f"{case.ratio:7.3f}{units:8.2f}{allowed:7.2f}"
                f"{f'{gigabytes:.2f}' * (pool is own):>6}{'  MISSED' * (not met)}",
                flush=True,
            )
    return all_met


if __name__ == "__main__":
    sys.exit(not main())
