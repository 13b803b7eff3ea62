"""A plant as tuning sees it: one sparse matrix."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Floats, Ints, Sparse, entry_rows, offsets, owners
from ...network.parts import Parts
from ...norms.drift import LINKS_PER_STATE

ROWS, COLUMNS = "xszy", "xsdu"
# A plant of so few entries may as well be full.
_SMALL = 250_000


@dataclass(frozen=True, eq=False)
class SparsePlant:
    """``[x⁺; s; z; y] = matrix @ [x; s; d; u]``. `owners` has the node of every signal.

    The links' signals `s` are kept only where eliminating them would fill the matrix.
    """

    matrix: Sparse
    owners: dict[str, Ints]
    discrete: bool

    @classmethod
    def of(cls, parts: Parts, correction: Sparse | None = None) -> "SparsePlant":
        """The network, with its signals in the order of the nodes and `correction` added to A."""
        nodes = parts.checked().nodes
        rows = [nodes.rows("x"), nodes.rows("o")[nodes.links.route], nodes.rows("zy")]
        owner = {kind: owners(nodes.counts[kind]) for kind in "xsduzy"}
        plant = cls(nodes.matrix[np.concatenate(rows)], owner, nodes.discrete)
        absorbed = np.bincount(plant.part("xzy", "s").indices, minlength=plant.count("s"))
        products = absorbed @ np.diff(plant.part("s", "xdu").indptr)
        crowded = plant.count("s") > LINKS_PER_STATE * plant.count("x")
        stays_sparse = not plant.part("s", "s").nnz and products <= plant.matrix.nnz * (1 + crowded)
        if stays_sparse or plant.count("xzy") * plant.count("xdu") <= _SMALL:
            plant = cls(parts.wiring.sparse(), owner | {"s": owner["s"][:0]}, nodes.discrete)
        if correction is None:
            return plant
        added = sp.coo_array(correction)
        added.resize(plant.matrix.shape)
        return replace(plant, matrix=sp.csr_array(plant.matrix + added))

    def count(self, kinds: str) -> int:
        """How many signals there are of these kinds."""
        return sum(len(self.owners[kind]) for kind in kinds)

    def rows(self, kinds: str) -> Ints:
        """The rows of `matrix` that give these signals."""
        return self._positions(kinds, ROWS)

    def columns(self, kinds: str) -> Ints:
        """The columns of `matrix` that take these signals."""
        return self._positions(kinds, COLUMNS)

    def _positions(self, kinds: str, order: str) -> Ints:
        starts = offsets(np.array([self.count(kind) for kind in order]))
        return np.concatenate([np.arange(*starts[order.index(kind) :][:2]) for kind in kinds])

    def part(self, rows: str, columns: str) -> Sparse:
        """The sparse map between some signals."""
        return self.matrix[self.rows(rows)][:, self.columns(columns)]

    def reordered(self, y: Ints, u: Ints) -> "SparsePlant":
        """The plant whose measurements and controls are these of the old ones."""
        rows = np.concatenate([self.rows("xsz"), self.rows("y")[y]])
        columns = np.concatenate([self.columns("xsd"), self.columns("u")[u]])
        moved = {"y": self.owners["y"][y], "u": self.owners["u"][u]}
        return SparsePlant(self.matrix[rows][:, columns], self.owners | moved, self.discrete)

    def without_links(self) -> "SparsePlant":
        """The plant with `s` eliminated, where no link's signal depends on another's."""
        matrix = self.part("xzy", "xdu") + self.part("xzy", "s") @ self.part("s", "xdu")
        return SparsePlant(matrix, self.owners | {"s": self.owners["s"][:0]}, self.discrete)

    def in_units(self, units: dict[str, Floats]) -> "SparsePlant":
        """The plant with ``old signal = unit * new signal``."""
        down, across = (np.concatenate([units[k] for k in kinds]) for kinds in (ROWS, COLUMNS))
        matrix = self.matrix.copy()
        matrix.data = matrix.data * across[matrix.indices] / down[entry_rows(matrix)]
        return replace(self, matrix=matrix)
