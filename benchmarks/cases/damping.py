"""The rows of requirements.py for stabilisers. Each design is judged by NumPy alone."""

import time

import numpy as np
from measure import peak_megabytes

import control_dist as cd
from control_dist import blocks, goals

from .power_grids import as_networks, closed_poles, least_damping, read_grids
from .ranges import at_least, at_most, took

STABILISER = blocks.LeadLag(gain=(-50, 50), times=(0.02, 2), washout=10)


def _stabilisers(data, name, asked, least, units, band=(0, np.inf), **options):
    grids = read_grids(name, data / "power")
    models = as_networks(grids)
    label = f"asking {asked:.0%}"
    begun = time.process_time()
    K = cd.tune(models, goals.Poles(damping=asked), blocks=STABILISER, allow_drift=True, **options)
    yield took(label, begun, units)
    poles = np.concatenate([closed_poles(grid, K.parameters) for grid in grids])
    yield at_least(f"{label}: least damping", least_damping(poles, *band), least)
    yield at_most(f"{label}: stabilisers", len(K.parameters), options.get("max_nodes", np.inf))


def kundur_stabilisers(data):
    yield from _stabilisers(data, "kundur", 0.2, 0.2, 0.2)


def kundur_with_margins(data):
    robust = goals.Margins(gain=2, phase=40)
    yield from _stabilisers(data, "kundur", 0.2, 0.1503, 0.5, hard=robust)


def wecc_stabilisers(data):
    yield from _stabilisers(data, "wecc", 0.2, 0.2, 0.5)
    yield from _stabilisers(data, "wecc", 0.3, 0.28, 2)


def npcc_stabilisers(data):
    yield from _stabilisers(data, "npcc", 0.1, 0.074, np.inf, band=(1, 5))


def brazil_sites(data):
    yield from _stabilisers(data, "bips07_3078", 0.1, 0.0608, 15, max_nodes=28)
    yield at_most("peak GB, with the judge and earlier cases", peak_megabytes() / 1000, 3)


def brazil_stabilisers(data):
    yield from _stabilisers(data, "bips07_3078", 0.1, 0.1, 20)


CASES = [
    kundur_stabilisers,
    kundur_with_margins,
    wecc_stabilisers,
    npcc_stabilisers,
    brazil_sites,
    brazil_stabilisers,
]
