"""Mixed-sensitivity problems whose plants have poles on the stability boundary."""

import warnings

import control as ct
import numpy as np

s = ct.tf("s")
_POLES = (
    lambda p: p * (p + 0.12),
    lambda p: p,
    lambda p: p**2,
    lambda p: p**2 + 1,
    lambda p: p * (p**2 + 4),
    lambda p: p**2 * (p + 3),
    lambda p: p**3,
    lambda p: p * (p - 0.5),
)


def marginal_plant(seed):
    """A plant of `control.augw` in random units, and its twin with the poles moved by 1e-6.

    The twin is regular and in plain units, and has almost the same optimum.
    """
    random = np.random.default_rng(seed)
    gain, bandwidth = 10 ** random.uniform(-1, 1.5, 2)
    floor, effort = 10 ** random.uniform(-8, -2), 10 ** random.uniform(-2, 0)
    error = (s / 1.5 + bandwidth) / (s + bandwidth * floor)
    roll_off = (s + 3 * bandwidth) / (0.01 * s + 6 * bandwidth) if random.random() < 0.3 else None
    dt = 10 ** random.uniform(-3, -1) / max(bandwidth, 1) if random.random() < 0.5 else 0
    plants = []
    for shift in (0, 1e-6):
        G = gain / _POLES[seed % len(_POLES)](s + shift)
        with warnings.catch_warnings(action="ignore"):  # augw uses a deprecated function
            P = ct.augw(G, error, ct.tf(effort, 1), roll_off)
        plants.append(ct.c2d(P, dt) if dt else P)
    P, twin = plants
    x = 10 ** (random.uniform(-6, 6, P.nstates) * random.integers(2))
    rate = 1 if dt else 10 ** (random.uniform(-6, 6) * random.integers(2))
    A, B = rate * P.A * x / x[:, None], rate * P.B / x[:, None]
    return ct.ss(A, B, P.C * x, P.D, dt), twin
