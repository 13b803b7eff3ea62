"""The benchmark plants, read from a data folder beside the checkout. Tests skip without it."""

import json
from pathlib import Path

import control as ct
import pytest
from networks import discrete, grid_case

from control_dist import models, partition

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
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


def shared_path(name):
    if not (DATA / name).exists():
        pytest.skip(f"the benchmark data file {name} is absent")
    return DATA / name


def reference():
    """The reference values of every benchmark, by name."""
    return json.loads(shared_path("reference.json").read_text())


def shared_plant(name, timebase="discrete"):
    """One of `SHARED_PLANTS`, as a dense plant and as a network."""
    record = json.loads(shared_path(f"plants/{name}.json").read_text())
    P = ct.ss(*(record[timebase][key] for key in ("A", "B", "C", "D", "dt")))
    return P, partition(P, record["nmeas"], record["ncon"], **record["nodes"])


def shared_case(name):
    """A benchmark grid as a MATPOWER case."""
    return grid_case(shared_path("grids"), name)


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
    return discrete(models.power_grid(shared_case(name)), 0.02)
