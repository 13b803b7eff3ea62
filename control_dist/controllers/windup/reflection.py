"""The feedback that keeps an unstable controller from running away at a limit.

At a limit the loop is open, and the state follows ``A − L C`` if the excess of `u` is fed back
through ``L``. The least such gain reflects the unstable poles into the stable region. It solves
the filter's Riccati equation with no weight on the states, and leaves all other modes alone.
"""

import numpy as np
import scipy.linalg as la

from ...linalg.ragged import Bools, Floats

# A mode with less damping than this winds up, as the resonator of a converter's controller does.
_UNDAMPED = 0.01
# The least damping that a reflected mode gets.
_DAMPING = 0.1
# A control that sees less of a mode than this share of its terms does not see it.
_UNSEEN = 1e-9


def in_s(poles: Floats, discrete: bool) -> Floats:
    """Eigenvalues of ``A``, or of ``A − I`` if sampled, as continuous poles a sample."""
    if not discrete:
        return poles.astype(complex)
    return np.log(np.where(poles == -1, 1e-300, 1 + poles.astype(complex)))


def winds_up(poles: Floats, discrete: bool) -> Bools:
    """Which of these eigenvalues are unstable or all but undamped."""
    s = in_s(poles, discrete)
    return np.asarray(s.real > -_UNDAMPED * abs(s))


def reflecting_gain(motion: Floats, C: Floats, discrete: bool) -> Floats:
    """The gain ``L`` for one matrix `motion`, which has no integrator, and rows `C` of size 1.

    One real pole or one pair is moved at a time, which also works where poles are repeated.
    """
    L = np.zeros(C.T.shape)
    for _ in range(len(motion)):
        poles, vectors = np.linalg.eig(motion - L @ C)
        seen = np.linalg.norm(C @ vectors, axis=0) > _UNSEEN
        found = np.flatnonzero(winds_up(poles, discrete) & seen)
        if not len(found):
            break
        pole = poles[found[0]]
        vector = vectors[:, found[0], None]
        plane = la.orth(np.hstack([vector.real, vector.imag]), rcond=1e-14)
        L += plane @ _moved(plane.T @ (motion - L @ C) @ plane, C @ plane, pole, discrete)
    return L


def _moved(motion: Floats, C: Floats, pole: complex, discrete: bool) -> Floats:
    """The gain that mirrors one mode in the boundary of stability, or in a line inside it."""
    s = in_s(np.array(pole), discrete)
    inset = max(0.0, float(_DAMPING * abs(s) - s.real) / 2)
    identity = np.eye(len(motion))
    if not discrete:
        X = la.solve_continuous_lyapunov((motion + inset * identity).T, C.T @ C)
        return np.linalg.solve(X, C.T)
    A = motion + identity
    backward = np.exp(-inset) * np.linalg.inv(A)
    return A @ np.linalg.solve(la.solve_discrete_lyapunov(backward.T, C.T @ C), C.T)
