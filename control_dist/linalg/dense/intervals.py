"""The H2 norm in interval arithmetic, for systems that defeat double precision."""

import math
from typing import Any

import numpy as np
from flint import arb

from ..ragged import Floats
from .lyapunov import UnstableError, midway_resolvent
from .poles import MARGINAL_ROUNDINGS
from .precise import balls, precision

_EPSILON = float(np.finfo(float).eps)
# After 2¹²⁸ steps without decay, a pole is on the boundary.
_MOST_SQUARINGS = 128
# A decay that takes more squarings than this may be due to rounding alone, and is examined.
_DOUBTFUL_SQUARINGS = 25
_BITS = 192, 384, 768, 1536, 3072, 6144
# A squared norm that is this share of its terms is zero.
_ZERO = 1e-120


def interval_norm(A: Floats, B: Floats, C: Floats, discrete: bool, most_bits: int) -> float | None:
    """The H2 norm of ``(A, B, C)`` by Smith's iteration in interval arithmetic.

    It is infinite if `A` is unstable, or stable by rounding alone, and None if `most_bits` do not
    settle it.
    """
    for bits in (bits for bits in _BITS if bits <= most_bits):
        with precision(bits):
            try:
                norm, squarings = _series(A, B, C, discrete)
                if squarings > _DOUBTFUL_SQUARINGS:
                    signs = np.random.default_rng(0).choice([-1, 1], A.shape)
                    for change in (signs, -signs):
                        nudged = A * (1 + MARGINAL_ROUNDINGS * _EPSILON * change)
                        _series(nudged, B[:, :0], C[:0], discrete)
            except UnstableError:
                return math.inf
            except FloatingPointError:
                continue
            return norm
    return None


def _series(A: Floats, B: Floats, C: Floats, discrete: bool) -> tuple[float, int]:
    """The norm, and the squarings it took. Raises FloatingPointError if the intervals are wide."""
    n, power, inputs, outputs = len(A), balls(A), balls(B), balls(C)
    if not discrete:
        try:
            with np.errstate(all="ignore"):
                shift = midway_resolvent(A)[0]
        except UnstableError:
            shift = float(abs(A).max()) or 1.0
        # The factor keeps the shift off the round numbers at which unstable poles like to lie.
        identity, shift = balls(np.eye(n)), shift * math.pi / 3
        try:
            resolvent = (identity * shift - power).inv()
        except ZeroDivisionError:
            raise FloatingPointError from None
        power = resolvent * (2 * shift) - identity
        inputs = resolvent * inputs * arb(2 * shift).sqrt()
    P, ones = inputs * inputs.transpose(), balls(np.ones((n, 1)))
    for squarings in range(_MOST_SQUARINGS):
        trace = abs(power.trace())
        if trace > n:  # which no stable matrix's trace is
            raise UnstableError
        if not trace.rad() < 1:
            raise FloatingPointError
        # The sums of the rows are a cheap sign that the entries themselves are worth a look.
        small = all(abs(entry) < 1e-10 for entry in (power * ones).entries())
        if small and (size := _squares(power).upper()) < 1e-20:
            square, terms = (
                (outputs * P * outputs.transpose()).trace(),
                _squares(outputs) * P.trace(),
            )
            # What the series lacks is Aᵏ P Aᵏᵀ.
            if 2 * size * terms <= 1e-16 * abs(square).upper() + _ZERO * terms:
                if square.rad() <= 1e-16 * square.mid():
                    return float(square.mid().sqrt()), squarings
                if abs(square) < _ZERO * terms:
                    return 0.0, squarings
                raise FloatingPointError
        if B.size:
            P += power * P * power.transpose()
        power *= power
    raise UnstableError


def _squares(matrix: Any) -> Any:
    return sum((entry * entry for entry in matrix.entries()), arb(0))
