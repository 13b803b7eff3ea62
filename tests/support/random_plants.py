"""Random plants for synthesis, and a dense judge that shares no code with the product."""

from dataclasses import dataclass, replace

import control as ct
import numpy as np
import scipy.linalg as la
from smith import dense_norm

import control_dist as cd
from control_dist.network.subsystems import state_space

ROWS, COLUMNS = "xozy", "xsdu"


@dataclass(frozen=True)
class Spec:
    """A network as plain arrays: node i is ``[x⁺; o; z; y] = blocks[i] @ [x; s; d; u]``."""

    blocks: list
    sizes: dict  # for each of x, d, u, z and y, one count a node
    widths: np.ndarray
    dt: float

    def count(self, kind):
        links = {"s": self.widths.sum(1), "o": self.widths.sum(0)}
        return links[kind] if kind in links else self.sizes[kind]

    def span(self, node, kind, order):
        start = sum(self.count(k)[node] for k in order[: order.index(kind)])
        return slice(start, start + self.count(kind)[node])

    def part(self, node, row, column):
        """A view, so writing to it changes the node."""
        return self.blocks[node][self.span(node, row, ROWS), self.span(node, column, COLUMNS)]

    def copy(self):
        return replace(self, blocks=[block.copy() for block in self.blocks])

    def network(self):
        systems = [
            state_space(block, x, dt=self.dt)
            for block, x in zip(self.blocks, self.sizes["x"], strict=True)
        ]
        return cd.Network(
            systems, self.widths > 0, self.sizes["y"], self.sizes["u"], widths=self.widths
        )

    def channel(self, receiver, sender):
        """The channel's place in the receiver's s, and in the sender's o."""
        width = np.arange(self.widths[receiver, sender])
        return (
            self.widths[receiver, :sender].sum() + width,
            self.widths[:receiver, sender].sum() + width,
        )

    def lumped(self):
        """The dense ``(A, B, C, D)`` from ``[d, u]`` to ``[z, y]``."""
        nodes = range(len(self.blocks))

        def big(rows, columns):
            return np.block(
                [[_diagonal([self.part(i, r, c) for i in nodes]) for c in columns] for r in rows]
            )

        first_s, first_o = (np.cumsum([0, *self.count(kind)]) for kind in "so")
        route = np.zeros((first_s[-1], first_o[-1]))
        for i, j in zip(*np.nonzero(self.widths), strict=True):
            s, o = self.channel(i, j)
            route[first_s[i] + s, first_o[j] + o] = 1
        loop = np.eye(len(route)) - route @ big("o", "s")
        s = np.linalg.solve(loop, route @ big("o", "xdu"))
        whole, n = big("xzy", "xdu") + big("xzy", "s") @ s, self.sizes["x"].sum()
        return whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:]


def _diagonal(blocks):
    matrix = np.zeros(np.sum([block.shape for block in blocks], 0))
    top = left = 0
    for block in blocks:
        matrix[top : top + block.shape[0], left : left + block.shape[1]] = block
        top, left = top + block.shape[0], left + block.shape[1]
    return matrix


def spec_of(net):
    """A controller as a `Spec`, read through its public subsystems and widths."""
    widths, systems = net.widths.toarray(), list(net.subsystems)
    none = np.zeros(len(systems), int)
    sizes = {
        "x": np.array([s.nstates for s in systems]),
        "d": np.array([s.ninputs for s in systems]) - widths.sum(1),
        "z": np.array([s.noutputs for s in systems]) - widths.sum(0),
        "u": none,
        "y": none,
    }
    blocks = [np.block([[s.A, s.B], [s.C, s.D]]) for s in systems]
    return Spec(blocks, sizes, widths, net.dt)


def random_spec(seed, *, dt=None, plain_links=False, count=None, finite_h2=True):
    """A random plant. With `plain_links`, o depends on x alone, and y not on s."""
    random = np.random.default_rng(seed)
    count = count or random.integers(1, 7)
    dt = random.choice([0, 0.1]) if dt is None else dt
    linked = random.random((count, count)) < random.choice([0.2, 0.5, 0.9])
    if random.random() < 0.5:
        linked = np.triu(linked) | np.triu(linked).T
    widths = linked * random.integers(1, 3, linked.shape) * (1 - np.eye(count, dtype=int))
    shares = {"x": [1, 3, 4, 2], "d": [1, 4, 3], "u": [1, 5, 2], "z": [1, 4, 3], "y": [1, 5, 2]}
    sizes = {k: random.choice(len(p), count, p=np.divide(p, sum(p))) for k, p in shares.items()}
    spec = Spec([], sizes, widths, dt)

    density, coupling = random.choice([0.6, 1.0]), random.choice([0.05, 0.2, 0.6])
    feedthrough = {
        pair: random.random() < 0.35 for pair in ("os", "od", "ou", "ys", "yu", "zs", "zd")
    }
    feedthrough |= {pair: random.random() < 0.7 for pair in ("zu", "yd")}
    if plain_links:
        feedthrough |= dict.fromkeys(("os", "od", "ou", "ys"), False)
    if finite_h2 and not dt:  # d must not reach z at once
        feedthrough |= {"zd": False, "zs": feedthrough["zs"] and not feedthrough["od"]}
    for node in range(count):
        shape = [sum(spec.count(kind)[node] for kind in order) for order in (ROWS, COLUMNS)]
        spec.blocks.append(random.normal(size=shape) * (random.random(shape) < density))
        for (row, column), present in feedthrough.items():
            spec.part(node, row, column)[:] *= present
        for row in ROWS:
            spec.part(node, row, "s")[:] *= coupling
        A = spec.part(node, "x", "x")
        A *= random.choice([0.3, 0.6, 1.0]) / np.sqrt(max(len(A), 1))
        if not dt:
            A -= random.choice([0.3, 1.0]) * np.eye(len(A))
    # A design needs a sensor and an actuator, so a plant that has none gets one that is idle.
    for axis, kind in enumerate("yu"):
        if not sizes[kind].any():
            sizes[kind][0] = 1
            spec.blocks[0] = np.insert(spec.blocks[0], spec.blocks[0].shape[axis], 0, axis)
    return spec


def regular(spec):
    """The plant with a weight on every u and noise on every y, so that no gain grows for ever."""
    blocks, sizes = [], spec.sizes
    for i, block in enumerate(spec.blocks):
        u, y = sizes["u"][i], sizes["y"][i]
        height, width = block.shape
        block = np.insert(block, [height - y] * u, np.eye(u, width, width - u), 0)
        blocks.append(np.insert(block, [width - u] * y, np.eye(len(block), y, y - len(block)), 1))
    wider = {"z": sizes["z"] + sizes["u"], "d": sizes["d"] + sizes["y"]}
    return replace(spec, blocks=blocks, sizes=sizes | wider)


def renumbered(spec, order):
    """The same plant with node ``order[k]`` as node k."""
    blocks = []
    for node in order:
        rows, columns = (np.arange(n) for n in spec.blocks[node].shape)
        o, s = spec.span(node, "o", ROWS), spec.span(node, "s", COLUMNS)
        rows[o] = o.start + np.concatenate([spec.channel(other, node)[1] for other in order])
        columns[s] = s.start + np.concatenate([spec.channel(node, other)[0] for other in order])
        blocks.append(spec.blocks[node][np.ix_(rows, columns)])
    sizes = {kind: counts[order] for kind, counts in spec.sizes.items()}
    return Spec(blocks, sizes, spec.widths[np.ix_(order, order)], spec.dt)


def in_other_units(spec, seed, decades=4, d=1.0, z=1.0):
    """The plant with every state, channel, u and y in random units, and all d and z scaled."""
    random, spec = np.random.default_rng(seed), spec.copy()

    def factors(count):
        return 10.0 ** random.uniform(-decades, decades, count)

    for i, block in enumerate(spec.blocks):
        x, y, u = (factors(spec.sizes[kind][i]) for kind in "xyu")
        for kind, factor in ("x", x[:, None]), ("y", y[:, None]), ("z", z):
            block[spec.span(i, kind, ROWS)] *= factor
        for kind, factor in ("x", 1 / x), ("u", u), ("d", d):
            block[:, spec.span(i, kind, COLUMNS)] *= factor
    for i, j in zip(*np.nonzero(spec.widths), strict=True):
        (s, o), factor = spec.channel(i, j), factors(spec.widths[i, j])
        spec.blocks[i][:, spec.sizes["x"][i] + s] /= factor
        spec.blocks[j][spec.sizes["x"][j] + o] *= factor[:, None]
    return spec


def certified_spec(seed, dt):
    """A plant that some static local gains turn into a network of contractions.

    Those have the certificate ``X_i = I``, ``X_ij = diag(−I, I)``, so every kind of design that
    may use feedthrough has a solution.
    """
    random, spec = np.random.default_rng([seed, 1]), random_spec(seed, dt=dt)
    for i, block in enumerate(spec.blocks):
        for row in "oy":
            spec.part(i, row, "d")[:] *= bool(dt)  # a noisy sensor could not be fed through
        spec.part(i, "y", "u")[:] = 0
        x, y, u = (spec.sizes[kind][i] for kind in "xyu")
        inputs = x + spec.count("s")[i]
        closed = random.normal(size=(len(block) - y, inputs))
        closed *= random.choice([0.5, 0.9, 0.99]) / (la.svdvals(closed)[0] if closed.size else 1)
        if not dt:  # 2 xᵀ(w − x) ≤ wᵀw − xᵀx
            closed[:x, :x] -= np.eye(x)
        gain = random.normal(size=(u, y))
        steer, sense = block[: len(closed), block.shape[1] - u :], block[len(closed) :, :inputs]
        block[: len(closed), :inputs] = closed - steer @ gain @ sense
    return spec


def true_norm(spec, controller):
    """The closed loop's H2 norm, or infinity."""
    return dense_norm(*closed_loop(spec, controller), spec.dt)


def peak_gain(A, B, C, D, dt):
    """The H-infinity norm by python-control, or infinity if the system is not stable."""
    every = np.eye(len(A))
    if not np.isfinite(dense_norm(A, every, every, 0 * every, dt)):
        return np.inf
    if not (len(A) and D.size):
        return max(la.svdvals(D), default=0.0)
    return ct.linfnorm(ct.ss(A, B, C, D, dt), 1e-10)[0]


def closed_loop(spec, controller):
    """The closed loop's ``(A, B, C, D)``, by dense algebra on the subsystems."""
    A, B, C, D = spec.lumped()
    Ak, Bk, Ck, Dk = spec_of(controller).lumped()
    nd, nz, n = spec.sizes["d"].sum(), spec.sizes["z"].sum(), len(A) + len(Ak)
    y = np.hstack([C[nz:], np.zeros((len(C) - nz, len(Ak))), D[nz:, :nd]])  # from [x; ξ; d]
    u = np.hstack([np.zeros((len(Ck), len(A))), Ck, np.zeros((len(Ck), nd))])
    u = np.linalg.solve(np.eye(len(u)) - Dk @ D[nz:, nd:], u + Dk @ y)
    y = y + D[nz:, nd:] @ u
    x_next = np.hstack([A, np.zeros((len(A), len(Ak))), B[:, :nd]]) + B[:, nd:] @ u
    xi_next = np.hstack([np.zeros((len(Ak), len(A))), Ak, np.zeros((len(Ak), nd))]) + Bk @ y
    z = np.hstack([C[:nz], np.zeros((nz, len(Ak))), D[:nz, :nd]]) + D[:nz, nd:] @ u
    state = np.vstack([x_next, xi_next])
    return state[:, :n], state[:, n:], z[:, :n], z[:, n:]
