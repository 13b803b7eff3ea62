"""The benchmark plants, read from a data folder beside the checkout. Tests skip without it."""

import json
from pathlib import Path

import control as ct
import numpy as np
import pytest

from control_dist import models, partition

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SHARED_PLANTS = (
    "areas4",
    "canal",
    "dis2",
    "dis3",
    "microgrid6",
    "new_england",
    "platoon",
    "tanks",
)


def _path(name):
    if not (DATA / name).exists():
        pytest.skip(f"the benchmark data file {name} is absent")
    return DATA / name


def reference():
    """The reference values of every benchmark, by name."""
    return json.loads(_path("reference.json").read_text())


def shared_plant(name, timebase="discrete"):
    """One of `SHARED_PLANTS`, as a dense plant and as a network."""
    record = json.loads(_path(f"plants/{name}.json").read_text())
    P = ct.ss(*(record[timebase][key] for key in ("A", "B", "C", "D", "dt")))
    return P, partition(P, record["nmeas"], record["ncon"], **record["nodes"])


def shared_case(name):
    """A benchmark grid as a MATPOWER case."""
    buses, lines = (
        np.loadtxt(_path(f"grids/{name}_{table}.csv"), delimiter=",", skiprows=1)
        for table in ("buses", "lines")
    )
    machines = buses[buses[:, 1] > 0]
    bus, branch = np.ones((len(buses), 13)), np.ones((len(lines), 13))
    gen = np.ones((len(machines), 21))
    bus[:, 0], branch[:, [0, 1, 3]], gen[:, [0, 8]] = buses[:, 0], lines, machines
    return {"bus": bus, "branch": branch, "gen": gen}


def shared_network(name):
    """The discrete-time network of any name in `reference()`."""
    if name in SHARED_PLANTS:
        return shared_plant(name)[1]
    if name == "triangle":
        return models.triangle()
    if name == "triangle_weighted":
        return models.triangle(control_weight=0.1, noise=0.01)
    if name.startswith("cycle"):
        return models.cycle(int(name.removeprefix("cycle")))
    return models.power_grid(shared_case(name))
