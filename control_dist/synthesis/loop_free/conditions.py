"""The LMIs of controllers that send ``(ξ_i, y_i)`` once a sample.

With block-diagonal X and Y, and K, L, M, N as sparse as the graph, the usual linearising change
of variables (Scherer, Gahinet and Chilali, 1997) gives

    𝐗 = [Y I; I X]        𝐀 = [A Y + B_u M, A + B_u N C_y; K, X A + L C_y]
    𝐂 = [C_z Y + D_zu M, C_z + D_zu N C_y]        𝐃 = D_zd + D_zu N D_yd
    𝐁 = [B_d + B_u N D_yd; X B_d + L D_yd]

Node i owns block row i of each, and needs ``[T, 𝐀ᵀ, 𝐂ᵀ; 𝐀, 𝐗, 0; 𝐂, 0, I] ≻ 0`` on coordinates
``(p, q; a, b; z)``. T is its 𝐗, less a multiplier for each edge on the states of both ends. The H2
cost is ``trace(𝐁ᵀ 𝐗⁻¹ 𝐁 + 𝐃ᵀ 𝐃)``. For H-infinity, 𝐁 and 𝐃 join 𝐀 and 𝐂, and T gains ``ρ dᵀd``.

A node's gains occur in no other node's inequality, so the projection lemma (Gahinet and Apkarian,
1994) removes them. That leaves the inequality where the node reads nothing, and where it writes
nothing. Only the gains from noisy sensors stay, since the H2 cost depends on them.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...dissipativity.objective import Objective
from ...dissipativity.scaling import imbalance
from ...linalg.blockwise import coordinates, repeated_blocks
from ...linalg.ragged import Axis, Bools, Floats, Ints, Sparse, selector, stacked, tally
from ...linalg.subspaces import product, row_space
from ...lmi.builder import Builder, Variable
from ...network.nodes import Nodes
from .arrow import ArrowBlocks
from .pairs import Pairs, copies

# Splitting an inequality adds unknowns, and pays only for pieces of about this many neighbours.
_NEIGHBOURS_A_PIECE = 5


class Coordinates(NamedTuple):
    """Maps from some free coordinates to those of the nodes' inequalities."""

    p: Sparse  # one copy a pair
    qd: Sparse  # each pair's q, and then each pair's d
    az: Sparse
    b: Sparse


class LmiTerm(NamedTuple):
    """``weight · leftᵀ variable right``, symmetrized. No `right` means `left`."""

    weight: float
    variable: Variable
    left: Sparse
    right: Sparse | None = None


class LoopFreeConditions:
    """The LMIs of `nodes`, where only the `sent_sensors` are passed on to neighbours."""

    def __init__(self, nodes: Nodes, objective: Objective, sent_sensors: Bools) -> None:
        self.nodes, self.builder = nodes, Builder()
        self.pairs = pairs = Pairs(nodes, objective, sent_sensors)
        self._supplied, noise = objective.supplied(nodes), objective.sensor_noise(nodes)
        routed = nodes.part("xz", "s") @ nodes.part("o", "x")[nodes.links.route]
        self.lumped = (nodes.part("xz", "x") + routed).tocsr()

        self.noisy = (abs(nodes.part("y", "d")) @ noise > 0)[pairs.sensor]
        noisy_count = tally(pairs.sensors.owner[self.noisy], len(pairs))
        self._readings, clean = pairs.readings(), Axis(pairs.sensors.sizes - noisy_count)
        known = Axis(pairs.states.sizes, pairs.disturbances.sizes)
        self.sensors = row_space(self._readings[~self.noisy], clean, known)
        U = nodes.part("xz", "u")
        self.actuators = row_space(U.T.tocsr(), nodes.axis("u"), nodes.axis("xz"))
        self._U = U[:, self.actuators.kept]

        builder, count, states = self.builder, len(nodes), nodes.own["x"]
        each = np.arange(count)
        self.X, self.Y = builder.symmetric(states, each), builder.symmetric(states, each)
        heights = (states + self.actuators.rank)[pairs.node]
        self.LN = builder.rectangular(heights, noisy_count, count + np.arange(len(pairs)))
        self.sent = Axis(states, states, tally(nodes.axis("d").owner[pairs.exchanged], count))
        self._add_multipliers(count + len(pairs))
        self.rho = objective.minimize(builder, nodes, self.X)
        self._require_where_nothing_is_read(count + 2 * len(pairs))
        self._require_where_nothing_is_written(count + 3 * len(pairs))
        if noise.any():
            self._charge_noise(noise)
        self.problem = builder.build()

    def _add_multipliers(self, first_cluster: int) -> None:
        """A state that neither drives a neighbour nor is read by it needs only a diagonal entry.

        Its q is nowhere else in the neighbour's inequality, so a Schur complement takes it out
        of any multiplier at no loss.
        """
        pairs, (low, high), own = self.pairs, self.nodes.links.edges, self.nodes.own
        states = self.nodes.totals["x"]
        uses = (
            pairs.split(self.lumped[:states], own["x"]),
            pairs.split(self.lumped[states:], own["z"]),
            pairs.sensing("x"),
        )
        sent = Axis(*self.sent.counts[:, pairs.other])
        used = np.ones(sent.length, bool)
        used[pairs.states.length : 2 * pairs.states.length] = abs(stacked(*uses)).sum(0) > 0
        abroad = np.column_stack([pairs.index(high, low), pairs.index(low, high)]).ravel()
        used = used[sent.by_owner][copies(sent.sizes, abroad)]
        edge = Axis(self.sent.sizes[low] + self.sent.sizes[high]).owner
        clusters = first_cluster + np.arange(len(low))
        full = self.builder.symmetric(tally(edge[used], len(low)), clusters)
        diagonal = self.builder.symmetric(np.ones_like(edge[~used]), clusters[edge[~used]])
        self._multipliers = (full, np.flatnonzero(used)), (diagonal, np.flatnonzero(~used))

    def multipliers(self, y: Floats) -> Sparse:
        """The multipliers at a point, on all that each edge's two ends send."""
        width = sum(len(rows) for _, rows in self._multipliers)
        full, diagonal = (
            selector(rows, width).T @ self.builder.value(variable, y) @ selector(rows, width)
            for variable, rows in self._multipliers
        )
        return (full + diagonal).tocsr()

    def imbalance(self, y: Floats) -> tuple[Floats, Floats]:
        """As `Formulation` has it. The plant's channels are not in these LMIs."""
        X, Y = (self.builder.value(matrix, y).diagonal() for matrix in (self.X, self.Y))
        return imbalance(X, Y), np.ones(self.nodes.totals["s"])

    def _require_where_nothing_is_read(self, first_cluster: int) -> None:
        own, pairs, nullity = self.nodes.own, self.pairs, self.sensors.nullity
        axis = Axis(pairs.by_node(nullity), own["x"], own["z"], own["x"])
        unmeasured, a, z, b = coordinates(axis)
        p = sp.csr_array((pairs.states.length, axis.length))
        at = Coordinates(p, self.sensors.kernel @ unmeasured, stacked(a, z), b)
        self._require(axis, at, [nullity], first_cluster)

    def _require_where_nothing_is_written(self, first_cluster: int) -> None:
        pairs = self.pairs
        copied = [pairs.states.sizes, pairs.states.sizes, pairs.disturbances.sizes]
        axis = Axis(*map(pairs.by_node, copied), self.actuators.nullity)
        p, q, d, unactuated = coordinates(axis)
        b = sp.csr_array((self.nodes.totals["x"], axis.length))
        at = Coordinates(p, stacked(q, d), self.actuators.kernel @ unactuated, b)
        self._require(axis, at, copied, first_cluster)

    def _require(self, axis: Axis, at: Coordinates, copied: list[Ints], first_cluster: int) -> None:
        """Pose an inequality whose first kinds of coordinates have these sizes for each pair."""
        pairs = self.pairs
        rank = Axis(pairs.by_node(np.ones(len(pairs), np.int64))).local - (pairs.other > pairs.node)
        pieces = np.where(pairs.node == pairs.other, -1, rank // _NEIGHBOURS_A_PIECE)
        piece = np.concatenate([np.repeat(pieces, sizes) for sizes in copied])
        piece = np.append(piece, np.full(axis.length - len(piece), -1))
        constant, terms = self.form(at)
        blocks = ArrowBlocks(self.builder, axis, piece, constant, first_cluster)
        for term in terms:
            blocks.add(*term)

    def form(self, at: Coordinates) -> tuple[Sparse, list[LmiTerm]]:
        """The inequality's constant and other terms, without the gains that were removed."""
        nodes, pairs, (p, qd, az, b) = self.nodes, self.pairs, at
        own, states = nodes.own, nodes.totals["x"]
        q, d, a, z = qd[: p.shape[0]], qd[p.shape[0] :], az[:states], az[states:]
        at_home = copies(pairs.states.sizes, pairs.own)
        p_own, q_own, d_own = p[at_home], q[at_home], d[copies(pairs.disturbances.sizes, pairs.own)]
        B_and_D = nodes.part("xz", "d")[:, self._supplied]

        A, C = (
            pairs.split(self.lumped[:states], own["x"]),
            pairs.split(self.lumped[states:], own["z"]),
        )
        x_rows, z_rows = copies(own["x"], pairs.node), copies(own["z"], pairs.node)
        back = product(stacked(A, C).T.tocsr(), stacked(a[x_rows], z[z_rows]))
        constant = p_own.T @ q_own + a.T @ b + back.T @ q + az.T @ (B_and_D @ d_own)
        terms = [
            LmiTerm(1, self.Y, p_own),
            LmiTerm(1, self.X, q_own),
            LmiTerm(1, self.Y, a),
            LmiTerm(1, self.X, b),
            LmiTerm(2, self.Y.take(pairs.other), back, p),
            LmiTerm(2, self.X.take(pairs.node), b[x_rows], product(A, q)),
            LmiTerm(2, self.X, b, B_and_D[:states] @ d_own),
        ]
        if self.rho is not None:
            terms.append(LmiTerm(1, self.rho.times_identity(d_own.shape[0]), d_own))
        if self.noisy.any():
            written = self._written(a, b, z, np.arange(len(nodes)))
            written = written[copies(own["x"] + self.actuators.rank, pairs.node)]
            terms.append(LmiTerm(2, self.LN, written, product(self._readings[self.noisy], qd)))

        sent = Axis(*self.sent.counts[:, pairs.other])
        messages = stacked(p, q, d[pairs.exchanged[pairs.disturbance]])[sent.by_owner]
        for weight, node in zip((-1, 1), nodes.links.edges, strict=True):
            ends = np.column_stack([pairs.index(node, end) for end in nodes.links.edges]).ravel()
            both = copies(sent.sizes, ends)
            terms += [
                LmiTerm(weight, part, messages[both[rows]]) for part, rows in self._multipliers
            ]
        return 2 * constant + z.T @ z, terms

    def _written(self, a: Sparse, b: Sparse, z: Sparse, members: Ints) -> Sparse:
        """The rows that ``[K L; M N]`` meets on its left, for copies of these nodes."""
        own, rank, states = self.nodes.own, self.actuators.rank, self.nodes.totals["x"]
        B_u = repeated_blocks(self._U[:states], own["x"], rank, members)
        D_zu = repeated_blocks(self._U[states:], own["z"], rank, members)
        u = product(stacked(B_u, D_zu).T.tocsr(), stacked(a, z))
        return stacked(b, u)[Axis(own["x"][members], rank[members]).by_owner]

    def _charge_noise(self, sensed: Bools) -> None:
        """``Q ≻ 𝐁ᵀ 𝐗⁻¹ 𝐁 + 𝐃ᵀ 𝐃`` for each pair, on the other's disturbances that reach y."""
        nodes, builder, own, pairs = self.nodes, self.builder, self.nodes.own, self.pairs
        counts = tally(nodes.axis("d").owner[sensed], len(nodes))
        charged = np.flatnonzero(counts[pairs.other])
        node, other = pairs.node[charged], pairs.other[charged]
        axis = Axis(counts[other], own["x"][node], own["x"][node], own["z"][node])
        noise, a, b, z = coordinates(axis)

        alone = np.flatnonzero(node == other)
        a_own, b_own, z_own = (
            signal[copies(own[kind][node], alone)]
            for signal, kind in ((a, "x"), (b, "x"), (z, "z"))
        )
        B, D = (
            nodes.part(kind, "d")[copies(own[kind], node[alone])][:, sensed]
            @ noise[copies(counts[other], alone)]
            for kind in "xz"
        )
        constant = 2 * (a.T @ b + a_own.T @ B + z_own.T @ D) + z.T @ z
        blocks = builder.inequalities(axis, constant, node)
        builder.add(blocks, 1, self.Y.take(node), a)
        builder.add(blocks, 1, self.X.take(node), b)
        builder.add(blocks, 2, self.X.take(node[alone]), b_own, B)
        readings = pairs.sensing("d")[self.noisy][:, sensed[copies(own["d"], pairs.other)]] @ noise
        builder.add(blocks, 2, self.LN.take(charged), self._written(a, b, z, node), readings)
        Q = builder.symmetric(counts[other], len(nodes) + charged)
        builder.add(blocks, 1, Q, noise)
        builder.minimize(Q, sp.eye_array(noise.shape[0]))
