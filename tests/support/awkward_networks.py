"""Seeded networks whose time scales lie far apart, in plain units and in awkward ones."""

from typing import NamedTuple

import control as ct
import numpy as np
import scipy.linalg as la

import control_dist as cd

KINDS = "cascade", "light drag", "stiff", "fast sampling"


class Awkward(NamedTuple):
    """`net` is `plain` with each state rescaled, so a controller gives both the same norm.

    `continuous` is the network that was sampled fast, if any. Nodes that are not `coupled` can
    reach the centralized optimum.
    """

    kind: str
    net: cd.Network
    plain: cd.Network
    continuous: cd.Network | None
    coupled: bool


def _node(random, kind):
    """A node's `A`. Its control enters the last state, and the first is measured."""
    n = random.integers(1, 4)
    if kind == "cascade":
        return 10 ** random.uniform(-1.5, 1.5, (n, 1)) * (np.eye(n, k=1) - np.eye(n))
    if kind == "light drag":
        drag = 10 ** random.uniform(-5, -1, n + 1) * (random.random(n + 1) < 0.6)
        return 10 ** random.uniform(-1, 1, (n + 1, 1)) * np.eye(n + 1, k=1) - np.diag(drag)
    A = np.eye(n, k=1)
    A[-1] = -np.poly(-(10 ** random.uniform(-1, 0.5, n)))[:0:-1]
    A[-1, -1] *= random.choice([1, 0.3, -0.3] if kind == "fast sampling" else [1, 1, 0.5])
    if kind == "stiff":  # behind a fast actuator
        A = la.block_diag(A, -(10 ** random.uniform(3, 8)))
        A[-2, -1] = 1
    return A


def awkward_network(seed):
    """One to four nodes, each with a control that costs something and a noisy sensor."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    count = random.integers(2 if kind == "cascade" else 1, 5)
    blocks = [_node(random, kind) for _ in range(count)]
    A, sizes = la.block_diag(*blocks), np.array([len(block) for block in blocks])
    n, last = len(A), np.cumsum(sizes) - 1
    first, forced = last - sizes + 1, last - (kind == "stiff")
    each = np.eye(n)
    B_u = each[:, last] * (-np.diag(A)[last] if kind in ("cascade", "stiff") else 1)
    coupled = count > 1 and (kind == "cascade" or random.random() < 0.7)
    for node in range(1, count * coupled):
        gain = 10 ** random.uniform(-1, 1 if kind == "cascade" else 0.3)
        A[forced[node], first[node - 1]] += gain * (
            B_u[last[node], node] if kind == "cascade" else 1
        )
        if kind != "cascade":  # a spring
            A[forced[node - 1], first[node]] += gain
            A[forced[node - 1 : node + 1], first[node - 1 : node + 1]] -= gain
    B_d = each if random.random() < 0.5 else each[:, forced]
    C_z = each if random.random() < 0.5 else each[first]
    effort, noise = 10 ** random.uniform(-2, 1, 2)
    B = np.hstack([B_d, np.zeros((n, count)), B_u])
    C = np.vstack([C_z, np.zeros((count, n)), each[first]])
    D = la.block_diag(0 * C_z @ B_d, np.kron([[0, effort], [noise, 0]], np.eye(count)))
    dt = 10 ** random.uniform(-6, -3) * (kind == "fast sampling")
    if kind in KINDS[:2] and random.random() < 0.4:
        dt = 10 ** random.uniform(-2, -1) / abs(A).max() ** 0.5

    def network(units, dt):
        P = ct.ss(A * units / units[:, None], B / units[:, None], C * units, D)
        lists = {"states": sizes.tolist(), "controls": [1] * count, "measurements": [1] * count}
        net = cd.partition(P, count, count, **lists)
        return net.sample_locally(dt) if dt else net

    units, ones = 10 ** (random.uniform(-6, 6, n) * random.choice([0, 0.5, 1, 1])), np.ones(n)
    continuous = network(ones, 0) if kind == "fast sampling" else None
    return Awkward(kind, network(units, dt), network(ones, dt), continuous, coupled)
