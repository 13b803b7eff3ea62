"""Plants with ranges, for the benchmarks and the tests."""

import control as ct
import numpy as np
from scipy.linalg import block_diag

import control_dist as cd

s = ct.tf("s")


def single_loop(G):
    """`G` alone, from `u` to `y`, as a network of one node."""
    return cd.Network([G], [[0]], G.noutputs, G.ninputs)


def tracking(G):
    return cd.partition(cd.tracking_plant(G), G.noutputs, G.ninputs)


def two_masses():
    """Two carts and a spring. The force is on the first, and the sensor on the second."""

    def carts(m1, m2, k):
        stiffness = k * np.array([[1, -1], [-1, 1]]) / [[m1], [m2]]
        A = np.block([[np.zeros((2, 2)), np.eye(2)], [-stiffness, np.zeros((2, 2))]])
        return tracking(ct.ss(A, [[0], [0], [1 / m1], [0]], [[0, 1, 0, 0]], 0))

    ranges = dict.fromkeys(["m1", "m2", "k"], (0.8, 1.2))
    return cd.uncertain(carts, **ranges), 100 * ((s + 1) / (0.001 * s + 1)) ** 3


def de_gaston():
    """De Gaston and Safonov's loop, with an uncertain gain and two uncertain poles."""

    def loop(a, b, c):
        poles = [0, -10, -4 - 0.2 * b, -6 - 0.3 * c]
        return tracking(ct.tf(800 * (1 + 0.1 * a) * np.array([1, 2]), np.poly(poles)))

    return cd.uncertain(loop, a=(-1, 1), b=(-1, 1), c=(-1, 1)), 1


def island(radius=0.01):
    """After Ackermann: unstable only within `radius` of ``p = q = 1``."""

    def loop(p, q):
        last = 6 * (p + q) + 2 * p * q + radius**2
        return tracking(ct.tf(1, [1, p + q + 1, p + q + 3, last]))

    return cd.uncertain(loop, p=(0.3, 2.5), q=(0, 1.7)), 1


MOTOR = {
    "R": (1.2, 2.8),
    "L": (0.3, 0.7),
    "k": (0.012, 0.015, 0.019),
    "b": (0.1, 0.3),
    "J": (0.016, 0.024),
}


def motor():
    """A DC motor from its voltage to its speed. Its `z` is the speed, and its `d` the set-point."""

    def speed(R, L, k, b, J):
        G = ct.ss(ct.tf(k, [J * L, J * R + L * b, k * k + R * b]))
        B = np.hstack([0 * G.B, G.B])
        P = ct.ss(G.A, B, np.vstack([G.C, -G.C]), [[0, 0], [1, 0]])
        return cd.Network([P], [[0]], 1, 1)

    return cd.uncertain(speed, **MOTOR)


FARADS = 1e-3 * np.array([2.2, 1.9, 1.7, 2.5, 2, 3, 2.1, 1.8])
HENRIES = 1e-3 * np.array([1.8, 2, 2.2, 3, 1.2, 2.5, 2, 1.6])
OHMS = np.array([0.2, 0.3, 0.1, 0.5, 0.4, 0.6, 0.2, 0.3])
LINE_ENDS = np.array([[0, 0, 2, 1, 3, 0, 4, 5, 6, 4], [1, 2, 3, 3, 4, 5, 5, 6, 7, 7]])
SIEMENS = np.array([20, 14, 17, 25, 12, 10, 12, 17, 20, 11])


def microgrid():
    """Eight converters at 48 V, with loads of constant power and ten lines that may open."""
    incidence = np.eye(8)[LINE_ENDS[0]] - np.eye(8)[LINE_ENDS[1]]
    voltages = np.eye(16)[::2]
    B = np.hstack([-voltages.T / FARADS, np.eye(16)[1::2].T / HENRIES])
    units = block_diag(
        *([[0, 1 / C], [-1 / L, -R / L]] for C, L, R in zip(FARADS, HENRIES, OHMS, strict=True))
    )
    own = {"states": 2, "disturbances": 1, "controls": 1, "performance": 1, "measurements": 2}

    def grid(closed, load):
        conductance = incidence.T * (closed * SIEMENS) @ incidence - np.diag(load) / 48**2
        A = units - voltages.T / FARADS @ conductance @ voltages
        P = ct.ss(A, B, np.vstack([voltages, np.eye(16)]), 0)
        return cd.partition(P, 16, 8, **{kind: [count] * 8 for kind, count in own.items()})

    return cd.uncertain(grid, closed=(np.zeros(10), 1), load=(np.zeros(8), 1000))


def microgrid_by_hand():
    """PI control of each voltage, with the current fed back for damping."""
    gains = 1500 * HENRIES + 0.3
    return ct.append(*(ct.ss(0, [[1, 0]], -5000, [[-20, -gain]]) for gain in gains))


def drone(low=0.09, high=8):
    """One mode of a formation, for each eigenvalue of its graph's Laplacian."""

    def mode(eigenvalue):
        return single_loop(ct.tf(eigenvalue, [0.3, 1, 0, 0]))

    return cd.uncertain(mode, eigenvalue=(low, high))


def formation(graph):
    """Drones on a graph. Each measures the sum of its distances to its neighbours."""
    A = [[0, 1, 0], [0, 0, 1], [0, 0, -1 / 0.3]]
    node = ct.ss(A, [[0, 0], [0, 0], [0, 1 / 0.3]], [[1, 0, 0], [0, 0, 0]], [[0, 0], [-1, 0]])
    return cd.couple([node] * len(graph), graph, nmeas=1, ncon=1, diffusive=True)


def lattice(side):
    """The adjacency matrix of a square lattice."""
    path = np.eye(side, k=1) + np.eye(side, k=-1)
    return np.kron(path, np.eye(side)) + np.kron(np.eye(side), path)


def lead_stage(gain, lead):
    return ct.tf([-gain * lead, -gain], [0.05, 1])
