"""The networks that the benchmarks run on, by name."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

import control_dist as cd


def network(name: str, grids: str | None = None) -> cd.Network:
    """``triangle``, ``cycle<nodes>``, ``lattice<side>``, ``star<nodes>``, or a grid in `grids`."""
    kind = name.rstrip("0123456789")
    size = int(name.removeprefix(kind) or 0)
    if kind == "triangle":
        return cd.models.triangle()
    if kind == "cycle":
        return cd.models.cycle(size)
    if kind == "lattice":
        path = sp.eye_array(size, k=1)
        return _oscillators(sp.kronsum(path, path))
    if kind == "star":
        leaves = np.arange(1, size)
        return _oscillators(sp.coo_array((np.ones(size - 1), (0 * leaves, leaves)), (size, size)))
    return cd.models.power_grid(grid_case(Path(grids or "."), name))


def _oscillators(edges: sp.sparray) -> cd.Network:
    """Oscillators drawn as those of `models.cycle`, on a graph given by one end of each edge."""
    random, edges = np.random.default_rng(0), sp.csr_array(edges)
    edges.eliminate_zeros()
    m, b = random.uniform(1, 2, edges.shape[0]), random.uniform(2, 3, edges.shape[0])
    edges.data = random.uniform(1, 2, edges.nnz)
    return cd.models.oscillators(m, b, edges + edges.T)


def grid_case(folder: Path, name: str) -> dict[str, np.ndarray]:
    """A MATPOWER case from two tables: (bus, rating in MW) and (from, to, reactance)."""
    buses, lines = (
        np.loadtxt(folder / f"{name}_{table}.csv", delimiter=",", skiprows=1)
        for table in ("buses", "lines")
    )
    machines = buses[buses[:, 1] > 0]
    bus, branch = np.ones((len(buses), 13)), np.ones((len(lines), 13))
    gen = np.ones((len(machines), 21))
    bus[:, 0], branch[:, [0, 1, 3]], gen[:, [0, 8]] = buses[:, 0], lines, machines
    return {"bus": bus, "branch": branch, "gen": gen}
