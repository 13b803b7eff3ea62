"""The H2 norm from two Lyapunov equations, for small loops.

Its square is ``trace(C P Cᵀ + D Dᵀ)``, whose derivative by ``[A B; C D]`` is
``2 [X A P, X B; C P, D]``, with ``X P`` first in continuous time.
"""

import math
from contextlib import suppress

import numpy as np
import scipy.linalg as la

from ...linalg.dense.lyapunov import Smith, UnstableError, fastest_rate
from ...linalg.ragged import Floats
from ..scenarios.closing import DenseLoop
from ..scenarios.scenario import Channel, Scenario
from .interface import EnergyCost, Moments, Pairs, Pieces, Resources, norm_pieces
from .modes import growth_rates

# Where the two Gramians disagree on the cost by this share, rounding has taken over.
_DISAGREEMENT = 1e-6
_THREADED_STATES = 120
# From this many states on, single precision is tried first, until its error has been above this
# share so many times in a row.
_SINGLE_STATES, _SINGLE_ERROR, _MOST_FAILURES = 200, 1e-4, 3
# Each discount keeps this share of the last one's distance from the worst pole.
_KEPT = 0.3
# A loop counts as stabilised once its poles are this share of the typical rate from the boundary.
_LEAST_MARGIN = 1e-7


class DenseEnergy(EnergyCost):
    """`scale` times the norm of a `channel`."""

    def __init__(
        self, scenario: Scenario, channel: Channel, scale: float, resources: Resources, steps: bool
    ) -> None:
        self._loop, self._discrete = DenseLoop(scenario, channel), scenario.loop.discrete
        self._scale, self._workers, self._steps = scale, resources.workers, steps
        self._failures = 0
        self._nearly_continuous = scenario.model.nearly_continuous

    def at(self, entries: Floats, gradient: bool = True) -> Pieces | None:
        n, discrete = self._loop.nstates, self._discrete
        shrink = math.exp(-self.discount) if discrete else 1.0
        try:
            matrix = (closed := self._loop.closed(entries)).matrix
            A, B, C, D = (
                shrink * matrix[:n, :n],
                shrink * matrix[:n, n:],
                matrix[n:, :n],
                matrix[n:, n:],
            )
            if not discrete:
                A, D = A - self.discount * np.eye(n), 0 * D
            if self._steps:
                motion = A - discrete * np.eye(n)
                B[:], D = np.linalg.solve(motion, B), 0 * D
            series, P, X, error = self._solved(A, B, C)
        except (np.linalg.LinAlgError, UnstableError):
            return None
        CP, XB, direct = C @ P, X @ B, (D**2).sum()
        square, other = (CP * C).sum() + direct, (XB * B).sum() + direct
        if error is not None:
            square -= error
        elif not abs(square - other) <= _DISAGREEMENT * square:
            return None
        slope = np.empty_like(matrix)
        slope[:n, :n], slope[:n, n:] = shrink * (X @ A @ P if discrete else X @ P), shrink * XB
        slope[n:, :n], slope[n:, n:] = CP, D
        if self._steps:
            slope[:n, n:] = np.linalg.solve(motion.T, XB)
            slope[:n, :n] -= slope[:n, n:] @ B.T
        speed = fastest_rate(A) if n and not discrete else 0.0
        slope, detail = 2 * self._loop.gradient(closed, slope), (closed, P, X, square or 1.0)
        return norm_pieces(square, slope, self._scale, series.margin, speed, detail)

    def _solved(
        self, A: Floats, B: Floats, C: Floats
    ) -> tuple[Smith, Floats, Floats, float | None]:
        """The series and both Gramians. In single precision, also the error of ``trace(C P Cᵀ)``.

        `X` gives that from the residual of `P`, to second order in the rounding.
        """
        if self._failures < _MOST_FAILURES and len(A) >= _SINGLE_STATES:
            with suppress(UnstableError), np.errstate(all="ignore"):
                P, X = self._gramians(series := Smith(A, self._discrete, True, True), B, C)
                residual = B @ B.T + (A @ P @ A.T - P if self._discrete else 2 * A @ P)
                error = -float((X * residual).sum())
                if abs(error) <= _SINGLE_ERROR * ((C @ P) * C).sum() < math.inf:
                    self._failures = 0
                    return series, P, X, error
        series = Smith(A, self._discrete, rough=True)
        self._failures += 1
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

    def moments(self, pieces: Pieces, written: Pairs, read: Pairs) -> Moments:
        closed, P, X, square = pieces.detail
        n, (height, width) = len(P), self._loop.shape
        # In continuous time trace(X P) is the response's energy times how long it lasts.
        duration = self._nearly_continuous * abs(float((X * P).sum())) / square or 1.0
        R = la.block_diag(duration * X, np.eye(height - n)) / square
        S = la.block_diag(P, np.eye(width - n) / duration)
        products = self._loop.products
        return Moments(products(closed, 0, R, written), products(closed, 1, S, read), duration)

    def _state_matrix(self, entries: Floats) -> Floats:
        return self._loop.closed(entries).matrix[: self._loop.nstates, : self._loop.nstates]

    def next_discount(self, entries: Floats, discount: float, rate: float) -> float:
        poles = np.linalg.eigvals(self._state_matrix(entries))
        growth = float(growth_rates(poles, self._discrete).max(initial=-np.inf))
        if growth < -_LEAST_MARGIN * rate:
            return 0.0
        if math.isinf(discount):
            return growth + max(growth / 2, rate / 20)
        return max(growth + _KEPT * (discount - growth), _KEPT**2 * discount)

    def worst_mode(self, entries: Floats) -> tuple[complex, Floats]:
        poles, left, right = la.eig(self._state_matrix(entries), left=True)
        worst = np.argmax(growth_rates(poles, self._discrete))
        participation = abs(left[:, worst] * right[:, worst])
        return complex(poles[worst]), participation if participation.any() else abs(right[:, worst])
