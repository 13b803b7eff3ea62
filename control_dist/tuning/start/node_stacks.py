"""Each node's own part of the plant, with nodes of equal sizes in one stack."""

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Axis, Floats, Groups, Ints, Sparse, tally
from ..scenarios.plant import SparsePlant


class NodeStacks:
    """The `count` nodes of `plant`, grouped by their numbers of some `kinds`, and by `keys`."""

    def __init__(self, plant: SparsePlant, count: int, kinds: str, *keys: Ints) -> None:
        self._owners = plant.owners
        self.counts = {kind: tally(plant.owners[kind], count) for kind in kinds}
        self.groups = Groups(*self.counts.values(), *keys)

    def _sorted(self, kinds: str) -> tuple[Ints, Ints]:
        """The order that sorts each of these kinds by node, and the node of each signal then."""
        owners = [self._owners[kind] for kind in kinds]
        kind = np.repeat(np.arange(len(kinds)), [len(nodes) for nodes in owners])
        order = np.lexsort((np.concatenate(owners), kind))
        return order, np.concatenate(owners)[order]

    def _axis(self, kinds: str) -> Axis:
        return Axis(*(self.counts[kind] for kind in kinds))

    def stacks(self, matrix: Sparse, kinds: str | tuple[str, str]) -> list[Floats]:
        """The diagonal blocks of a matrix whose rows and whose columns are of these kinds."""
        (rows, row_owner), (columns, column_owner) = (self._sorted(side) for side in kinds)
        entries = sp.csr_array(matrix)[rows][:, columns].tocoo()
        entries.data = entries.data * (row_owner[entries.row] == column_owner[entries.col])
        inside = entries.tocsr()
        inside.eliminate_zeros()
        return self.groups.gather(inside, self._axis(kinds[0]), self._axis(kinds[1]))

    def squares(self, factor: Sparse, kinds: str) -> list[Floats]:
        """The diagonal blocks of ``factor @ factor.T``, without forming the others."""
        entries = factor.tocoo()
        owner = np.concatenate([self._owners[kind] for kind in kinds])[entries.row]
        keys, columns = np.unique(owner * factor.shape[1] + entries.col, return_inverse=True)
        apart = sp.csr_array((entries.data, (entries.row, columns)), (factor.shape[0], len(keys)))
        return self.stacks(apart @ apart.T, (kinds, kinds))
