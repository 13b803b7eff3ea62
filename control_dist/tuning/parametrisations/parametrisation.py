"""The vector that a search moves, and the controller that it stands for."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Bools, Floats, Sparse
from ...optimise.function import Preconditioner
from ..costs.interface import Moments, Pairs
from .draft import Draft
from .metric import PanelMetric
from .pattern import Pattern


class Parametrisation:
    """Controllers shaped like `draft`, whose free entries, in natural units, are the vector.

    The tuned entries lie at `places` of the nodes' matrix, and `frozen` has the others. No row
    that is `strictly_proper` takes from a column that is `noisy`.
    """

    def __init__(
        self, draft: Draft, y: Floats, u: Floats, loop_free: bool, noisy: Bools, strict: Bools
    ) -> None:
        self._draft, nodes = draft, draft.nodes
        self.row_units, self.column_units = draft.units(y, u)
        held = np.isin(np.arange(len(self.row_units)), draft.fixed.integrators)
        self.pattern = Pattern(nodes, held, noisy, strict, loop_free)
        self.places: Pairs = self.pattern.rows, self.pattern.columns
        self._to_user = self.row_units[self.places[0]] / self.column_units[self.places[1]]
        untuned = nodes.matrix - self._placed(self.pattern.entries_of(nodes))
        self._kept = untuned if draft.given else sp.diags_array(1.0 * held) @ untuned
        kept = replace(nodes, matrix=sp.csr_array(self._kept))
        self.frozen: Sparse = kept.rescaled(1 / self.row_units, self.column_units).matrix

    def _placed(self, entries: Floats) -> Sparse:
        return sp.csr_array((entries, self.places), self._draft.nodes.matrix.shape)

    def vector(self, draft: Draft) -> Floats:
        """The vector of a controller of this shape."""
        return self.pattern.entries_of(draft.nodes) / self._to_user

    def draft(self, x: Floats) -> Draft:
        """The controller of a vector."""
        matrix = sp.csr_array(self._kept + self._placed(x * self._to_user))
        return replace(self._draft, nodes=replace(self._draft.nodes, matrix=matrix))

    def entries(self, x: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The tuned entries in natural units, and what takes a gradient by them back to `x`."""
        return x, lambda gradient: gradient

    def preconditioner(
        self, x: Floats, moments: Callable[[Pairs, Pairs], Moments]
    ) -> Preconditioner:
        """An inverse Hessian, from the `moments` of pairs of rows and of columns."""
        return PanelMetric(self.pattern, moments)
