"""Controllers that send ``(ξ_i, y_i)`` once a sample, and so have no algebraic loop.

With block-diagonal X and Y, and K, L, M, N as sparse as the graph, the usual linearising change
of variables (Scherer, Gahinet and Chilali, 1997) gives

    𝐗 = [Y I; I X]        𝐀 = [A Y + B_u M, A + B_u N C_y; K, X A + L C_y]
    𝐂 = [C_z Y + D_zu M, C_z + D_zu N C_y]        𝐃 = D_zd + D_zu N D_yd
    𝐁 = [B_d + B_u N D_yd; X B_d + L D_yd]

Node i owns block row i of each, and needs ``[T, 𝐀ᵀ, 𝐂ᵀ; 𝐀, 𝐗, 0; 𝐂, 0, I] ≻ 0``. T is its 𝐗,
less a multiplier for each edge on the states of both ends. The cost is
``trace(𝐁ᵀ 𝐗⁻¹ 𝐁 + 𝐃ᵀ 𝐃)``. A *pair* is a node with itself or with one of its neighbours.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...dissipativity.disturbances import reaching
from ...dissipativity.inequality import Proof
from ...linalg.blockwise import coordinates, extend_storage, inverted, repeated_blocks
from ...linalg.ragged import (
    Axis,
    Bools,
    Floats,
    Ints,
    Sparse,
    entry_rows,
    offsets,
    ranges,
    selector,
    tally,
)
from ...lmi.builder import Builder, Inequalities, Variable
from ...network.interconnect.exchange import exchanging
from ...network.nodes import Nodes
from ..design import Design


def require_loop_free_plant(nodes: Nodes, describe: Callable[[int], str]) -> None:
    """Raise ValueError, with the condition that fails, unless the plant suits these LMIs."""
    if not nodes.discrete:
        raise ValueError(
            "loop_free=True needs a discrete-time plant; sample it with net.sample_locally(Ts), "
            "or design without loop_free and improve the controller with refine(net, K)"
        )
    for row, column in "os", "od", "ou", "ys":
        rows = nodes.part(row, column).nonzero()[0]
        if len(rows):
            raise ValueError(
                "loop_free=True needs o to depend on x alone, and y not on s, but "
                f"{describe(nodes.axis(row).owner[rows[0]])} has feedthrough from {column} to "
                f"{row}; design without loop_free, then call refine(net, K, loop_free=True)"
            )


def loop_free_sizes(nodes: Nodes) -> tuple[Ints, Ints]:
    """About how many unknowns and rows each node's inequality has."""
    own, (low, high) = nodes.own, nodes.links.edges
    node, other = (
        np.concatenate([np.arange(len(nodes)), *ends]) for ends in ((low, high), (high, low))
    )
    both, x = 2 * (own["x"][node] + own["x"][other]), own["x"][other]
    gains = (own["x"] + own["u"])[node] * (x + own["y"][other])
    unknowns = (node != other) * both * (both + 1) // 2 + gains + x * (x + 1)
    return tally(node, len(nodes), unknowns), 2 * (tally(node, len(nodes), x) + own["x"]) + own["z"]


def repeated(nodes: Nodes, row: str, column: str, members: Ints) -> Sparse:
    """``nodes.part(row, column)`` for copies of these nodes."""
    return repeated_blocks(
        nodes.part(row, column), nodes.counts[row], nodes.counts[column], members
    )


class LoopFreeConditions:
    """The LMIs of `nodes`."""

    def __init__(self, nodes: Nodes) -> None:
        self.nodes, self.builder = nodes, Builder()
        count, states, (low, high) = len(nodes), nodes.own["x"], nodes.links.edges
        each = np.arange(count)
        self._keys = np.sort(
            np.concatenate([each * (count + 1), low * count + high, high * count + low])
        )
        self.node, self.other = np.divmod(self._keys, count)
        self.own_pair = self._pair(each, each)
        self._copies = Axis(states[self.other])  # each pair has a copy of the other node's state

        # A sensor that u reaches directly would close a loop if it were sent on.
        self.shared = abs(nodes.part("y", "u")).sum(1) == 0
        sensor = ranges(offsets(nodes.own["y"])[self.other], nodes.own["y"][self.other])
        pair = Axis(nodes.own["y"][self.other]).owner
        self._read = self.shared[sensor] | (self.node == self.other)[pair]
        self._sensor, self._sensor_pair = sensor[self._read], pair[self._read]

        builder, heights = self.builder, (states + nodes.own["u"])[self.node]
        self.X, self.Y = builder.symmetric(states, each), builder.symmetric(states, each)
        cluster = count + np.arange(len(self.node))
        self.KM = builder.rectangular(heights, states[self.other], cluster)
        self.LN = builder.rectangular(heights, tally(self._sensor_pair, len(cluster)), cluster)
        sizes = 2 * (states[low] + states[high])
        self.multiplier = builder.symmetric(sizes, cluster[-1] + 1 + np.arange(len(low)))

        routed = nodes.part("xz", "s") @ nodes.part("o", "x")[nodes.links.route]
        self.lumped = (nodes.part("xz", "x") + routed).tocsr()
        self._require_dissipation()
        sensed = reaching(nodes, "y")
        B = nodes.part("x", "d")[:, ~sensed]
        builder.minimize(self.X, B @ B.T)
        builder.offset = float(nodes.part("z", "d")[:, ~sensed].power(2).sum())
        if sensed.any():
            self._charge_noise(sensed)
        self.problem = builder.build()

    def _pair(self, node: Ints, other: Ints) -> Ints:
        return np.searchsorted(self._keys, node * len(self.nodes) + other)

    def _written(self, a: Sparse, b: Sparse, z: Sparse, members: Ints) -> Sparse:
        """The rows that ``[K L; M N]`` meets on its left, for copies of these nodes."""
        own = self.nodes.own
        u = (
            repeated(self.nodes, "x", "u", members).T @ a
            + repeated(self.nodes, "z", "u", members).T @ z
        )
        return sp.vstack([b, u], format="csr")[Axis(own["x"][members], own["u"][members]).by_owner]

    def _require_storage(
        self, blocks: Inequalities, members: Ints, first: Sparse, second: Sparse
    ) -> None:
        self.builder.add(blocks, 1, self.Y.take(members), first)
        self.builder.add(blocks, 1, self.X.take(members), second)

    def _require_dissipation(self) -> None:
        nodes, builder, copies = self.nodes, self.builder, self._copies
        states, each, starts = nodes.own["x"], np.arange(len(nodes)), offsets(copies.sizes)
        known = tally(self.node, len(nodes), copies.sizes)
        axis = Axis(known, known, states, states, nodes.own["z"])
        p, q, a, b, z = coordinates(axis)
        own = ranges(starts[self.own_pair], states)

        lumped, x = self.lumped, nodes.axis("x")
        pair = self._pair(nodes.axis("xz").owner[entry_rows(lumped)], x.owner[lumped.indices])
        spread = sp.csr_array(
            (lumped.data, starts[pair] + x.local[lumped.indices], lumped.indptr),
            (lumped.shape[0], copies.length),
        )
        back = spread.T @ sp.vstack([a, z], format="csr")
        constant = 2 * (p[own].T @ q[own] + a.T @ b + back.T @ q) + z.T @ z
        blocks = builder.inequalities(axis, constant)
        self._require_storage(blocks, each, p[own], q[own])
        self._require_storage(blocks, each, a, b)
        builder.add(blocks, 2, self.Y.take(self.other), back, p)
        builder.add(blocks, 2, self.X, b, spread[: x.length] @ q)

        heights = states + nodes.own["u"]
        written = self._written(a, b, z, each)[
            ranges(offsets(heights)[self.node], heights[self.node])
        ]
        builder.add(blocks, 2, self.KM, written, p)
        builder.add(
            blocks, 2, self.LN, written, repeated(nodes, "y", "x", self.other)[self._read] @ q
        )

        both = sp.vstack([p, q], format="csr")[Axis(copies.sizes, copies.sizes).by_owner]
        ends = nodes.links.edges
        for weight, node in zip((-1, 1), ends, strict=True):
            pairs = np.column_stack([self._pair(node, end) for end in ends]).ravel()
            builder.add(
                blocks,
                weight,
                self.multiplier,
                both[ranges(2 * starts[pairs], 2 * copies.sizes[pairs])],
            )

    def _charge_noise(self, sensed: Bools) -> None:
        """``Q ≻ 𝐁ᵀ 𝐗⁻¹ 𝐁 + 𝐃ᵀ 𝐃`` for each pair, on the other's disturbances that reach y."""
        nodes, builder, own = self.nodes, self.builder, self.nodes.own
        counts = tally(nodes.axis("d").owner[sensed], len(nodes))
        pairs = np.flatnonzero(counts[self.other])
        node, other = self.node[pairs], self.other[pairs]
        axis = Axis(counts[other], own["x"][node], own["x"][node], own["z"][node])
        noise, a, b, z = coordinates(axis)
        kept = sensed[ranges(offsets(own["d"])[other], own["d"][other])]
        d = selector(np.flatnonzero(kept), len(kept)).T @ noise

        alone = np.flatnonzero(node == other)
        d_own, a_own, b_own, z_own = (
            signal[ranges(offsets(own[kind][members])[alone], own[kind][node[alone]])]
            for signal, kind, members in (
                (d.tocsr(), "d", other),
                (a, "x", node),
                (b, "x", node),
                (z, "z", node),
            )
        )
        B, D = (repeated(nodes, kind, "d", node[alone]) @ d_own for kind in "xz")
        blocks = builder.inequalities(
            axis, 2 * (a.T @ b + a_own.T @ B + z_own.T @ D) + z.T @ z, node
        )
        self._require_storage(blocks, node, a, b)
        builder.add(blocks, 2, self.X.take(node[alone]), b_own, B)
        sensors = own["y"][self.other]
        read = self._read[ranges(offsets(sensors)[pairs], sensors[pairs])]
        readings = repeated(nodes, "y", "d", other)[read] @ d
        builder.add(blocks, 2, self.LN.take(pairs), self._written(a, b, z, node), readings)
        Q = builder.symmetric(counts[other], len(nodes) + pairs)
        builder.add(blocks, 1, Q, noise)
        builder.minimize(Q, sp.eye_array(noise.shape[0]))

    def _gains(
        self, variable: Variable, y: Floats, columns: Ints, width: int
    ) -> tuple[Sparse, Sparse]:
        """A family over the pairs as two matrices over the network: its rows for ξ, and for u."""
        outputs = self.nodes.axis("xu")
        rows = outputs.by_owner[ranges(offsets(outputs.sizes)[self.node], variable.heights)]
        value = self.builder.value(variable, y)
        gains = (selector(rows, outputs.length).T @ value @ selector(columns, width)).tocsr()
        return gains[: self.nodes.totals["x"]], gains[self.nodes.totals["x"] :]

    def design(self, y: Floats) -> Design:
        """Undo the change of variables, which keeps the sparsity."""
        nodes, builder, x = self.nodes, self.builder, self.nodes.axis("x")
        X, Y = builder.value(self.X, y), builder.value(self.Y, y)
        copied = ranges(offsets(x.sizes)[self.other], self._copies.sizes)
        K, M = self._gains(self.KM, y, copied, x.length)
        L, N = self._gains(self.LN, y, self._sensor, nodes.totals["y"])
        storage, R = extend_storage(X, Y, x)
        R_inverse, Y_inverse = inverted(R, x), inverted(Y, x)

        # The closed loop's state is (x, ξ) = (Y p + q, −Rᵀ Y p).
        XB, C = X @ nodes.part("x", "u"), nodes.part("y", "x")
        injection = L - XB @ N
        A_K = X @ self.lumped[: x.length] + injection @ C + (XB @ M - K) @ Y_inverse
        C_K = N @ C - M @ Y_inverse
        lumped = sp.block_array(
            [[R_inverse @ A_K @ R_inverse.T, R_inverse @ injection], [C_K @ R_inverse.T, N]]
        )
        own = {"x": x.sizes, "d": nodes.own["y"], "z": nodes.own["u"]}
        controller = exchanging(lumped, own, self.shared, nodes.links, discrete=True)

        order = Axis(x.sizes, x.sizes).by_owner
        back = sp.block_array(
            [[None, -Y_inverse @ R_inverse.T], [sp.eye_array(x.length), R_inverse.T]], format="csr"
        )[order][:, order]
        ends = np.column_stack(nodes.links.edges).ravel()
        back = repeated_blocks(back, 2 * x.sizes, 2 * x.sizes, ends)
        multipliers = back.T @ builder.value(self.multiplier, y) @ back
        return Design(controller, Proof(storage, multipliers.tocsr()), exchange=True)
