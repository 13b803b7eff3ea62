"""The weight ``1 / |W|`` that holds a gain to the magnitude of a profile `W`.

The weight is infinite at a zero of `W` on the axis, or at infinity. The weighted gain is then
finite only if the system has that zero too, which rounding never leaves exact. So for the search
such a zero is moved a little off the axis, and a peak that stays beside it counts as infinite.
"""

import math

import control as ct
import numpy as np

from ...linalg.ragged import Floats
from .response import Complexes, bilinear_poles

# An m-fold root is computed to the m-th root of this share. Roots this close may be one.
_ROUNDING, _CLUSTER = 2e-14, 2e-4
# An m-fold zero is moved by the (m + 1)-th root of this, times its distance from the nearest pole.
# That balances the error of moving it against the rounding that the weight magnifies.
_NOISE = 1e-12
# A peak is beside a moved zero if moving that has lowered the weight by this factor.
_BESIDE = 1.05


class Weight:
    """The weight at the frequencies of `response`, for a system with these `poles` in `s`.

    `period` is the sampling time, or 0. A profile in continuous time serves a sampled system too.
    """

    def __init__(self, profile: ct.LTI, poles: Complexes, period: float) -> None:
        sampled = bool(profile.isdtime(strict=True))
        self._period = 0.0 if sampled else period
        zeros, own_poles = (np.asarray(r, complex) for r in (profile.zeros(), profile.poles()))
        # The zeros of a state-space model are rounded as its largest numbers are.
        size = abs(own_poles).max(initial=0) * isinstance(profile, ct.StateSpace)
        zeros = _snapped(zeros, sampled, float(size))
        if sampled:
            surplus = len(own_poles) - len(zeros)
            zeros, own_poles = _bilinear(zeros, surplus), _bilinear(own_poles, -surplus)
        self._zeros, self._own_poles, self._logarithm = zeros, own_poles, 0.0
        known = np.append(poles * (2 / self._period if self._period else 1), zeros[zeros.real != 0])
        known = np.append(known, own_poles[own_poles.real != 0])
        known = known if len(known) else np.array([-1.0])
        self._moved = zeros.copy()
        for k in np.flatnonzero(zeros.real == 0):
            count = (abs(zeros - zeros[k]) <= _CLUSTER * abs(zeros[k])).sum()
            self._moved[k] -= _NOISE ** (1 / (count + 1)) * abs(known - zeros[k]).min()
        infinite = 0 if self._period else max(len(own_poles) - len(zeros), 0)
        self._far = np.full(infinite, -abs(known).max() / _NOISE ** (1 / (infinite + 1)))

        own = np.append(zeros, own_poles)
        s = 0.77j * (np.median(abs(own[own != 0])) if own.any() else 1)
        magnitude = abs(complex(np.squeeze(profile((1 + s) / (1 - s) if sampled else s))))
        self._logarithm = float(_logs(np.array([s]), own_poles, zeros)[0]) + math.log(magnitude)

    @property
    def poles(self) -> Complexes:
        """The poles in `s` of a stable function whose magnitude is the weight for the search."""
        poles = np.append(self._moved, self._far)
        return bilinear_poles(np.tanh(poles * self._period / 2) if self._period else poles, False)

    def bounded(self, frequencies: Floats) -> Floats:
        """The weight for the search."""
        s = self._points(frequencies)
        rolled_off = np.log(abs(1 - s[:, None] / self._far)).sum(1)
        return np.exp(_logs(s, self._own_poles, self._moved) - self._logarithm - rolled_off)

    def restored(self, frequency: float) -> float:
        """The true weight over that for the search, or ``inf`` beside a zero that was moved."""
        at = np.array([frequency])
        true = np.exp(_logs(self._points(at), self._own_poles, self._zeros) - self._logarithm)
        with np.errstate(invalid="ignore"):
            ratio = float(np.nan_to_num(true / self.bounded(at), nan=1.0, posinf=math.inf)[0])
        return ratio if ratio < _BESIDE else math.inf

    def _points(self, frequencies: Floats) -> Complexes:
        return 1j * (2 * np.arctan(frequencies) / self._period if self._period else frequencies)


def _logs(s: Complexes, above: Complexes, below: Complexes) -> Floats:
    """``log |Π (s − above) / Π (s − below)|``."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(abs(s[:, None] - above)).sum(1) - np.log(abs(s[:, None] - below)).sum(1)


def _snapped(zeros: Complexes, sampled: bool, size: float) -> Complexes:
    """The zeros, with those that only rounding keeps off the boundary put on it, as one."""
    sizes, snapped = np.maximum(abs(zeros), 1.0 if sampled else size), zeros.copy()
    for k, zero in enumerate(zeros):
        cluster = zeros[abs(zeros - zero) <= _CLUSTER * sizes[k]]
        centre, reach = cluster.mean(), sizes[k] * _ROUNDING ** (1 / len(cluster))
        distance = abs(abs(centre) - 1) if sampled else abs(centre.real)
        if distance <= _ROUNDING * sizes[k] and abs(zero - centre) <= reach:
            snapped[k] = centre / abs(centre) if sampled else 1j * centre.imag
        elif (abs(abs(zero) - 1) if sampled else abs(zero.real)) <= _ROUNDING * sizes[k]:
            snapped[k] = zero / abs(zero) if sampled else 1j * zero.imag
    return snapped


def _bilinear(roots: Complexes, surplus: int) -> Complexes:
    """Roots in `z` as roots in `s`, where −1 goes to infinity, and a `surplus` from there to 1."""
    roots = roots[abs(roots + 1) > _ROUNDING]
    mapped = (roots - 1) / (roots + 1)
    mapped = np.where(abs(abs(roots) - 1) <= _ROUNDING, 1j * mapped.imag, mapped)
    return np.append(mapped, np.ones(max(surplus, 0)))
