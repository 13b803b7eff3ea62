"""The H-infinity norm of a dense system.

This is the level-set iteration of Boyd and Balakrishnan (1990), and Bruinsma and Steinbuch (1990).
The frequencies at which a singular value equals ``γ`` are eigenvalues of a Hamiltonian matrix, and
the gain between them is the next ``γ``. Rounding can move them off the axis, so none is
discarded for lying off it, and the poles and a grid are tried as well. The peak is then evaluated
with a bound on its error. Where that fails, the search is repeated with more digits.

All frequencies are those of continuous time. A discrete system has ``z = (1 + s) / (1 − s)``.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg as la
from flint import acb, acb_mat
from scipy.optimize import minimize_scalar

from .._errors import SynthesisError
from .._warnings import ignoring
from ..linalg.blas import blas_for
from ..linalg.dense.balancing import power_of_two
from ..linalg.dense.lyapunov import margins
from ..linalg.dense.poles import poles_of
from ..linalg.dense.precise import balls, precision
from ..linalg.dense.realization import Realization
from ..linalg.ragged import Floats
from .drift import without_drift
from .exact import ROUNDING_ALLOWANCE, Norm, is_stable

_EPSILON = float(np.finfo(float).eps)
# Each level lies this share above the largest gain so far.
_LEVEL_STEP = 1e-7
_MOST_LEVELS = 30
# The relative error allowed in a gain: where more digits are quick, and where they are slow.
_SOUGHT, _ACCEPTED = 1e-7, 1e-4
# More digits take up to a minute at the first size, and seconds at the second.
_PRECISE_STATES, _QUICK_STATES, _BITS = 64, 24, 256
# A gain that is this share of the terms that cancel in it is zero but for rounding.
_CANCELLED = 1e-12
# The gain is tried at so many poles and eigenvalues, nearest the axis first, that their number
# times the cube of the states is this, but within these limits.
_WORK, _FEWEST_POINTS, _MOST_POINTS = 3e8, 12, 200
_POINTS_PER_DECADE = 4
# The QZ algorithm takes about a second at this size.
_PENCIL_STATES = 200
# So many of the highest local maxima are climbed, if they have this share of the highest.
_CLIMBS, _CONTENDER = 4, 0.8


def measure_hinf(system: Realization, allow_drift: bool = False, *, quick: bool = False) -> Norm:
    """The H-infinity norm of `system`, with the arguments and errors of `exact.measure`."""
    system = without_drift(system) if allow_drift else system
    if not is_stable(system, quick):
        return Norm(math.inf, math.inf, 0.0)
    with blas_for(len(system.A)):
        poles = poles_of(system.A)
        value, bound, _ = peak_gain(system, poles, quick)
    return Norm(value, bound, max(float(margins(poles, system.discrete).min(initial=np.inf)), 0.0))


def peak_gain(
    system: Realization, poles: np.ndarray, quick: bool = False
) -> tuple[float, float, float]:
    """The largest gain of a stable system, a bound that covers its rounding, and its frequency."""
    with np.errstate(all="ignore"):
        if system.B.any() and system.C.any():
            value, error, frequency = _peak(system.balanced(), poles, quick)
        else:
            value, error, frequency = _largest_singular_value(system.D), 0.0, 0.0
    return value, math.nextafter(value * (1 + ROUNDING_ALLOWANCE) + error, math.inf), frequency


def _peak(system: Realization, poles: np.ndarray, quick: bool) -> tuple[float, float, float]:
    """The largest gain of a stable system, its error and its frequency."""
    n = len(system.A)
    try:
        sweep = _Sweep(system, poles, lambda frequency: _gain(system, frequency))
        sweep.search()
        value, frequency = sweep.peak, sweep.critical()[0]
        error, terms = np.max([_error(system, at) for at in sweep.critical()], 0)
    except np.linalg.LinAlgError:
        value, frequency, error, terms = 0.0, 0.0, math.inf, 0.0
    if n > (_QUICK_STATES if quick else _PRECISE_STATES):
        if error <= _ACCEPTED * value + _CANCELLED * terms * (value <= _CANCELLED * terms):
            return value, float(error), frequency
        raise SynthesisError(
            "the H-infinity norm of this system cannot be computed reliably: it is too "
            f"ill-conditioned for double precision, and its {n:,} states are too many for more "
            "digits; lower its gains, or realize it in better coordinates"
        )
    if error <= (_ACCEPTED if quick else _SOUGHT) * value:
        return value, float(error), frequency
    with precision(_BITS):
        A, B, C, D = (acb_mat(balls(part)) for part in (system.A, system.B, system.C, system.D))
        identity = acb_mat(balls(np.eye(n)))

        def gain(frequency: float) -> float:
            s = acb(0, min(frequency, 1e60))
            point = (1 + s) / (1 - s) if system.discrete else s
            response = C * (identity * point - A).solve(B, algorithm="approx") + D
            return _largest_singular_value(np.array(response.mid().tolist(), complex))

        sweep = _Sweep(system, np.array(A.eig(algorithm="approx"), complex), gain)
        sweep.search()
    return sweep.peak, 0.0, sweep.critical()[0]


class _Sweep:
    """The gains found so far, by frequency."""

    def __init__(
        self, system: Realization, poles: np.ndarray, gain: Callable[[float], float]
    ) -> None:
        self._system, self._gain = system, gain
        self._gains: dict[float, float] = {}
        self._climbed: set[float] = set()
        self._points = int(np.clip(_WORK / len(system.A) ** 3, _FEWEST_POINTS, _MOST_POINTS))
        self._poles = _continuous(poles, system.discrete)

    @property
    def peak(self) -> float:
        """The largest gain found."""
        return max(self._gains.values())

    def critical(self) -> list[float]:
        """The frequencies at which an error would matter most: of the peak and of the poles."""
        speeds = abs(self._poles)
        resonances = self._nearest_axis(self._poles, 3).imag.tolist()
        typical = np.quantile(speeds, [0, 0.5, 1]).tolist() if len(speeds) else []
        return [max(self._gains, key=self._gains.__getitem__), 0.0, *resonances, *typical]

    def search(self) -> None:
        """Raise the level until no frequency has a higher gain."""
        speeds = np.log10(np.append(abs(self._poles), [1.0] if self._system.discrete else []))
        count = min(int(_POINTS_PER_DECADE * (np.ptp(speeds) + 2)), self._points)
        grid = np.logspace(speeds.min() - 1, speeds.max() + 1, count)
        poles = self._nearest_axis(self._poles, self._points)
        # A resonance is as wide as its pole is far from the axis.
        narrow = poles[abs(poles.real) < 0.1 * poles.imag][: self._points // 3]
        self._try([0, math.inf], grid, poles.imag, *(narrow.imag + np.outer([1, -1], narrow.real)))
        for _ in range(_MOST_LEVELS):
            self._climb()
            if not (level := self.peak * (1 + _LEVEL_STEP)):
                return
            eigenvalues = _crossings(self._system, level)
            crossings = np.sort(self._nearest_axis(eigenvalues, self._points).imag)
            self._try(crossings, np.sqrt(crossings[1:] * crossings[:-1]), crossings[:1] / 2)
            if self.peak <= level:
                return
        raise SynthesisError("the search for the peak gain did not converge")

    @staticmethod
    def _nearest_axis(points: np.ndarray, count: int) -> np.ndarray:
        points = points[points.imag > 0]
        return points[np.argsort(abs(points.real) / abs(points))[:count]]

    def _at(self, frequency: float) -> float:
        if frequency not in self._gains:
            self._gains[frequency] = self._gain(frequency)
        return self._gains[frequency]

    def _try(self, *groups: Floats | list[float]) -> None:
        for frequency in np.concatenate(groups).tolist():
            self._at(frequency)

    def _climb(self) -> None:
        """Maximise the gain between the neighbours of each of the highest local maxima."""
        at, gains = np.array(sorted(self._gains.items())).T
        inner = 1 + np.flatnonzero((gains[1:-1] >= gains[:-2]) & (gains[1:-1] >= gains[2:]))
        inner = inner[np.argsort(-gains[inner])][: _CLIMBS if self._points > _FEWEST_POINTS else 1]
        for k in inner[gains[inner] > _CONTENDER * gains.max()]:
            if at[k] in self._climbed or gains[k] - gains[k - 1 : k + 2].min() < 1e-9 * gains[k]:
                continue
            low, width = at[k - 1], min(at[k + 1], 10 * at[k]) - at[k - 1]
            best = minimize_scalar(
                lambda share, low=low, width=width: -self._at(low + share * width),
                bounds=(0, 1),
                method="bounded",
                options={"xatol": 1e-6, "maxiter": 40},
            )
            self._climbed |= {at[k], low + best.x * width}


def _continuous(points: np.ndarray, discrete: bool) -> np.ndarray:
    """Poles or eigenvalues as values of `s`, without those at zero and infinity."""
    points = (points - 1) / (points + 1) if discrete else points
    return points[np.isfinite(points) & (points != 0)].astype(complex)


def _shifted(system: Realization, frequency: float) -> np.ndarray:
    """``λ − A``. In discrete time `λ` is taken from the nearer of ±1, which loses no digits."""
    identity = np.eye(len(system.A))
    if not system.discrete:
        return 1j * frequency * identity - system.A
    sign, s = (1, 1j * frequency) if frequency <= 1 else (-1, -1j / frequency)
    return (sign * identity - system.A) + sign * 2 * s / (1 - s) * identity


def _gain(system: Realization, frequency: float) -> float:
    if math.isinf(frequency) and not system.discrete:
        return _largest_singular_value(system.D)
    states = np.linalg.solve(_shifted(system, frequency), system.B)
    return _largest_singular_value(system.C @ states + system.D)


def _error(system: Realization, frequency: float) -> tuple[float, float]:
    """A first-order bound on the error of `_gain`, from its residual, and the size of its terms."""
    if math.isinf(frequency) and not system.discrete:
        return 0.0, 0.0
    M, B, C = _shifted(system, frequency), system.B, system.C
    right, left = np.linalg.solve(M, B), np.linalg.solve(M.T, C.T).T
    residual = abs(B - M @ right) + _EPSILON * abs(M) @ abs(right)
    terms = _largest_singular_value(abs(C) @ abs(right))
    return _largest_singular_value(abs(left) @ residual) + _EPSILON * terms, terms


def _largest_singular_value(matrix: np.ndarray) -> float:
    if not (size := abs(matrix).max(initial=0)):
        return 0.0
    if not np.isfinite(size):
        raise np.linalg.LinAlgError("the response overflows")
    matrix = (matrix if len(matrix) <= matrix.shape[1] else matrix.T) / size
    return float(size * np.sqrt(np.linalg.eigvalsh(matrix @ matrix.conj().T)[-1]))


def _crossings(system: Realization, level: float) -> np.ndarray:
    """The zeros of ``level² − G~ G``. Those on the axis are where a gain equals `level`."""
    A, B, C, D, n = system.A, system.B, system.C / level, system.D / level, len(system.A)
    balance = power_of_two(np.sqrt(abs(C).max()) / np.sqrt(abs(B).max()))
    B, C = B * balance, C / balance
    identity, zero = np.eye(n), np.zeros((n, n))
    if system.discrete:
        resolvent = np.linalg.inv(identity + A)
        A, B, D = (A - identity) @ resolvent, resolvent @ B, D - C @ resolvent @ B
        B, C = math.sqrt(2) * B, math.sqrt(2) * C @ resolvent
    if _largest_singular_value(D) < 0.999 or n > _PENCIL_STATES:
        gains = np.linalg.solve(np.eye(D.shape[1]) - D.T @ D, np.hstack([D.T @ C, B.T]))
        hamiltonian = np.block([[A, zero], [-C.T @ C, -A.T]]) + np.vstack([B, -C.T @ D]) @ gains
        return _continuous(np.linalg.eigvals(hamiltonian), False)
    # The gain at infinity is near the level, and eliminating the input would divide by their gap.
    pencil = np.block(
        [
            [A, zero, B],
            [-C.T @ C, -A.T, -C.T @ D],
            [D.T @ C, B.T, D.T @ D - np.eye(D.shape[1])],
        ]
    )
    with ignoring(RuntimeWarning):
        zeros = la.eigvals(pencil, np.diag(1.0 * (np.arange(len(pencil)) < 2 * n)))
    return _continuous(zeros, False)
