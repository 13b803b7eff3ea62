"""The designs that `tuning.py` measures, with their targets.

`data` is a folder with ``field/*.npz``, ``plants/*.json`` and ``grids/*.csv``, and a
``reference.json`` in itself and in ``field``, which hold the centralized optima.
"""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp
from networks import RING_OPTIMUM, network

import control_dist as cd

DECENTRALIZED = {"structure": "decentralized"}
DRIFTING = "kundur_absolute", "consensus"


@dataclass
class Case:
    """The norm over `optimum` may be `ratio`, and the time `units`, or `times` that of `than`."""

    name: str
    plant: Callable[[], Any]
    optimum: float
    ratio: float
    options: dict[str, Any] = field(default_factory=dict)
    units: float = math.inf
    times: float = math.inf
    than: str = ""
    gigabytes: float = math.inf
    start: Callable[[cd.Network], cd.Controller] | None = None  # refine this, in place of h2tune


def field_plant(data: Path, name: str, lists: bool = True) -> cd.Network:
    record = np.load(data / "field" / f"{name}.npz")
    P = ct.ss(*(record[key] for key in "ABCD"), record["dt"].item())
    nodes = json.loads(record["nodes"].item()) if lists else {}
    return cd.partition(P, int(record["nmeas"]), int(record["ncon"]), **nodes)


def plant(data: Path, name: str, timebase: str = "discrete", gain: float = 1.0) -> cd.Network:
    """A plant whose controls move its states `gain` times as much as they should."""
    record = json.loads((data / "plants" / f"{name}.json").read_text())
    A, B, C, D = (np.array(record[timebase][key]) for key in "ABCD")
    B[:, -record["ncon"] :] *= gain
    P = ct.ss(A, B, C, D, record[timebase]["dt"])
    return cd.partition(P, record["nmeas"], record["ncon"], **record["nodes"])


def strongest_links(net: cd.Network, count: int = 2, both_ways: bool = True) -> np.ndarray:
    """Links to each node from the `count` others that are coupled to it most, and back."""
    A, states = net.A, [net.find_states(labels) for labels in net.assignment["states"]]
    strength = np.array([[abs(A[np.ix_(i, j)]).sum() for j in states] for i in states])
    np.fill_diagonal(strength, 0)
    links = np.zeros_like(strength)
    np.put_along_axis(links, np.argsort(-strength)[:, :count], 1, axis=1)
    return np.maximum(links, links.T * both_ways) * (strength > 0)


def consensus_ring(count: int) -> cd.Network:
    """Integrators with unit noise, each weighted and measured by its difference from the next."""
    one = sp.eye_array(count, format="csr")
    none, differences = 0 * one, one - one[np.roll(np.arange(count), -1)]
    B, C = sp.hstack([one, none, one]), sp.vstack([differences, none, differences])
    D = sp.block_array([[none, none, none], [none, none, one], [none, 0.1 * one, none]])
    return cd.partition((none, B, C, D), count, count)


def consensus_optimum(count: int) -> float:
    """Each Fourier mode is a scalar LQG problem, whose difference has the gain `c`."""
    c = 2 * np.sin(np.pi * np.arange(1, count) / count)
    return math.sqrt(np.sum(1.1 * c))


def small_cases(data: Path) -> Iterator[Case]:
    """Plants from the literature."""
    known = json.loads((data / "field" / "reference.json").read_text())
    optima = {name: figures["central"] for name, figures in known.items()}
    for name, figures in known.items():
        net, optimum = partial(field_plant, data, name), optima[name]
        if name in DRIFTING:
            yield Case(f"{name}, drifting", net, optimum, 1.02, {"allow_drift": True})
            continue
        yield Case(name, net, optimum, 1.02, units=10 if name == "motee100" else 2)
        if "decentralized" in figures:
            ratio = 1.03 * figures["decentralized"]
            yield Case(f"{name}, decentralized", net, optimum, ratio, DECENTRALIZED, units=2)
    for name in "kundur", "pools", "masses", "house":
        yield Case(f"{name}, inferred", partial(field_plant, data, name, False), optima[name], 1.03)
    for name, order, ratio in ("house", 1, 1.02), ("kundur", 2, 1.17), ("motee20", 0, 1.24):
        net, options = partial(field_plant, data, name), DECENTRALIZED | {"order": order}
        yield Case(f"{name}, order {order}", net, optima[name], ratio, options)
    net = partial(field_plant, data, "motee20")
    links = strongest_links(net())
    yield Case(f"motee20, {links.sum():.0f} links", net, optima["motee20"], 1.02, {"links": links})

    known = json.loads((data / "reference.json").read_text())
    for name in sorted(path.stem for path in (data / "plants").glob("*.json")):
        for timebase, key in ("discrete", "central"), ("continuous", "central_continuous"):
            net = partial(plant, data, name, timebase)
            yield Case(f"{name}, {timebase}", net, known[name][key], 1.02, units=2)
    delays = ("canal", 1, 1.06), ("canal", 3, 1.13), ("dis3", 1, 1.05), ("dis3", 3, 1.10)
    for name, delay, ratio in delays:
        net = partial(plant, data, name)
        yield Case(f"{name}, delay {delay}", net, known[name]["central"], ratio, {"delay": delay})
    for name, ratio in ("dis2", 1.17), ("tanks", 1.21):
        models = [plant(data, name, gain=gain) for gain in (1, 2, 4)]
        yield Case(f"{name}, 3 models", models.copy, known[name]["central"], ratio, DECENTRALIZED)


def grid_cases(data: Path) -> Iterator[Case]:
    """The optimum of the larger grid is unknown, so its norm is given as it is."""
    optimum = json.loads((data / "reference.json").read_text())["pegase1354"]["central"]
    small, large = (partial(network, f"pegase{size}", str(data / "grids")) for size in (1354, 9241))
    yield Case("pegase1354, decentralized", small, optimum, 1.02, DECENTRALIZED, units=1)
    yield Case("pegase1354, refined", small, optimum, 1.1, units=5, start=cd.h2syn)
    yield Case("pegase9241, decentralized", large, 1.0, 1.24, DECENTRALIZED, units=8)


def ring_case(count: int, **targets: Any) -> Case:
    name = f"ring{count}"
    return Case(name, partial(network, name), RING_OPTIMUM * count**0.5, 1.02, **targets)


def ring_cases() -> Iterator[Case]:
    """Rings, whose optimum is known at any size."""
    small = partial(network, "ring1000")
    optimum, continuous = RING_OPTIMUM * 1000**0.5, partial(network, "continuous_ring1000")
    few = cd.h2syn(network("continuous_ring40"), structure="centralized").gamma
    yield ring_case(1000, units=2)
    yield Case("ring1000, continuous", continuous, few * 5, 1.02, units=2)
    yield Case("ring1000, delay 1", small, optimum, 1.09, {"delay": 1}, times=3, than="ring1000")
    drifting, least = partial(consensus_ring, 5000), consensus_optimum(5000)
    yield Case("consensus5000, drifting", drifting, least, math.inf, {"allow_drift": True})
    yield ring_case(10000, times=13, than="ring1000", gigabytes=1.5)
