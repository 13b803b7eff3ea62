"""Both Gramians by repeated squaring (Smith, SIAM J. Appl. Math. 16, 1968).

``P = Σ Aᵏ Q Aᵏᵀ`` doubles its number of terms with each of ``A, A², A⁴, …``. These are matrix
products alone, so they are quicker than a Schur form, their rounding does not depend on the
states' units, and they share nothing with the final check.
"""

import math

import numpy as np
import scipy.linalg as la

from ...linalg.ragged import Floats

_VANISHED, _EXPLODED = 1e-9, 1e60
_MOST_SQUARINGS = 42
_NEGLIGIBLE = 1e-100  # products of smaller numbers are subnormal, which is slow


class Powers:
    """The squares of `A`, or in continuous time of its Cayley transform ``(σ − A)⁻¹ (σ + A)``.

    `margin` is about the worst pole's distance from the boundary, and 0 if `A` is not stable.
    """

    def __init__(self, A: Floats, discrete: bool) -> None:
        self._powers: list[Floats] = []
        self._source: Floats | None = None
        self.margin, self.speed = math.inf, 0.0
        if not len(A):
            return
        self.margin, unit = 0.0, 1.0
        if not np.isfinite(A).all():
            return
        if not discrete:
            try:
                A, unit = self._cayley(A)
            except np.linalg.LinAlgError:
                return
        size = before = max(abs(A).max(), 1.0)
        while _VANISHED < size < _EXPLODED and len(self._powers) < _MOST_SQUARINGS:
            self._powers.append(A)
            A = A @ A
            sizes = abs(A)
            A[sizes < _NEGLIGIBLE] = 0
            size, before = sizes.max(), size
        if size <= _VANISHED:
            decay = math.log(before / max(size, _NEGLIGIBLE)) / 2 ** (len(self._powers) - 1)
            self.margin = unit * -math.expm1(-decay)

    def _cayley(self, A: Floats) -> tuple[Floats, float]:
        """The transform about the geometric mean of the extreme rates, and half of that mean."""
        self.speed = _radius(A)
        shift = math.sqrt(self.speed / _radius(np.linalg.inv(A)))
        resolvent = np.linalg.inv(shift * np.eye(len(A)) - A)
        self._source = math.sqrt(2 * shift) * resolvent
        return 2 * shift * resolvent - np.eye(len(A)), shift / 2

    def gramian(self, factor: Floats, transposed: bool) -> Floats:
        """The controllability Gramian for ``B = factor``, or the observability one for ``Cᵀ``."""
        if self._source is not None:
            factor = (self._source.T if transposed else self._source) @ factor
        gramian = factor @ factor.T
        for power in self._powers:
            gramian += power.T @ gramian @ power if transposed else power @ gramian @ power.T
        return gramian


def _radius(matrix: Floats) -> float:
    """About the largest eigenvalue, whatever the units: from a power iteration."""
    vector = np.cos(np.arange(len(matrix)) ** 2.0)
    growths = []
    for _ in range(8):
        vector = matrix @ vector
        growths.append(la.blas.dnrm2(vector))
        if not 0 < growths[-1] < math.inf:
            raise np.linalg.LinAlgError
        vector /= growths[-1]
    return math.exp(sum(map(math.log, growths[2:])) / 6)
