"""Random stable grids as `control.linearize` gives them, with its error in the common angle."""

from collections.abc import Iterator
from itertools import count, islice

import control as ct
import numpy as np

import control_dist as cd
from control_dist import goals


def grid(seed: int) -> ct.StateSpace:
    """Machines or inverters on lines that may lose power, from ``[load, u]`` to the frequencies.

    Every other grid also has a voltage at each bus, which droops with its reactive power.
    """
    random = np.random.default_rng(seed)
    n = int(random.integers(3, 21))
    lines = np.zeros((n, n))
    for bus in range(1, n):
        lines[bus, random.integers(0, bus, 2)] = 10 ** random.uniform(0, 1.3)
    lines += lines.T
    inertia = 10 ** random.uniform(-1.5, 0.5, n)
    damping = random.uniform(0.3, 3, n)
    losses = random.choice([0, 0.1, 0.3, -0.1])
    speed = random.choice([1, 100 * np.pi])
    droop = 0.02 * (seed % 2)
    rest = np.r_[random.uniform(-0.5, 0.5, n) + random.uniform(-3, 3), np.zeros(n), np.ones(n)]

    def powers(x: np.ndarray) -> np.ndarray:
        phasor = x[2 * n :] * np.exp(1j * x[:n])
        return phasor * np.conj((losses - 1j) * (lines.sum(1) * phasor - lines @ phasor))

    def update(t: float, x: np.ndarray, u: np.ndarray, params: dict) -> np.ndarray:
        surplus = powers(rest) - powers(x)
        frequency = x[n : 2 * n]
        torque = surplus.real - speed**0.5 * damping * frequency - u[:n] + u[n:]
        return np.r_[speed * frequency, torque / inertia, 1 - x[2 * n :] + droop * surplus.imag]

    inputs = [f"{name}[{k}]" for name in ("load", "u") for k in range(n)]
    model = ct.nlsys(
        update, lambda t, x, u, p: x[n : 2 * n], states=3 * n, inputs=inputs, outputs=n
    )
    return ct.linearize(model, rest, np.zeros(2 * n), copy_names=True)


def stable_grids(number: int) -> Iterator[ct.StateSpace]:
    """Those in which every mode but the common angle decays."""
    grids = map(grid, count())
    return islice((G for G in grids if np.sort(G.poles().real)[-2] < -1e-3), number)


def is_accepted(G: ct.StateSpace) -> bool:
    """Whether the grid is called stable without a controller, and a design for it is made."""
    n = G.noutputs
    weights = [0] * n + [1] * n + [0] * n
    net = cd.partition(cd.lqg_plant(G, Q=weights, R=0.1, V=1e-4, disturbances="load"), n, n)
    report = cd.assess(net, np.zeros((n, n)), [goals.H2(), goals.Poles(decay=9e-4)])
    try:
        cd.h2syn(net, structure="centralized", allow_drift=True)
        cd.h2tune(net, start=np.zeros((n, n)), order=1, allow_drift=True, time_limit=0.05)
    except cd.SynthesisError:
        return False
    return bool(np.isfinite(report[0].value)) and report[1].met
