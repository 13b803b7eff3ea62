"""Small networks and controllers for the tests of tuning."""

import control as ct
import numpy as np

from control_dist import Controller, Network

RING = 1 - np.eye(3)


def weak_controller(dt, seed=0, linked=True):
    """Three small random controllers. In continuous time `y` only drives their states."""
    rng, size, nodes = np.random.default_rng(seed), 3 if linked else 1, []
    for _ in range(3):
        A, B, C, D = (
            0.1 * rng.normal(size=shape) for shape in [(2, 2), (2, size), (size, 2), (size, size)]
        )
        D[:, -1] *= bool(dt)
        nodes.append(ct.ss(A - (not dt) * np.eye(2), B, C, D, dt))
    return Controller(nodes, RING * linked)


def noisy_ring(dt):
    """Three coupled lags with noisy sensors and costly controls."""
    D = np.zeros((5, 5))
    D[3, 4] = D[4, 3] = 0.3
    D[4, 4] = 0.2
    C = [[1], [1], [1], [0], [1]]
    nodes = [ct.ss(pole - (not dt), [[0.15, 0.1, 1, 0, 1]], C, D, dt) for pole in (0.5, 0.2, 0.6)]
    return Network(nodes, RING, 1, 1)


def true_norm(net, K):
    return ct.norm(ct.ss(net).lft(ct.ss(K)), 2)


def passes_messages_through(K):
    sizes = zip(K.subsystems, K.widths.sum(0), K.widths.sum(1), strict=True)
    return any(node.D[:sent, :received].any() for node, sent, received in sizes)
