"""Moves through time on a loop's equations, each with its adjoint.

Every step is made of solves with the equations, in which the controller enters linearly. So a
change `dF` changes ``p · forward(v)`` by ``Re Σ left[j] dF right[j]``, where `forward` gives
`right` and `backward` gives `left`. All vectors are rows, and hold every variable of the loop.
"""

import math
from collections.abc import Callable
from copy import copy
from functools import cache, cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import Polynomial

from ....linalg.jit import kernel
from ....linalg.ragged import Bools, Floats, Ints
from ....linalg.shifted.selected import SelectedInverse
from ...scenarios.scenario import Scenario

# Up to this many variables, or beyond this share of entries, dense matrices are the quicker.
_FEW_VARIABLES = 100
_FULL = 0.05
# Beyond this many, sparse equations are followed less closely.
_CLOSE_VARIABLES = 1000
# The Padé approximation of a step has this many poles and one zero fewer. So it is of order 7, and
# modes that are too fast for the step die at once.
_POLES = 4


class Move(Protocol):
    """A linear map of the loop's variables."""

    def forward(self, v: Floats, added: Any = 0.0) -> tuple[Floats, np.ndarray]:
        """The result and `right`, with something `added` to the equations."""

    def backward(self, p: Floats) -> tuple[Floats, np.ndarray]:
        """The transposed map of `p`, and `left`."""


# The inverses of some matrices, or their transposes, times each of some rows.
Inverses: TypeAlias = Callable[[Floats, bool], np.ndarray]


class TunedEquations:
    """The equations of a scenario, in the form that suits their size."""

    def __init__(self, scenario: Scenario) -> None:
        loop, size = scenario.loop, len(scenario.loop)
        self.discrete = loop.discrete
        self.is_state = 1.0 * (np.arange(size) < loop.nstates)
        self.places = scenario.places
        self.tuned_rows = np.unique(self.places[0], return_inverse=True)
        full = loop.F.nnz + len(self.places[0]) > _FULL * size**2
        self.dense = scenario.dense and (size <= _FEW_VARIABLES or full)
        self.rough = not self.dense and size > _CLOSE_VARIABLES
        self._fixed = loop.F.toarray() if self.dense else loop.F.tocoo()
        self._analysed: dict[bool, tuple[SelectedInverse, Bools]] = {}

    def matrix(self, entries: Floats) -> Any:
        """`F` with these tuned entries."""
        if not self.dense:
            places = tuple(map(np.append, self._fixed.coords, self.places))
            return sp.coo_array((np.append(self._fixed.data, entries), places), self._fixed.shape)
        F = self._fixed.copy()
        F[self.places] += entries
        return F

    def inverses(self, F: Any, rates: np.ndarray | None) -> Inverses:
        """Those of the equations at each rate, or of the algebraic ones alone."""
        algebraic = rates is None
        base = 1.0 if algebraic else float(self.discrete)
        rates = np.zeros(1) if rates is None else rates
        if self.dense:
            diagonals = np.where(self.is_state, base + rates[:, None], 1)
            held = (1 - algebraic * self.is_state)[:, None] * F
            stack = np.linalg.inv(diagonals[:, None] * np.eye(len(F)) - held)
            return lambda rows, transposed: rows @ (stack if transposed else stack.swapaxes(1, 2))

        ones = np.flatnonzero(self.is_state == 0)
        values = np.append(-F.data, np.ones(len(ones)))
        if algebraic not in self._analysed:
            down, across = (np.append(axis, ones) for axis in F.coords)
            kept = algebraic * self.is_state[down] == 0
            pencil = sp.coo_array((values[kept], (down[kept], across[kept])), F.shape)
            self._analysed[algebraic] = (
                SelectedInverse(pencil, self.is_state, *2 * [ones[:0]]),
                kept,
            )
        first, kept = self._analysed[algebraic]
        solvers = [copy(first) for _ in rates]
        for solver, rate in zip(solvers, rates, strict=True):
            solver.load(values[kept])
            solver.factor(base, rate)

        def solved(rows: Floats, transposed: bool) -> np.ndarray:
            results = np.array([solver.solve(rows.T, transposed).T for solver in solvers])
            return results if np.iscomplexobj(rates) else results.real

        return solved

    def add_gradients(
        self, left: np.ndarray, right: np.ndarray, sources: Ints, sums: Floats
    ) -> None:
        """Add to each row of `sums` the gradient by the tuned entries of one step.

        Row k of each `left` goes with the row ``sources[k]`` of `right`.
        """
        rows, columns = self.places
        if self.dense:
            sums += (left[..., rows] * right[:, sources][..., columns]).real.sum(0)
        else:
            sides = (np.ascontiguousarray(side, complex) for side in (left, right))
            _add_products(*sides, sources, rows, columns, sums)


@kernel
def _add_products(
    left: np.ndarray, right: np.ndarray, sources: Ints, rows: Ints, columns: Ints, sums: Floats
) -> None:
    for j in range(len(left)):
        for k in range(len(sources)):
            effects, signals = left[j, k], right[j, sources[k]]
            for entry in range(len(rows)):
                sums[k, entry] += (effects[rows[entry]] * signals[columns[entry]]).real


class Moves:
    """The steps of a loop under some entries. Raises `numpy.linalg.LinAlgError` at a pole."""

    def __init__(self, equations: TunedEquations, entries: Floats) -> None:
        self._equations = equations
        self._is_state = equations.is_state
        self._F = equations.matrix(entries)

    @cached_property
    def _algebraic(self) -> Inverses:
        return self._equations.inverses(self._F, None)

    @cached_property
    def _at_rest(self) -> Inverses:
        return self._equations.inverses(self._F, np.zeros(1))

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
        inverses = self._equations.inverses(self._F, poles / length)
        return _Solve(inverses, residues / length, self._is_state)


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


class _Solve:
    """A weighted sum of solves for the states, whose matrices hold the `live` rows of `F`."""

    def __init__(
        self, inverses: Inverses, weights: np.ndarray, is_state: Floats, live: Any = 1.0
    ) -> None:
        self._inverses = inverses
        self._weights = weights[:, None, None]
        self._is_state = is_state
        self._live = live

    def forward(self, v: Floats, added: Any = 0.0) -> tuple[Floats, np.ndarray]:
        right = self._weights * self._inverses(self._is_state * v + added, False)
        return right.real.sum(0), right

    def backward(self, p: Floats) -> tuple[Floats, np.ndarray]:
        left = self._inverses(p, True)
        return self._is_state * (self._weights * left).real.sum(0), self._live * left


class _Motion:
    """The equations of the states, and then the `algebraic` ones."""

    def __init__(self, F: Any, algebraic: Inverses, is_state: Floats) -> None:
        self._F = F
        self._transposed = F.T
        self._algebraic = algebraic
        self._is_state = is_state

    def forward(self, v: Floats, added: Any = 0.0) -> tuple[Floats, np.ndarray]:
        (following,) = self._algebraic(self._is_state * ((self._F @ v.T).T + added), False)
        return following, np.array([v, following])

    def backward(self, p: Floats) -> tuple[Floats, np.ndarray]:
        (effect,) = self._algebraic(p, True)
        on_states = self._is_state * effect
        return (self._transposed @ on_states.T).T, np.array([on_states, effect - on_states])
