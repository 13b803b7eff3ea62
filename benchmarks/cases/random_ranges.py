"""Random plants with one to four parameters, and a dense sweep that judges their margins.

The sweep closes each loop from its own matrices, and uses nothing of the package.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import control as ct
import numpy as np

import control_dist as cd

from .range_plants import single_loop

RATIONAL = [
    lambda p, q: p,
    lambda p, q: p,
    lambda p, q: p * q,
    lambda p, q: p**2,
    lambda p, q: 1 / p,
    lambda p, q: q / p,
    lambda p, q: 1 / (1 + p * p),
    lambda p, q: p / (p + q),
]
IRRATIONAL = [
    lambda p, q: np.exp(p),
    lambda p, q: math.sin(3 * p),
    lambda p, q: abs(p - 1.1),
    lambda p, q: p + 30 * np.exp(-(((p - 1.05) / 1e-3) ** 2)),
    lambda p, q: 30 if 1.03 < p < 1.031 else p,
]
SWEEP_POINTS = 2500


class RandomLoop(NamedTuple):
    """`matrix` gives the plant's ``[A B; C D]`` for a vector of parameters."""

    matrix: Callable
    ranges: np.ndarray
    K: ct.StateSpace
    rational: bool
    transfer: bool

    def plant(self):
        n = len(self.matrix(self.ranges[1])) - self.K.ninputs

        def network(p):
            M = self.matrix(p)
            G = ct.ss(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], self.K.dt)
            if self.transfer:
                below = np.poly(G.A)
                G = ct.tf(np.poly(G.A - G.B @ G.C) + (G.D.item() - 1) * below, below, G.dt)
            return single_loop(G)

        return cd.uncertain(network, p=self.ranges)

    def abscissas(self, points):
        """How far the least stable pole lies beyond the boundary, at each point."""
        M = np.array([self.matrix(point) for point in points])
        K = self.K
        n = M.shape[1] - K.ninputs
        A, B, C, D = M[:, :n, :n], M[:, :n, n:], M[:, n:, :n], M[:, n:, n:]
        states = np.concatenate([K.D @ C, np.tile(K.C, (len(M), 1, 1))], axis=2)
        u = np.linalg.solve(np.eye(K.noutputs) - K.D @ D, states)
        closed = np.concatenate([B @ u, K.B @ D @ u], axis=1)
        closed[:, :n, :n] += A
        closed[:, n:, :n] += K.B @ C
        closed[:, n:, n:] += K.A
        poles = np.linalg.eigvals(closed)
        return (abs(poles) - 1 if K.dt else poles.real).max(1)

    def contradiction(self, result):
        """What is wrong with a result of `robust_stability`, or None."""
        if result.worst and self.abscissas([result.worst["p"]])[0] < 0:
            return "the worst case is stable"
        if result.evidence != "certificate":
            return "a bound without a proof" if result.lower else None
        low, nominal, high = self.ranges
        count = round(SWEEP_POINTS ** (1 / len(low)))
        ends = nominal + result.lower * (np.array([low, high]) - nominal)
        grid = np.meshgrid(*np.linspace(*ends, count).T)
        points = np.reshape(grid, (len(low), -1)).T
        return "the certificate is wrong" if self.abscissas(points).max() >= 0 else None


def random_loop(seed):
    """A loop that is stable at its nominal values. One in five is not rational."""
    random = np.random.default_rng(seed)
    while True:
        loop = _drawn(random, rational=seed % 5 != 4)
        if loop.abscissas([loop.ranges[1]])[0] < 0:
            return loop


def _drawn(random, rational):
    count = random.integers(1, 5)
    n = random.integers(1, 6)
    transfer = random.random() < 0.2
    m = 1 if transfer else random.integers(1, 3)
    dt = random.choice([0, 0, 0.1])
    nominal = random.normal(size=(n + m, n + m))
    nominal[n:, n:] *= random.random() < 0.3
    poles = np.linalg.eigvals(nominal[:n, :n])
    nominal[:n, :n] -= (poles.real.max() + 10 ** random.uniform(-2, 0.3)) * np.eye(n)
    terms = []
    for k in [*range(count), *random.integers(0, count, random.integers(0, 2))]:
        laws = RATIONAL if rational or terms else IRRATIONAL
        left, right = random.normal(size=(2, n + m)) * (random.random((2, n + m)) < 0.6)
        change = 10 ** random.uniform(-1, 0) * np.outer(left, right)
        terms.append((laws[random.integers(len(laws))], k, random.integers(count), change))
    rate = dt or 10 ** random.uniform(-3, 3)
    units = np.append(10 ** random.uniform(-3, 3, n) if not transfer else np.ones(n), np.ones(m))

    def matrix(p):
        M = nominal + sum((law(p[i], p[j]) - law(1.0, 1.0)) * X for law, i, j, X in terms)
        M[:n] *= rate
        M[:n, :n] += bool(dt) * np.eye(n)
        return M * units / units[:, None]

    A, B, C, D = 0.4 * random.normal(size=(4, m, m))
    K = ct.ss(rate * (A - np.eye(m)) + bool(dt) * np.eye(m), rate * B, C, D, dt)
    below, above = random.uniform(0.1, 0.5, (2, count))
    return RandomLoop(
        matrix, np.array([1 - below, np.ones(count), 1 + above]), K, rational, transfer
    )
