"""Time and memory, against their targets and beside the alternatives, in one run.

    python benchmarks/speed.py [--grids FOLDER] [--plot FILE] [--only SECTION ...]

The folder holds ``pegase1354`` and ``pegase9241``, each as ``<name>_buses.csv`` (bus, generator
rating in MW) and ``<name>_lines.csv`` (from, to, reactance), with a header line. Without it those
rows are left out. The exit status is 1 if a target is missed.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

from measure import Figures, measure, median_run

STAGES = "scaling", "assembly", "solving", "construction", "checking"
# Seconds for the distributed and the centralized LMIs, in Steentjes, Lazar and Van den Hof.
PAPER = {3: 0.24, 10: 0.29, 50: 0.34, 100: 0.42, 1000: 1.35, 10000: 5.77}
PAPER_CENTRALIZED = {3: 0.44, 10: 0.78, 50: 831.57}
# The options of each route, and the largest cycle on which it is run.
ROUTES = {
    "built-in solver": ({}, 100000),
    "cvxpy, Clarabel": ({"solver": "CLARABEL"}, 10000),
    "cvxpy, SCS": ({"solver": "SCS"}, 100),
    "centralized, Riccati": ({"structure": "centralized"}, 100),
}
# A case, the one that its time is divided by, and the target.
RATIOS = [
    ("cycle10000", "cycle10000, Clarabel alone", 0.25),
    ("cycle100000", "cycle10000", 12),
    ("pegase1354", "pegase1354, Clarabel alone", 0.3),
    ("pegase9241", "cycle10000", 10),
]
ROUNDS = 3

results: dict[str, Figures] = {}
missed: list[str] = []


def run_design(name: str, grids: str | None = None, threads: int = 0, **options: Any) -> Figures:
    """The median of three designs, or of many for the triangle, or one of the longest."""
    slow = name in ("cycle100000", "pegase9241") or (options and name == "cycle10000")
    repeats = 1 if slow else 21 if name == "triangle" else 3
    environment = {"NUMBA_NUM_THREADS": str(threads)} if threads else {}
    return measure("synthesis", environment, name=name, grids=grids, repeats=repeats, **options)


def design(name: str, **options: Any) -> Figures:
    """Each case is run once, so that every table gives it the same figure."""
    case = f"{name}, {options}" if options else name
    if case not in results:
        results[case] = run_design(name, **options)
    return results[case]


def in_turns(cases: dict[str, Callable[[], Figures]]) -> dict[str, Figures]:
    """The median round of each case. Taking turns shares out a machine's changes of pace."""
    rounds = [{case: run() for case, run in cases.items()} for _ in range(ROUNDS)]
    medians = {}
    for case in cases:
        runs = [figures[case] for figures in rounds]
        medians[case], seconds = show(case, median_run(runs)), [run["seconds"] for run in runs]
        print(f"    rounds: {min(seconds):.3f} to {max(seconds):.3f} seconds")
    return medians


def show(case: str, figures: Figures) -> Figures:
    stages = figures.get("stages") or {}
    parts = "".join(f"{stages[name]:13.3f}" if stages else f"{'':13}" for name in STAGES)
    totals = f"{figures['seconds']:9.3f}{parts}{figures['megabytes']:9.0f}{figures['gamma']:10.5g}"
    print(f"{case:38}{totals}  {figures.get('status', '')}", flush=True)
    return figures


def target(what: str, value: float, most: float) -> None:
    print(f"    {what}: {value:.3g} (at most {most:g}: {'met' if value <= most else 'MISSED'})")
    if value > most:
        missed.append(what)


def scale(grids: str | None) -> None:
    cases = {}
    for name in ["cycle10000", "cycle100000"] + (["pegase1354", "pegase9241"] if grids else []):
        if name in ("cycle10000", "pegase1354"):
            cases[f"{name}, Clarabel alone"] = partial(measure, "baseline", name=name, grids=grids)
        cases[name] = partial(run_design, name, grids)
    results.update(in_turns(cases))
    for case, other, most in RATIOS:
        if case in results:
            ratio = results[case]["seconds"] / results[other]["seconds"]
            target(f"{case} over {other}", ratio, most)
    ring, longer = results["cycle10000"], results["cycle100000"]
    growth = [figures["megabytes"] - figures["idle"] for figures in (longer, ring)]
    target("cycle100000 over cycle10000, memory beyond the idle process", growth[0] / growth[1], 12)
    target("GB for cycle10000", ring["megabytes"] / 1000, 2)

    for name in "lattice100", "star200":
        show(name, design(name))
    one, two = in_turns(
        {f"cycle10000, threads: {n}": partial(run_design, "cycle10000", threads=n) for n in (1, 2)}
    ).values()
    print(f"    gain from the second thread: {one['seconds'] / two['seconds']:.2f}")
    target("difference between the bounds", abs(one["gamma"] - two["gamma"]), 0)


def latency(_: str | None) -> None:
    first = {}
    for name in "triangle", "star100":
        with tempfile.TemporaryDirectory() as empty:
            first[name] = measure("first_call", {"NUMBA_CACHE_DIR": empty}, name=name)
        show(f"{name}, first call after installing", first[name])
    later = show("triangle, later calls", design("triangle"))
    target("seconds for the first call", first["triangle"]["seconds"], 5)
    target("seconds for later calls", later["seconds"], 0.05)
    modules = "control_dist", "control"
    cached = {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
    runs = [
        [measure("importing", cached, module=name)["seconds"] for name in modules] for _ in range(7)
    ]
    ours, theirs = map(min, zip(*runs, strict=True))
    target("import control_dist over import control", ours / theirs, 1.3)
    for name in "lattice100", "cycle100000":
        wait = measure("interruption", name=name)["seconds"]
        target(f"seconds that Ctrl-C may wait on {name}", wait, 2)


def structures(_: str | None) -> None:
    plain = show("cycle1000", design("cycle1000"))["seconds"]
    alone = show("cycle1000, decentralized", design("cycle1000", structure="decentralized"))
    target("decentralized over distributed", alone["seconds"] / plain, 20)
    short, long = (
        show(f"{name}, loop-free", design(name, loop_free=True))["seconds"]
        for name in ("cycle1000", "cycle10000")
    )
    target("loop-free over distributed", short / plain, 50)
    target("loop-free, cycle10000 over cycle1000", long / short, 13)


def workflow(_: str | None) -> None:
    run = show(
        "cycle10000, then its closed loop", measure("workflow", name="cycle10000", steps=1000)
    )
    target("1,000 steps over synthesis", run["simulation"] / run["seconds"], 1)
    target("the estimate over synthesis", run["estimation"] / run["seconds"], 1)
    target("the estimate's relative error", run["error"], 0.01)
    target("GB for all three", run["megabytes"] / 1000, 2)


@cache
def cycle_times() -> dict[str, dict[int, float]]:
    return {
        route: {
            size: design(f"cycle{size}", **options)["seconds"]
            for size in (*PAPER, 100000)
            if size <= largest
        }
        for route, (options, largest) in ROUTES.items()
    }


def routes(_: str | None) -> None:
    columns = cycle_times() | {"paper, distributed": PAPER, "paper, centralized": PAPER_CENTRALIZED}
    print(f"\n{'seconds on a cycle':20}" + "".join(f"{name:>22}" for name in columns))
    ours = columns["built-in solver"]
    for size in ours:
        cells = (f"{times[size]:.3f}" if size in times else "" for times in columns.values())
        print(f"{size:<20}" + "".join(f"{cell:>22}" for cell in cells))
    faster = [n for n, seconds in columns["centralized, Riccati"].items() if seconds < ours[n]]
    print(f"Centralized Riccati synthesis is faster than ours at these sizes: {faster or 'none'}")


def plot(path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    for route, times in cycle_times().items():
        axes.loglog(list(times), list(times.values()), "o-", label=route)
    for kind, times, style in (
        ("distributed", PAPER, "s--"),
        ("centralized", PAPER_CENTRALIZED, "^:"),
    ):
        label = f"paper, {kind} LMIs alone"
        axes.loglog(list(times), list(times.values()), style, color="0.4", label=label)
    axes.set(xlabel="nodes of the cycle", ylabel="seconds")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", fontsize="small")
    figure.savefig(path, dpi=100)


def main() -> int:
    sections = {run.__name__: run for run in (scale, latency, structures, workflow, routes)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--grids", metavar="FOLDER", help="where the PEGASE grids are")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the times of the routes")
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    arguments = parser.parse_args()
    if arguments.grids and not Path(arguments.grids, "pegase9241_lines.csv").exists():
        parser.error(f"{arguments.grids} does not hold the PEGASE grids")

    print(
        f"{os.cpu_count()} cores" + ("" if arguments.grids else "; no --grids, so no PEGASE rows")
    )
    stages = "".join(f"{name:>13}" for name in STAGES)
    print(f"{'':38}{'seconds':>9}{stages}{'peak MB':>9}{'bound':>10}")
    for name in arguments.only:
        sections[name](arguments.grids)
    if arguments.plot:
        plot(arguments.plot)
    print("\nMissed: " + "; ".join(missed) if missed else "\nEvery target that was run is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
