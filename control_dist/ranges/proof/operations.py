"""Whether one operation is rational on some intervals, and the interval of its result."""

import itertools
from typing import Any, NamedTuple

import numpy as np

_BY_ENDS = {"add", "subtract", "multiply", "divide", "negative", "positive"}
RATIONAL = _BY_ENDS | {"matmul", "conjugate", "deg2rad", "rad2deg", "radians", "degrees"}
QUESTIONS = {"isfinite", "isnan", "isinf"}
EQUALITIES = {"equal", "not_equal"}
_COMPARISONS = EQUALITIES | {"less", "less_equal", "greater", "greater_equal"}
PIECEWISE = {"clip", "interp", "round", "around", "digitize", "searchsorted", "piecewise", "sinc"}
PIECEWISE |= {"isclose", "allclose", "sort", "argsort", "argmax", "argmin", "median", "norm"}
PIECEWISE |= {"max", "min", "amax", "amin", "ptp", "eig", "eigh", "eigvals", "svd", "roots"}
HARMLESS_MATH = {"", "isfinite", "isnan", "isinf", "radians", "degrees", "fsum", "prod"}
# A divisor that spans more than this ratio can make a spike whose flanks no sample sees.
_WIDEST_DIVISOR = 1e6


class Interval(NamedTuple):
    """Bounds on a number, or on each entry of an array. Those of a constant are equal."""

    low: Any = -np.inf
    high: Any = np.inf

    @property
    def is_constant(self) -> bool:
        return bool(np.all(self.low == self.high))

    @property
    def has_zero(self) -> Any:
        return (self.low <= 0) & (self.high >= 0)


def objection(name: str, operands: list[Interval]) -> str | None:
    """What keeps NumPy's function of this name from being smooth and rational here, if anything."""
    if name == "power":
        exponent = operands[1]
        whole = exponent.is_constant and not np.any(np.mod(exponent.low, 1))
        return None if whole else "a power that is not whole"
    if name == "absolute":
        return None if _is_decided("less", operands[0], Interval(0, 0)) else "abs"
    if name in _COMPARISONS | {"maximum", "minimum"}:
        return None if len(operands) == 2 and _is_decided(name, *operands) else "a comparison"
    return None if name in RATIONAL | QUESTIONS else name


def enclosure(name: str, operands: list[Interval]) -> Interval:
    """Bounds on the result, which are infinite where nothing is known."""
    if name not in _BY_ENDS | {"power"}:
        return Interval()
    function = getattr(np, name)
    corners = [function(*map(np.float64, ends)) for ends in itertools.product(*operands)]
    known = ~np.isnan(corners).any(0)
    if name == "divide":
        known = known & ~np.asarray(operands[1].has_zero)
    if name == "power":
        base, exponent = operands
        corners.append(np.where(base.has_zero & (exponent.low > 0), 0, corners[0]))
        known = known & ~np.asarray(base.has_zero & (exponent.low < 0))
    return Interval(
        np.where(known, np.min(corners, 0), -np.inf), np.where(known, np.max(corners, 0), np.inf)
    )


def _is_decided(name: str, left: Interval, right: Interval) -> bool:
    """Whether a comparison has one answer throughout."""
    if name in EQUALITIES:
        return bool(np.all((left.high < right.low) | (left.low > right.high)))
    if name in ("less", "greater_equal"):
        return bool(np.all((left.high < right.low) | (left.low >= right.high)))
    return bool(np.all((left.high <= right.low) | (left.low > right.high)))


def dips(name: str, operands: list[Interval]) -> bool:
    """Whether the result may be least inside the box, as a square is, where no corner shows it."""
    return name == "power" and bool(np.any(operands[0].has_zero & (operands[1].low > 1)))


def may_spike(name: str, operands: list[Interval]) -> bool:
    """Whether the operation divides by what is nearly zero in a small part of its interval."""
    if name not in ("divide", "power") or len(operands) != 2:
        return False
    divisor = operands[name == "divide"]
    power = 1 if name == "divide" else np.maximum(-operands[1].low, 0)
    span = np.where(divisor.has_zero, 1, np.divide(divisor.high, divisor.low)) ** power
    return bool(np.any((span > _WIDEST_DIVISOR) | (span < 1 / _WIDEST_DIVISOR)))
