"""Both Lyapunov equations of a stable matrix, from one Schur form."""

import warnings

import numpy as np
import scipy.linalg as la
import slycot
from slycot.exceptions import SlycotError, SlycotResultWarning

from ..ragged import Floats, symmetrized

_EPSILON = float(np.finfo(float).eps)
# A pole this close to the unit circle may be inside it by rounding alone, and is examined.
_DOUBTFUL_MARGIN = 1e-5
# It counts as on the circle if rounding the matrix could change the Gramians by this share.
_MARGINAL_SENSITIVITY = 1e-2
# Two computations of a squared norm that differ by less than this share have lost nothing.
_AGREEMENT = 1e-12
_UNDERFLOW = 1e-250


class UnstableError(ArithmeticError):
    """A matrix has a pole on or beyond the boundary of stability, to working precision."""


def balancing(matrix: Floats) -> Floats:
    """Powers of two `t` that even out the rows and columns of ``matrix * t / t[:, None]``."""
    if not matrix.size:
        return np.ones(0)
    # No scaling changes the diagonal, and a large one would end LAPACK's search early.
    return la.lapack.dgebal(matrix - np.diag(np.diag(matrix)), scale=1, permute=0)[3]


def margins(poles: np.ndarray, discrete: bool) -> Floats:
    """How far each pole lies inside the region of stability."""
    return 1 - np.abs(poles) if discrete else -poles.real


class Lyapunov:
    """The equations ``A P Aᵀ − P + Q = 0`` and ``Aᵀ X A − X + Q = 0`` of a stable `A`.

    In continuous time they are ``A P + P Aᵀ + Q = 0`` and its transpose. The Cayley transform
    ``(σ − A)⁻¹ (σ + A)`` turns those into the discrete ones. With `σ` midway between the fastest
    and slowest poles it resolves both, where a Schur form of `A` would lose the slow ones.

    Raises `UnstableError` if `A` is not stable.
    """

    def __init__(self, A: Floats, discrete: bool) -> None:
        self.A, self.discrete, self.poles = A, discrete, np.zeros(0, complex)
        if not len(A):
            return
        if not np.isfinite(A).all():
            raise UnstableError
        scale = balancing(A)
        balanced = A * scale / scale[:, None]
        if not discrete:
            shift, resolvent = _midway_resolvent(balanced)
            balanced = 2 * shift * resolvent - np.eye(len(A))
        self._schur, vectors = la.schur(balanced, check_finite=False)
        poles = _schur_poles(self._schur)
        gap = margins(poles, True).min()
        if not gap > 0:
            raise UnstableError
        self.poles = poles if discrete else shift * (poles - 1) / (poles + 1)

        # A = right @ schur @ left.T, and the sources enter through the resolvent.
        self._right, self._left = vectors * scale[:, None], vectors / scale[:, None]
        self._right_source, self._left_source = self._right, self._left
        if not discrete:
            resolvent = np.sqrt(2 * shift) * resolvent
            self._right_source = resolvent @ vectors * scale[:, None]
            self._left_source = resolvent.T @ vectors / scale[:, None]
        if gap < _DOUBTFUL_MARGIN:
            self._refuse_marginal(scale)

    @property
    def margin(self) -> float:
        """The distance of the worst pole from the boundary."""
        return float(margins(self.poles, self.discrete).min(initial=np.inf))

    def controllability_gramian(self, Q: Floats) -> Floats:
        """`P`, the state's covariance under noise of covariance `Q`."""
        return self._substitute(Q, False)

    def observability_gramian(self, Q: Floats) -> Floats:
        """`X`, the cost ``xᵀ X x`` of the free response under the weight `Q`."""
        return self._substitute(Q, True)

    def slope(self, P: Floats, X: Floats) -> Floats:
        """Half the derivative by `A` of the cost whose two Gramians are `P` and `X`."""
        return X @ self.A @ P if self.discrete else X @ P

    def norm(self, B: Floats, C: Floats) -> float:
        """The root of ``trace(Bᵀ X B)`` for ``Q = Cᵀ C``.

        If the two Gramians disagree on it, terms have cancelled. A factor of `X` then loses half
        as many digits.
        """
        if not (B.size and C.size):
            return 0.0
        b, c = abs(B).max() or 1.0, abs(C).max() or 1.0  # lest their squares overflow
        B, C = B / b, C / c
        square = (B * (self.observability_gramian(C.T @ C) @ B)).sum()
        other = (C * (C @ self.controllability_gramian(B @ B.T))).sum()
        if abs(square - other) < _AGREEMENT * square:
            return float(np.sqrt(square) * b * c)
        schur, vectors = la.rsf2csf(self._schur, np.eye(len(self.A)), check_finite=False)
        root = _hammarling(schur, C @ self._right_source @ vectors)
        return float(la.norm((root @ (vectors.conj().T @ (self._left.T @ B))).ravel()) * b * c)

    def _substitute(self, Q: Floats, transposed: bool) -> Floats:
        if not len(Q):
            return Q
        if transposed:
            schur, source, basis = self._schur, self._right_source, self._left
        else:
            # Reversing the order makes the transpose upper triangular, SLICOT's faster case.
            schur = self._schur.T[::-1, ::-1]
            source, basis = self._left_source[:, ::-1].copy(), self._right[:, ::-1].copy()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SlycotResultWarning)
            try:
                solution, factor = slycot.sb03md57(
                    schur.copy("F"), np.eye(len(Q)), -source.T @ Q @ source, dico="D", fact="F"
                )[2:4]
            except SlycotError:  # the equation is singular to working precision
                raise UnstableError from None
        return symmetrized(basis @ solution @ basis.T) / factor

    def _refuse_marginal(self, scale: Floats) -> None:
        with np.errstate(all="ignore"):
            P, X = (
                self.controllability_gramian(np.diag(scale**2)),
                self.observability_gramian(np.diag(scale**-2.0)),
            )
            variances = np.diag(P) / scale**2
            doubt = 2 * _EPSILON * abs(self.A * self.slope(P, X)).sum()
        if not doubt < _MARGINAL_SENSITIVITY * variances.sum():
            raise UnstableError


def _hammarling(T: np.ndarray, C: np.ndarray) -> np.ndarray:
    """The triangular U with ``Tᴴ X T − X + Cᴴ C = 0`` for ``X = Uᴴ U``, T being triangular.

    SLICOT's SB03OD, for real Schur forms, is far off when C misses a complex pair of poles.
    """
    U = np.zeros_like(T)
    for k, pole in enumerate(np.diag(T)):
        size, first, C = la.norm(C[:, 0]), C[:, 0], C[:, 1:]
        if size < _UNDERFLOW:
            continue
        gap = np.sqrt(max((1 - abs(pole)) * (1 + abs(pole)), _EPSILON))
        U[k, k], direction, rest = size / gap, first / size, T[k + 1 :, k + 1 :]
        along, onward = direction.conj() @ C, U[k, k] * T[k, k + 1 :]
        shifted = np.eye(len(rest)) - pole.conjugate() * rest
        U[k, k + 1 :] = la.solve_triangular(shifted, pole.conjugate() * onward + gap * along, "T")
        left = gap * (onward + U[k, k + 1 :] @ rest) - pole * along
        C = C + np.outer(direction, left - along)
    return U


def _midway_resolvent(A: Floats) -> tuple[float, Floats]:
    """`σ`, the geometric mean of the fastest and slowest rates, and ``(σ − A)⁻¹``."""
    try:
        shift = np.sqrt(abs(A).max()) / np.sqrt(abs(np.linalg.inv(A)).max())
        resolvent = np.linalg.inv(shift * np.eye(len(A)) - A)
    except np.linalg.LinAlgError:
        raise UnstableError from None
    if not (shift > 0 and np.isfinite(resolvent).all()):
        raise UnstableError
    return float(shift), resolvent


def _schur_poles(schur: Floats) -> np.ndarray:
    """The eigenvalues of a real Schur form, whose 2 by 2 blocks have equal diagonals."""
    parts = np.sqrt(abs(np.diag(schur, 1) * np.diag(schur, -1)))
    return np.diag(schur) + 1j * (np.append(parts, 0) - np.append(0, parts))
