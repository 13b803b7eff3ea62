"""The squared closed-loop norm as a function of the local controllers' entries.

All local controllers together are ``w = Θ v``, with ``v = [ξ; s; y]`` and ``w = [ξ⁺; o; u]``. On
``q = [x; ξ; d]`` the plant and the links give ``v = V q + G w`` and ``[x⁺; ξ⁺; z] = W q + U w``.
The closed loop is then ``W + U Θ (I − G Θ)⁻¹ V``.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..linalg.dense.lyapunov import Lyapunov, UnstableError
from ..linalg.dense.realization import Realization
from ..linalg.ragged import Floats, Ints, Sparse, cells, offsets
from ..network.parts import Parts

# Where the two Gramians disagree on the cost by this share, rounding has taken over.
_DISAGREEMENT = 1e-6


@dataclass(frozen=True, eq=False)
class Point:
    """The cost at some `entries` of `Θ`, with what its derivatives are made of.

    A change of `Θ` changes the closed loop by ``effect.T @ dΘ @ signal``. `P` and `X` are the
    Gramians, `margin` is the worst pole's distance from instability, and `speed` the largest pole.
    """

    entries: Floats
    value: float
    gradient: Floats
    margin: float
    speed: float
    effect: Floats
    signal: Floats
    P: Floats
    X: Floats


class Cost:
    """The cost of `plant` under controllers shaped like `controller`.

    The entries are those of every node's whole block, which lie at `rows` and `columns` of `Θ`.
    """

    def __init__(self, plant: Realization, controller: Parts) -> None:
        self.nodes = nodes = controller.nodes
        self.discrete = plant.discrete
        down, across = nodes.axis("xozy"), nodes.axis("xsdu")
        node, row, column = cells(down.sizes, across.sizes)
        self.rows: Ints = down.by_owner[offsets(down.sizes)[node] + row]
        self.columns: Ints = across.by_owner[offsets(across.sizes)[node] + column]
        self.start: Floats = nodes.matrix.toarray()[self.rows, self.columns]

        n, k, ports = len(plant.A), nodes.totals["x"], nodes.totals["s"]
        y, u = (k + ports + controller.positions(kinds) for kinds in ("du", "zy"))
        nz, nd = len(plant.D) - len(y), plant.D.shape[1] - len(u)
        self._nstates = n + k
        x, xi = np.arange(n), np.arange(k)
        x_and_z, x_and_d = (np.append(x, n + k + np.arange(size)) for size in (nz, nd))
        top, bottom = np.vsplit(plant.matrix(), [n + nz])
        self._W = np.zeros((n + k + nz, n + k + nd))
        U, self._V = np.zeros((n + k + nz, down.length)), np.zeros((across.length, n + k + nd))
        G = np.zeros((across.length, down.length))
        self._W[np.ix_(x_and_z, x_and_d)], U[np.ix_(x_and_z, u)] = np.hsplit(top, [n + nd])
        self._V[np.ix_(y, x_and_d)], G[np.ix_(y, u)] = np.hsplit(bottom, [n + nd])
        U[n + xi, xi] = self._V[xi, n + xi] = G[k + np.arange(ports), k + nodes.links.route] = 1
        self.U, self.G = sp.csr_array(U), sp.csr_array(G)
        # What d reaches directly in v, and what reaches z directly in w.
        self.noisy = np.count_nonzero(self._V[:, n + k :], axis=1) > 0
        self.penalised = np.count_nonzero(U[n + k :], axis=0) > 0
        self._U_transposed = U.T

    def matrix(self, entries: Floats) -> Sparse:
        """`Θ`."""
        matrix = sp.csr_array((entries, (self.rows, self.columns)), self.nodes.matrix.shape)
        matrix.eliminate_zeros()
        return matrix

    def at(self, entries: Floats) -> Point | None:
        """The cost and its gradient, or None where the loop is unstable or cannot be trusted."""
        theta, n = self.matrix(entries), self._nstates
        try:
            loop = splu((sp.eye_array(theta.shape[1]) - self.G @ theta).tocsc())
        except RuntimeError:
            return None
        signal = loop.solve(self._V)
        effect = self._U_transposed + self.G.T @ loop.solve(theta.T @ self._U_transposed, "T")
        closed = Realization.split(self._W + self.U @ (theta @ signal), n, self.discrete)
        A, B, C, D = closed.A, closed.B, closed.C, closed.D * self.discrete
        try:
            equations = Lyapunov(A, self.discrete)
            P, X = (
                equations.controllability_gramian(B @ B.T),
                equations.observability_gramian(C.T @ C),
            )
        except UnstableError:
            return None
        CP, XB, direct = C @ P, X @ B, (D**2).sum()
        value, other = (CP * C).sum() + direct, (XB * B).sum() + direct
        if not abs(value - other) <= _DISAGREEMENT * value:
            return None
        slope = 2 * np.block([[equations.slope(P, X), XB], [CP, D]])
        gradient = (effect @ slope @ signal.T)[self.rows, self.columns]
        speed = abs(equations.poles).max(initial=0)
        return Point(entries, float(value), gradient, equations.margin, speed, effect, signal, P, X)
