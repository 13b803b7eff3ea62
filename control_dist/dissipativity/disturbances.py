"""Forms of a network in which no disturbance reaches a channel directly.

The H2 bound sums what each disturbance stores in the states, node by node, so it needs one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import (
    Axis,
    Bools,
    Groups,
    Ints,
    Sparse,
    entry_rows,
    selector,
    side_by_side,
    tally,
    transposed,
)
from ..network.interconnect.wiring import Wiring
from ..network.nodes import Nodes
from .transformation import Solution


def reaching(nodes: Nodes, signals: str) -> Bools:
    """Which disturbances reach any of these signals of their own node directly."""
    part = nodes.part(signals, "d")
    return tally(part.indices[part.data != 0], nodes.totals["d"]) > 0


@dataclass(frozen=True)
class NoiseDelay:
    """Pass the `delayed` disturbances through an extra state each, placed after their node's own.

    White noise that is delayed by a step is still white, so in discrete time the H2 norm is
    the same under every controller.
    """

    delayed: Bools

    def _extra_states(self, nodes: Nodes) -> Ints:
        return tally(nodes.axis("d").owner[self.delayed], len(nodes))

    def apply(self, nodes: Nodes) -> Nodes:
        if not self.delayed.any():
            return nodes
        noise, extra = nodes.columns("d")[self.delayed], self._extra_states(nodes)
        order = Axis(nodes.own["x"], extra).by_owner
        height, width = nodes.matrix.shape
        matrix = side_by_side(nodes.matrix, sp.eye_array(len(noise), format="csr"))
        columns = np.arange(width)
        columns[noise] = width + np.arange(len(noise))
        states = nodes.totals["x"]
        columns = np.concatenate([np.append(columns[:states], noise)[order], columns[states:]])
        new_rows = np.append(np.arange(states), height + np.arange(len(noise)))[order]
        matrix = matrix[np.append(new_rows, np.arange(states, height))][:, columns]
        return replace(nodes, matrix=matrix, own={**nodes.own, "x": nodes.own["x"] + extra})

    def invert(self, nodes: Nodes, solution: Solution) -> Solution:
        """The feedback stays. The proof notes the delays, whose states go after the feedback's."""
        X = solution.proof.X
        if self.delayed.any() and solution.feedback is not None:
            own, extra, inner = (
                nodes.own["x"],
                self._extra_states(nodes),
                solution.feedback.own["x"],
            )
            cuts = np.cumsum([own.sum(), extra.sum()])
            x, delay, xi = np.split(Axis(own, extra, inner).place, cuts)
            order = np.concatenate([x, xi, delay])[Axis(own, inner, extra).by_owner]
            X = X[order][:, order]
        return replace(solution, proof=replace(solution.proof, X=X, delayed=self.delayed))


def direct_effect(nodes: Nodes) -> tuple[Sparse, Sparse, Sparse]:
    """The interconnected system's maps from d to ``x⁺``, to z and to y."""
    states, performance = nodes.totals["x"], nodes.totals["z"]
    if reaching(nodes, "o").any():
        effect = Wiring(nodes).sparse(states + np.arange(nodes.totals["d"])).tocsr()
    else:
        effect = nodes.part("xzy", "d")
    return effect[:states], effect[states : states + performance], effect[states + performance :]


@dataclass(frozen=True)
class NoiseCopies:
    """Give each node its own copy of the disturbances that reach its ``ẋ`` and y at once.

    This loses the correlation between nodes, on which the H2 bound of a block-diagonal storage
    does not depend. The norm itself does, so no other use of the copies is valid.
    """

    describe: Callable[[int], str]

    def apply(self, nodes: Nodes) -> Nodes:
        """Raises ValueError if d reaches z at once: in continuous time the norm is infinite."""
        return _with_copies(nodes, self.describe)

    def invert(self, nodes: Nodes, solution: Solution) -> Solution:
        """Neither the feedback nor the inequality involves d."""
        return solution


def _with_copies(nodes: Nodes, describe: Callable[[int], str]) -> Nodes:
    to_x, to_z, to_y = direct_effect(nodes)
    if to_z.count_nonzero():
        node = nodes.axis("z").owner[to_z.nonzero()[0][0]]
        raise ValueError(
            f"the H2 norm is infinite: in continuous time a disturbance reaches the performance "
            f"output of {describe(node)} directly (D_zd is not zero); remove that feedthrough, or "
            "pass the disturbance through a low-pass filter"
        )
    if not reaching(nodes, "o").any():
        return nodes
    effect, rows = sp.vstack([to_x, to_y], format="csr"), nodes.axis("xy")
    keys = rows.owner[entry_rows(effect)] * effect.shape[1] + effect.indices
    keys, columns = np.unique(keys, return_inverse=True)
    counts = tally(keys // effect.shape[1], len(nodes))
    copies = sp.csr_array((effect.data, columns, effect.indptr), (rows.length, len(keys)))

    # A node needs no more disturbances than it has rows for them to enter.
    groups, needed = Groups(rows.sizes, counts), np.minimum(rows.sizes, counts)
    stacks = [
        transposed(np.linalg.qr(transposed(stack)).R) if stack.shape[2] > stack.shape[1] else stack
        for stack in groups.gather(copies, rows, Axis(counts))
    ]
    placed = selector(nodes.rows("xy"), nodes.matrix.shape[0]).T
    noise = placed @ groups.scatter(stacks, rows, Axis(needed))
    parts = [nodes.part("xozy", "xs"), noise, nodes.part("xozy", "u")]
    return replace(nodes, matrix=sp.hstack(parts, format="csr"), own={**nodes.own, "d": needed})
