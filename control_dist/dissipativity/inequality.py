"""The dissipation inequality of a node, as numbers and as an LMI (Proposition 2.5).

It is (6) in the paper, and (16) for a closed loop. Along any trajectory, node i must satisfy

    change of xᵀ X_i x  +  σ_i(o, s)  +  zᵀz − ρ dᵀd  <  0,

where d is zero for the H2 norm.

The edge ``low < high`` carries ``a`` from low to high and ``b`` back. It adds
``[a; b]ᵀ M [a; b]`` to σ at its low end and subtracts the same at its high end, so the σ_i
sum to zero, which is neutrality (4). (M is minus the paper's ``X_ij``.)
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..linalg.ragged import Axis, Bools, Floats, Ints, Sparse, ranges, selector, stacked
from ..lmi.builder import Builder, Inequalities, Variable
from ..network.nodes import Links, Nodes
from .forms import FormTerm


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
    """The signals of all nodes, each as a sparse map from some free coordinates: T of (5)."""

    x: Sparse
    advanced: Sparse
    low: Sparse  # [a; b] of each edge, as its low end has them
    high: Sparse
    z: Sparse
    d: Sparse  # without rows where d is not in the inequality

    @classmethod
    def of(cls, nodes: Nodes, edges: Edges, inputs: Sparse, outputs: Sparse) -> "Signals":
        """From the maps to ``[x; s]`` or ``[x; s; d]``, and to ``[x⁺; o; z]``."""
        states = nodes.totals["x"]
        end = states + nodes.totals["s"]
        both = stacked(outputs[states:end], inputs[states:end])
        low, high = both[edges.at_low], both[edges.at_high]
        return cls(inputs[:states], outputs[:states], low, high, outputs[end:], inputs[end:])

    @classmethod
    def free(cls, nodes: Nodes, edges: Edges, inputs: str) -> "Signals":
        """With these `inputs` themselves as the coordinates."""
        outputs = nodes.part("xoz", inputs)
        return cls.of(nodes, edges, _identity(outputs.shape[1]), outputs)


def _identity(size: int) -> Sparse:
    return selector(np.arange(size), size)


@dataclass(frozen=True)
class Proof:
    """Block-diagonal storage `X`, one block a node, and multipliers `M`, one block an edge.

    `rho` weighs d, if d is in the inequality. The disturbances marked `delayed` pass through
    `NoiseDelay` first. Unless `exchanged` is None, the multipliers act not on an edge's channels
    but on the states of its two ends, each followed by its disturbances that are marked there.
    """

    X: Sparse
    M: Sparse
    rho: float = 0.0
    delayed: Bools | None = None
    exchanged: Bools | None = None


def dissipation_terms(discrete: bool, signals: Signals, proof: Proof) -> list[FormTerm]:
    """The inequality's left side in the free coordinates, up to symmetry."""
    storage = storage_change(discrete, signals.x, signals.advanced)
    return [
        *(FormTerm(weight, left, proof.X, right) for weight, left, right in storage),
        FormTerm(1.0, signals.low, proof.M, signals.low),
        FormTerm(-1.0, signals.high, proof.M, signals.high),
        FormTerm(1.0, signals.z, _identity(signals.z.shape[0]), signals.z),
        FormTerm(-proof.rho, signals.d, _identity(signals.d.shape[0]), signals.d),
    ]


def add_weighted_square(
    builder: Builder, blocks: Inequalities, rho: Variable | None, d: Sparse
) -> None:
    """Add ``ρ dᵀd``, where ρ is an unknown."""
    if rho is not None:
        builder.add(blocks, 1, rho.times_identity(d.shape[0]), d)


def scalar_value(builder: Builder, rho: Variable | None, y: Floats) -> float:
    """The value of ρ at a point, as `Proof` has it."""
    return 0.0 if rho is None else float(builder.value(rho, y).sum())


def require_dissipation(
    builder: Builder,
    discrete: bool,
    axis: Axis,
    signals: Signals,
    storage: Variable,
    multipliers: Sequence[Variable | Sparse],
    rho: Variable | None,
    sign: float = 1.0,
    constant: Sparse | None = None,
) -> Inequalities:
    """Require ``change of storage + sign · (σ + zᵀz) − ρ dᵀd < constant`` at every node.

    The `multipliers` are those of the edges' low ends and of their high ends, unknown or fixed.
    The dual inequality of synthesis has ``sign = −1``.
    """
    fixed = signals.z.T @ signals.z
    ends = list(zip((1.0, -1.0), (signals.low, signals.high), multipliers, strict=True))
    for weight, end, multiplier in ends:
        if not isinstance(multiplier, Variable):
            fixed = fixed + weight * (end.T @ (multiplier @ end))
    fixed = -sign * fixed if constant is None else constant - sign * fixed
    blocks = builder.inequalities(axis, fixed, bounded=sign < 0)
    add_weighted_square(builder, blocks, rho, signals.d)
    for weight, left, right in storage_change(discrete, signals.x, signals.advanced):
        builder.add(blocks, -weight, storage, left, None if right is left else right)
    for weight, end, multiplier in ends:
        if isinstance(multiplier, Variable):
            builder.add(blocks, -sign * weight, multiplier, end)
    return blocks
