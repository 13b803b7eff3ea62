"""Seeded plants on which dense solvers go wrong: cascades, chains, non-normal and badly scaled."""

import control as ct
import numpy as np
import scipy.linalg as la

KINDS = "triangular", "nearly triangular", "non-normal", "chain", "stiff", "badly scaled"


def _stable_poles(random, n, discrete):
    if discrete:
        return random.uniform(-0.95, 0.95, n) * random.choice([0, 1, 1])
    return -(10 ** random.uniform(-1, 1, n))


def _dynamics(random, kind, n, discrete):
    """A matrix that is stable as a rule, unless it is a chain of integrators."""
    poles, gain = _stable_poles(random, n, discrete), 10 ** random.uniform(-1, 1)
    if random.random() < 0.3:
        poles[:] = poles[0]
    forward = np.eye(n, k=-1) if random.random() < 0.5 else np.tril(random.normal(size=(n, n)), -1)
    A = np.diag(poles) + gain * forward
    if kind == "nearly triangular":
        A += 10 ** random.uniform(-30, -5) * random.choice([-1, 1]) * forward.T
    elif kind == "non-normal":
        turn = la.qr(random.normal(size=(n, n)))[0]
        A = turn @ A @ turn.T
    elif kind == "chain":
        A = 10 ** random.uniform(-2, 0) * np.eye(n, k=-1) + discrete * np.eye(n)
    elif kind == "stiff":
        rates = 10 ** (random.uniform(-7, 0, n) if discrete else random.uniform(-5, 7, n))
        A = rates[:, None] * (random.uniform(-0.9, 0.9, (n, n)) / n - np.eye(n))
        A += discrete * np.eye(n)
    elif kind == "badly scaled":
        A = random.normal(size=(n, n)) * (random.random((n, n)) < 0.5) + np.diag(poles)
        poles, gap = la.eigvals(A), 10 ** random.uniform(-4, -0.5)
        if discrete:
            A *= (1 - gap) / max(abs(poles).max(), 0.5)
        else:
            A -= (poles.real.max() + gap) * np.eye(n)
    return A


def _ports(random, n, end):
    """Columns by which signals enter: at one end, at every state, or mixed."""
    choices = np.eye(n)[:, [end]], np.eye(n), random.normal(size=(n, random.integers(1, 3)))
    return choices[random.integers(3)]


def _disguised(random, kind, A, B, C, D, discrete):
    """The system with its states in another order, and often in other units."""
    n = len(A)
    order = random.permutation(n) if random.random() < 0.5 else np.arange(n)
    decades = 8 if kind == "badly scaled" else random.choice([0, 0, 4])
    units = 10 ** random.uniform(-decades, decades, n)
    A = A[np.ix_(order, order)] * units / units[:, None]
    return ct.ss(A, B[order] / units[:, None], C[:, order] * units, D, int(discrete))


def _start(seed, most_states):
    random = np.random.default_rng(seed)
    kind, discrete = KINDS[seed % len(KINDS)], bool(seed // len(KINDS) % 2)
    n = int(random.integers(2, most_states + 1))
    return random, kind, discrete, n, _dynamics(random, kind, n, discrete)


def hard_system(seed, most_states=14):
    """A system whose norm is wanted. About one in ten is unstable."""
    random, kind, discrete, n, A = _start(seed, most_states)
    if kind == "chain":  # closed by a gain that puts all its poles near one point
        step = A[1, 0]
        A[0] -= step * np.poly(-random.uniform(0.5, 1) - 0.1 * random.random(n))[1:]
    if random.random() < 0.1:
        A = A * 1.3 if discrete else A + 0.3 * np.eye(n)
    B, C = _ports(random, n, 0), _ports(random, n, -1).T
    D = random.normal(size=(len(C), B.shape[1])) * discrete * random.integers(2)
    return _disguised(random, kind, A, B, C, D, discrete)


def hard_plant(seed, most_states=10):
    """A plant with a weight on each control and noise on each sensor, and `nmeas` and `ncon`."""
    random, kind, discrete, n, A = _start(seed, most_states)
    if kind != "chain" and random.random() < 0.3:
        A = A * 1.1 if discrete else A + 0.2 * np.eye(n)
    B_d, B_u, C_z, C_y = (_ports(random, n, end) for end in (0, 0, -1, -1))
    (nd, ncon, nz, nmeas) = (part.shape[1] for part in (B_d, B_u, C_z, C_y))
    effort, noise = 10 ** random.uniform(-2, 2, 2)
    B = np.hstack([B_d, np.zeros((n, nmeas)), B_u])
    C = np.hstack([C_z, np.zeros((n, ncon)), C_y]).T
    D = np.zeros((len(C), B.shape[1]))
    D[nz : nz + ncon, nd + nmeas :] = effort * np.eye(ncon)
    D[nz + ncon :, nd : nd + nmeas] = noise * np.eye(nmeas)
    return _disguised(random, kind, A, B, C, D, discrete), nmeas, ncon


def integrator_chain(n):
    """`n` integrators, driven and disturbed at one end, and weighted and measured at the other."""
    first, last, none = np.eye(n)[0], np.eye(n)[-1], np.zeros(n)
    D = [[0, 0, 0], [0, 0, 1], [0, 1, 0]]
    return ct.ss(np.eye(n, k=1), np.column_stack([last, none, last]), [first, none, first], D)


def cascade_plant(n, forward, back, pole=0.0):
    """Stages that are all disturbed and weighted. The first is driven, and the last measured."""
    A, each = forward * np.eye(n, k=-1) + back * np.eye(n, k=1) + pole * np.eye(n), np.eye(n)
    B, C = np.column_stack([each, np.zeros(n), each[0]]), np.vstack([each, np.zeros(n), each[-1]])
    return ct.ss(A, B, C, la.block_diag(0 * each, [[0, 1], [1, 0]]), 1)
