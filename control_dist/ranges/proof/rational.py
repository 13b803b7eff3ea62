"""Fitting each row of a matrix function as polynomials over one common denominator.

Calls along one line for each parameter show which rows it changes, and with what degrees. Calls
at random points then give the coefficients, by least squares.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from ...linalg.ragged import Floats, Ints
from ..box import Box

# The parameters in a product, in order, each as often as its power.
Monomial: TypeAlias = tuple[int, ...]

_TOLERANCE = 1e-9  # A fit's largest error, as a share of each entry's size.
_ROUNDING = 1e-15  # No error is taken to be less than this share.
# The error of a rational function drops at once when its degree is reached. That of a smooth one
# falls steadily, and it is not taken for rational.
_DROP = 1e5
_MOST_DEGREE = 6  # Of numerator and denominator together, in one parameter.
_MOST_TERMS = 300  # Of one row.
# Where a line is sampled. The first four suffice for an affine parameter.
_STATIONS = np.array([0.02, 0.97, 0.31, 0.73, 0.52, 0.09, 0.9, 0.19, 0.82, 0.42])
_FEW_STATIONS = 4
_NOISE_FLOOR = 1e-5  # An entry below this share of its row and its column may be rounding alone.


class NoFormError(Exception):
    """No linear fractional form was found. The message says why."""


NOT_RATIONAL = "the plant is not a rational function of low degree in its parameters"


class Variables(NamedTuple):
    """Each parameter, or its reciprocal where that is `inverted`, scaled to ±1 on `box`."""

    box: Box
    inverted: np.ndarray

    def __call__(self, points: Floats) -> Floats:
        ends = Box(*map(self._flipped, self.box))
        return (self._flipped(points) - ends.centre) / ends.radius

    def point(self, variables: Floats) -> Floats:
        """The parameters at which the variables have these values."""
        ends = Box(*map(self._flipped, self.box))
        return self._flipped(ends.centre + variables * ends.radius)

    def _flipped(self, values: Floats) -> Floats:
        return np.where(self.inverted, 1 / np.where(self.inverted, values, 1), values)

    def covers(self, box: Box) -> bool:
        """Whether no inverted parameter reaches zero in `box`."""
        return not (self.inverted & (np.sign(box.low) != np.sign(box.high))).any()


class RationalRow(NamedTuple):
    """A row as `numerator` over `denominator`, whose `error` is a share of its entries' `sizes`."""

    numerator: dict[Monomial, Floats]
    denominator: dict[Monomial, float]
    sizes: Floats
    error: float


def monomials_at(monomials: list[Monomial], variables: Floats) -> Floats:
    """A column for each monomial, with a row for each row of `variables`."""
    return np.stack([variables[:, list(monomial)].prod(1) for monomial in monomials], 1)


def _entry_sizes(largest: Floats) -> Floats:
    """What each entry's error is measured against, given its largest value in balanced units."""
    beside = np.minimum(largest.max(0, keepdims=True), largest.max(1, keepdims=True))
    return np.where(largest > 0, largest + _NOISE_FLOOR * beside, 0)


def fit_rows(
    function: Callable[[Floats], Floats], box: Box, base: Floats, random: np.random.Generator
) -> tuple[Variables, list[RationalRow]]:
    """The rows of `function` in the box. `base` is a point at which nothing special happens."""
    points = box.spread(8, random)
    values = [function(point) for point in points]
    sizes = _entry_sizes(abs(np.array(values)).max(0))
    units = np.where(sizes > 0, sizes, 1)
    lines = [_line(function, box, base, k, units) for k in range(len(base))]
    variables = Variables(box, np.array([inverted for inverted, _ in lines]))
    rows = []
    for row, degrees in enumerate(np.stack([degrees for _, degrees in lines], 2)):
        used = sizes[row] > 0
        if not degrees.any():
            rows.append(RationalRow({(): values[0][row]}, {(): 1.0}, sizes[row], _ROUNDING))
            continue
        for total in range(degrees.max(), degrees.sum(1).max() + 1):
            above, below = (_monomials(caps, total) for caps in degrees)
            missing = math.ceil(1.25 * (len(above) + len(below))) + 6 - len(points)
            if missing > 0:
                points = np.vstack([points, box.spread(missing, random)])
                values += map(function, points[-missing:])
            samples = np.array([value[row, used] for value in values]) / sizes[row, used]
            bases = (monomials_at(terms, variables(points)) for terms in (above, below))
            top, bottom, error = _quotient(samples, *bases)
            if error <= _TOLERANCE:
                break
        else:
            raise NoFormError(NOT_RATIONAL)
        numerator = np.zeros((len(above), len(used)))
        numerator[:, used] = top * sizes[row, used]
        rows.append(
            RationalRow(
                dict(zip(above, numerator, strict=True)),
                dict(zip(below, bottom, strict=True)),
                sizes[row],
                max(error, _ROUNDING),
            )
        )
    return variables, rows


def _line(
    function: Callable[[Floats], Floats], box: Box, base: Floats, parameter: int, units: Floats
) -> tuple[bool, Ints]:
    """Whether to invert a parameter, and each row's degrees in it, above and below the line."""
    points = np.tile(base, (len(_STATIONS), 1))
    points[:, parameter] = box.at(_STATIONS[:, None])[:, parameter]
    own = Box(box.low[[parameter]], box.high[[parameter]])
    choices = [Variables(own, np.array([inverted])) for inverted in (False, True)]
    values: list[Floats] = []
    for count, most in (_FEW_STATIONS, 1), (len(_STATIONS), _MOST_DEGREE):
        values += [function(point) / units for point in points[len(values) : count]]
        found = [
            (bool(choice.inverted[0]), degrees)
            for choice in choices
            if choice.covers(own)
            for degrees in _degrees(np.array(values), choice(points[:count, [parameter]]), most)
        ]
        if found:
            # A denominator multiplies the whole row, so it counts double.
            return min(found, key=lambda choice: (choice[1] @ [1, 2]).sum())
    raise NoFormError(NOT_RATIONAL)


def _degrees(values: Floats, variable: Floats, most: int) -> Iterator[Ints]:
    """Each row's least degrees, above and below, unless some row needs over `most` together."""
    degrees = np.zeros((values.shape[1], 2), np.int64)
    powers = variable ** np.arange(most + 1)
    change = np.ptp(values, axis=0).max(1)
    for row in np.flatnonzero(change > _TOLERANCE):
        samples = values[:, row, values[:, row].any(0)]
        previous = change[row]
        for total in range(1, most + 1):
            errors = np.array(
                [
                    _quotient(samples, powers[:, : total - below + 1], powers[:, : below + 1])[2]
                    for below in range(total + 1)
                ]
            )
            fits = (errors <= _TOLERANCE) & (_DROP * errors <= previous)
            if fits.any():
                degrees[row] = total - fits.argmax(), fits.argmax()
                break
            previous = errors.min()
        else:
            return
    yield degrees


def _monomials(caps: Ints, total: int) -> list[Monomial]:
    """The products of at most `total` factors, with at most ``caps[k]`` of parameter `k`."""
    found: list[Monomial] = [()]
    for k in np.flatnonzero(caps).tolist():
        powers = itertools.product(found, range(1, caps[k] + 1))
        found += [rest + (k,) * power for rest, power in powers if len(rest) + power <= total]
        if len(found) > _MOST_TERMS:
            raise NoFormError(f"an equation of the loop has over {_MOST_TERMS} terms")
    return found


def _quotient(samples: Floats, above: Floats, below: Floats) -> tuple[Floats, Floats, float]:
    """The `P` and `q` for which ``above P = (below q) samples``, and the largest error."""
    basis, triangle = np.linalg.qr(above)
    q = np.ones(1)
    if below.shape[1] > 1:
        products = samples.T[:, :, None] * below
        beyond = products - basis @ (basis.T @ products)
        q = np.linalg.svd(beyond.reshape(-1, below.shape[1]), full_matrices=False)[2][-1]
        q = q / abs(below @ q).max()
    target = (below @ q)[:, None] * samples
    P = np.linalg.solve(triangle, basis.T @ target)
    return P, q, float(abs(above @ P - target).max(initial=0))
