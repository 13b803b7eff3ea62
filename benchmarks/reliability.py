"""What synthesis does with thousands of random networks.

    python benchmarks/reliability.py [--objective hinf] [--count 6000] [--first 0] [--processes 2]

Every controller is judged by dense algebra that shares no code with the package. The exit status
is 1 if any is wrong, or if a design hangs, raises an exception that is not ours, or
warns. A design that is refused as worse than no controller is judged like any other.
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

from certified import certified
from random_plants import closed_loop, peak_gain, random_spec, true_norm

import control_dist as cd

# Of every ten seeds: the options of the design, and those of the plant.
KINDS = {
    "distributed": (6, {}, {}),
    "loop-free": (2, {"loop_free": True}, {"dt": 0.1, "plain_links": True}),
    "decentralized": (1, {"structure": "decentralized"}, {}),
    "centralized": (1, {"structure": "centralized"}, {}),
}
ROTATION = [kind for kind, (share, _, _) in KINDS.items() for _ in range(share)]
EXPECTED = "solved", "infeasible", "no supply found", "failed"
FAULTS = "wrong", "hang", "foreign exception"
HANG_SECONDS = 300


def judge(seed: int, objective: str) -> tuple[str, str, float]:
    """The verdict on one design, any detail, and the seconds it took."""
    _, options, plant = KINDS[ROTATION[seed % len(ROTATION)]]
    spec, start = random_spec(seed, finite_h2=objective == "h2", **plant), time.perf_counter()
    design = cd.h2syn if objective == "h2" else cd.hinfsyn
    try:
        with warnings.catch_warnings(action="error"):
            warnings.filterwarnings("ignore", "the plant is singular")  # The result is judged.
            K = certified(design, spec.network(), progress=False, **options)
    except cd.InfeasibleError:
        verdict, detail = "infeasible", ""
    except cd.SynthesisError as error:
        verdict = "no supply found" if "no supply was found" in str(error) else "failed"
        detail = str(error)
    except Exception as error:
        verdict, detail = "foreign exception", repr(error)
    else:
        norm = (
            true_norm(spec, K) if objective == "h2" else peak_gain(*closed_loop(spec, K), spec.dt)
        )
        # The allowance is for the judge's own rounding, where gamma is the norm itself.
        verdict = "solved" if norm <= K.gamma * (1 + 1e-7) + 1e-9 else "wrong"
        detail = f"norm {norm:.9g}, gamma {K.gamma:.9g}"
    return verdict, detail, time.perf_counter() - start


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--objective", choices=["h2", "hinf"], default="h2")
    parser.add_argument("--count", type=int, default=6000, help="how many networks")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    arguments = parser.parse_args()

    tallies, slowest = {kind: Counter[str]() for kind in KINDS}, 0.0
    seeds = range(arguments.first, arguments.first + arguments.count)
    with multiprocessing.get_context("spawn").Pool(arguments.processes) as pool:
        jobs = [pool.apply_async(judge, (seed, arguments.objective)) for seed in seeds]
        for seed, pending in zip(seeds, jobs, strict=True):
            try:
                verdict, detail, seconds = pending.get(HANG_SECONDS)
            except multiprocessing.TimeoutError:
                verdict, detail, seconds = "hang", "", HANG_SECONDS
            kind, slowest = ROTATION[seed % len(ROTATION)], max(slowest, seconds)
            tallies[kind][verdict] += 1
            if verdict in (*FAULTS, "failed"):
                print(f"seed {seed}, {kind}: {verdict}: {detail[:200]}", flush=True)

    tallies["all"] = sum(tallies.values(), Counter[str]())
    print(f"\n{'':14}{'networks':>9}" + "".join(f"{name:>18}" for name in EXPECTED + FAULTS))
    for kind, tally in tallies.items():
        total = max(tally.total(), 1)
        cells = (f"{tally[name]} ({tally[name] / total:.2%})" for name in EXPECTED + FAULTS)
        print(f"{kind:14}{tally.total():9}" + "".join(f"{cell:>18}" for cell in cells))
    print(f"The slowest design took {slowest:.1f} s.")
    return int(any(tallies["all"][fault] for fault in FAULTS))


if __name__ == "__main__":
    sys.exit(main())
