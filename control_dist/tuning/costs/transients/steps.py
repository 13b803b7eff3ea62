"""Moves through time on a loop's equations, each with its adjoint.

Every step is made of solves with the equations, in which the controller enters linearly. So a
change `dF` changes ``p · forward(v)`` by ``Re Σ left[j] dF right[j]``, where `forward` gives
`right` and `backward` gives `left`. All vectors are rows, and hold every variable of the loop.
"""

import math
from functools import cache, cached_property
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import Polynomial
from scipy.sparse.linalg import splu

from ....linalg.ragged import Floats
from ...scenarios.scenario import Scenario

# Up to this many variables, or beyond this share of entries, dense matrices are the quicker.
_FEW_VARIABLES = 100
_FULL = 0.05
# The Padé approximation of a step has this many poles and one zero fewer. So it is of order 7, and
# modes that are too fast for the step die at once.
_POLES = 4
# This is added to what is solved for, since subnormal numbers are slow on many processors.
_NEGLIGIBLE = 1e-150


class Move(Protocol):
    """A linear map of the loop's variables."""

    def forward(self, v: Floats, added: Any = 0.0) -> tuple[Floats, np.ndarray]:
        """The result and `right`, with something `added` to the equations."""

    def backward(self, p: Floats) -> tuple[Floats, np.ndarray]:
        """The transposed map of `p`, and `left`."""


class TunedEquations:
    """The equations of a scenario, to which `Moves` adds the tuned entries."""

    def __init__(self, scenario: Scenario) -> None:
        loop, size = scenario.loop, len(scenario.loop)
        self.discrete = loop.discrete
        self.is_state = 1.0 * (np.arange(size) < loop.nstates)
        self.places = scenario.places
        full = loop.F.nnz + len(self.places[0]) > _FULL * size**2
        self.dense = scenario.dense and (size <= _FEW_VARIABLES or full)
        self._fixed = loop.F.toarray() if self.dense else loop.F
        self.rows, self._row = np.unique(self.places[0], return_inverse=True)
        self.columns, self._column = np.unique(self.places[1], return_inverse=True)

    def matrix(self, entries: Floats) -> Any:
        """`F` with these tuned entries."""
        if not self.dense:
            return self._fixed + sp.csr_array((entries, self.places), self._fixed.shape)
        F = self._fixed.copy()
        F[self.places] += entries
        return F

    def gradients(self, left: np.ndarray, right: np.ndarray) -> Floats:
        """The gradient by the tuned entries of each response, summed over the first axis.

        `left` has only the `rows` with tuned entries, and `right` only such `columns`.
        """
        if self.dense:
            products = left.transpose(1, 2, 0) @ right.swapaxes(0, 1)
            return products.real[:, self._row, self._column]
        return (left[..., self._row] * right[..., self._column]).real.sum(0)


class Moves:
    """The steps of a loop under some entries. Raises `numpy.linalg.LinAlgError` at a pole."""

    def __init__(self, equations: TunedEquations, entries: Floats) -> None:
        self._equations = equations
        self._is_state = equations.is_state
        self._F = equations.matrix(entries)

    @cached_property
    def _algebraic(self) -> "_Inverses":
        is_algebraic = 1 - self._is_state
        return _Inverses(np.ones((1, len(is_algebraic))), is_algebraic[:, None] * self._F)

    @cached_property
    def _at_rest(self) -> "_Inverses":
        return self._shifted(np.zeros(1))

    def _shifted(self, rates: np.ndarray) -> "_Inverses":
        points = self._equations.discrete + rates
        return _Inverses(np.where(self._is_state, points[:, None], 1), self._F)

    def completion(self, sign: float = 1.0) -> Move:
        """From the states, times a sign, to all the variables."""
        return _Solve(self._algebraic, np.array([sign]), self._is_state, 1 - self._is_state)

    def total(self, sign: float = 1.0) -> Move:
        """From the states, times a sign, to the sum or integral of their free response."""
        return _Solve(self._at_rest, np.array([sign]), self._is_state)

    def motion(self) -> Move:
        """From all the variables to their derivatives, or to their next sample."""
        return _Motion(self._F, self._algebraic, self._is_state)

    def of_length(self, length: float) -> Move:
        """The free response after this time, or after so many samples: 1, or at least 8."""
        discrete = self._equations.discrete
        if discrete and length == 1:
            return self.motion()
        poles, residues = _partial_fractions(length if discrete else math.inf)
        return _Solve(self._shifted(poles / length), residues / length, self._is_state)


@cache
def _partial_fractions(samples: float) -> tuple[np.ndarray, np.ndarray]:
    """The poles `θ` and residues `r` with ``(1 + w / samples) ** samples ≈ Re Σ r / (θ − w)``."""

    def polynomial(degree: int, sign: int) -> Polynomial:
        order = 2 * _POLES - 1
        factors = [sign + (order - degree - j) / samples for j in range(degree)]
        sizes = [math.comb(degree, j) / math.perm(order, j) for j in range(degree + 1)]
        return Polynomial(sizes * np.cumprod([1, *factors]))

    numerator = polynomial(_POLES - 1, 1)
    denominator = polynomial(_POLES, -1)
    poles = denominator.roots()
    poles = poles[poles.imag > 0]
    return poles, -2 * numerator(poles) / denominator.deriv()(poles)


class _Inverses:
    """The inverse of ``diag(d) − F`` for each row `d` of `diagonals`."""

    def __init__(self, diagonals: np.ndarray, F: Any) -> None:
        self._inverses = None
        if not sp.issparse(F):
            self._inverses = np.linalg.inv(diagonals[:, None] * np.eye(len(F)) - F)
            return
        try:
            self._factors = [splu(sp.csc_array(sp.diags_array(d) - F)) for d in diagonals]
        except RuntimeError:
            raise np.linalg.LinAlgError from None

    def __call__(self, rows: Floats, transposed: bool = False) -> np.ndarray:
        if self._inverses is not None:
            return rows @ (self._inverses if transposed else self._inverses.swapaxes(1, 2))
        sides = rows.T + _NEGLIGIBLE
        return np.array([each.solve(sides, "T" if transposed else "N").T for each in self._factors])


class _Solve:
    """A weighted sum of solves for the states, whose matrices hold the `live` rows of `F`."""

    def __init__(
        self, inverses: _Inverses, weights: np.ndarray, is_state: Floats, live: Any = 1.0
    ) -> None:
        self._inverses = inverses
        self._weights = weights[:, None, None]
        self._is_state = is_state
        self._live = live

    def forward(self, v: Floats, added: Any = 0.0) -> tuple[Floats, np.ndarray]:
        right = self._weights * self._inverses(self._is_state * v + added)
        return right.real.sum(0), right

    def backward(self, p: Floats) -> tuple[Floats, np.ndarray]:
        left = self._inverses(p, True)
        return self._is_state * (self._weights * left).real.sum(0), self._live * left


class _Motion:
    """The equations of the states, and then the `algebraic` ones."""

    def __init__(self, F: Any, algebraic: _Inverses, is_state: Floats) -> None:
        self._F = F
        self._transposed = F.T
        self._algebraic = algebraic
        self._is_state = is_state

    def forward(self, v: Floats, added: Any = 0.0) -> tuple[Floats, np.ndarray]:
        (following,) = self._algebraic(self._is_state * ((self._F @ v.T).T + added))
        return following, np.array([v, following])

    def backward(self, p: Floats) -> tuple[Floats, np.ndarray]:
        (effect,) = self._algebraic(p, True)
        on_states = self._is_state * effect
        return (self._transposed @ on_states.T).T, np.array([on_states, effect - on_states])
