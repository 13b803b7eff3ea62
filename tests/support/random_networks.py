"""Random networks of every shape, and their interconnection by plain dense algebra."""

import control as ct
import numpy as np

from control_dist import Network
from control_dist.network.subsystems import state_space


def stacked(system):
    return np.block([[system.A, system.B], [system.C, system.D]])


def assert_same(first, second, tolerance=1e-9):
    assert (first.nstates, first.shape, first.dt) == (second.nstates, second.shape, second.dt)
    np.testing.assert_allclose(stacked(first), stacked(second), rtol=tolerance, atol=tolerance)


def random_widths(random, count):
    return random.integers(0, 3, (count, count)) * (1 - np.eye(count, dtype=int))


def random_systems(random, widths, sizes, dt=0.1, density=0.7):
    systems = []
    for node, (x, d, u, z, y) in enumerate(sizes):
        shape = x + widths[:, node].sum() + z + y, x + widths[node].sum() + d + u
        matrix = 0.3 * random.normal(size=shape) * (random.random(shape) < density)
        systems.append(state_space(matrix, x, dt=dt))
    return systems


def random_network(random, count, dt=0.1, density=0.7):
    """A network, with its subsystems, its widths, and each node's sizes of x, d, u, z and y."""
    widths, sizes = random_widths(random, count), random.integers(0, 3, (count, 5))
    sizes[0] = 2  # python-control cannot make dense copies of some empty systems
    systems = random_systems(random, widths, sizes, dt, density)
    return (
        Network(systems, widths > 0, sizes[:, 4], sizes[:, 2], widths=widths),
        systems,
        widths,
        sizes,
    )


def random_controller(random, nmeas, ncon, dt=0.1):
    """A network on a random graph, whose nodes have these numbers of inputs and outputs."""
    widths = random_widths(random, len(nmeas))
    sizes = [(random.integers(3), y, 0, u, 0) for y, u in zip(nmeas, ncon, strict=True)]
    return Network(random_systems(random, widths, sizes, dt), widths > 0, widths=widths)


def interconnected(systems, widths, sizes):
    """The dense system, found by naming every signal and eliminating those of the links."""
    nodes, rows, columns = range(len(systems)), [], []
    for i, (x, d, u, z, y) in enumerate(sizes):
        rows += [("x", i, k) for k in range(x)]
        rows += [("link", j, i, k) for j in nodes for k in range(widths[j, i])]
        rows += [("z", i, k) for k in range(z)] + [("y", i, k) for k in range(y)]
        columns += [("x", i, k) for k in range(x)]
        columns += [("link", i, j, k) for j in nodes for k in range(widths[i, j])]
        columns += [("d", i, k) for k in range(d)] + [("u", i, k) for k in range(u)]
    matrix, top, left = np.zeros((len(rows), len(columns))), 0, 0
    for block in map(stacked, systems):
        matrix[top : top + block.shape[0], left : left + block.shape[1]] = block
        top, left = top + block.shape[0], left + block.shape[1]

    def pick(names, *kinds):
        chosen = (sorted(name for name in names if name[0] == kind) for kind in kinds)
        return np.array([names.index(name) for some in chosen for name in some], int)

    out, o = pick(rows, "x", "z", "y"), pick(rows, "link")
    into, s = pick(columns, "x", "d", "u"), pick(columns, "link")
    messages = np.linalg.solve(np.eye(len(s)) - matrix[o][:, s], matrix[o][:, into])
    whole, n = matrix[out][:, into] + matrix[out][:, s] @ messages, sum(x for x, *_ in sizes)
    return ct.ss(whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:], systems[0].dt)
