"""A scenario under some entries, and the decompositions that its costs share."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ...linalg.ragged import Floats, Ints, inverse
from ...norms.frequency.response import Complexes
from ..scenarios.scenario import Scenario

# Eigenvectors serve as coordinates while they magnify rounding by less than this.
_WORST_CONDITION = 1e6


class Basis(NamedTuple):
    """``A = right @ upper @ left``, with the `poles` on the diagonal. None stands for no more."""

    poles: Complexes
    right: Complexes
    left: Complexes
    upper: Complexes | None = None


class Modes(NamedTuple):
    """The `poles`, with a column of `right` and a row of `left` for each, of any length."""

    poles: Complexes
    right: Complexes
    left: Complexes

    def eigenvectors(self, chosen: Ints) -> tuple[Complexes, Complexes]:
        """Columns `v` and `w` of the chosen poles, each of which `Δ` moves by ``wᵀ Δ v``."""
        right, left = self.right[:, chosen], self.left[chosen]
        left = left / (left * right.T).sum(1)[:, None]
        # The left and the right vectors of a repeated pole need not be paired.
        overlap = left @ right
        if np.isfinite(overlap).all() and abs(overlap - np.eye(len(chosen))).max() > 1e-6:
            left = np.linalg.lstsq(overlap, left)[0]
        return right, left.T


class ClosedLoop:
    """A `scenario` under some tuned `entries`. It lives for one evaluation of a problem.

    Each method takes the loop's state matrix, and raises `numpy.linalg.LinAlgError` if that cannot
    be decomposed. `margin` is the least that a cost has so far found.
    """

    def __init__(self, scenario: Scenario, entries: Floats) -> None:
        self.scenario = scenario
        self.entries = entries[scenario.alive]
        self.margin = np.inf
        self._diagonal: Basis | None = None
        self._triangular: Basis | None = None
        self._modes: Modes | None = None
        self._tried = False

    @property
    def has_modes(self) -> bool:
        """Whether `modes` would cost nothing."""
        return self._diagonal is not None or self._modes is not None

    def basis(self, A: Floats, diagonal: bool = True) -> Basis:
        """The modes if `diagonal` and they are well apart, and otherwise the Schur form."""
        order = self.scenario.downstream_first
        if (diagonal or not len(A)) and not self._tried:
            self._tried = True
            poles, right = np.linalg.eig(A[order][:, order])
            with suppress(np.linalg.LinAlgError):
                left = np.linalg.inv(right)
                if abs(left).max(initial=0) < _WORST_CONDITION:
                    back = inverse(order)
                    self._diagonal = Basis(poles + 0j, right[back], left[:, back])
        if self._diagonal is not None:
            return self._diagonal
        if self._triangular is None:
            balanced, (scale, _) = la.matrix_balance(
                A[order][:, order], permute=False, separate=True
            )
            upper, vectors = la.schur(balanced, "complex", check_finite=False)
            back = inverse(order)
            right = (scale[:, None] * vectors)[back]
            left = (vectors.conj().T / scale)[:, back]
            self._triangular = Basis(upper.diagonal(), right, left, upper)
        return self._triangular

    def modes(self, A: Floats) -> Modes:
        """The poles and their eigenvectors. Those of a cascade may be its stages' own.

        `A` has only the scenario's `moving` states.
        """
        if self._diagonal is not None and len(self._diagonal.poles) == len(A):
            return Modes(*self._diagonal[:3])
        if self._modes is None:
            stages = self.scenario.stages[self.scenario.moving]
            order = np.argsort(-stages, kind="stable")
            apart = A[np.ix_(order, order)] * (stages[order, None] == stages[order])
            poles, left, right = la.eig(apart, left=True, overwrite_a=True, check_finite=False)
            back = inverse(order)
            self._modes = Modes(poles, right[back], left[back].conj().T)
        return self._modes
