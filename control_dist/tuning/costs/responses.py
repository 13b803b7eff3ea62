"""The frequency response of a channel, and its derivative by the tuned entries.

With ``R = (λ − A)⁻¹``, a change of ``[A B; C D]`` changes ``pᵀ G(λ) q`` by
``[pᵀ C R, pᵀ] Δ [R B q; q]``. A sampled loop is evaluated at ``λ = (1 + jν) / (1 − jν)``, so that
frequencies run from 0 to infinity in both timebases.
"""

import math
from contextlib import suppress

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from ...linalg.dense.lyapunov import margins
from ...linalg.ragged import Floats, Ints, inverse, selector
from ...linalg.shifted.pencil import elimination_order
from ...linalg.threads import Workers
from ...norms.frequency.response import Complexes
from ..scenarios.closing import DenseLoop
from ..scenarios.scenario import Channel, Scenario

# Eigenvectors serve as coordinates while they magnify rounding by less than this.
_WORST_CONDITION = 1e6


class LoopResponse:
    """A channel under some entries. `margin` and `speed` are as in `Pieces`."""

    margin, speed = math.inf, 0.0
    poles: Complexes = np.zeros(0, complex)

    def matrices(self, frequencies: Floats) -> Complexes:
        """The transfer matrix at each frequency."""
        raise NotImplementedError

    def gradient(self, frequencies: Floats, left: Complexes, right: Complexes) -> Floats:
        """The gradient of ``Re Σ left[k] @ G(frequencies[k]) @ right[k]``."""
        raise NotImplementedError


def _points(frequencies: Floats, discrete: bool) -> Complexes:
    s = 1j * frequencies
    return (1 + s) / (1 - s) if discrete else s


class ModalResponse(LoopResponse):
    """One decomposition of a dense `A` serves all frequencies.

    That is into its modes if `diagonal` and they are well apart, and otherwise its Schur form.
    `order` makes `A` block triangular. Raises `numpy.linalg.LinAlgError` unless the loop is stable.
    """

    def __init__(
        self, loop: DenseLoop, entries: Floats, discrete: bool, order: Ints, diagonal: bool
    ) -> None:
        self._loop, self._discrete, n = loop, discrete, loop.nstates
        self._closed = loop.closed(entries)
        matrix, self._upper = self._closed.matrix, None
        A, back = matrix[order][:, order], inverse(order)
        if diagonal or not n:
            self.poles, right = np.linalg.eig(A)
            self._require_stable()
            diagonal = False
            with suppress(np.linalg.LinAlgError):
                left = np.linalg.inv(right)
                diagonal = abs(left).max(initial=0) < _WORST_CONDITION
        if not diagonal:
            A, (scale, _) = la.matrix_balance(A, permute=False, separate=True)
            self._upper, basis = la.schur(A, "complex", check_finite=False)
            self.poles, right, left = (
                self._upper.diagonal(),
                scale[:, None] * basis,
                basis.conj().T / scale,
            )
            self._require_stable()
        self.diagonal, self._right, self._left = diagonal, right[back], left[:, back]
        self._B, self._C = self._left @ matrix[:n, n:], matrix[n:, :n] @ self._right
        self._D = matrix[n:, n:]
        self.speed = float(abs(self.poles).max(initial=0)) * (not discrete)

    def _require_stable(self) -> None:
        self.margin = float(margins(self.poles, self._discrete).min(initial=math.inf))
        if not self.margin > 0:
            raise np.linalg.LinAlgError

    def _solved(self, points: Complexes, sides: Complexes, transposed: bool = False) -> Complexes:
        """Each column of `sides` through the resolvent at its own point."""
        gaps = points - self.poles[:, None]
        if self._upper is None:
            return sides / gaps
        flip = slice(None, None, 1 if transposed else -1)
        lower = self._upper.T.copy() if transposed else self._upper[flip, flip].copy()
        solved, gaps = np.array(sides[flip], complex), gaps[flip]
        for k, row in enumerate(solved):
            row += lower[k, :k] @ solved[:k]
            row /= gaps[k]
        return solved[flip]

    def matrices(self, frequencies: Floats) -> Complexes:
        points, (height, width) = _points(frequencies, self._discrete), self._D.shape
        states = self._solved(np.repeat(points, width), np.tile(self._B, len(points)))
        return (self._C @ states).reshape(height, len(points), width).swapaxes(0, 1) + self._D

    def gradient(self, frequencies: Floats, left: Complexes, right: Complexes) -> Floats:
        points = _points(frequencies, self._discrete)
        states = self._right @ self._solved(points, self._B @ right.T)
        costates = self._left.T @ self._solved(points, (left @ self._C).T, True)
        slope = np.concatenate([costates, left.T]) @ np.concatenate([states, right.T]).T
        return self._loop.gradient(self._closed, slope.real)


class SparseChannel:
    """What does not change from one `FactoredResponse` of a channel to the next."""

    def __init__(self, scenario: Scenario, channel: Channel, workers: Workers) -> None:
        loop, fixed = scenario.loop, scenario.loop.F.tocoo()
        self.workers, self.discrete, self._fixed, size = (
            workers,
            loop.discrete,
            fixed.data,
            len(loop),
        )
        places = np.append(fixed.row, scenario.places[0]), np.append(fixed.col, scenario.places[1])
        order = elimination_order(sp.csr_array((np.ones(len(places[0])), places), loop.F.shape))
        place = inverse(order)
        self._places, self.tuned = tuple(place[[*places]]), place[[*scenario.places]]
        self.is_state = sp.diags_array(1.0 * (order < loop.nstates), format="csc")
        self.B, self.C = channel.B[order], selector(place[channel.outputs], size, channel.gains)

    def constant(self, entries: Floats) -> sp.csc_array:
        """``λ E − F`` at ``λ = 0``."""
        F = sp.csc_array((np.append(self._fixed, entries), self._places), self.is_state.shape)
        return sp.eye_array(F.shape[0], format="csc") - self.is_state - F


class FactoredResponse(LoopResponse):
    """One sparse LU factorisation for each frequency. It cannot tell whether the loop is stable."""

    def __init__(self, channel: SparseChannel, entries: Floats) -> None:
        self._channel, self._constant = channel, channel.constant(entries)

    def _factors(self, point: complex) -> SuperLU:
        """They must be dropped by the thread that made them, or SciPy leaks them."""
        try:
            pencil = self._constant + point * self._channel.is_state
            return splu(pencil, "NATURAL", 0.01, relax=1, panel_size=1)
        except RuntimeError:
            raise np.linalg.LinAlgError from None

    def matrices(self, frequencies: Floats) -> Complexes:
        channel, B = self._channel, self._channel.B.toarray().astype(complex)
        calls = [(point,) for point in _points(frequencies, channel.discrete)]
        return np.array(channel.workers.map(lambda s: channel.C @ self._factors(s).solve(B), calls))

    def gradient(self, frequencies: Floats, left: Complexes, right: Complexes) -> Floats:
        channel, points = self._channel, _points(frequencies, self._channel.discrete)

        def share(point: complex) -> Floats:
            factors, own = self._factors(point), points == point
            signals = factors.solve(channel.B @ right[own].T.astype(complex))
            effects = factors.solve(channel.C.T @ left[own].T.astype(complex), "T")
            return np.einsum("ij,ij->i", effects[channel.tuned[0]], signals[channel.tuned[1]]).real

        return np.sum(channel.workers.map(share, [(point,) for point in np.unique(points)]), 0)
