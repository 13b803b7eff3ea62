"""The networks that the benchmarks run on, by name."""

from pathlib import Path

import control as ct
import numpy as np
import scipy.sparse as sp

import control_dist as cd
from control_dist.network.network import network_from, parts_of
from control_dist.network.sampling import sampled

RING_OPTIMUM = 0.719032  # from the Riccati equations at 40 and at 80 nodes


def network(name: str, grids: str | None = None) -> cd.Network:
    """``triangle``, ``lattice<side>``, a grid in `grids`, or one of these and its number of nodes:
    ``cycle``, ``star``, ``ring``, ``continuous_ring`` and ``uneven_ring``.
    """
    kind = name.rstrip("0123456789")
    size = int(name.removeprefix(kind) or 0)
    if kind == "triangle":
        return cd.models.triangle()
    if kind == "cycle":
        return cd.models.cycle(size)
    if kind in ("ring", "continuous_ring"):
        return ring(size, 0.1 if kind == "ring" else 0)
    if kind == "uneven_ring":
        return ring(size, masses=np.random.default_rng(0).uniform(0.7, 1.3, size))
    if kind == "lattice":
        path = sp.eye_array(size, k=1)
        return _oscillators(sp.kronsum(path, path))
    if kind == "star":
        leaves = np.arange(1, size)
        return _oscillators(sp.coo_array((np.ones(size - 1), (0 * leaves, leaves)), (size, size)))
    return discrete(cd.models.power_grid(grid_case(Path(grids or "."), name)), 0.02)


def discrete(net: cd.Network, dt: float) -> cd.Network:
    """The network with each node sampled by itself, as a discrete plant in its own right."""
    return network_from(sampled(parts_of(net), dt, "zoh"))


def ring(count: int, dt: float = 0.1, masses: np.ndarray | None = None) -> cd.Network:
    """Undamped masses, ``m ẍ = −0.1 x + u + d − Σ (x − x_j)`` over both neighbours.

    Each has ``z = (x, ẋ, 3 u)``, and ``y = x`` with noise 0.1. With ``dt = 0.1`` and unit masses,
    the least H2 norm of any controller is `RING_OPTIMUM` times the root of `count`.
    """
    B = np.array([[0, 0, 0, 0], [1, 1, 0, 1]])  # from [v, d, noise, u]
    C, D = [[1, 0], [1, 0], [0, 1], [0, 0], [1, 0]], np.zeros((5, 4))  # to [w, z, y]
    D[3, 3], D[4, 2] = 3, 0.1
    one_way = sp.eye_array(count, k=1) + sp.eye_array(count, k=1 - count)

    def node(mass: float) -> ct.StateSpace:
        return ct.ss([[0, 1], [-0.1 / mass, 0]], B / mass, C, D)

    nodes = [node(1.0)] * count if masses is None else list(map(node, masses))
    net = cd.couple(nodes, one_way + one_way.T, nmeas=1, ncon=1, diffusive=True)
    # Holding the neighbours' positions makes the ring unstable, and that is the benchmark's plant.
    return discrete(net, dt) if dt else net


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
