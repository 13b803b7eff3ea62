"""Benchmark grids as networks, and a judge of stabilisers apart from the package."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import control_dist as cd

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data" / "power"
WASHOUT = 10.0  # seconds
# A pole this near zero, in rad/s, is a drifting angle or an idle integrator, and has no damping.
ZERO = 1e-7


class Grid(NamedTuple):
    """``E ẋ = A x + B u``, where `u` enters the equations `driven` and `y` is the `measured`."""

    E: np.ndarray
    A: sp.csr_array
    driven: np.ndarray
    measured: np.ndarray
    names: list[str] | None = None


def read_grids(name: str, folder: Path = FOLDER) -> list[Grid]:
    """Each operating point of a grid, without its own stabilisers."""
    if name == "bips07_3078":
        return [_brazil(scipy.io.loadmat(folder / f"{name}.mat"))]
    data = np.load(folder / f"{name}.npz")
    if "A" in data:
        return [
            Grid(data["E"], sp.csr_array(A), data["driven"], data["measured"]) for A in data["A"]
        ]
    A = sp.csr_array((data["val"], (data["row"], data["col"])), 2 * data["E"].shape)
    speeds = data["omega"][data["exc_gen"]]
    return [Grid(data["E"], A, data["vi"], speeds, data["names"].tolist())]


def _brazil(data: dict[str, Any]) -> Grid:
    """Each machine lists its speed, its angle, and later its stabiliser's signal and reference."""
    names = [" ".join(name.split()) for name in data["name"]]
    angles = np.flatnonzero([name.startswith("DELT ") for name in names])
    # The equation of each installed stabiliser's signal becomes 0 = −signal.
    cut = np.isin(np.arange(len(names)), angles + 7).astype(float)
    A = sp.diags_array(1 - cut) @ sp.csr_array(data["A"]) - sp.diags_array(cut)
    return Grid(data["E"].diagonal(), sp.csr_array(A), angles + 8, angles - 1, names)


def as_network(grid: Grid, **assignment: Any) -> cd.Network:
    """The grid with a node for each stabiliser. Torques disturb it, and speeds are weighted."""
    identity = sp.eye_array(len(grid.E), format="csr")
    B = identity[:, np.append(grid.measured, grid.driven)]
    C = identity[np.tile(grid.measured, 2)]
    count = len(grid.driven)
    labels = {"states": grid.names} if grid.names else None
    return cd.partition((grid.A, B, C, 0), count, count, E=grid.E, labels=labels, **assignment)


def as_networks(grids: list[Grid]) -> list[cd.Network]:
    """The operating points, all with the nodes of the first."""
    first = as_network(grids[0])
    return [first, *(as_network(grid, **first.assignment) for grid in grids[1:])]


def state_matrices(grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Dense `A`, `B` and `C` from `u` to `y`, with the algebraic variables eliminated."""
    states = np.flatnonzero(grid.E)
    algebraic = np.flatnonzero(grid.E == 0)
    identity = sp.eye_array(len(grid.E), format="csr")
    known = sp.hstack([grid.A[:, states], identity[:, grid.driven]], format="csr")
    constraints = splu(sp.csc_array(grid.A[algebraic][:, algebraic]))
    solved = constraints.solve(known[algebraic].toarray())
    both = (known[states] - grid.A[states][:, algebraic] @ solved) / grid.E[states, None]
    C = identity[grid.measured][:, states].toarray()
    return both[:, : len(states)], both[:, len(states) :], C


def closed_poles(grid: Grid, settings: dict[int, dict[str, float]]) -> np.ndarray:
    """All poles but those at zero, under a washout and two lead-lag stages at some machines."""
    A, B, C = state_matrices(grid)
    size = len(A) + 3 * len(settings)
    closed = la.block_diag(A, np.zeros((size - len(A),) * 2))
    state = len(A)
    for machine, values in settings.items():
        signal = np.append(C[machine], np.zeros(size - len(A)))
        stages = [(WASHOUT, 0.0, WASHOUT)]
        stages += [(values[f"lead{k}"], 1.0, values[f"lag{k}"]) for k in (1, 2)]
        # Each stage is (lead s + constant) / (lag s + 1), whose state is its lagged input.
        for lead, constant, lag in stages:
            closed[state] = signal / lag
            closed[state, state] -= 1 / lag
            signal = lead * closed[state]
            signal[state] += constant
            state += 1
        closed[: len(A)] += values["gain"] * np.outer(B[:, machine], signal)
    poles = la.eigvals(closed, overwrite_a=True)
    return poles[abs(poles) > ZERO]


def least_damping(poles: np.ndarray, low: float = 0.0, high: float = np.inf) -> float:
    """The least damping ratio among the poles whose natural frequencies lie in this band."""
    inside = poles[(low <= abs(poles)) & (abs(poles) <= high)]
    return float((-inside.real / abs(inside)).min())
