"""Drift that finite differences have moved off the boundary, as `control.linearize` does.

A grid's common angle is at zero because the terms of its equations cancel. Differences leave about
1e-6 of them, so the pole is near zero and the outputs nearly miss it. It counts as drift if

- it is far slower than every other mode, which the slow modes of a long chain are not,
- a relative change in the coefficients of the size of that error would put it at zero, and
- its eigenvector cancels in every output.

No unit changes these. A slow pole that is a coefficient in its own right, as in ``ẋ = 1e-12 x``,
fails the second. A model in which the pole is exactly at zero, or exactly unobservable, shows no
such error, and is taken at its word.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..linalg.ragged import Bools, Floats, Ints, Sparse
from .unobservable import ObservedPencil

# The relative error of a forward difference with python-control's step of 1e-6.
_DIFFERENCE_ERROR = 5e-7
# A single equation may be left with this share of its terms.
_EQUATION_ERROR = 1e-5
# One that is left with this share has not cancelled at all.
_UNCANCELLED = 0.1
# Less than these shares is rounding: of the pole's terms, and of an output's.
_EXACT_POLE = 5e-16
_EXACT_OUTPUT = 1e-12
# The next mode is at least so many times as fast.
_GAP = 200
# This share of the system's rate keeps an exact integrator from making the factors singular.
_SHIFT = 1e-14
# Steps of inverse iteration, each of which gains the factor `_GAP`.
_ITERATIONS = 8
# How many equations in a row an error of the differences may pass through.
_PRUNING_ROUNDS = 30


def displaced_vectors(pencil: ObservedPencil, taken: Ints) -> tuple[Floats, Ints]:
    """As `unobservable_vectors` for a mode at rest, but for the error of finite differences.

    The independent parts that hold the states `taken` have their drift already.
    """
    size = pencil.matrix.shape[1]
    matrix = pencil.at(float(pencil.discrete))[0]
    square = matrix[:size]
    count, part = connected_components(square, directed=False)
    wanted = np.ones(count, bool)
    wanted[part[taken]] = False
    nothing = np.zeros(size), np.full(size, -1)
    if not wanted.any():
        return nothing
    is_state = (np.arange(size) < pencil.nstates).astype(float)
    shift = _SHIFT * np.sqrt(
        abs(square.multiply(square.T))[: pencil.nstates, : pencil.nstates].max()
    )
    try:
        factors = splu(sp.csc_array(square - sp.diags_array((shift or _SHIFT) * is_state)))
    except RuntimeError:
        return nothing

    def total(values: Floats | Bools) -> Floats:
        return np.bincount(part, values, count)

    with np.errstate(all="ignore"):
        right, growth = _iterated(lambda v: factors.solve(is_state * v), part)
        left, _ = _iterated(lambda v: factors.solve(is_state * v, "T"), part)
        overlap = total(left * is_state * right)

        def deflated(vector: Floats) -> Floats:
            return vector - right * (total(left * is_state * vector) / overlap)[part]

        _, next_growth = _iterated(lambda v: deflated(factors.solve(is_state * deflated(v))), part)
        wanted &= growth > _GAP * next_growth
        terms = total(abs(left) * (abs(square) @ abs(right)))
        error = abs(total(left * (square @ right))) / terms
        wanted &= (error > _EXACT_POLE) & (error <= _DIFFERENCE_ERROR)
        # Unequal sizes keep two parts from cancelling each other in an output.
        sizes = np.random.default_rng(0).uniform(1, 2, count)
        vector = np.where(wanted[part], right * sizes[part], 0)
        wanted &= total(_in_broken_rows(matrix[size:], vector, _EXACT_OUTPUT)) > 0
        vector, failing = _pruned(matrix, vector)
        wanted &= np.isclose(total(left * is_state * vector) / (sizes * overlap), 1, rtol=1e-2)
    wanted[part[failing]] = False
    kept = wanted[part] & (vector != 0)
    return vector * kept, np.where(kept, (np.cumsum(wanted) - 1)[part], -1)


def _iterated(step: Callable[[Floats], Floats], part: Ints) -> tuple[Floats, Floats]:
    """The power method in each independent part: its vector, and its mean growth in a step."""
    vector = np.random.default_rng(0).uniform(1, 2, len(part))
    growths = []
    for _ in range(_ITERATIONS):
        vector = step(vector)
        growths.append(np.bincount(part, abs(vector)))
        vector = np.nan_to_num(vector / growths[-1][part])
    # The first steps depend on the units of the start.
    return vector, np.exp(np.log(growths[2:]).mean(axis=0))


def _pruned(matrix: Sparse, vector: Floats) -> tuple[Floats, Bools]:
    """The vector without the entries of equations that fail, and those that fail even then.

    The entries that only the error causes, such as a frequency of 1e-11, have nothing to cancel.
    """
    outputs = matrix[len(vector) :]
    # The plainest failures go first, since those entries also spoil the equations of true ones.
    for rows, tolerance in (
        (outputs, _UNCANCELLED),
        (matrix, _UNCANCELLED),
        (matrix, _EQUATION_ERROR),
    ):
        for _ in range(_PRUNING_ROUNDS):
            failing = _in_broken_rows(rows, vector, tolerance)
            if not failing.any():
                break
            vector = np.where(failing, 0, vector)
    return vector, failing


def _in_broken_rows(matrix: Sparse, vector: Floats, tolerance: float) -> Bools:
    """The entries of `vector` in the rows that do not cancel to this share of their terms."""
    terms = abs(matrix)
    broken = abs(matrix @ vector) > tolerance * (terms @ abs(vector))
    return (terms.T @ broken > 0) & (vector != 0)
