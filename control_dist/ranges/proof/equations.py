"""Two ways to write a closed loop as equations whose numbers may be rational in the parameters.

Both are ``left [ρx; x; a] = right(point) [x; a]``. Here `x` are states and `a` algebraic signals,
and `ρ` is `s`, or ``z − 1`` in discrete time. Both keep hidden modes, and both become singular
where the loop is ill-posed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...linalg.dense.precise import balls, precision
from ...linalg.dense.realization import Realization
from ...linalg.ragged import Floats
from .rational import NoFormError

_MOST_ORDER = 24  # Of a characteristic polynomial.
_BITS = 256


class FractionEquations(NamedTuple):
    """The fixed left side, and the right side as a function of the plant from `u` to `y`."""

    left: Floats
    right: Callable[[Realization], Floats]
    nstates: int


def state_equations(example: Realization, K: Realization) -> FractionEquations:
    """The state equations of the plant and the controller, with ``a = [u; y]``."""
    sizes = len(example.A), len(K.A), *K.D.shape
    ends = np.cumsum(sizes)
    x, xi, u, y = (np.arange(end - size, end) for size, end in zip(sizes, ends, strict=True))
    nstates = len(x) + len(xi)
    fixed = np.zeros((ends[-1], ends[-1]))
    fixed[np.ix_(np.r_[xi, u], np.r_[xi, y])] = K.matrix()
    place = np.ix_(np.r_[x, y], np.r_[x, u])

    def right(plant: Realization) -> Floats:
        matrix = fixed.copy()
        matrix[place] = plant.matrix()
        return matrix

    own = np.where(np.arange(ends[-1]) < nstates, float(example.discrete), 1.0)
    return FractionEquations(np.hstack([np.eye(ends[-1], nstates), np.diag(own)]), right, nstates)


def characteristic_equation(example: Realization, K: Realization) -> FractionEquations:
    """The companion form of the characteristic polynomial, with ``a = ρⁿ x₁``.

    It does not depend on the plant's coordinates, which for a transfer function may jump.
    """
    order = len(example.A) + len(K.A)
    if order > _MOST_ORDER:
        raise NoFormError(
            "the plant's matrices are not rational functions of low degree in its parameters; "
            f"above {_MOST_ORDER} states, write it with control.ss and not with control.tf"
        )

    def right(plant: Realization) -> Floats:
        try:
            A = plant.closed_by(K).A - plant.discrete * np.eye(order)
        except np.linalg.LinAlgError:
            raise NoFormError("the loop is ill-posed for some values") from None
        with precision(_BITS):
            monic = np.array([float(c.mid()) for c in balls(A).charpoly().coeffs()])
        matrix = np.eye(order + 1, k=1)
        matrix[-1] = monic * np.linalg.det(np.eye(len(K.D)) - K.D @ plant.D)
        return matrix

    left = np.zeros((order + 1, 2 * order + 1))
    left[:order, :order] = np.eye(order)
    return FractionEquations(left, right, order)
