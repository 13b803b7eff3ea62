"""A channel of a small loop as dense matrices ``[A B; C D]``, and gradients back to its entries.

With the algebraic variables eliminated, a change `dF` of the equations changes those matrices by
``effect.T @ dF @ signal``.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...linalg.jit import kernel
from ...linalg.ragged import Bools, Floats, Ints, entry_rows, selector
from .scenario import Channel, Scenario

# Up to this many algebraic variables, dense arrays are quicker than sparse ones.
_FEW_VARIABLES = 200
# Without algebraic loops, a signal passes through y, a message, u and z, and few links between.
_SHALLOW = 8
# Many messages would make a half product of more entries than this, which is worth a kernel.
_MANY_PRODUCTS = 1e6


class Closed(NamedTuple):
    """The `matrix` ``[A B; C D]``, and how it depends on the equations."""

    matrix: Floats
    effect: Any
    signal: Any


class DenseLoop:
    """The `channel` of a scenario, with only the states that are `kept`, if those are given."""

    def __init__(self, scenario: Scenario, channel: Channel, kept: Bools | None = None) -> None:
        loop = scenario.loop
        states = np.arange(loop.nstates) if kept is None else np.flatnonzero(kept)
        self.nstates = n = len(states)
        outputs = selector(channel.outputs, len(loop), channel.gains)
        fixed = sp.block_array([[loop.F, channel.B], [outputs, None]], format="csr")
        # Rows are reordered to [states, outputs, algebraic], and columns to [states, d, algebraic].
        algebraic = np.arange(loop.nstates, len(loop))
        down, across = (np.r_[states, len(loop) : length, algebraic] for length in fixed.shape)
        self._positions = np.full((2, max(fixed.shape)), -1)
        self._positions[0, down] = np.arange(len(down))
        self._positions[1, across] = np.arange(len(across))
        fixed = fixed[down][:, across]
        self._fixed = fixed.toarray() if len(algebraic) <= _FEW_VARIABLES else fixed
        self.shape = n + len(channel.outputs), n + channel.B.shape[1]
        self._moved = self._places(scenario.places[0], 0), self._places(scenario.places[1], 1)

    def _places(self, variables: Ints, axis: int) -> Ints:
        return self._positions[axis, variables]

    def closed(self, entries: Floats) -> Closed:
        """Raises `numpy.linalg.LinAlgError` if the loop is ill-posed."""
        height, width = self.shape
        if sp.issparse(self._fixed):
            whole = self._fixed + sp.csr_array((entries, self._moved), self._fixed.shape)
        else:
            whole = self._fixed.copy()
            whole[self._moved] += entries
        top, bottom = whole[:height], whole[height:]
        signal, effect = _eliminated(bottom[:, width:], bottom[:, :width], top[:, width:].T)
        matrix = top[:, :width] + top[:, width:] @ signal
        matrix = matrix.toarray() if sp.issparse(matrix) else matrix
        if not np.isfinite(matrix).all():
            raise np.linalg.LinAlgError
        return Closed(matrix, _below_identity(effect), _below_identity(signal))

    def gradient(self, closed: Closed, slope: Floats) -> Floats:
        """The gradient by the tuned entries, from the `slope` by ``[A B; C D]``."""
        return _some_entries(closed.effect, slope, closed.signal, self._moved)

    def gradients(self, closed: Closed, left: np.ndarray, right: np.ndarray) -> Floats:
        """A row for each k: the gradient of ``Re(left[:, k] @ [A B; C D] @ right[:, k])``."""
        rows, columns = self._moved
        return ((closed.effect @ left)[rows] * (closed.signal @ right)[columns]).real.T

    def spread(self, closed: Closed, axis: int, vectors: np.ndarray, variables: Ints) -> np.ndarray:
        """Vectors on the rows (axis 0) or columns of `matrix`, at some variables of the loop."""
        return (closed.signal if axis else closed.effect)[self._places(variables, axis)] @ vectors

    def products(
        self, closed: Closed, axis: int, square: Floats, pairs: tuple[Ints, Ints]
    ) -> Floats:
        """A quadratic form on the rows (axis 0) or columns of `matrix`, at pairs of variables."""
        side = closed.signal if axis else closed.effect
        places = self._places(pairs[0], axis), self._places(pairs[1], axis)
        return _some_entries(side, square, side, places)


def _below_identity(matrix: Any) -> Any:
    if sp.issparse(matrix):
        return sp.vstack([sp.eye_array(matrix.shape[1]), matrix], format="csr")
    return np.concatenate([np.eye(matrix.shape[1]), matrix])


def _eliminated(gain: Any, drive: Any, load: Any) -> tuple[Any, Any]:
    """``(I − gain)⁻¹ drive`` and ``(I − gain)⁻ᵀ load``, sparse where all three are."""
    if not sp.issparse(gain):
        solved = np.linalg.inv(np.eye(len(gain)) - gain)
        return solved @ drive, solved.T @ load
    depth, size, reach = 0, abs(gain), np.ones(gain.shape[0])
    while depth <= _SHALLOW and (reach := size @ reach).any():
        depth += 1
    if depth <= _SHALLOW:
        flipped, load = gain.T.tocsr(), load.tocsr()
        signal, effect = drive, load
        for _ in range(depth):
            signal, effect = drive + gain @ signal, load + flipped @ effect
        return signal, effect
    try:
        factors = splu((sp.eye_array(gain.shape[0]) - gain).tocsc())
    except RuntimeError:
        raise np.linalg.LinAlgError from None
    return factors.solve(drive.toarray()), factors.solve(load.toarray(), "T")


def _some_entries(left: Any, middle: Floats, right: Any, pairs: tuple[Ints, Ints]) -> Floats:
    """``(left @ middle @ right.T)[pairs]``."""
    if not sp.issparse(left) and len(left) <= _FEW_VARIABLES:
        return (left @ middle @ right.T)[pairs]
    used, place = np.unique(pairs[1], return_inverse=True)
    if not sp.issparse(left):
        rows, row = np.unique(pairs[0], return_inverse=True)
        return (left[rows] @ middle @ right[used].T)[row, place]
    products = np.diff(left.indptr)[pairs[0]] @ np.diff(right.indptr)[pairs[1]].astype(float)
    if _MANY_PRODUCTS < len(used) * len(middle) > products / 4:
        sums = np.zeros(len(place))
        sides = [(m.indptr.astype(int), m.indices.astype(int), m.data) for m in (left, right)]
        _add_entries(sides[0], middle, sides[1], *pairs, sums)
        return sums
    half, picked = right[used] @ middle.T, left[pairs[0]]
    pair = entry_rows(picked)
    return np.bincount(pair, picked.data * half[place[pair], picked.indices], len(pairs[0]))


@kernel
def _add_entries(
    left: Any, middle: Floats, right: Any, rows: Ints, columns: Ints, sums: Floats
) -> None:
    """`_some_entries` term by term, where a side is a CSR matrix's starts, columns and values."""
    for pair in range(len(sums)):
        for a in range(left[0][rows[pair]], left[0][rows[pair] + 1]):
            total = 0.0
            for b in range(right[0][columns[pair]], right[0][columns[pair] + 1]):
                total += middle[left[1][a], right[1][b]] * right[2][b]
            sums[pair] += left[2][a] * total
