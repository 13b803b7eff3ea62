"""Scalings that bound the real structured singular value at one frequency.

If `D ≻ 0` and a Hermitian `G` commute with `Δ`, and ``Φ = Mᴴ D M + j (G M − Mᴴ G) − D ≺ 0``, then
``I − M Δ`` is regular for all real `Δ` within ±1 (Fan, Tits and Doyle, 1991). A barrier method
finds the centre of all such pairs, since that one holds far around its frequency.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from ...linalg.dense.balancing import balancing
from ...linalg.ragged import Floats, Ints

_GROWTH = 8  # Of the weight on the violation, against the barrier, from stage to stage.
_HEAVIEST = 1e6  # At this weight the search gives up, and halving the box is the quicker way.
_MOST_STEPS = 12  # Newton steps in one stage.
_WIDEST_BLOCK = 6  # A variable with more channels gets several blocks, which is far quicker.
_DENSE_UNKNOWNS = 40  # Up to here dense products are quicker than sparse ones.
_CENTRED = 0.5  # The squared Newton decrement at which a stage ends.


class Scalings(NamedTuple):
    """A pair for which ``Φ ≺ 0``, written so that `D` becomes `I` for ``T M T⁻¹``."""

    T: np.ndarray
    G: np.ndarray


class Obstacle(NamedTuple):
    """Why there is no pair: the `blame` of each variable, and the `Δ` that seems worst."""

    blame: Floats
    direction: Floats


def excess(M: np.ndarray, G: np.ndarray) -> Floats:
    """The largest eigenvalue of `Φ` with ``D = I``, for a stack of `M`."""
    adjoint = M.conj().swapaxes(-1, -2)
    return np.linalg.eigvalsh(adjoint @ M + 1j * (G @ M - adjoint @ G))[..., -1] - 1


class BlockStructure:
    """The pairs that commute with a `Δ` whose channel `k` holds the variable ``owner[k]``.

    The unknowns are the real numbers of `D` and then of `G`. With ``V = [M; I]`` they give
    ``Φ = Vᴴ Π V``, where ``Π = [D, −jG; jG, −D]``.
    """

    def __init__(self, owner: Ints, nvariables: int) -> None:
        self._owner = owner
        self._nvariables = nvariables
        place = np.tril(owner[:, None] == owner, -1).sum(1)
        block = owner * len(owner) + place // _WIDEST_BLOCK
        self._rows, self._columns = np.nonzero(block[:, None] == block)
        self.unknowns = 2 * len(self._rows)
        # A real matrix X stands for the Hermitian ((1 + j) X + (1 − j) Xᵀ) / 2, of the same norm.
        own = sp.eye_array(len(self._rows), format="csr")
        basis = ((1 + 1j) * own + (1 - 1j) * own[np.lexsort((self._rows, self._columns))]) / 2
        # Each unknown has a row of the entries that it gives to D, or to Π.
        self._basis = sp.csr_array(basis.T)
        self._entries = sp.kron([[1, 0, 0, -1], [0, -1j, 1j, 0]], self._basis, format="csr")
        if self.unknowns <= _DENSE_UNKNOWNS:
            self._basis = self._basis.toarray()
            self._entries = self._entries.toarray()
        size = len(owner)
        self._big_rows = np.concatenate([self._rows + size * k for k in (0, 0, 1, 1)])
        self._big_columns = np.concatenate([self._columns + size * k for k in (0, 1, 0, 1)])

    def solve(self, M: np.ndarray) -> Scalings | Obstacle:
        """Scalings for `M`, or what stands in their way."""
        units = balancing(abs(M))
        M = M * units / units[:, None]
        x = np.append(self._rows == self._columns, np.zeros(len(self._rows)))
        violation = np.linalg.eigvalsh(self._phi(M, x))[-1]
        level = violation + max(abs(violation), 1)
        weight = 1 / (level - violation)
        while violation >= 0 and weight < _HEAVIEST:
            weight *= _GROWTH
            x, level = self._centred(M, x, level, weight)
            violation = np.linalg.eigvalsh(self._phi(M, x))[-1]
        if not violation < 0:
            return self._obstacle(M, x, level)
        D, G = self._pair(self._centred(M, x, 0.0, None)[0])
        T = np.linalg.cholesky(D).conj().T
        inverse = np.linalg.inv(T)
        G = inverse.conj().T @ G @ inverse
        return Scalings(T / units, (G + G.conj().T) / 2)

    def _pair(self, x: Floats) -> np.ndarray:
        pair = np.zeros((2, len(self._owner), len(self._owner)), complex)
        pair[:, self._rows, self._columns] = x.reshape(2, -1) @ self._basis
        return pair

    def _phi(self, M: np.ndarray, x: Floats) -> np.ndarray:
        D, G = self._pair(x)
        half = (M.conj().T @ D / 2 + 1j * G) @ M
        return half + half.conj().T - D

    def _barrier(
        self, M: np.ndarray, x: Floats, level: float, weight: float | None
    ) -> tuple[float, list[np.ndarray]]:
        """``weight · level − log det(level − Φ) − log det D + |x|² / 2``, and the two factors."""
        value = (weight or 0) * level + x @ x / 2
        factors = []
        for matrix in level * np.eye(len(M)) - self._phi(M, x), self._pair(x)[0]:
            factor, failed = lapack.zpotrf(matrix, lower=1)
            if failed:
                return np.inf, []
            value -= 2 * np.log(factor.diagonal().real).sum()
            factors.append(factor)
        return value, factors

    def _centred(
        self, M: np.ndarray, x: Floats, level: float, weight: float | None
    ) -> tuple[Floats, float]:
        """Newton's method on the barrier. Without a `weight`, the `level` stays."""
        value, factors = self._barrier(M, x, level, weight)
        for _ in range(_MOST_STEPS if factors else 0):
            gradient, hessian = self._derivatives(M, x, factors, weight)
            *_, step, failed = lapack.dposv(hessian, -gradient)
            decrement = -gradient @ step
            if failed or not decrement > _CENTRED:
                break
            for length in 0.4 ** np.arange(16):
                trial = x + length * step[: len(x)], level + length * step[len(x) :].sum()
                lowered, its_factors = self._barrier(M, *trial, weight)
                if lowered < value - 0.05 * length * decrement:
                    break
            else:
                break
            x, level = trial
            value = lowered
            factors = its_factors
            if level < 0:
                break
        return x, level

    def _derivatives(
        self, M: np.ndarray, x: Floats, factors: list[np.ndarray], weight: float | None
    ) -> tuple[Floats, Floats]:
        roots = [lapack.ztrtri(factor, lower=1)[0] for factor in factors]
        slack, inverse_d = (root.conj().T @ root for root in roots)
        V = np.vstack([M, np.eye(len(M))])
        VS = V @ slack
        half = len(x) // 2
        first, second = _log_det(VS @ V.conj().T, self._big_rows, self._big_columns, self._entries)
        first_d, second_d = _log_det(inverse_d, self._rows, self._columns, self._basis)
        gradient = np.append(x + first, 0)
        gradient[:half] -= first_d
        hessian = np.eye(len(x) + 1)
        hessian[:-1, :-1] += second
        hessian[:half, :half] += second_d
        if weight is None:
            return gradient[:-1], hessian[:-1, :-1]
        squared = (VS @ VS.conj().T)[self._big_columns, self._big_rows]
        gradient[-1] = weight - slack.trace().real
        hessian[-1, :-1] = hessian[:-1, -1] = -(self._entries @ squared).real
        hessian[-1, -1] = np.vdot(slack, slack).real
        return gradient, hessian

    def _obstacle(self, M: np.ndarray, x: Floats, level: float) -> Obstacle:
        """Reads the dual solution, which is the covariance of signals `w` with ``w ≈ Δ M w``."""
        values, vectors = np.linalg.eigh(self._phi(M, x))
        w = vectors / np.sqrt(np.maximum(level - values, 1e-300))
        z = M @ w
        D = self._pair(x)[0]
        power, cross = (
            np.bincount(self._owner, (z.conj() * (D @ other)).real.sum(1), self._nvariables)
            for other in (z, w)
        )
        return Obstacle(power, np.clip(cross / np.where(power > 0, power, 1), -1, 1))


def _log_det(Z: np.ndarray, rows: Ints, columns: Ints, basis: np.ndarray) -> tuple[Floats, Floats]:
    """``tr(Z P_k)`` and ``tr(Z P_k Z P_l)``, where `basis` has a row of entries for each `P`."""
    crossed = Z[columns][:, rows]
    return (basis @ crossed.diagonal()).real, (basis @ (basis @ (crossed * crossed.T)).T).real
