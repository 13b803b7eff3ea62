"""How close `refine` comes to the centralized optimum, and how long it takes.

    python benchmarks/refinement.py [folder] [--only NAME ...]

Without a folder it uses the built-in models, and PYPOWER's 39-bus and 118-bus grids if PYPOWER is
installed. A folder holds one JSON file a plant, with the keys ``nmeas``, ``ncon``, ``nodes`` (the
keyword arguments of `partition`), and ``discrete`` and ``continuous`` (``A``, ``B``, ``C``, ``D``
and ``dt``). Every norm is python-control's, of the closed loop, over the centralized optimum.
"""

import argparse
import importlib.util
import json
import time
from functools import partial
from pathlib import Path

import control as ct

import control_dist as cd

# Each route is the options of h2syn, and then those of refine.
ROUTES = {
    "distributed": ({}, {}),
    "loops removed": ({}, {"loop_free": True}),
    "loop-free": ({"loop_free": True}, {}),
    "decentralized": ({"structure": "decentralized"}, {}),
}


def built_in():
    """Pairs of a name and a network."""
    yield "triangle", cd.models.triangle(control_weight=0.1, noise=0.01)
    yield "areas4", cd.models.power_areas(4)
    yield "areas4", cd.models.power_areas(4, dt=0)
    if importlib.util.find_spec("pypower"):
        from pypower.api import case39, case118

        yield "ieee39", cd.models.power_grid(case39())
        yield "ieee118", cd.models.power_grid(case118())


def from_folder(folder):
    """The same, for each timebase of each plant file."""
    for path in sorted(folder.glob("*.json")):
        record = json.loads(path.read_text())
        for timebase in ("discrete", "continuous"):
            P = ct.ss(*(record[timebase][key] for key in ("A", "B", "C", "D", "dt")))
            yield path.stem, cd.partition(P, record["nmeas"], record["ncon"], **record["nodes"])


def outcome(net, optimum, design, options):
    """The ratios before and after refinement, the norm after it, and the time it took."""
    try:
        K = design(net)
        start = time.perf_counter()
        better = cd.refine(net, K, **options)
    except (cd.SynthesisError, ValueError) as error:
        return f"{type(error).__name__}: {str(error)[:60]}"
    seconds = time.perf_counter() - start
    before, after = (ct.norm(net.lft(controller), 2) for controller in (K, better))
    warning = "" if after < better.gamma else f"  ABOVE gamma = {better.gamma:.6g}"
    return f"{before / optimum:7.4f} {after / optimum:7.4f} {after:10.6g} {seconds:8.1f}{warning}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, help="a folder of plant files")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="the plants to run")
    parser.add_argument("--routes", nargs="+", choices=ROUTES, default=list(ROUTES))
    arguments = parser.parse_args()
    if arguments.folder and not any(arguments.folder.glob("*.json")):
        parser.error(f"{arguments.folder} holds no JSON file")
    print(f"{'plant':12} {'time':10} {'route':14}  before   after       norm  seconds")
    for name, net in from_folder(arguments.folder) if arguments.folder else built_in():
        if arguments.only and name not in arguments.only:
            continue
        optimum = cd.h2syn(net, structure="centralized").gamma
        for route in arguments.routes:
            synthesis, refinement = ROUTES[route]
            if net.dt or "loop_free" not in synthesis | refinement:
                result = outcome(net, optimum, partial(cd.h2syn, **synthesis), refinement)
                timebase = "discrete" if net.dt else "continuous"
                print(f"{name:12} {timebase:10} {route:14} {result}", flush=True)


if __name__ == "__main__":
    main()
