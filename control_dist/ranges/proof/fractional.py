"""A polynomial matrix as a linear fractional transformation in ``Δ = diag(δ_i I)``.

This is Horner's rule in several variables. Each step takes one variable out of all the terms that
have it, with as many channels as those terms have rank. Fewer channels give a tighter bound.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from ...linalg.ragged import Floats, Ints
from .rational import Monomial, NoFormError

# By row, monomial and column: a coefficient, and how much of it may be rounding.
Terms: TypeAlias = dict[tuple[int, Monomial, int], tuple[float, float]]

_MOST_CHANNELS = 120


class Fractional(NamedTuple):
    """``H + L Δ (I − N Δ)⁻¹ R``, where channel `k` belongs to the variable ``owner[k]``."""

    H: Floats
    L: Floats
    R: Floats
    N: Floats
    owner: Ints

    def about(self, centre: Floats, radius: Floats) -> "Fractional":
        """The same matrix in the variables ``(δ − centre) / radius``."""
        shift = centre[self.owner]
        # N is strictly upper triangular, so this inverse exists and needs no pivoting.
        inverse = np.linalg.inv(np.eye(len(shift)) - self.N * shift)
        R = inverse @ self.R
        N = inverse @ self.N
        scale = radius[self.owner, None]
        shifted = self.L * shift
        return Fractional(
            self.H + shifted @ R, self.L + shifted @ N, scale * R, scale * N, self.owner
        )

    def at(self, variables: Floats) -> Floats:
        """The matrix's value."""
        return self.about(variables, variables).H


def fractional_form(terms: Terms, shape: tuple[int, int]) -> Fractional:
    """The matrix of this shape with these terms."""
    terms = {key: term for key, term in terms.items() if not key[1] or abs(term[0]) > term[1]}
    height, width = shape
    owner: list[int] = []
    while variables := sorted({k for _, monomial, _ in terms for k in monomial}):
        # Taking out the variable of least rank first often lowers the ranks of the others.
        factored = {variable: _factored(terms, variable) for variable in variables}
        variable = min(variables, key=lambda k: len(factored[k]))
        terms = {key: term for key, term in terms.items() if variable not in key[1]}
        for weights, channel in factored[variable]:
            for row, weight in weights.items():
                terms[row, (), width + len(owner)] = weight, 0.0
            for (monomial, column), term in channel.items():
                terms[height + len(owner), monomial, column] = term
            owner.append(variable)
        if len(owner) > _MOST_CHANNELS:
            raise NoFormError(f"the parameters enter the loop in over {_MOST_CHANNELS} places")
    # A constant matrix gets an idle channel, so that the error of the form is still allowed for.
    owner = owner or [0]
    whole = np.zeros((height + len(owner), width + len(owner)))
    for (row, _, column), (value, _) in terms.items():
        whole[row, column] = value
    top, bottom = whole[:height], whole[height:]
    return Fractional(
        top[:, :width], top[:, width:], bottom[:, :width], bottom[:, width:], np.array(owner, int)
    )


_Channel: TypeAlias = dict[tuple[Monomial, int], tuple[float, float]]


def _factored(terms: Terms, variable: int) -> list[tuple[dict[int, float], _Channel]]:
    """The terms with `variable`, over it, as a sum of columns times rows.

    Gaussian elimination carries each entry's rounding along, so no unit decides the rank.
    """
    rows: dict[int, int] = {}
    columns: dict[tuple[Monomial, int], int] = {}
    entries = []
    for (row, monomial, column), term in terms.items():
        if variable in monomial:
            at = monomial.index(variable)
            rest = monomial[:at] + monomial[at + 1 :], column
            place = rows.setdefault(row, len(rows)), columns.setdefault(rest, len(columns))
            entries.append((place, term))
    matrix, noise = np.zeros((2, len(rows), len(columns)))
    for place, term in entries:
        matrix[place], noise[place] = term
    found = []
    while matrix.any():
        clearness = abs(matrix) / np.where(matrix, noise, 1)
        i, j = np.unravel_index(clearness.argmax(), matrix.shape)
        pivot_row = matrix[i].copy()
        weights = matrix[:, j] / matrix[i, j]
        channel = {key: (pivot_row[k], noise[i, k]) for key, k in columns.items() if pivot_row[k]}
        found.append(({row: weights[k] for row, k in rows.items() if weights[k]}, channel))
        doubt = (noise[:, j] + abs(weights) * noise[i, j]) / abs(matrix[i, j])
        noise = noise + np.outer(abs(weights), noise[i]) + np.outer(doubt, abs(pivot_row))
        matrix -= np.outer(weights, pivot_row)
        matrix[abs(matrix) <= noise] = 0
    return found
