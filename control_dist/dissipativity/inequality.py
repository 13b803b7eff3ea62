"""The dissipation inequality of a node, as numbers and as an LMI.

Along any trajectory with ``d = 0``, node i must satisfy

    change of xᵀ X_i x  +  σ_i(o, s)  +  zᵀz  <  0.

The edge ``low < high`` carries ``a`` from low to high and ``b`` back. It adds
``[a; b]ᵀ M [a; b]`` to σ at its low end and subtracts the same at its high end, so the σ_i
sum to zero. (M is minus the paper's ``X_ij``.)
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Axis, Ints, Sparse, ranges, selector, side_by_side, stacked
from ..lmi.builder import Builder, Inequalities, Variable
from ..network.nodes import Links, Nodes


def storage_change(
    discrete: bool, x: Sparse, advanced: Sparse
) -> list[tuple[float, Sparse, Sparse]]:
    """The change of ``xᵀ X x`` as terms ``weight · leftᵀ X right``, up to symmetry.

    `advanced` is the next state in discrete time, and the derivative in continuous time.
    """
    if discrete:
        return [(1.0, advanced, advanced), (-1.0, x, x)]
    return [(2.0, x, advanced)]


class Edges:
    """Where the signals ``[a; b]`` of every edge lie in the stacked ``[o; s]``."""

    def __init__(self, links: Links) -> None:
        self.low, self.high = links.edges
        a_start, self.forward = links.lookup(self.high, self.low)
        b_start, self.backward = links.lookup(self.low, self.high)
        self.sizes = self.forward + self.backward
        self.axis = Axis(self.sizes)
        widths = np.column_stack([self.forward, self.backward]).ravel()
        self.channel = ranges(np.column_stack([a_start, b_start]).ravel(), widths)  # within s
        self.is_forward = np.repeat(np.arange(len(widths)) % 2 == 0, widths)
        sent, received = links.route[self.channel], len(links.route) + self.channel
        self.at_low: Ints = np.where(self.is_forward, sent, received)
        self.at_high: Ints = np.where(self.is_forward, received, sent)

    def __len__(self) -> int:
        return len(self.low)


class Signals(NamedTuple):
    """The signals of all nodes, each as a sparse map from some free coordinates."""

    x: Sparse
    advanced: Sparse
    low: Sparse  # [a; b] of each edge, as its low end has them
    high: Sparse
    z: Sparse

    @classmethod
    def of(cls, nodes: Nodes, edges: Edges, inputs: Sparse, outputs: Sparse) -> "Signals":
        """From the maps to ``[x; s]`` and to ``[x⁺; o; z]``."""
        states, ports = nodes.totals["x"], nodes.totals["s"]
        both = sp.vstack([outputs[states : states + ports], inputs[states:]], format="csr")
        return cls(
            inputs[:states],
            outputs[:states],
            both[edges.at_low],
            both[edges.at_high],
            outputs[states + ports :],
        )

    @classmethod
    def free(cls, nodes: Nodes, edges: Edges) -> "Signals":
        """With ``[x; s]`` itself as the coordinates."""
        length = nodes.totals["x"] + nodes.totals["s"]
        return cls.of(nodes, edges, selector(np.arange(length), length), nodes.part("xoz", "xs"))


@dataclass(frozen=True)
class Proof:
    """Block-diagonal storage `X`, one block a node, and multipliers `M`, one block an edge."""

    X: Sparse
    M: Sparse


def dissipation_factors(
    discrete: bool, signals: Signals, proof: Proof
) -> tuple[Sparse, Sparse, Sparse]:
    """The inequality's left side in the free coordinates: ``leftᵀ middle right``, symmetrized."""
    identity = selector(np.arange(signals.z.shape[0]), signals.z.shape[0])
    storage = storage_change(discrete, signals.x, signals.advanced)
    left, middle, right = zip(
        *((left, weight * proof.X, right) for weight, left, right in storage),
        (signals.low, proof.M, signals.low),
        (signals.high, -proof.M, signals.high),
        (signals.z, identity, signals.z),
        strict=True,
    )
    return stacked(*left), side_by_side(*middle), stacked(*right)


def require_dissipation(
    builder: Builder,
    discrete: bool,
    axis: Axis,
    signals: Signals,
    storage: Variable,
    multiplier: Variable | Sparse,
    sign: float = 1.0,
) -> Inequalities:
    """Require ``change of storage + sign · (σ + zᵀz) < 0`` at every node.

    `multiplier` is unknown, or fixed. The dual inequality of synthesis has ``sign = −1``.
    """
    fixed = signals.z.T @ signals.z
    ends = (1.0, signals.low), (-1.0, signals.high)
    if not isinstance(multiplier, Variable):
        for weight, end in ends:
            fixed = fixed + weight * (end.T @ (multiplier @ end))
    blocks = builder.inequalities(axis, -sign * fixed, bounded=sign < 0)
    for weight, left, right in storage_change(discrete, signals.x, signals.advanced):
        builder.add(blocks, -weight, storage, left, None if right is left else right)
    if isinstance(multiplier, Variable):
        for weight, end in ends:
            builder.add(blocks, -sign * weight, multiplier, end)
    return blocks
