"""Plants as engineers have them: columns, a canal, power systems, a platoon."""

from pathlib import Path

import control as ct
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import control_dist as cd

# Each entry is a gain, a lag and a dead time, in minutes.
_COLUMNS = {
    "wood_berry": [[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]],
    "ogunnaike_ray": [
        [(0.66, 6.7, 2.6), (-0.61, 8.64, 3.5), (-0.0049, 9.06, 1)],
        [(1.11, 3.25, 6.5), (-2.36, 5, 3), (-0.01, 7.09, 1.2)],
        [(-34.68 / 50, 8.15, 9.2), (46.2 / 50, 10.9, 9.4), (0.87 / 50, 18.8, 1)],
    ],
}
COLUMNS = tuple(_COLUMNS)


def column_model(name: str) -> tuple[ct.TransferFunction, np.ndarray]:
    """The transfer matrix of one of `COLUMNS` without its dead times, and those."""
    rows = _COLUMNS[name]
    numerators = [[[gain] for gain, _, _ in row] for row in rows]
    denominators = [[[lag, 1] for _, lag, _ in row] for row in rows]
    if name == "ogunnaike_ray":
        numerators[2][2] = np.polymul(numerators[2][2], [11.61, 1])
        denominators[2][2] = np.polymul(denominators[2][2], [3.89, 1])
    return ct.tf(numerators, denominators), np.array(rows)[:, :, 2]


def column(name: str, **options: float) -> cd.Network:
    """The column with set-points, and a node for each loop. `options` go to `dead_time`."""
    G, delays = column_model(name)
    return cd.partition(
        cd.tracking_plant(cd.dead_time(G, delays, **options)), G.noutputs, G.ninputs
    )


def with_exact_dead_times(name: str, K: ct.LTI) -> tuple[float, float]:
    """The root ISE of a column's set-point steps under `K`, and its peak sensitivity.

    Both come from the frequency response, so no approximant takes part. Stability is not checked.
    """
    G, delays = column_model(name)
    omega = np.append(np.geomspace(1e-6, 0.01, 300), np.arange(0.011, 30, 0.002))
    s = 1j * omega
    loop = np.einsum("ijw,jkw->wik", G(s) * np.exp(-delays[..., None] * s), K(s))
    S = np.linalg.inv(np.eye(len(delays)) + loop)
    # Parseval's theorem. Beyond the last frequency S is the identity.
    squares = np.trapezoid((abs(S) ** 2).sum((1, 2)) / omega**2, omega) + len(delays) / omega[-1]
    return float(np.sqrt(squares / np.pi)), float(np.linalg.norm(S, 2, axis=(1, 2)).max())


def long_canal() -> cd.Network:
    """Eight pools, sampled each minute, each with a gate upstream and an offtake.

    The offtakes keep their unit, and so have the variance 1. The sensors' is lowered with it, from
    4e-6 beside 100, which leaves the best controller as it is and divides its norm by 10.
    """
    area = np.array([6492, 2478, 6084, 5658, 7650, 22414, 11942, 43806])
    dead = np.diag([4, 3, 5, 8, 6, 16, 12, 25])
    flows = np.hstack([np.eye(8) - np.eye(8, k=1), -np.eye(8)]) / area[:, None]
    gates, offtakes, levels = (
        [f"{k}[{i}]" for i in range(8)] for k in ("gate", "offtake", "level")
    )
    pools = ct.ss(
        np.eye(8), flows, np.eye(8), 0, 1, inputs=gates + offtakes, outputs=levels, states=levels
    )
    G = cd.dead_time(pools, np.hstack([dead, 0 * dead]))
    P = cd.lqg_plant(G, Q=G.C.T @ G.C, R=1e-6, V=4e-8, disturbances="offtake")
    return cd.partition(P, 8, 8)


def power_matrices(path: Path) -> tuple[np.ndarray, list[tuple[sp.csr_array, ...]]]:
    """The diagonal of E, and ``(A, B, C, D)`` at each operating point of a stored power system.

    `d` is a torque on each machine, and `u` adds to each exciter's voltage reference. `z` is each
    speed less that of the centre of inertia, and then ``0.01 u``. `y` is the speed of the machine
    that each control drives.
    """
    with np.load(path) as case:
        E, points, shares = case["E"], case["A"], case["inertia"] / case["inertia"].sum()
        pick = sp.eye_array(len(E), format="csr")
        speeds, exciters, sensors = (pick[case[key]] for key in ("speeds", "driven", "measured"))
    machines, controls = speeds.shape[0], exciters.shape[0]
    relative = sp.csr_array(np.eye(machines) - shares) @ speeds
    B = sp.vstack([speeds, exciters], format="csr").T
    C = sp.vstack([relative, sp.csr_array(exciters.shape), sensors], format="csr")
    D = sp.diags_array(np.repeat([0, 0.01], [machines, controls]), shape=(C.shape[0], B.shape[1]))
    return E, [(sp.csr_array(A), B, C, D) for A in points]


def descriptor_error(net: cd.Network, E: np.ndarray, P: tuple, omega: list[float]) -> float:
    """The largest relative error of a reduced model's response, at the frequencies `omega`."""
    A, B, C, D = P
    errors = []
    for s in 1j * np.asarray(omega):
        truth = C @ splu(sp.csc_array(s * sp.diags_array(E) - A)).solve(B.toarray() + 0j) + D
        reduced = net.C @ np.linalg.solve(s * np.eye(net.nstates) - net.A, net.B) + net.D
        errors.append(np.linalg.norm(reduced - truth) / np.linalg.norm(truth))
    return max(errors)


def platoon(cars: int, lag: float = 0.5, gap: float = 0.3, dt: float = 0.1) -> cd.Network:
    """Cars that keep a time `gap` to the one ahead, sampled exactly, with a node for each.

    A car's states are its spacing error, the speed of the car ahead less its own, and its
    acceleration, which follows `u` with a `lag`. It measures all three, with noise 0.05. The first
    `d` is the acceleration of the ``leader``. `z` is ``spacing[i]``, which is 3 times that error,
    ``command[i]`` and ``acceleration[i]``, car by car. Each car is linked to the one ahead.
    """
    # Exact sampling keeps the chain, since no acceleration depends on another car.
    car = [[0, 1, -gap], [0, 0, -1], [0, 0, -1 / lag]]
    A = np.kron(np.eye(2), car)
    A[4, 2] = 1
    B = np.zeros((6, 3))
    B[[1, 2, 5], [0, 1, 2]] = 1, 1 / lag, 1 / lag
    pair = ct.ss(A, B, np.eye(6), 0).sample(dt)
    own, ahead, n = sp.eye_array(cars), sp.eye_array(cars, k=-1), 3 * cars
    A = sp.kron(own, pair.A[3:, 3:]) + sp.kron(ahead, pair.A[3:, :3])
    from_u = sp.kron(own, pair.B[3:, 2:]) + sp.kron(ahead, pair.B[3:, 1:2])
    from_leader = sp.kron(sp.eye_array(cars, 1), pair.B[:3, :1])
    whole = sp.block_array(
        [
            [A, from_leader, None, from_u],
            [sp.kron(own, np.diag([3, 0, 1])), None, None, sp.kron(own, [[0], [1], [0]])],
            [sp.eye_array(n), None, 0.05 * sp.eye_array(n), None],
        ],
        format="csr",
    )
    three = [3] * cars
    net = cd.partition(
        (whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:]),
        n,
        cars,
        states=three,
        disturbances=[4, *three[1:]],
        controls=[1] * cars,
        performance=three,
        measurements=three,
        dt=dt,
    )
    names = "spacing", "command", "acceleration"
    net.update_names(
        inputs=["leader", *(f"noise[{k}]" for k in range(n)), *(f"u[{k}]" for k in range(cars))],
        outputs=[f"{name}[{k}]" for k in range(cars) for name in names]
        + [f"y[{k}]" for k in range(n)],
    )
    return net
