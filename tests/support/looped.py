"""A stable network whose algebraic loop runs through every node."""

import control as ct
import numpy as np

from control_dist.network.network import Network


def looped_ring(count, dt, seed=0, nmeas=0, ncon=0):
    """A ring of random nodes. In continuous time no input feeds through to an output."""
    rng, nodes = np.random.default_rng(seed), []
    for _ in range(count):
        A = 0.15 * rng.normal(size=(2, 2)) + (0.2 if dt else -1) * np.eye(2)
        B, C = rng.normal(size=(2, 3 + ncon)), rng.normal(size=(3 + nmeas, 2))
        D = rng.uniform(-0.3, 0.3, (3 + nmeas, 3 + ncon))
        B[:, :2] *= 0.05
        D[:, 2:] *= bool(dt)
        nodes.append(ct.ss(A, B, C, D, dt))
    ring = np.roll(np.eye(count), 1, 0)
    return Network(nodes, ring + ring.T, nmeas, ncon)
