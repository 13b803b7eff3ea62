"""Integral action. A start sees the integrators in the plant, weighted and measured exactly, and
afterwards they move into the controller.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...controllers.fixed import FixedStates
from ...linalg.ragged import Axis, Floats, Ints, Sparse, inverse, selector, tally
from ...network.nodes import Nodes
from ...network.parts import Parts
from ..parametrisations.draft import Draft
from ..scenarios.plant import SparsePlant
from .messages import resized

# Rows count as dependent when a combination of them, equilibrated, is this short.
_DEPENDENT = 1e-10
_SWEEPS, _ITERATIONS = 12, 3
_NAMED = 4


@dataclass(frozen=True, eq=False)
class Integrators:
    """``q̇ = y[chosen]``, or ``q⁺ = q + step y[chosen]``, with ``weights * q`` added to `z`.

    `sensors` has the node of each measurement, in the order of the `count` nodes.
    """

    chosen: Ints
    weights: Floats
    step: float
    sensors: Ints
    count: int

    @classmethod
    def of(cls, parts: Parts, weights: Floats) -> "Integrators":
        """The integrators of the measurements whose weights, in the public order, are not zero."""
        by_node = inverse(parts.order["y"])
        chosen, sensors = np.flatnonzero(weights[by_node]), parts.owner("y")[by_node]
        return cls(
            chosen, weights[by_node][chosen], float(parts.dt or 1), sensors, len(parts.nodes)
        )

    def repeated(self, parts: Parts) -> "Integrators":
        """Those of the first node, at every node of another network."""
        weights = np.zeros(len(self.sensors))
        weights[self.chosen] = self.weights
        by_node = np.tile(weights[self.sensors == 0], len(parts.nodes))
        return Integrators.of(parts, by_node[parts.order["y"]])

    def __len__(self) -> int:
        return len(self.chosen)

    @property
    def _counts(self) -> tuple[Ints, Ints]:
        """Each node's measurements and integrators."""
        return tally(self.sensors, self.count), tally(self.sensors[self.chosen], self.count)

    def apply(self, plant: SparsePlant) -> SparsePlant:
        """The plant with the integrators. Their measurements follow each node's own."""
        if not len(self):
            return plant
        n, added, one = plant.count("x"), len(self), sp.eye_array(len(self))
        gains = self.step * plant.matrix[plant.rows("y")[self.chosen]]
        blocks = [
            [plant.matrix[:n], None],
            [gains, plant.discrete * one],
            [plant.matrix[plant.rows("sz")], None],
            [None, sp.diags_array(self.weights)],
            [plant.matrix[plant.rows("y")], None],
            [None, one],
        ]
        width = plant.matrix.shape[1]
        matrix = sp.block_array(blocks, format="csr")[:, np.r_[:n, width : width + added, n:width]]
        owners = {k: np.append(plant.owners[k], self.sensors[self.chosen]) for k in "xzy"}
        wider = SparsePlant(matrix, plant.owners | owners, plant.discrete)
        return wider.reordered(Axis(*self._counts).by_owner, np.arange(plant.count("u")))

    def invert(self, nodes: Nodes) -> tuple[Nodes, Ints]:
        """The controller that holds the integrators after its other states, and where they are."""
        if not len(self):
            return nodes, self.chosen
        sensors, integrators = self._counts
        whole = replace(nodes, own=nodes.own | {"x": nodes.own["x"] + integrators, "d": sensors})
        states, q = np.split(Axis(nodes.own["x"], integrators).place, [nodes.totals["x"]])
        read = np.append(whole.columns("d"), q)[Axis(sensors, integrators).by_owner]
        rows = np.append(states, whole.rows("oz"))
        columns = np.concatenate([states, whole.columns("s"), read])
        entries, ones = nodes.matrix.tocoo(), np.ones(len(self))
        values = np.concatenate([entries.data, nodes.discrete * ones, self.step * ones])
        down = np.concatenate([rows[entries.row], q, q])
        across = np.concatenate([columns[entries.col], q, whole.columns("d")[self.chosen]])
        shape = whole.axis("xoz").length, whole.axis("xsd").length
        return replace(whole, matrix=sp.csr_array((values, (down, across)), shape)), q

    def without(self, units: dict[str, Floats]) -> dict[str, Floats]:
        """The units of the plant itself, from those of the plant with the integrators."""
        y = units["y"][Axis(*self._counts).place[: len(self.sensors)]]
        return units | {k: units[k][: len(units[k]) - len(self)] for k in "xz"} | {"y": y}

    def require_controllable(self, plant: SparsePlant, parts: Parts, blocks: bool = False) -> None:
        """Raise ValueError unless ``[A B_u; C D_yu]`` has full row rank (``A − I`` if sampled).

        With `blocks`, some of the integrators are theirs.
        """
        asker = "the blocks' integral action" if blocks else "integral"
        setting = "ki" if blocks else "the weight"
        if not len(self):
            return
        if len(self) > plant.count("u"):
            raise ValueError(
                f"{asker} chooses {len(self)} measurements, but {plant.count('u')} controls can "
                f"hold at most as many at zero; set {setting} of the others to 0"
            )
        n, inner = plant.count("x"), plant.count("xs")
        rows = np.append(plant.rows("xs"), plant.rows("y")[self.chosen])
        matrix = plant.matrix[rows][:, plant.columns("xsu")]
        diagonal = np.append(np.full(n, float(plant.discrete)), np.ones(inner - n))
        rest = selector(np.arange(inner), matrix.shape[1], diagonal)
        rest.resize(matrix.shape)
        combination = _dependent_rows(matrix - rest, abs(matrix) + rest)
        involved = np.flatnonzero(combination[inner:] > 1e-6 * combination.max(initial=0))
        if not len(involved):
            return
        public = inverse(parts.order["y"])[self.chosen[involved]]
        words, owner = parts.words("y"), parts.owner("y")
        names = [f"{words[k]!r} of {parts.describe(owner[k])}" for k in public[:_NAMED]]
        more = f" and {len(public) - _NAMED:,} more" * (len(public) > _NAMED)
        raise ValueError(
            f"{asker} asks for more than any control can do: no constant control sets "
            f"{', '.join(names)}{more} freely in the steady state, as when a measurement is the "
            f"rate of a state or repeats another; set {setting} of such a measurement to 0"
            + (
                ". Nodes that measure one shared quantity, such as a grid's frequency, can "
                "integrate it together with blocks.Consensus"
            )
            * (len(involved) > 1)
        )


def _dependent_rows(matrix: Sparse, sizes: Sparse) -> Floats:
    """How much each row takes part in a combination that vanishes, or zeros if there is none.

    This is inverse iteration on ``M Mᵀ + δ²``, through the augmented system that keeps its
    precision. `sizes` bounds the terms of each entry, by which rows and columns are equilibrated.
    """
    height, width = matrix.shape
    for axis in _SWEEPS * (1, 0):
        largest = np.sqrt(sizes.max(axis).toarray().ravel())
        scale = sp.diags_array(1 / np.where(largest > 0, largest, 1))
        matrix, sizes = (scale @ m if axis else m @ scale for m in (matrix, sizes))
    small = _DEPENDENT / 100
    blocks = [[small * sp.eye_array(height), matrix], [matrix.T, -small * sp.eye_array(width)]]
    factors = splu(sp.block_array(blocks, format="csc"))
    vector = np.random.default_rng(0).normal(size=height)
    for _ in range(_ITERATIONS):
        vector = factors.solve(np.append(vector, np.zeros(width)))[:height]
        vector /= np.linalg.norm(vector)
    return abs(vector) * (np.linalg.norm(matrix.T @ vector) < _DEPENDENT)


def with_integrators(draft: Draft, wanted: Integrators, sizes: Floats) -> Draft:
    """The draft with these weights on its integrators, and with those that it lacks, yet unused."""
    if not len(wanted):
        return draft
    nodes, fixed = draft.nodes, draft.fixed
    reads = nodes.part("x", "d")[fixed.integrators]
    reads.eliminate_zeros()
    plain = np.flatnonzero(np.diff(reads.indptr) == 1)
    sensor, gain = reads.indices[reads.indptr[plain]], reads.data[reads.indptr[plain]]
    _, own, asked = np.intersect1d(sensor, wanted.chosen, return_indices=True)
    weights = fixed.weights.copy()
    weights[plain[own]] = wanted.weights[asked] * wanted.step / abs(gain[own])
    draft = replace(draft, fixed=replace(fixed, weights=weights))

    lacking = np.setdiff1d(np.arange(len(wanted)), asked)
    order = nodes.own["x"] + tally(wanted.sensors[wanted.chosen[lacking]], len(nodes))
    draft, q = resized(draft, order, nodes.links)
    nodes, fixed, draft.sizes[q] = draft.nodes, draft.fixed, sizes[lacking]
    values = np.repeat([float(nodes.discrete), wanted.step], len(q))
    places = np.tile(q, 2), np.append(q, nodes.columns("d")[wanted.chosen[lacking]])
    nodes = replace(nodes, matrix=nodes.matrix + sp.csr_array((values, places), nodes.matrix.shape))
    states, weights = (
        np.append(fixed.integrators, q),
        np.append(fixed.weights, wanted.weights[lacking]),
    )
    return replace(
        draft, nodes=nodes, fixed=FixedStates(0, np.sort(states), weights[states.argsort()])
    )
