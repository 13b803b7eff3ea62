"""The frequency response of a channel, and its derivative by the tuned entries.

With ``R = (λ − A)⁻¹``, a change of ``[A B; C D]`` changes ``pᵀ G(λ) q`` by
``[pᵀ C R, pᵀ] Δ [R B q; q]``. A sampled loop is evaluated at ``λ = (1 + jν) / (1 − jν)``, so that
frequencies run from 0 to infinity in both timebases.
"""

import math
from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg.dense.lyapunov import margins
from ...linalg.ragged import Floats, selector
from ...linalg.shifted.selected import SelectedInverse
from ...linalg.threads import Workers
from ...norms.frequency.response import Complexes, split_point
from ..scenarios.closing import DenseLoop
from ..scenarios.scenario import Channel, Scenario
from .spectrum import ClosedLoop


class LoopResponse:
    """A channel under some entries. `margin` and `speed` are as in `Pieces`."""

    margin = math.inf
    speed = 0.0
    poles: Complexes = np.zeros(0, complex)

    def matrices(self, frequencies: Floats) -> Complexes:
        """The transfer matrix at each frequency."""
        raise NotImplementedError

    def gradients(self, frequencies: Floats, left: Complexes, right: Complexes) -> Floats:
        """A row for each k: the gradient of ``Re(left[k] @ G(frequencies[k]) @ right[k])``."""
        raise NotImplementedError


def _points(frequencies: Floats, discrete: bool) -> Complexes:
    s = 1j * frequencies
    return (1 + s) / (1 - s) if discrete else s


class ModalResponse(LoopResponse):
    """One decomposition of a dense `A` serves all frequencies.

    That is into its modes if `diagonal` and they are well apart, and otherwise its Schur form.
    Raises `numpy.linalg.LinAlgError` unless the loop is stable.
    """

    def __init__(self, matrices: DenseLoop, loop: ClosedLoop, diagonal: bool) -> None:
        self._matrices = matrices
        self._discrete = loop.scenario.loop.discrete
        self._closed = matrices.closed(loop.entries)
        matrix, n = self._closed.matrix, matrices.nstates
        self.poles, self._right, self._left, self._upper = loop.basis(matrix[:n, :n], diagonal)
        self.diagonal = self._upper is None
        self.margin = float(margins(self.poles, self._discrete).min(initial=math.inf))
        if not self.margin > 0:
            raise np.linalg.LinAlgError
        self.speed = float(abs(self.poles).max(initial=0)) * (not self._discrete)
        self._B = self._left @ matrix[:n, n:]
        self._C = matrix[n:, :n] @ self._right
        self._D = matrix[n:, n:]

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
        states = self._solved(points.repeat(width), np.concatenate([self._B] * len(points), 1))
        return (self._C @ states).reshape(height, len(points), width).swapaxes(0, 1) + self._D

    def gradients(self, frequencies: Floats, left: Complexes, right: Complexes) -> Floats:
        points = _points(frequencies, self._discrete)
        states = self._right @ self._solved(points, self._B @ right.T)
        costates = self._left.T @ self._solved(points, (left @ self._C).T, True)
        sides = np.concatenate([costates, left.T]), np.concatenate([states, right.T])
        return self._matrices.gradients(self._closed, *sides)


class SparseChannel:
    """What does not change from one `FactoredResponse` of a channel to the next."""

    def __init__(self, scenario: Scenario, channel: Channel, workers: Workers) -> None:
        loop, self.tuned, self.workers = scenario.loop, scenario.places, workers
        is_state, self.discrete = np.arange(len(loop)) < loop.nstates, loop.discrete
        # This is ``λ E − F`` at ``λ = 0``, with its tuned entries last.
        fixed = (sp.diags_array(1.0 * ~is_state) - loop.F).tocoo()
        places = tuple(map(np.append, fixed.coords, self.tuned))
        self.fixed, none = fixed.data, np.zeros(0, np.int64)
        pencil = sp.coo_array((np.ones(len(places[0])), places), fixed.shape)
        first = SelectedInverse(pencil, 1.0 * is_state, none, none)
        self.solvers = [copy(first) for _ in range(workers.count)]
        self.B, self.C = channel.B, selector(channel.outputs, len(loop), channel.gains)


class FactoredResponse(LoopResponse):
    """One sparse LU factorisation for each frequency. It cannot tell whether the loop is stable."""

    def __init__(self, channel: SparseChannel, entries: Floats) -> None:
        self._channel, self._values = channel, np.append(channel.fixed, -entries)

    def _each(self, frequencies: Floats, work: Callable[[SelectedInverse, float], Any]) -> Any:
        def at(thread: int, frequency: float) -> Any:
            (solver := self._channel.solvers[thread]).load(self._values)
            solver.factor(*split_point(1j * frequency, self._channel.discrete))
            return work(solver, frequency)

        return self._channel.workers.map_on_threads(at, [(each,) for each in frequencies])

    def matrices(self, frequencies: Floats) -> Complexes:
        B, C = self._channel.B.toarray(), self._channel.C
        return np.array(self._each(frequencies, lambda solver, _: C @ solver.solve(B)))

    def gradients(self, frequencies: Floats, left: Complexes, right: Complexes) -> Floats:
        channel, (rows, columns) = self._channel, self._channel.tuned

        def share(solver: SelectedInverse, frequency: float) -> Floats:
            signals = solver.solve(channel.B @ right[frequencies == frequency].T)
            effects = solver.solve(channel.C.T @ left[frequencies == frequency].T, True)
            return (effects[rows] * signals[columns]).real.T

        by_frequency = np.concatenate(self._each(np.unique(frequencies), share))
        return by_frequency[np.argsort(np.argsort(frequencies, kind="stable"))]
