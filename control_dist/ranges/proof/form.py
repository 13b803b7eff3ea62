"""The linear fractional form of an uncertain loop, found from calls and confirmed by more."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...linalg.dense.balancing import balancing
from ...linalg.dense.realization import Realization
from ...linalg.ragged import Floats
from ..box import Box
from .equations import FractionEquations, characteristic_equation, state_equations
from .fractional import Fractional, Terms, fractional_form
from .rational import (
    NOT_RATIONAL,
    NoFormError,
    RationalRow,
    Variables,
    fit_rows,
    monomials_at,
)

_CORNERS = 16  # The most corners at which a form is confirmed.
_TOLERANCE = 1e-7  # The largest error at a fresh point, as a share of each entry's size.
_SAFETY = 10  # The proof allows for so many times the largest error that was seen,
_ROUNDING = 1e-14  # and for this share of each entry.
_NOISE = 30  # A coefficient counts if it is so many times the error of its fit.


class MismatchError(NoFormError):
    """The form is not the user's function at `point`."""

    def __init__(self, point: Floats) -> None:
        super().__init__(NOT_RATIONAL)
        self.point = point


class _OtherOrderError(NoFormError):
    """The plant at some point has another number of states."""


@dataclass(frozen=True, eq=False)
class LoopForm:
    """The closed loop as ``matrix(variables(point)) [ρx; x; a] = 0``: see `equations`.

    `error` bounds the error of each entry, in the box in which the form was `confirmed`.
    """

    matrix: Fractional
    variables: Variables
    nstates: int
    discrete: bool
    error: Floats
    _left: Floats
    _right: Callable[[Floats], Floats]
    _rows: list[RationalRow]

    def confirmed(
        self, box: Box, count: int, random: np.random.Generator, doubts: Sequence[Floats] = ()
    ) -> "LoopForm":
        """The form with its error at `count` fresh points, some corners and the `doubts`.

        Raises `NoFormError` if it is not the user's function there.
        """
        if not self.variables.covers(box):
            raise NoFormError("the plant divides by a parameter that reaches zero")
        inside = np.vstack([*doubts, box.spread(count, random)])
        points = np.vstack([inside, box.corners(_CORNERS, random)])
        variables = self.variables(points)
        denominators = [
            monomials_at(list(row.denominator), variables) @ list(row.denominator.values())
            for row in self._rows
        ]
        usual = np.pad([row.sizes for row in self._rows], ((0, 0), (self.nstates, 0)))
        usual += abs(self._left)
        # Where the function is always zero, the form's sums leave their rounding.
        usual += _ROUNDING / _TOLERANCE * usual.max(1, keepdims=True) * (usual == 0)
        errors, largest = np.zeros((2, *self._left.shape))
        for k, q in enumerate(np.transpose(denominators)[:, :, None]):
            try:
                right = np.pad(self._right(points[k]), ((0, 0), (self.nstates, 0)))
            except _OtherOrderError:
                # At a corner a zero may cancel a pole, which the form keeps.
                if k < len(inside):
                    raise
                continue
            true = q * (self._left - right)
            error = abs(self.matrix.at(variables[k]) - true)
            if not (error <= _TOLERANCE * (np.maximum(abs(q), 1) * usual + abs(true))).all():
                raise MismatchError(points[k])
            errors = np.maximum(errors, error)
            largest = np.maximum(largest, abs(true))
        return replace(self, error=np.maximum(self.error, _SAFETY * errors + _ROUNDING * largest))


def find_form(
    plant_at: Callable[[Floats], Realization],
    K: Realization,
    box: Box,
    count: int,
    random: np.random.Generator,
    doubts: Sequence[Floats] = (),
) -> LoopForm:
    """The form of the loop, `confirmed` in a box. Raises `NoFormError`."""
    base = box.at(random.uniform(0.2, 0.8, len(box.low)))
    example = plant_at(base)

    def of_one_order(point: Floats) -> Realization:
        plant = plant_at(point)
        if len(plant.A) != len(example.A):
            raise _OtherOrderError("the plant's number of states changes with its parameters")
        return plant

    try:
        form = _fitted(state_equations(example, K), of_one_order, box, base, random)
        return form.confirmed(box, count, random, doubts)
    except MismatchError as mismatch:
        doubts = [*doubts, mismatch.point]
    except NoFormError:
        pass
    form = _fitted(characteristic_equation(example, K), of_one_order, box, base, random)
    return form.confirmed(box, count, random, doubts)


def _fitted(
    equations: FractionEquations,
    plant_at: Callable[[Floats], Realization],
    box: Box,
    base: Floats,
    random: np.random.Generator,
) -> LoopForm:
    example = plant_at(base)
    nstates = equations.nstates
    units = balancing(equations.right(example))
    left = equations.left * np.r_[units[:nstates], units] / units[:, None]

    def right(point: Floats) -> Floats:
        return equations.right(plant_at(point)) * units / units[:, None]

    variables, rows = fit_rows(right, box, base, random)
    terms: Terms = {}
    for k, row in enumerate(rows):
        terms |= _row_terms(k, row, left[k], nstates)
    matrix = fractional_form(terms, left.shape)
    error = np.zeros(left.shape)
    return LoopForm(matrix, variables, nstates, example.discrete, error, left, right, rows)


def _row_terms(number: int, row: RationalRow, left: Floats, nstates: int) -> Terms:
    """The terms of ``denominator · left − numerator``."""
    noise = _NOISE * row.error * (abs(left) + np.pad(row.sizes, (nstates, 0)))
    terms: Terms = {}
    for monomial in sorted(row.numerator.keys() | row.denominator.keys()):
        coefficients = row.denominator.get(monomial, 0.0) * left
        coefficients[nstates:] -= row.numerator.get(monomial, 0.0)
        for column in np.flatnonzero(coefficients).tolist():
            terms[number, monomial, column] = coefficients[column], noise[column]
    return terms
