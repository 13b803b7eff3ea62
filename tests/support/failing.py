"""Loops with failures that matter, and each failure's loop by plain dense algebra."""

import control as ct
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from networks import ring
from random_networks import interconnected, random_widths, stacked

import control_dist as cd


def worst_growth(system):
    poles = np.linalg.eigvals(system.A)
    return (abs(poles) - 1 if system.dt else poles.real).max()


def lyapunov_norm(system):
    A, B, C, D = system.A, system.B, system.C, system.D
    if worst_growth(system) >= 0:
        return np.inf
    if system.dt:
        return np.sqrt(np.trace(C @ la.solve_discrete_lyapunov(A, B @ B.T) @ C.T + D @ D.T))
    return np.sqrt(np.trace(C @ la.solve_continuous_lyapunov(A, -B @ B.T) @ C.T))


def by_hand(K, links=(), nodes=()):
    """The dense controller in which nobody reads the lost messages, and the dead nodes are mute."""
    widths, systems, sizes = K.widths.toarray(), [], []
    for i, node in enumerate(K.subsystems):
        matrix, n = stacked(node), node.nstates
        senders = np.repeat(np.arange(K.nnodes), widths[i])
        matrix[:, n + np.flatnonzero([(i, j) in links for j in senders])] = 0
        if i in nodes:
            matrix, n = np.zeros(node.shape), 0
        systems.append(ct.ss(matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:], K.dt))
        sizes.append((n, node.ninputs - len(senders), 0, node.noutputs - widths[:, i].sum(), 0))
    return interconnected(systems, widths, sizes)


def random_loop(seed, count=4, spread=0):
    """A plant and a controller with algebraic loops, whose intact loop is only just stable.

    Also the same plant with its states rescaled by up to ``10**spread``, and its time by half that.
    """
    random = np.random.default_rng(seed)
    dt, widths = 0.1 * (seed % 2), random_widths(random, count)
    # The controls are a sample or an integration away from the outputs, so the norm is finite.
    A = random.normal(size=(2 * count, 2 * count)) * (random.random((2 * count, 2 * count)) < 0.5)
    A += 3 * np.kron(np.diag(random.random(count)), [[0, 1], [-1, 0]])
    B, C = (np.vstack([np.kron(np.eye(count), random.normal(size=2)) for _ in "12"]) for _ in "BC")
    shapes = zip(2 + widths.sum(0), 2 + widths.sum(1), strict=True)
    blocks = [0.5 * random.normal(size=shape) for shape in shapes]
    own = 10 ** random.uniform(-2, 0)

    def pair(damping, units=1.0, rate=1.0):
        def slowed(matrix, n):
            matrix = matrix.copy()
            matrix[:n] *= 1 / damping if dt else rate
            matrix[:n, :n] -= (not dt) * rate * damping * np.eye(n)
            return ct.ss(matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:], dt)

        T = np.diag(units * np.ones(2 * count))
        whole = np.block([[T @ A @ la.inv(T), T @ B.T], [C @ la.inv(T), 0 * A]])
        each = {"states": [2] * count} | dict.fromkeys(
            ("disturbances", "controls", "performance", "measurements"), [1] * count
        )
        net = cd.partition(slowed(whole, 2 * count), count, count, **each)
        return net, cd.Controller([slowed(block, 1) for block in blocks], widths > 0, widths=widths)

    P, K = map(ct.ss, pair(1.0))
    poles = np.linalg.eigvals(P.lft(K).A)
    damping = abs(poles).max() * (1 + own / 10) if dt else 1 + poles.real.max() + own / 10
    units = 10 ** random.uniform(-spread, spread, 2 * count)
    rate = 1.0 if dt else 10 ** random.uniform(-spread / 2, spread / 2)
    return pair(damping), pair(damping, units, rate), rate


def ring_with_a_fatal_link(count, node):
    """Damped masses, one of which would be pushed away but for what it hears from the next."""
    lead = np.array([[0.3, 0, 0, 1], [0, 0, 0, 1], [0, 0, 0, 1], [7, -0.1, -0.1, -10]])
    blocks = [lead.copy() for _ in range(count)]
    # The next node returns this one's own message, which cancels a positive gain.
    blocks[node][3, 2:] = -20, 10
    blocks[node + 1][1] = 0, 1, 0, 0
    systems = [ct.ss(M[:1, :1], M[:1, 1:], M[1:, :1], M[1:, 1:], 0.1) for M in blocks]
    one_way = sp.eye_array(count, k=1) + sp.eye_array(count, k=1 - count)
    return ring(count), cd.Controller(systems, one_way + one_way.T)
