"""The H2 norm from two Lyapunov equations, for small loops.

Its square is ``trace(C P Cᵀ + D Dᵀ)``, whose derivative by ``[A B; C D]`` is
``2 [X A P, X B; C P, D]``, with ``X P`` first in continuous time.
"""

import math
from contextlib import suppress
from typing import Self

import numpy as np
import scipy.linalg as la

from ...linalg.dense.lyapunov import Smith, UnstableError, fastest_rate
from ...linalg.ragged import Floats
from ..parametrisations.metric import Moments
from ..parametrisations.pattern import Pairs
from ..scenarios.closing import DenseLoop
from ..scenarios.scenario import Channel, Scenario
from .interface import EnergyCost, Pieces, Resources, norm_pieces
from .modes import growth_rates
from .spectrum import ClosedLoop

# Where the two Gramians disagree on the cost by this share, rounding has taken over.
_DISAGREEMENT = 1e-6
# From this many states on, the two Gramians are worth a thread each.
_THREADED_STATES = 120
# From this many states on, single precision is tried first.
_SINGLE_STATES = 200
# It serves if its error is below this share.
_SINGLE_ERROR = 1e-4
# Each discount keeps this share of the last one's distance from the worst pole.
_KEPT = 0.3
# A loop counts as stabilised once its poles are this share of the typical rate from the boundary.
_LEAST_MARGIN = 1e-7


class DenseEnergy(EnergyCost):
    """`scale` times the norm of a `channel`."""

    def __init__(
        self, scenario: Scenario, channel: Channel, scale: float, resources: Resources, steps: bool
    ) -> None:
        self._matrices = DenseLoop(scenario, channel)
        self._discrete = scenario.loop.discrete
        self._scale = scale
        self._workers = resources.workers
        self._steps = steps
        self._nearly_continuous = scenario.model.nearly_continuous

    def at(self, loop: ClosedLoop, gradient: bool = True) -> Pieces | None:
        n, discrete = self._matrices.nstates, self._discrete
        shrink = math.exp(-self.discount) if discrete else 1.0
        closed = self._matrices.closed(loop.entries)
        matrix = closed.matrix
        A, B = shrink * matrix[:n, :n], shrink * matrix[:n, n:]
        C, D = matrix[n:, :n], matrix[n:, n:] * (discrete and not self._steps)
        if not discrete:
            A = A - self.discount * np.eye(n)
        if self._steps:
            motion = A - discrete * np.eye(n)
            B = np.asarray(np.linalg.solve(motion, B), float)
        try:
            series, P, X, error = self._solved(A, B, C)
        except UnstableError:
            return None
        CP, XB = C @ P, X @ B
        direct = (D**2).sum()
        square = (CP * C).sum() + direct
        if error is not None:
            square -= error
        elif not abs(square - direct - (XB * B).sum()) <= _DISAGREEMENT * square:
            return None

        def slope() -> Floats:
            half = np.empty_like(matrix)
            half[:n, :n] = shrink * (X @ A @ P if discrete else X @ P)
            half[:n, n:] = shrink * XB
            half[n:, :n] = CP
            half[n:, n:] = D
            if self._steps:
                half[:n, n:] = np.linalg.solve(motion.T, XB)
                half[:n, :n] -= half[:n, n:] @ B.T
            return 2 * self._matrices.gradient(closed, half)

        speed = fastest_rate(A) if n and not discrete else 0.0
        detail = closed, P, X, square or 1.0
        return norm_pieces(square, slope, self._scale, series.margin, speed, detail)

    def _solved(
        self, A: Floats, B: Floats, C: Floats
    ) -> tuple[Smith, Floats, Floats, float | None]:
        """The series and both Gramians. In single precision, also the error of ``trace(C P Cᵀ)``.

        `X` gives that from the residual of `P`, to second order in the rounding.
        """
        if len(A) >= _SINGLE_STATES:
            with suppress(UnstableError), np.errstate(all="ignore"):
                P, X = self._gramians(series := Smith(A, self._discrete, True, True), B, C)
                residual = B @ B.T + (A @ P @ A.T - P if self._discrete else 2 * A @ P)
                error = -float((X * residual).sum())
                if abs(error) <= _SINGLE_ERROR * ((C @ P) * C).sum() < math.inf:
                    return series, P, X, error
        series = Smith(A, self._discrete, rough=True)
        P, X = self._gramians(series, B, C)
        return series, P, X, None

    def _gramians(self, series: Smith, B: Floats, C: Floats) -> list[Floats]:
        def solve(transposed: bool) -> Floats:
            with np.errstate(all="ignore"):
                if transposed:
                    return series.observability_gramian(C.T @ C)
                return series.controllability_gramian(B @ B.T)

        if len(B) < _THREADED_STATES:
            return [solve(False), solve(True)]
        return self._workers.map(solve, [(False,), (True,)])

    def moments(
        self, pieces: Pieces, written: Pairs, read: Pairs, random: np.random.Generator
    ) -> Moments:
        closed, P, X, square = pieces.detail
        n, (height, width) = len(P), self._matrices.shape
        # In continuous time trace(X P) is the response's energy times how long it lasts.
        duration = self._nearly_continuous * abs(float((X * P).sum())) / square or 1.0
        R = la.block_diag(duration * X, np.eye(height - n)) / square
        S = la.block_diag(P, np.eye(width - n) / duration)
        products = self._matrices.products
        return Moments(products(closed, 0, R, written), products(closed, 1, S, read), duration)

    def _state_matrix(self, loop: ClosedLoop) -> Floats:
        n = self._matrices.nstates
        return self._matrices.closed(loop.entries).matrix[:n, :n]

    def with_lower_discount(self, loop: ClosedLoop, random: np.random.Generator) -> Self:
        poles = np.linalg.eigvals(self._state_matrix(loop))
        growth = float(growth_rates(poles, self._discrete).max(initial=-np.inf))
        rate, last = loop.scenario.model.rate, self.discount
        if growth < -_LEAST_MARGIN * rate:
            return self.discounted(0.0)
        if math.isinf(last):
            return self.discounted(growth + max(growth / 2, rate / 20))
        return self.discounted(max(growth + _KEPT * (last - growth), _KEPT**2 * last))

    def worst_mode(self, loop: ClosedLoop, random: np.random.Generator) -> tuple[complex, Floats]:
        poles, left, right = la.eig(self._state_matrix(loop), left=True)
        worst = np.argmax(growth_rates(poles, self._discrete))
        participation = abs(left[:, worst] * right[:, worst])
        return complex(poles[worst]), participation if participation.any() else abs(right[:, worst])
