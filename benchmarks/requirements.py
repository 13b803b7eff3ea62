"""What `tune` reaches for goals, blocks, groups and failures, and how long it takes.

    python benchmarks/requirements.py --data FOLDER [--only PATTERN ...] [--unit SECONDS]

`tuning_cases.py` describes the folder, which here also holds ``compleib.json`` and ``power/*.npz``.
Every figure is found afresh, with python-control where the loop is small enough. Times are of the
whole call, in units of Clarabel's solve of the LMIs of ``cycle(10000)`` in the same run. The exit
status is 1 if a target is missed.
"""

import argparse
import contextlib
import json
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, NamedTuple

import control as ct
import numpy as np
from cases import damping, pid_loops, ranges, time_goals
from cases.linearised import is_accepted, stable_grids
from cases.microgrids import copying, late_and_lost, secondary, simulating
from cases.plug_and_play import joined
from measure import measure
from networks import RING_OPTIMUM, network, ring
from process_plants import COLUMNS, column, long_canal, platoon, with_exact_dead_times
from tuning_cases import field_plant, plant, strongest_links

import control_dist as cd
from control_dist import blocks, goals


class Figure(NamedTuple):
    """A `value` that must be at most its `target`, or at least if it is a `floor`.

    A value in `seconds` has its target in units.
    """

    name: str
    value: float
    target: float = math.inf
    floor: bool = False
    seconds: bool = False


Figures = Iterator[Figure]


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    begun = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - begun


def took(name: str, seconds: float, units: float = math.inf) -> Figure:
    return Figure(f"{name}: time", seconds, units, seconds=True)


def shared(data: Path, name: str) -> tuple[cd.Network, float]:
    """A plant of either folder, sampled if it is of `plants`, and its centralized optimum."""
    is_field = (data / "field" / f"{name}.npz").exists()
    known = json.loads((data / ("field" * is_field) / "reference.json").read_text())
    return (field_plant if is_field else plant)(data, name), known[name]["central"]


def names_in(data: Path, folder: str) -> list[str]:
    return sorted(path.stem for path in (data / folder).iterdir() if path.stem != "reference")


def h2(net: cd.Network, K: ct.StateSpace) -> float:
    loop = net.lft(K)
    return cd.h2norm(loop) if loop.nstates <= 1500 else cd.estimate_h2norm(loop, rtol=1e-3)[0]


def hinf(loop: ct.StateSpace) -> float:
    poles = loop.poles()
    stable = abs(poles).max() < 1 if loop.dt else poles.real.max() < 0
    return ct.linfnorm(ct.ss(loop))[0] if stable else math.inf


def random_pids(data: Path) -> Figures:
    ratios, total = [], 0.0
    for seed in range(200):
        job = pid_loops.random_job(seed)
        root, seconds = pid_loops.tuned(job)
        known = pid_loops.best_known(job)
        total += seconds
        # Where neither search meets the limits, a refusal is right.
        if known < math.inf or not math.isnan(root):
            ratios.append(root / known if root < math.inf else root)
    yield Figure("loops whose limits can be met", len(ratios))
    yield Figure("share within 1.02 of SLSQP", np.mean(np.array(ratios) <= 1.02), 0.99, floor=True)
    yield Figure("share below 0.98 of SLSQP", np.mean(np.array(ratios) < 0.98))
    yield Figure("refused", np.isnan(ratios).sum(), 0)
    yield took("each", total / 200, 0.05)


def compleib(data: Path) -> Figures:
    ratios, total = [], 0.0
    for name, case in json.loads((data / "compleib.json").read_text()).items():
        P, sizes = ct.ss(*(case[key] for key in "ABCD")), (case["nmeas"], case["ncon"])
        K, seconds = timed(cd.tune, cd.Network([P], [[0]], *sizes), goals.Gain(), order=0)
        ratios.append(hinf(P.lft(ct.ss(K))) / case["hifoo"])
        total += seconds
        yield Figure(f"{name}: over HIFOO, in {seconds:.1f} s", ratios[-1])
    yield Figure("plants above 1.02 of HIFOO", sum(ratio > 1.02 for ratio in ratios), 0)
    yield Figure("geometric mean over HIFOO", math.exp(np.log(ratios).mean()), 0.984)
    yield took("all", total, 1.5)


def mixed_sensitivity(data: Path) -> Figures:
    s = ct.tf("s")
    designs = {
        "lags": (200 / (10 * s + 1) / (0.05 * s + 1) ** 2, 10, 1, None),
        "inverse response": (3 * (1 - 2 * s) / (5 * s + 1) / (10 * s + 1), 0.15, 0.5, None),
        "unstable": (5 / (s - 1) / (0.2 * s + 1), 2, 0.1, (s + 5) / (0.01 * s + 10)),
        "resonance": (4 / (s**2 + 0.1 * s + 4), 1, 0.1, (s + 4) / (0.01 * s + 8)),
        "servo": (11.2 / (s + 0.01) / (s + 0.12), 20, 1, None),
    }
    for name, (G, bandwidth, effort, roll_off) in designs.items():
        error = (s / 1.5 + bandwidth) / (s + 1e-4 * bandwidth)
        P = ct.augw(G, error, ct.tf(effort, 1), roll_off)
        K, seconds = timed(cd.tune, cd.Network([P], [[0]], 1, 1), goals.Gain())
        ratio = hinf(P.lft(ct.ss(K))) / ct.hinfsyn(P, 1, 1)[2]
        yield Figure(f"{name}: over hinfsyn, in {seconds:.1f} s", ratio, 1.02)


def gain(data: Path) -> Figures:
    for name in names_in(data, "plants"):
        net = plant(data, name)
        K, seconds = timed(cd.tune, net, goals.Gain())
        ratio = hinf(net.lft(K)) / hinf(net.lft(cd.hinfsyn(net, loop_free=True)))
        yield Figure(f"{name}: over loop-free hinfsyn, in {seconds:.1f} s", ratio, 1.02)


def tanks_margins(data: Path) -> Figures:
    net = plant(data, "tanks")
    K, seconds = timed(cd.tune, net, goals.H2(), goals.Margins(disk=1.9))
    L = -ct.ss(K) * ct.ss(net)[-net.nmeas :, -net.ncon :]
    omega, disks = np.geomspace(1e-6, 1, 3000) * np.pi / net.dt, []
    for k in range(net.ncon):
        others = np.diag(np.arange(net.ncon) != k) * 1.0
        disks.append(ct.disk_margins(ct.feedback(L, others)[k, k], omega)[0])
    yield Figure("least disk margin", min(disks), 1.9, floor=True)
    yield Figure(
        "norm over open loop", h2(net, K) / ct.norm(ct.ss(net)[: -net.nmeas, : -net.ncon]), 1
    )
    yield took("design", seconds)


def least_damping(loop: ct.StateSpace) -> float:
    poles = np.log(loop.poles() + 0j) / loop.dt if loop.dt else loop.poles()
    poles = poles[abs(poles) > 1e-6]  # the common angle
    return float((-poles.real / abs(poles)).min())


def kundur_damping(data: Path) -> Figures:
    net, optimum = shared(data, "kundur")
    K, seconds = timed(cd.tune, net, goals.H2(), goals.Poles(damping=0.15))
    yield Figure("least damping", least_damping(net.lft(K)), 0.15, floor=True)
    yield Figure("norm over optimum", h2(net, K) / optimum, 1.09)
    yield took("design", seconds, 3)


def ring_margins(data: Path) -> Figures:
    net, controls = network("ring1000"), [0, 500]
    plain, first = timed(cd.h2tune, net)
    disk = 1.1 * min(row.disk for row in cd.margins(net, plain, controls))
    K, seconds = timed(cd.tune, net, goals.H2(), goals.Margins(disk=disk, controls=controls))
    least = min(row.disk for row in cd.margins(net, K, controls))
    yield Figure("margin over that asked", least / disk, 1, floor=True)
    yield Figure("norm over optimum", h2(net, K) / RING_OPTIMUM / 1000**0.5, 1.03)
    yield Figure("time over h2tune's", seconds / first, 3)


def columns(data: Path) -> Figures:
    asked = goals.Step(inputs="r", outputs="e"), goals.Sensitivity(1.6)
    for name, target in zip(COLUMNS, (4.11, 6.63), strict=True):
        K, seconds = timed(cd.tune, column(name), *asked, blocks=blocks.PID(kd=0))
        root, peak = with_exact_dead_times(name, ct.ss(K))
        yield Figure(f"{name}: root ISE", root, target)
        yield Figure(f"{name}: peak sensitivity", peak, 1.62)
        yield took(name, seconds, 0.1)


def string_stability(data: Path) -> Figures:
    def passed_on(cars: int) -> goals.Gain:
        return goals.Gain(1.001, inputs="leader", outputs=f"acceleration[{cars - 1}]")

    net, long = platoon(12), platoon(60)
    options = {"groups": "all", "order": 1, "width": 1, "links": net.adjacency}
    K, seconds = timed(cd.tune, net, goals.H2(), passed_on(12), **options)
    copy = cd.replicate(K, long)
    yield Figure("norm", h2(net, K), 1.33)
    yield Figure("peak at car 60", hinf(ct.ss(long.lft(copy))[3 * 60 - 1, 0]), 1.02)
    yield took("design", seconds)


def ring_copied(data: Path) -> Figures:
    net = network("ring10000")
    K, seconds = timed(lambda: cd.replicate(cd.h2tune(network("ring12"), groups="all"), net))
    yield Figure("norm over optimum", h2(net, K) / RING_OPTIMUM / 100, 1.01)
    yield took("tuning, copy and check", seconds, 1)


def ring_group(data: Path) -> Figures:
    net = network("ring1000")
    first, (K, seconds) = timed(cd.h2tune, net)[1], timed(cd.h2tune, net, groups="all")
    yield Figure("norm over optimum", h2(net, K) / RING_OPTIMUM / 1000**0.5, 1.01)
    yield Figure("time over that without groups", seconds / first, 1)


def canal_loops(data: Path) -> Figures:
    net, options = long_canal(), {"blocks": blocks.PID(kd=0), "integral": 0.01}
    alone = cd.h2tune(net, **options)
    K, seconds = timed(cd.h2tune, net, links=np.eye(8, k=1), **options)
    yield Figure("norm over that without links", h2(net, K) / h2(net, alone), 1)
    yield took("with links", seconds)


def unstable(net: cd.Network, K: cd.Controller, survive: str) -> int:
    """How many of the promised failures are unstable, each loop closed by hand."""
    links = list(zip(*K.widths.nonzero(), strict=True))
    losses = [links, *([link] for link in links)]
    losses += [[(i, j), (j, i)] for i, j in links if i < j and K.widths[j, i]]
    failed = [K.without(lost) for lost in losses]
    failed += [K.without(nodes=[node]) for node in range(K.nnodes * (survive == "nodes"))]
    poles = (net.lft(each).poles() for each in failed)
    return sum(abs(p).max() >= 1 if net.dt else p.real.max() >= 0 for p in poles)


def lost_links(data: Path) -> Figures:
    figures = {
        "tanks_integral": (1.089, 1.902),
        "masses": (1.049, 1.517),
        "canal": (1.007, 1.278),
        "pools": (1.006, 1.111),
        "new_england": (1.001, 1.009),
    }
    for name, (intact, down) in figures.items():
        net, optimum = shared(data, name)
        K, seconds = timed(cd.h2tune, net, survive="links")
        alone = K.without(list(zip(*K.widths.nonzero(), strict=True)))
        yield Figure(f"{name}: unstable failures", unstable(net, K, "links"), 0)
        yield Figure(f"{name}: intact", h2(net, K) / optimum, 1.02 * intact)
        yield Figure(f"{name}: all down", h2(net, alone) / optimum, 1.05 * down)
        yield took(name, seconds, 3)


def _small_plants(data: Path) -> Iterator[tuple[str, cd.Network]]:
    """Without the two that drift, and without `motee100`, whose loops are too many to close."""
    for name in names_in(data, "plants") + names_in(data, "field"):
        if name not in ("kundur_absolute", "consensus", "motee100"):
            yield name, shared(data, name)[0]


def default_lost_links(data: Path) -> Figures:
    for name, net in _small_plants(data):
        K, seconds = timed(cd.h2tune, net)
        poles = net.lft(K.without(list(zip(*K.widths.nonzero(), strict=True)))).poles()
        grows = abs(poles).max() >= 1 if net.dt else poles.real.max() >= 0
        ratio = h2(net, K) / shared(data, name)[1]
        yield Figure(f"{name}: unstable with all links down", grows, 0)
        yield Figure(f"{name}: over the optimum, in {seconds:.1f} s", ratio, 1.015)


def all_lost_links(data: Path) -> Figures:
    for name, net in _small_plants(data):
        try:
            alone = cd.h2tune(net, structure="decentralized")
        except cd.SynthesisError:
            continue
        K, seconds = timed(cd.h2tune, net, survive="links")
        yield Figure(f"{name}: unstable failures", unstable(net, K, "links"), 0)
        yield Figure(f"{name}: over decentralized, in {seconds:.0f} s", K.gamma / alone.gamma, 1)


def lost_nodes(data: Path) -> Figures:
    for name, net in _small_plants(data):
        if abs(net.poles()).max() < 1 - 1e-9 if net.dt else net.poles().real.max() < -1e-9:
            K, seconds = timed(cd.h2tune, net, survive="nodes")
            yield Figure(
                f"{name}: unstable failures, in {seconds:.0f} s", unstable(net, K, "nodes"), 0
            )


def ring_lost_links(data: Path) -> Figures:
    net, optimum = network("ring1000"), RING_OPTIMUM * 1000**0.5
    first, (K, seconds) = timed(cd.h2tune, net)[1], timed(cd.h2tune, net, survive="links")
    yield Figure("intact", h2(net, K) / optimum, 1.03)
    alone = K.without(list(zip(*K.widths.nonzero(), strict=True)))
    yield Figure("all down", h2(net, alone) / optimum, 1.15)
    yield Figure("time over that without", seconds / first, 5)


def chosen_links(data: Path) -> Figures:
    figures = {
        "kundur": (1.069, 1.042, 1.021, 1.006),
        "masses": (1.202, 1.126, 1.094, 1.055),
        "canal": (1.187, 1.161, 1.109, 1.071),
    }
    for name, row in figures.items():
        net, optimum = shared(data, name)
        for count, figure in enumerate(row, 1):
            K, seconds = timed(cd.h2tune, net, max_links=count)
            label = f"{name}: {K.widths.nnz} links, in {seconds:.0f} s"
            yield Figure(label, h2(net, K) / optimum, 1.01 * figure)


def motee_links(data: Path) -> Figures:
    net = field_plant(data, "motee100")
    K, seconds = timed(cd.h2tune, net, max_links=200)
    nearest = cd.h2tune(net, links=strongest_links(net, both_ways=False))
    yield Figure("over the two strongest neighbours", K.gamma / nearest.gamma, 1)
    yield took("design", seconds)


def link_delays(data: Path) -> Figures:
    net = plant(data, "canal")
    mixed = np.eye(net.nnodes, k=1, dtype=int) + 3 * np.eye(net.nnodes, k=-1, dtype=int)
    quick, between, slow = (h2(net, cd.h2tune(net, delay=delay)) for delay in (1, mixed, 3))
    yield Figure("over delay 1", between / quick, 0.99, floor=True)
    yield Figure("over delay 3", between / slow, 1.01)


def time_limits(data: Path) -> Figures:
    for nodes in 25, 350, 5000:
        net = cd.models.cycle(nodes)
        for limit in 1, 5:
            begun, found = time.perf_counter(), "no controller"
            with contextlib.suppress(cd.SynthesisError):
                found = cd.h2tune(net, time_limit=limit).report.stopped
            name = f"{4 * nodes} states, limit {limit} s, {found}: seconds"
            yield Figure(name, time.perf_counter() - begun, 1.2 * limit + 2)


def ring_joined(data: Path) -> Figures:
    small = joined(cd.h2tune(ring(20)))
    yield Figure("20 nodes: others that changed", small.changed, 0)
    anew = cd.h2tune(small.net)
    yield Figure("20 nodes: norm over a new design's", h2(*small[:2]) / h2(small.net, anew), 1.01)
    large = joined(cd.h2tune(ring(10000)))
    yield Figure("10,000 nodes: others that changed", large.changed, 0)
    yield Figure(
        "10,000 nodes: norm over equal masses' optimum", h2(*large[:2]) / RING_OPTIMUM / 10001**0.5
    )
    yield took("10,000 nodes", large.seconds, 0.5)


def microgrids(data: Path) -> Figures:
    for name, custom in ("Consensus", False), ("Custom", True):
        ratio, seconds = secondary(custom)
        yield Figure(f"12 inverters, {name}: root ISE over the best", ratio, 1.01)
        yield took(f"12 inverters, {name}", seconds, 0.3)
    left, seconds = late_and_lost()
    yield Figure("20 inverters: what is left of the errors, in millionths", 1e6 * left, 1)
    yield took("20 inverters", seconds)
    yield took("a copy on 900 inverters", copying(), 3)
    yield took("1,000 samples of 1,024 inverters", simulating(), 1)


def linearised_grids(data: Path) -> Figures:
    refused = sum(not is_accepted(grid) for grid in stable_grids(200))
    yield Figure("of 200, refused or called unstable", refused, 0)


CASES = [
    *(random_pids, default_lost_links),
    *(compleib, mixed_sensitivity, gain, tanks_margins, kundur_damping, ring_margins),
    *(columns, string_stability, ring_copied, ring_group),
    *(canal_loops, lost_links, all_lost_links, lost_nodes, ring_lost_links),
    *(chosen_links, motee_links, link_delays, time_limits),
    *(ring_joined, linearised_grids, microgrids),
    *damping.CASES,
    *ranges.CASES,
    *time_goals.CASES,
]


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, metavar="FOLDER", required=True)
    parser.add_argument("--only", nargs="+", metavar="PATTERN", default=["*"])
    parser.add_argument("--unit", type=float, metavar="SECONDS", help="in place of measuring it")
    arguments = parser.parse_args()
    cases = [case for case in CASES if any(fnmatch(case.__name__, p) for p in arguments.only)]
    if not cases:
        parser.error(f"no case matches --only; they are {', '.join(c.__name__ for c in CASES)}")
    unit = arguments.unit or measure("baseline", name="cycle10000")["seconds"]
    print(f"A unit is {unit:.1f} s.")
    warnings.simplefilter("ignore")
    if any(case.__name__.startswith(("ring", "time")) for case in cases):
        cd.h2tune(network("ring150"), survive="links", progress=False)  # loads the kernels
    all_met = True
    for case in cases:
        print(case.__name__)
        for name, value, target, floor, seconds in case(arguments.data):
            value = value / unit if seconds else value
            all_met &= (met := value >= target if floor else value <= target)
            limit = f"{'at least' if floor else 'at most'} {target:.4g}" * (target < float("inf"))
            print(f"  {name:56}{value:9.4f}  {limit}{'  MISSED' * (not met)}", flush=True)
    return all_met


if __name__ == "__main__":
    sys.exit(not main())
