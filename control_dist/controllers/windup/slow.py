"""Finding the poles that wind up as integrators do, although they are not exactly at zero.

Rounded coefficients move an integrator a little, and a designer may give it a leak. What such a
pole is slow against must come from the controller itself, since time has no natural unit. So a real
pole counts if some path of the node is that one lag, from far below its corner to far above it.
"""

import numpy as np
import scipy.linalg as la

from ...linalg.ragged import Bools, Floats
from ..integrators import restricted

# The frequencies at which a path is compared with the lag, over the lag's corner.
_BAND = np.array([1, 1e-4, 3, 10])
# How far the path may differ from it. The next pole or zero is then about 20 times faster.
_MISMATCH = 0.5
# A sampled lag whose pole is further than this from 1 forgets too soon to wind up.
_FASTEST_SAMPLED = 0.05
# Below this share of a node's rate, rounding mixes a pole with the integrators beside it.
_ALWAYS_SLOW = 1e-8


def slow_poles(
    motion: Floats, B: Floats, C: Floats, D: Floats, exact: Bools, rate: Floats, discrete: bool
) -> Floats:
    """The slow poles of each ``[motion B; C D]`` of a stack, padded with NaN.

    `motion` is ``A``, or ``A − I`` if sampled. The states `exact` are its true integrators.
    """
    poles: Floats = np.linalg.eigvals(restricted(motion, ~exact, np.full(len(motion), -2) * rate))
    is_candidate = (abs(poles.imag) <= 1e-6 * abs(poles)) & (poles != 0)
    is_candidate &= abs(poles) <= (_FASTEST_SAMPLED if discrete else 1.5 * rate[:, None])
    poles = np.where(is_candidate, poles.real, np.nan)
    # Each control may have one such pole, and as many slower ones may belong to filters.
    poles = np.take_along_axis(poles, abs(poles).argsort(1), 1)[:, : 2 * C.shape[1]]
    identity = np.eye(motion.shape[1])
    for column in poles.T:
        at = np.flatnonzero(~np.isnan(column))
        pole = column[at, None, None]
        ratios = []
        for multiple in _BAND:
            # Just off the axis there is no undamped pole to be hit.
            point = (1e-3 + 1j) * multiple * abs(pole)
            response = C[at] @ np.linalg.solve(point * identity - motion[at], B[at]) + D[at]
            ratios.append(response * (point - pole))
        is_lag = (abs(np.array(ratios) - ratios[0]) < _MISMATCH * abs(ratios[0])).all(0)
        is_slow = is_lag.any((1, 2)) | (abs(column[at]) < _ALWAYS_SLOW * rate[at])
        column[at[~is_slow]] = np.nan
    return poles


def split_off(motion: Floats, poles: Floats) -> tuple[Floats, Floats, Floats, int]:
    """``forward``, ``backward`` and ``forward @ motion @ backward``, and a count of first states.

    The new matrix is upper triangular but for complex pairs. Its first states have these `poles`,
    and are not joined to the others.
    """

    def is_chosen(real: float, imaginary: float) -> bool:
        return bool((abs(real + 1j * imaginary - poles) < 0.01 * abs(poles)).any())

    T, Q, count = la.schur(motion, sort=is_chosen)
    share = np.zeros_like(T)
    if 0 < count < len(T):
        first = slice(count)
        rest = slice(count, None)
        share[first, rest] = la.solve_sylvester(T[first, first], -T[rest, rest], -T[first, rest])
        T[first, rest] = 0
    identity = np.eye(len(T))
    return (identity - share) @ Q.T, Q @ (identity + share), T, count
