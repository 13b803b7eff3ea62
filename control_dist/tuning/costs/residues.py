"""A local model of damping, from the eigenvectors of one closed loop.

With a mode's left and right vectors `l` and `r` at the controller's rows and columns, a change `Δ`
of the controller's matrix moves the pole `λ` by about

    lᵀ Δ r + (lᵀ Δ)ₓ (λ − A)⁻¹ (Δ r)ₓ

where `A` is the changed controller's own state matrix, and ``ₓ`` picks its states. That is the sum
over the nodes of the residue times the change of the node's transfer function at `λ`. So it is
exact in how the parameters enter each node, and it holds for large changes of a lead or a lag.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Bools, Floats, Groups, offsets, selector
from ...norms.frequency.response import Complexes
from ...norms.modal import damping_ratios, in_s
from ..parametrisations.parametrisation import Parametrisation

# The price of a unit change of an unknown, beside that of a unit change of a damping ratio.
_STIFFNESS = 1e-6


class Targets(NamedTuple):
    """Some `poles`, the `damping` that each should get, and the `weights` of their shortfalls.

    `left` and `right` have a column for each, at the controller's rows and at its columns.
    """

    poles: Complexes
    damping: Floats
    weights: Floats
    left: Complexes
    right: Complexes


class DampingModel:
    """The sum of the squared shortfalls of the `targets`, near the vector `x`.

    Its distance is the sum of the squares of what each node moves each pole, relative to that pole.
    """

    def __init__(
        self, form: Parametrisation, x: Floats, targets: Sequence[Targets], period: float
    ) -> None:
        self.x = x
        self._form = form
        self._period = period
        self._targets = Targets(*(np.concatenate(each, -1) for each in zip(*targets, strict=True)))
        poles = self._targets.poles
        self._entries = form.entries(x).values
        self._sizes = abs(in_s(poles, period) * (period * poles if period else 1))
        self.value = float(np.square(self._shortfalls(poles)[0]).sum())

        nodes = form.pattern.nodes
        rows, columns = form.places
        self._nstates = n = nodes.totals["x"]
        self._owner = nodes.axis("xoz").owner
        self._on: Floats = np.ones((len(nodes), 1))
        self._by_node = sp.csr_array(selector(self._owner, len(nodes)).T)
        self._to_rows = sp.csr_array(selector(rows, len(self._owner)).T)
        self._to_states = sp.csr_array(selector(columns, nodes.matrix.shape[1]).T)[:n]
        # For each order, the states of its nodes, and each place of their `A` among the entries.
        numbers = sp.csr_array((np.arange(len(rows)) + 1, form.places), nodes.matrix.shape)
        self._stacks = []
        for members in Groups(nodes.own["x"]):
            states = (
                offsets(nodes.own["x"])[members] + np.arange(nodes.own["x"][members[0]])[:, None]
            )
            if states.size:
                pairs = np.broadcast_arrays(states[:, None], states[None])
                flat = tuple(side.ravel() for side in pairs)
                each = (matrix[flat].reshape(pairs[0].shape) for matrix in (numbers, form.frozen))
                self._stacks.append((states, *each))

    def _shortfalls(self, poles: Complexes) -> tuple[Floats, Complexes]:
        """The weighted shortfalls, and `c` such that each changes by ``Re(c Δpole)``."""
        s = in_s(poles, self._period)
        weights = self._targets.weights
        slopes = weights * (1 - s.real / s) / abs(s) / (self._period * poles if self._period else 1)
        return weights * np.maximum(self._targets.damping - damping_ratios(s), 0), slopes

    def silence(self, off: Bools) -> None:
        """From now on these nodes move nothing."""
        self._on = 1.0 * ~off[:, None]

    def shortfalls_after(self, moves: Complexes) -> Floats:
        """The weighted shortfalls once the poles have moved by each row of `moves`."""
        return self._shortfalls(self._targets.poles + moves)[0]

    def moves(self, x: Floats) -> Complexes:
        """How far each node moves each pole, with a row for each node."""
        return self._moved(self._form.entries(x).values)[0]

    def _moved(self, entries: Floats) -> tuple[Complexes, Complexes, Complexes]:
        """The moves, and the two vectors as the changed controller's states have them."""
        rows, columns = self._form.places
        left = self._targets.left.copy()
        right = self._targets.right.copy()
        change = (entries - self._entries)[:, None]
        drives = self._to_rows @ (change * right[columns])
        loads = self._to_states @ (change * left[rows])
        padded = np.append(0, entries)
        for states, numbers, frozen in self._stacks:
            resolvent = _resolvents(padded[numbers] + frozen, self._targets.poles)
            right[states] += (resolvent * drives[states]).sum(1)
            left[states] += (resolvent * loads[states][:, None]).sum(0)
        return self._on * (self._by_node @ (left * drives)), left, right

    def priced(self, x: Floats, price: float) -> tuple[float, Floats]:
        entries = self._form.entries(x)
        moves, left, right = self._moved(entries.values)
        shortfalls, slopes = self._shortfalls(self._targets.poles + moves.sum(0))
        relative = moves / self._sizes
        step = x - self.x
        distance = np.vdot(relative, relative).real + _STIFFNESS * step @ step

        rows, columns = self._form.places
        pulls = 2 * self._on * (shortfalls * slopes + price * relative.conj() / self._sizes)
        by_entries = np.einsum("ek,ek->e", (pulls[self._owner] * left)[rows], right[columns]).real
        gradient = entries.pull_back(by_entries[None], np.zeros((1, len(entries.constraints))))[0]
        return shortfalls @ shortfalls + price * distance, gradient + 2 * price * _STIFFNESS * step


def _resolvents(A: Floats, poles: Complexes) -> Complexes:
    """``(pole − A)⁻¹`` by row, column, node and pole, of an `A` by row, column and node.

    Gauss and Jordan's steps run over all nodes and poles at once, which for such small matrices is
    ten times as quick as LAPACK. The poles are not real, so no pivot vanishes but by chance.
    """
    inverse = np.eye(len(A))[:, :, None, None] * poles - A[..., None]
    for k in range(len(A)):
        factors = inverse[:, k].copy()
        inverse[:, k] = 0
        inverse[k, k] = 1
        row = inverse[k] / factors[k]
        inverse -= factors[:, None] * row
        inverse[k] = row
    return inverse
