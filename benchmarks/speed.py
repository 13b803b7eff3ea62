"""Time and memory, against their targets and beside the alternatives, in one run.

    python benchmarks/speed.py [--data FOLDER] [--rows ROW ...] [--rounds COUNT]
    python benchmarks/speed.py [--data FOLDER] --only SECTION ... [--plot FILE]

The first form runs the largest designs, and then the first rows of `results.py`, which times what
users run after a design. The second form runs other sections.

The folder is that of `tuning_cases.py`. Its ``grids`` holds ``ieee39``, ``ieee118``, ``pegase89``,
``pegase1354`` and ``pegase9241``, each as ``<name>_buses.csv`` (bus, generator rating in MW) and
``<name>_lines.csv`` (from, to, reactance), with a header line. Without it those rows are left out.
A unit is Clarabel's solve of the LMIs of ``cycle10000``, called directly. The exit status is 1 if
a target is missed.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from statistics import median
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
# The cases that take turns: the network, and the options of `measure.synthesis`.
UNIT, COMPILING = "a unit", "compiling"
DECENTRALIZED, HINF = {"structure": "decentralized"}, {"method": "hinfsyn"}
CASES = {
    "cycle10000": ("cycle10000", {}),
    "cycle100000": ("cycle100000", {}),
    "cycle10000, loop-free": ("cycle10000", {"loop_free": True}),
    "cycle10000, hinfsyn": ("cycle10000", HINF),
    "pegase1354": ("pegase1354", {}),
    "pegase1354, hinfsyn": ("pegase1354", HINF),
    "pegase9241": ("pegase9241", {}),
    "ieee39": ("ieee39", {}),
    "ieee39, decentralized": ("ieee39", DECENTRALIZED),
    "ieee118": ("ieee118", {}),
    "ieee118, decentralized": ("ieee118", DECENTRALIZED),
}
# A case, the one that its time is divided by, and the target.
RATIOS = [
    ("cycle10000, loop-free", UNIT, 0.6),
    (COMPILING, UNIT, 0.3),
    ("ieee39, decentralized", "ieee39", 10),
    ("ieee118, decentralized", "ieee118", 10),
    ("cycle10000, hinfsyn", "cycle10000", 3),
    ("pegase1354, hinfsyn", "pegase1354", 3),
    ("pegase9241", "cycle10000", 10),
    ("pegase1354", "pegase1354, Clarabel alone", 0.3),
]
# The rows of the section `headlines`: a case, the one that its time is divided by, and the target.
ROWS = {
    "ring": ("h2tune ring10000", UNIT, 1.5),
    "uneven": ("h2tune uneven_ring10000", UNIT, 2),
    "long-ring": ("h2tune ring100000", "h2tune ring10000", 11),
    "tuned-grid": ("h2tune pegase9241, decentralized", UNIT, 1.2),
    "cycle": ("h2syn cycle10000", UNIT, 0.06),
    "grid": ("h2syn pegase9241", UNIT, 0.6),
    "cycle-threads": ("h2syn cycle10000", "h2syn cycle10000, one thread", 1 / 1.4),
    "ring-threads": ("h2tune ring10000", "h2tune ring10000, one thread", 1 / 1.5),
    "hubs": ("h2syn pegase89, decentralized", "h2syn pegase89", 15),
    "motee": ("h2tune motee100", UNIT, 3),
}
# The usual rows, with their words in the table of docs/performance.md.
USUAL_ROWS = {
    "cycle": "`h2syn`, `cycle(10000)`",
    "grid": "`h2syn`, PEGASE with 9,241 buses",
    "ring": "`h2tune`, a ring of 10,000 undamped masses",
    "uneven": "The same, with masses from 0.7 to 1.3",
    "long-ring": "The same, with 100,000 equal masses",
    "tuned-grid": "`h2tune`, that grid, decentralized",
    "cycle-threads": "",
}
# This case takes about a minute, so it is only in the first round.
LONGEST = ROWS["long-ring"][0]
# The most that a tuned norm may be. Both kinds of ring are over the optimum for unit masses.
NORMS = {"ring": 1.006, "uneven": 1.02, "long-ring": 1.006, "tuned-grid": 1.24, "motee": 1.02}
ROUNDS = 3

results: dict[str, Figures] = {}
missed: list[str] = []


def run_design(name: str, grids: str | None = None, threads: int = 0, **options: Any) -> Figures:
    """The median of three designs, or of many for the triangle, or one of the longest."""
    slow = name in ("cycle100000", "pegase9241") or (options and name == "cycle10000")
    repeats = 1 if slow else 21 if name == "triangle" else 3
    environment = {"NUMBA_NUM_THREADS": str(threads)} if threads else {}
    return measure("synthesis", environment, name=name, grids=grids, repeats=repeats, **options)


def clarabel(name: str, grids: str | None) -> Callable[[], Figures]:
    """Runs of Clarabel. The first finds its quickest setting, and the others keep to that."""
    figures: Figures = {}

    def run() -> Figures:
        figures.update(measure("baseline", name=name, grids=grids, setting=figures.get("setting")))
        return dict(figures)

    return run


def compiling(name: str = "cycle1000") -> Figures:
    """What the first design after installing takes beyond the first of a later process."""
    with tempfile.TemporaryDirectory() as empty:
        first, later = (
            measure("first_call", {"NUMBA_CACHE_DIR": empty}, name=name) for _ in range(2)
        )
    return first | {"seconds": first["seconds"] - later["seconds"]}


def design(name: str, **options: Any) -> Figures:
    """Each case is run once, so that every table gives it the same figure."""
    case = f"{name}, {options}" if options else name
    if case not in results:
        results[case] = run_design(name, **options)
    return results[case]


def in_turns(cases: dict[str, Callable[[], Figures]]) -> dict[str, list[float]]:
    """Keep the median round of each case, and return the seconds of all rounds.

    Taking turns shares out the changes in a machine's speed.
    """
    rounds = [{case: run() for case, run in cases.items()} for _ in range(ROUNDS)]
    seconds = {case: [figures[case]["seconds"] for figures in rounds] for case in cases}
    for case in cases:
        results[case] = show(case, median_run([figures[case] for figures in rounds]))
        print(f"    rounds: {min(seconds[case]):.3f} to {max(seconds[case]):.3f} seconds")
    return seconds


def show(case: str, figures: Figures) -> Figures:
    stages = figures.get("stages") or {}
    parts = "".join(f"{stages[name]:13.3f}" if stages else f"{'':13}" for name in STAGES)
    totals = f"{figures['seconds']:9.3f}{parts}{figures['megabytes']:9.0f}{figures['gamma']:10.5g}"
    print(f"{case:38}{totals}  {figures.get('status', '')}", flush=True)
    return figures


def target(what: str, value: float, most: float) -> None:
    print(f"    {what}: {value:.4g} (at most {most:.4g}: {'met' if value <= most else 'MISSED'})")
    if value > most:
        missed.append(what)


def headline_case(case: str, data: Path | None, first: bool) -> Figures:
    """One run of a case of `ROWS`, in two threads unless it says otherwise."""
    threads, case = 1 if case.endswith("one thread") else 2, case.removesuffix(", one thread")
    method, name = case.split(" ", 1)
    if method == "h2tune":
        judged = first and threads == 2 and case != LONGEST
        arguments = {"name": name, "data": data and str(data), "judged": judged}
        return measure("tuning", {"NUMBA_NUM_THREADS": str(threads)}, **arguments)
    options = DECENTRALIZED if name.endswith("decentralized") else {}
    return run_design(name.split(",")[0], data and str(data / "grids"), threads, **options)


def headlines(data: Path | None, rows: list[str], count: int) -> None:
    """Each row's median ratio, over `count` rounds in which the cases take turns."""
    rows = [row for row in rows if data or "cycle" in row or "ring" in ROWS[row][0]]
    cases = list(dict.fromkeys(case for row in rows for case in ROWS[row][:2]))
    unit, rounds = clarabel("cycle10000", None), []
    for number in range(count):
        rounds.append({})
        for case in cases:
            if case != LONGEST or not number:
                figures = unit() if case == UNIT else headline_case(case, data, not number)
                rounds[-1][case] = show(case, figures)
    for case in cases:
        results[case] = median_run([each[case] for each in rounds if case in each])
    print()
    for row in rows:
        case, other, most = ROWS[row]
        ratios = [each[case]["seconds"] / each[other]["seconds"] for each in rounds if case in each]
        ours, theirs = rounds[0][case], rounds[0][other]
        target(f"{case} over {other}", median(ratios), most)
        print(f"        rounds: {min(ratios):.3g} to {max(ratios):.3g}")
        if row.endswith("threads"):
            print(f"        the gain from the second thread: {1 / median(ratios):.2f}")
            target(f"{case}: its change of gamma", abs(ours["gamma"] - theirs["gamma"]), 0)
        elif "norm" in ours:
            target(f"{case}: norm", ours["norm"], NORMS[row])
        if row == "ring":
            target(f"{case}: GB", max(each[case]["megabytes"] for each in rounds) / 1000, 1.5)
        if row == "long-ring":
            target(f"{case} over {other}: memory", ours["megabytes"] / theirs["megabytes"], 12)
    gains = measure("plain_loops")
    for kind in "arithmetic", "memory":
        print(f"A plain loop that is bound by {kind} gains {gains[kind]:.2f} from a second thread.")
    if UNIT in cases:
        print_table(rows, rounds)


def print_table(rows: list[str], rounds: list[dict[str, Figures]]) -> None:
    """The table of the largest designs, as docs/performance.md has it."""
    print(f"\nA unit took {results[UNIT]['seconds']:.1f} s.\n")
    print("| design | seconds | units | GB | norm |\n|---|--:|--:|--:|--:|")
    for row in filter(USUAL_ROWS.get, rows):
        case = ROWS[row][0]
        units = median(
            each[case]["seconds"] / each[UNIT]["seconds"] for each in rounds if case in each
        )
        figures, norm = results[case], rounds[0][case].get("norm")
        cells = f"{figures['seconds']:.1f}", f"{units:.2g}", f"{figures['megabytes'] / 1000:.1f}"
        print(f"| {USUAL_ROWS[row]} | {' | '.join(cells)} |{f' {norm:.3f}' if norm else ''} |")
    print()


def after_a_design() -> None:
    # A process starts with its parent's peak memory, so the package is imported only now.
    from results import NAMES, report

    unit = results.get(UNIT) or clarabel("cycle10000", None)()
    if report(unit["seconds"], NAMES[:3]):
        missed.append("a row of results.py")


def scale(grids: str | None) -> None:
    cases = {UNIT: clarabel("cycle10000", None), COMPILING: compiling}
    for case, (name, options) in CASES.items():
        if grids or name.startswith("cycle"):
            cases[case] = partial(run_design, name, grids, **options)
    if grids:
        cases["pegase1354, Clarabel alone"] = clarabel("pegase1354", grids)
    seconds = in_turns(cases)
    for case, other, most in RATIOS:
        if case in results:
            ratio = results[case]["seconds"] / results[other]["seconds"]
            target(f"{case} over {other}", ratio, most)
    for longer, shorter in zip(seconds["cycle100000"], seconds["cycle10000"], strict=True):
        target("cycle100000 over cycle10000, in one round", longer / shorter, 12)
    ring, longer = results["cycle10000"], results["cycle100000"]
    growth = [figures["megabytes"] - figures["idle"] for figures in (longer, ring)]
    target("cycle100000 over cycle10000, memory beyond the idle process", growth[0] / growth[1], 12)
    target("GB for cycle10000", ring["megabytes"] / 1000, 2)

    for name in "lattice100", "star200":
        show(name, design(name))


def latency(_: str | None) -> None:
    show("compiling, with a hub of 99 links", compiling("star100"))
    with tempfile.TemporaryDirectory() as empty:
        first = measure("first_call", {"NUMBA_CACHE_DIR": empty}, name="triangle")
    show("triangle, first call after installing", first)
    later = show("triangle, later calls", design("triangle"))
    target("seconds for the first call", first["seconds"], 5)
    target("seconds for later calls", later["seconds"], 0.05)
    modules = "control_dist", "control"
    cached = {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
    runs = [
        [measure("importing", cached, module=name)["seconds"] for name in modules] for _ in range(5)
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
    short = show("cycle1000, loop-free", design("cycle1000", loop_free=True))["seconds"]
    long = (results.get("cycle10000, loop-free") or design("cycle10000", loop_free=True))["seconds"]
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
    names = ["headlines", "results", *sections]
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="where the plants are")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the times of the routes")
    parser.add_argument("--only", nargs="+", choices=names, default=["headlines", "results"])
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=[*USUAL_ROWS])
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    arguments = parser.parse_args()
    data = arguments.data
    if data and not (data / "grids" / "pegase9241_lines.csv").exists():
        parser.error(f"{data} does not hold the grids")

    print(f"{os.cpu_count()} cores" + ("" if data else "; no --data, so no rows for its plants"))
    stages = "".join(f"{name:>13}" for name in STAGES)
    print(f"{'':38}{'seconds':>9}{stages}{'peak MB':>9}{'bound':>10}")
    for name in arguments.only:
        if name == "headlines":
            headlines(data, arguments.rows, arguments.rounds)
        elif name == "results":
            after_a_design()
        else:
            sections[name](data and str(data / "grids"))
    if arguments.plot:
        plot(arguments.plot)
    print("\nMissed: " + "; ".join(missed) if missed else "\nEvery target that was run is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
