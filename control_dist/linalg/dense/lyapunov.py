"""Two solvers for both Lyapunov equations of a stable matrix. Neither checks its results.

The equations are ``A P Aᵀ − P + Q = 0`` and ``Aᵀ X A − X + Q = 0``. In continuous time they are
``A P + P Aᵀ + Q = 0`` and its transpose, which the Cayley transform ``(σ − A)⁻¹ (σ + A)`` turns
into the discrete ones. With `σ` midway between the fastest and slowest poles it resolves both,
where a Schur form of `A` would lose the slow ones.
"""

import math

import numpy as np
import scipy.linalg as la
import slycot
from slycot.exceptions import SlycotError, SlycotResultWarning

from ..._warnings import ignoring
from ..ragged import Floats, symmetrized
from .balancing import balancing, limited_balancing, power_of_two

# A horizon of 2⁵⁶ steps outlasts any pole that double precision can tell from the boundary.
_MOST_SQUARINGS = 56
# A signal crosses any cascade in as many steps as it has states. So many squarings are added.
_SPARE_SQUARINGS, _MOST_DECADES = 4, 280
# The series ends at a power of A this small. Its square is what the sum lacks.
_NEGLIGIBLE = 1e-16
_ROUGH, _SINGLE = (1e-9, 42), (1e-4, 20, 1e-13)
# Products of smaller entries would be subnormal, and many times slower.
_UNDERFLOW, _ROUGH_UNDERFLOW, _SLOW_ENTRIES = 1e-150, 1e-100, 1000


class UnstableError(ArithmeticError):
    """A matrix seems to have a pole on or beyond the boundary of stability."""


def margins(poles: np.ndarray, discrete: bool) -> Floats:
    """How far each pole lies inside the region of stability."""
    return 1 - np.abs(poles) if discrete else -poles.real


class Smith:
    """The series ``P = Σ Aᵏ Q Aᵏᵀ``, summed by repeated squaring (Smith, 1968).

    Matrix products keep zeros and small entries, and round alike in any units of the states. So
    this suits cascades and badly scaled systems, whose poles a Schur form would scatter.

    A `rough` sum, for a search, ends sooner, and may be in `single` precision. `margin` is about
    the worst pole's distance from the boundary. Raises `UnstableError` if the powers of `A` do not
    die away.
    """

    def __init__(
        self, A: Floats, discrete: bool, rough: bool = False, single: bool = False
    ) -> None:
        self.A, self.discrete, self._rough, self._single = A, discrete, rough, single
        self.powers: list[Floats] = []
        self._entry, rate, before = None, 1.0, 1.0
        negligible, most = _ROUGH if rough else (_NEGLIGIBLE, _MOST_SQUARINGS)
        underflow = _ROUGH_UNDERFLOW if rough else _UNDERFLOW
        with np.errstate(all="ignore"):
            if len(A) and not discrete:
                shift, resolvent = midway_resolvent(A)
                A, rate = 2 * shift * resolvent - np.eye(len(A)), shift / 2
                self._entry = flushed(np.sqrt(2 * shift) * resolvent)
            if single:
                A, (negligible, most, underflow) = A.astype(np.float32), _SINGLE
            while not (size := float((sizes := abs(A)).max(initial=0))) < negligible:
                if len(self.powers) == most or not size < 1 / _UNDERFLOW:
                    raise UnstableError
                if A.size >= _SLOW_ENTRIES:
                    A = np.where(sizes < underflow, 0.0, A)
                self.powers.append(A)
                A, before = A @ A, size
        decay = math.log(before / max(size, _UNDERFLOW)) / 2.0 ** (len(self.powers) - 1)
        self.margin = rate * -math.expm1(-decay)

    def controllability_gramian(self, Q: Floats) -> Floats:
        """`P`, the state's covariance under noise of covariance `Q`."""
        return self._sum(Q, False)

    def observability_gramian(self, Q: Floats) -> Floats:
        """`X`, the cost ``xᵀ X x`` of the free response under the weight `Q`."""
        return self._sum(Q, True)

    def _sum(self, Q: Floats, transposed: bool) -> Floats:
        if self._entry is not None:
            entry = self._entry.T if transposed else self._entry
            Q = entry @ Q @ entry.T
        if self._single:  # the addition keeps all entries from becoming subnormal
            Q = (Q + _SINGLE[2] * abs(Q).max(initial=0)).astype(np.float32)
        for power in self.powers:
            power = power.T if transposed else power
            Q = Q + (power @ Q if self._rough else flushed(power @ flushed(Q))) @ power.T
        return symmetrized(np.asarray(Q, float))


class Lyapunov:
    """Substitution in one Schur form (Bartels and Stewart, 1972).

    It is backward stable, and so suits full matrices whose powers grow before they decay.

    Raises `UnstableError` if a computed pole is not stable.
    """

    def __init__(self, A: Floats, discrete: bool) -> None:
        self.A, self.discrete, self.poles = A, discrete, np.zeros(0, complex)
        if not len(A):
            return
        if not np.isfinite(A).all():
            raise UnstableError
        scale = limited_balancing(A, discrete)
        balanced = A * scale / scale[:, None]
        if not discrete:
            shift, resolvent = midway_resolvent(balanced)
            balanced = 2 * shift * resolvent - np.eye(len(A))
        self._schur, vectors = la.schur(balanced, check_finite=False)
        poles = _schur_poles(self._schur)
        if not abs(poles).max() < 1:
            raise UnstableError
        self.poles = poles if discrete else shift * (poles - 1) / (poles + 1)

        # A = right @ schur @ left.T, and the sources enter through the resolvent.
        self._right, self._left = vectors * scale[:, None], vectors / scale[:, None]
        self._right_source, self._left_source = self._right, self._left
        if not discrete:
            resolvent = np.sqrt(2 * shift) * resolvent
            self._right_source = resolvent @ vectors * scale[:, None]
            self._left_source = resolvent.T @ vectors / scale[:, None]

    def controllability_gramian(self, Q: Floats) -> Floats:
        """`P`, the state's covariance under noise of covariance `Q`."""
        return self._substitute(Q, False)

    def observability_gramian(self, Q: Floats) -> Floats:
        """`X`, the cost ``xᵀ X x`` of the free response under the weight `Q`."""
        return self._substitute(Q, True)

    def _substitute(self, Q: Floats, transposed: bool) -> Floats:
        if not len(Q):
            return Q
        if transposed:
            schur, source, basis = self._schur, self._right_source, self._left
        else:
            # Reversing the order makes the transpose upper triangular, SLICOT's faster case.
            schur = self._schur.T[::-1, ::-1]
            source, basis = self._left_source[:, ::-1].copy(), self._right[:, ::-1].copy()
        with ignoring(SlycotResultWarning):
            try:
                solution, factor = slycot.sb03md57(
                    schur.copy("F"), np.eye(len(Q)), -source.T @ Q @ source, dico="D", fact="F"
                )[2:4]
            except SlycotError:  # the equation is singular to working precision
                raise UnstableError from None
        return symmetrized(basis @ solution @ basis.T) / factor


def state_deviations(A: Floats, B: Floats, discrete: bool) -> Floats:
    """Roughly the size of each state under white noise at the inputs, in powers of two.

    Along a long cascade the squares of these sizes leave the range of floating point. So Smith's
    series is summed in units that follow it.
    """
    if not discrete:
        try:
            shift, resolvent = midway_resolvent(A)
        except UnstableError:
            return np.ones(len(A))
        A, B = 2 * shift * resolvent - np.eye(len(A)), resolvent @ B
    scale = np.ones(len(A))
    B = B / (abs(B).max(initial=0) or 1.0)
    P = B @ B.T
    for _ in range(len(A).bit_length() + _SPARE_SQUARINGS):
        P = flushed(P + A @ P @ A.T)
        roots = np.sqrt(abs(np.diag(P)))
        if not (np.isfinite(roots).all() and roots.any()):
            break
        step = power_of_two(np.where(roots > 0, roots, roots[roots > 0].min()))
        if not abs(np.log10(scale * step)).max() < _MOST_DECADES:
            break
        scale, P, A = scale * step, P / step / step[:, None], flushed(A * step / step[:, None])
        A = A @ A
    return scale


def flushed(matrix: Floats) -> Floats:
    """`matrix` without the entries whose products would underflow. Small ones keep theirs."""
    return (
        matrix if matrix.size < _SLOW_ENTRIES else np.where(abs(matrix) < _UNDERFLOW, 0.0, matrix)
    )


def midway_resolvent(A: Floats) -> tuple[float, Floats]:
    """`σ`, the geometric mean of the fastest and slowest rates, and ``(σ − A)⁻¹``."""
    try:
        shift = np.sqrt(fastest_rate(A)) / np.sqrt(fastest_rate(np.linalg.inv(A)))
        resolvent = np.linalg.inv(shift * np.eye(len(A)) - A)
    except np.linalg.LinAlgError:
        raise UnstableError from None
    if not (shift > 0 and np.isfinite(resolvent).all()):
        raise UnstableError
    return float(shift), resolvent


def fastest_rate(A: Floats) -> float:
    """The size of the largest pole, roughly, from loops of states: those have no units."""
    roots = np.sqrt(abs(A))
    if (rate := (roots * roots.T).max()) or not np.isfinite(A).all():
        return rate
    scale = balancing(A)
    return abs(A * scale / scale[:, None]).max()


def _schur_poles(schur: Floats) -> np.ndarray:
    """The eigenvalues of a real Schur form, whose 2 by 2 blocks have equal diagonals."""
    parts = np.sqrt(abs(np.diag(schur, 1) * np.diag(schur, -1)))
    return np.diag(schur) + 1j * (np.append(parts, 0) - np.append(0, parts))
