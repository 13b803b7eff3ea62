"""The cost from two Lyapunov equations, for small networks.

With the algebraic variables eliminated, the loop is ``[A B; C D]``, and a change `dF` changes that
by ``effect.T @ dF @ signal``. The cost is ``trace(C P Cᵀ + D Dᵀ)``, and its derivative by
``[A B; C D]`` is ``2 [X A P, X B; C P, D]``, with ``X P`` first in continuous time.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...linalg.ragged import Floats, Ints, entry_rows, selector
from ...linalg.threads import Workers
from ..loop import Loop
from .doubling import Powers
from .interface import Moments, Pairs, Point
from .modes import growth_rates

# Where the two Gramians disagree on the cost by this share, rounding has taken over.
_DISAGREEMENT = 1e-6
# Up to this many algebraic variables, dense arrays are quicker than sparse ones.
_FEW_VARIABLES = 200
# Without algebraic loops, a signal passes through y, a message, u and z, and few links between.
_SHALLOW = 8
_THREADED_STATES = 120
# Each discount keeps this share of the last one's distance from the worst pole.
_KEPT = 0.3
# A loop counts as stabilised once its poles are this share of the typical rate from the boundary.
_LEAST_MARGIN = 1e-7


class _Work(NamedTuple):
    effect: Any
    signal: Any
    P: Floats
    X: Floats


class DenseCost:
    """A `LoopCost` of the entries at `rows` and `columns` of the loop's `F`."""

    exact = True

    def __init__(self, loop: Loop, rows: Ints, columns: Ints, workers: Workers) -> None:
        self._loop, self._places, self._workers = loop, (rows, columns), workers
        self._discount, n = 0.0, loop.nstates
        weighted = np.flatnonzero(loop.weights)
        outputs = selector(weighted, len(loop), np.sqrt(loop.weights[weighted]))
        self._fixed = sp.block_array([[loop.F, loop.B], [outputs, None]], format="csr")
        # Rows are reordered to [states, outputs, algebraic], and columns to [states, d, algebraic].
        self._down, self._across = (
            np.r_[:n, len(loop) : length, n : len(loop)] for length in self._fixed.shape
        )
        self._fixed = self._fixed[self._down][:, self._across]
        self._height, self._width = n + len(weighted), n + loop.B.shape[1]
        self._moved = self._rows(rows), self._columns(columns)
        self.seconds = 5e-4 + 1.5e-9 * n**3 + 2e-7 * (len(rows) + n * n)
        if len(loop) - n <= _FEW_VARIABLES:
            self._fixed = self._fixed.toarray()
        else:
            self.seconds += 3e-3

    def _rows(self, variables: Ints) -> Ints:
        return variables + (self._height - self._loop.nstates) * (variables >= self._loop.nstates)

    def _columns(self, variables: Ints) -> Ints:
        return variables + (self._width - self._loop.nstates) * (variables >= self._loop.nstates)

    def renew(self, entries: Floats, discount: float) -> bool:
        self._discount = discount
        return True

    def sharpen(self) -> bool:
        return False

    def _closed(self, entries: Floats) -> tuple[Floats, Any, Any, float]:
        """``[A B; C D]``, `effect`, `signal` and `condition`. Raises LinAlgError if ill-posed."""
        height, width = self._height, self._width
        if sp.issparse(self._fixed):
            whole = self._fixed + sp.csr_array((entries, self._moved), self._fixed.shape)
        else:
            whole = self._fixed.copy()
            whole[self._moved] += entries
        top, bottom = whole[:height], whole[height:]
        gain, drive, load = bottom[:, width:], bottom[:, :width], top[:, width:].T
        signal, effect, condition = _eliminated(gain, drive, load)
        closed = _dense(top[:, :width] + top[:, width:] @ signal)
        return closed, _below_identity(effect), _below_identity(signal), condition

    def at(self, entries: Floats) -> Point | None:
        n, discrete = self._loop.nstates, self._loop.discrete
        try:
            closed, effect, signal, condition = self._closed(entries)
        except np.linalg.LinAlgError:
            return None
        shrink = math.exp(-self._discount) if discrete else 1.0
        A, B, C, D = shrink * closed[:n, :n], shrink * closed[:n, n:], *np.hsplit(closed[n:], [n])
        if not discrete:
            A, D = A - self._discount * np.eye(n), 0 * D
        powers = Powers(A, discrete)
        if not powers.margin:
            return None
        gramians = {}

        def solve(transposed: bool) -> None:
            with np.errstate(all="ignore"):
                gramians[transposed] = powers.gramian(C.T if transposed else B, transposed)

        if n >= _THREADED_STATES:
            self._workers.map(solve, [(False,), (True,)])
        else:
            solve(False)
            solve(True)
        P, X = gramians[False], gramians[True]
        CP, XB, direct = C @ P, X @ B, (D**2).sum()
        value, other = (CP * C).sum() + direct, (XB * B).sum() + direct
        if not abs(value - other) <= _DISAGREEMENT * value:
            return None
        slope = np.empty_like(closed)
        slope[:n, :n], slope[:n, n:] = shrink * (X @ A @ P if discrete else X @ P), shrink * XB
        slope[n:, :n], slope[n:, n:] = CP, D
        gradient = 2 * _some_entries(effect, slope, signal, self._moved)
        work = _Work(effect, signal, P, X)
        return Point(entries, float(value), gradient, powers.margin, powers.speed, work, condition)

    def value(self, entries: Floats) -> float:
        return point.value if (point := self.at(entries)) else math.inf

    def moments(self, point: Point, written: Pairs, read: Pairs) -> Moments:
        effect, signal, P, X = point.work
        n = len(P)
        # In continuous time trace(X P) is the response's energy times how long it lasts.
        lag = 1.0 if self._loop.discrete else abs(float((X * P).sum())) / point.value or 1.0
        R = la.block_diag(lag * X, np.eye(self._height - n))
        S = la.block_diag(P, np.eye(self._width - n) / lag)
        return Moments(
            _some_entries(effect, R, effect, (self._rows(written[0]), self._rows(written[1]))),
            _some_entries(signal, S, signal, (self._columns(read[0]), self._columns(read[1]))),
            lag,
        )

    def _state_matrix(self, entries: Floats) -> Floats:
        return self._closed(entries)[0][: self._loop.nstates, : self._loop.nstates]

    def next_discount(self, entries: Floats, discount: float, rate: float) -> float:
        poles = np.linalg.eigvals(self._state_matrix(entries))
        growth = float(growth_rates(poles, self._loop.discrete).max(initial=-np.inf))
        if growth < -_LEAST_MARGIN * rate:
            return 0.0
        if math.isinf(discount):
            return growth + max(growth / 2, rate / 20)
        return max(growth + _KEPT * (discount - growth), _KEPT**2 * discount)

    def worst_mode(self, entries: Floats) -> tuple[complex, Floats]:
        poles, left, right = la.eig(self._state_matrix(entries), left=True)
        worst = np.argmax(growth_rates(poles, self._loop.discrete))
        participation = abs(left[:, worst] * right[:, worst])
        return complex(poles[worst]), participation if participation.any() else abs(right[:, worst])


def _dense(matrix: Any) -> Floats:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def _below_identity(matrix: Any) -> Any:
    if sp.issparse(matrix):
        return sp.vstack([sp.eye_array(matrix.shape[1]), matrix], format="csr")
    return np.vstack([np.eye(matrix.shape[1]), matrix])


def _eliminated(gain: Any, drive: Any, load: Any) -> tuple[Any, Any, float]:
    """``(I − gain)⁻¹ drive`` and ``(I − gain)⁻ᵀ load``, sparse where all three are.

    For dense arrays, the third result is a condition number of ``I − gain`` that has no units.
    """
    if not sp.issparse(gain):
        solved = np.linalg.inv(np.eye(len(gain)) - gain)
        return solved @ drive, solved.T @ load, abs(solved * gain.T).sum(1).max(initial=0)
    depth, size, reach = 0, abs(gain), np.ones(gain.shape[0])
    while depth <= _SHALLOW and (reach := size @ reach).any():
        depth += 1
    if depth <= _SHALLOW:
        flipped, load = gain.T.tocsr(), load.tocsr()
        signal, effect = drive, load
        for _ in range(depth):
            signal, effect = drive + gain @ signal, load + flipped @ effect
        return signal, effect, 0.0
    try:
        factors = splu((sp.eye_array(gain.shape[0]) - gain).tocsc())
    except RuntimeError:
        raise np.linalg.LinAlgError from None
    return factors.solve(drive.toarray()), factors.solve(load.toarray(), "T"), 0.0


def _some_entries(left: Any, middle: Floats, right: Any, pairs: Pairs) -> Floats:
    """``(left @ middle @ right.T)[pairs]``."""
    if not sp.issparse(left):
        return (left @ middle @ right.T)[pairs]
    used, place = np.unique(pairs[1], return_inverse=True)
    half, picked = right[used] @ middle.T, left[pairs[0]]
    pair = entry_rows(picked)
    return np.bincount(pair, picked.data * half[place[pair], picked.indices], len(pairs[0]))
