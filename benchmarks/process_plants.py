"""Plants as process and power engineers have them: two columns, a canal and two power systems."""

import control as ct
import numpy as np

import control_dist as cd
from control_dist.network.delays.dead_time import dead_time
from control_dist.network.tracking import tracking_plant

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
    return cd.partition(tracking_plant(dead_time(G, delays, **options)), G.noutputs, G.ninputs)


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
    G = dead_time(pools, np.hstack([dead, 0 * dead]))
    P = cd.lqg_plant(G, Q=G.C.T @ G.C, R=1e-6, V=4e-8, disturbances="offtake")
    return cd.partition(P, 8, 8)
