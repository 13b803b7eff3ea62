"""Swing equations on random graphs, linearised by python-control and by hand."""

import control as ct
import numpy as np


def swing_grid(seed, losses=0.0):
    """The model from `control.linearize` and the exact one, from ``[load, u]`` to frequencies."""
    random = np.random.default_rng(seed)
    n = int(random.integers(3, 16))
    lines = np.zeros((n, n))
    for bus in range(1, n):
        lines[bus, random.integers(0, bus, 2)] = random.uniform(1, 8)
    lines += lines.T
    inertia = random.uniform(0.1, 2, n)
    damping = random.uniform(0.5, 2, n)
    angles = random.uniform(-0.3, 0.3, n)

    def flows(angle):
        across = angle[:, None] - angle
        return (lines * (np.sin(across) + losses * np.cos(across))).sum(1)

    def update(t, x, u, params):
        power = flows(angles) - flows(x[:n]) - damping * x[n:] - u[:n] + u[n:]
        return np.append(x[n:], power / inertia)

    inputs = [f"{name}[{k}]" for name in ("load", "u") for k in range(n)]
    grid = ct.nlsys(update, lambda t, x, u, params: x[n:], states=2 * n, inputs=inputs, outputs=n)
    model = ct.linearize(grid, np.append(angles, np.zeros(n)), np.zeros(2 * n), copy_names=True)
    across = angles[:, None] - angles
    stiffness = lines * (np.cos(across) - losses * np.sin(across))
    exact = model.copy()
    exact.A[n:, :n] = (stiffness - np.diag(stiffness.sum(1))) / inertia[:, None]
    return model, exact
