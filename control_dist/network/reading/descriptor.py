"""Reducing a descriptor model ``E ẋ = A x + B u`` of index 1 to state space.

With ``E = L R`` of full rank, the states are ``ξ = R x``. Then ::

    L ξ̇ − A x = B u
          R x = ξ

are sparse equations for ``ξ̇`` and `x`. They have one solution just if the index is at most 1.
"""

from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import (
    connected_components,
    min_weight_full_bipartite_matching,
    structural_rank,
)
from scipy.sparse.linalg import splu

from ...linalg.memory import require_memory
from ...linalg.ragged import (
    Axis,
    Floats,
    Groups,
    Ints,
    Sparse,
    entry_rows,
    offsets,
    selector,
    tally,
)
from ..interconnect.loops import AlgebraicLoop, TooFullError, bounded_product
from .graphs import real_array, real_sparse
from .labelled import Words, in_order, is_frame, listed, square_in_order

# Once its units are taken out, a block of E has no rank in singular values below this.
_ROUNDING = 1e-12
# A larger block of E is first tried by sparse factors, and one above the second only by those.
_SMALL_BLOCK, _LARGEST_BLOCK = 100, 2000
# What finding the nodes and links takes for each entry of the reduced model.
_BYTES_PER_ENTRY = 200
_SMALLER = (
    "reduce it in parts and join them with couple, or give the algebraic variables a short lag"
)


def read_mass_matrix(E: Any, variables: Words) -> Sparse:
    """`E` in CSR form, from a matrix or a diagonal."""
    n = len(variables)
    if is_frame(E):
        E = square_in_order(E, variables, "E", "variable")
    if not sp.issparse(E) or E.ndim == 1:
        E = E.toarray() if sp.issparse(E) else in_order(E, variables, "E", "variable")
        E = real_array(E, "E")
    if E.shape not in ((n,), (n, n)):
        raise ValueError(
            f"E must be a diagonal of {n} or a {n} by {n} matrix, as A is; its shape is {E.shape}"
        )
    E = real_sparse(selector(np.arange(n), n, E) if E.ndim == 1 else E, "E")
    if (wrong := ~np.isfinite(E.data)).any():
        at = wrong.argmax()
        raise ValueError(
            f"E is {E.data[at]:g} for the variable {variables[E.indices[at]]!r}; it must be finite"
        )
    return E


def reduced(E: Sparse, matrix: Sparse, variables: Words) -> tuple[Sparse, Ints]:
    """``[A B; C D]`` in state-space form, and the variable that each state stands for."""
    n = len(variables)
    R, kept = _states(E)
    r, A, B = len(kept), matrix[:n, :n], matrix[:n, n:]
    equations = sp.block_array([[E[:, kept], -A], [None, R]], format="csr")
    known = sp.block_array([[None, B], [sp.eye_array(r), None]], format="csr")
    try:
        solution = _Equations(equations).solve(known)
        outputs = bounded_product(matrix[n:, :n], solution[r:])
    except np.linalg.LinAlgError:
        free = _undetermined(equations)
        names = [variables[k] for k in (free[free >= r] - r if (free >= r).any() else kept[free])]
        raise ValueError(
            f"the algebraic equations of P do not determine {listed(names)}, so its index is above "
            "1 or an equation is missing. Differentiate the constraint that ties their states, or "
            "give these variables a short lag in E"
        ) from None
    except TooFullError:
        raise ValueError(
            f"P is too large to reduce: eliminating its {n - r:,} algebraic variables and "
            f"inverting E would couple too many of its {r:,} states; {_SMALLER}"
        ) from None
    outputs = outputs + sp.hstack([sp.csr_array((outputs.shape[0], r)), matrix[n:, n:]])
    result = real_sparse(sp.vstack([solution[:r], outputs]), "P")
    require_memory(
        _BYTES_PER_ENTRY * result.nnz, f"P is too large to reduce: with {r:,} states it", _SMALLER
    )
    return result, kept


def couplings(E: Sparse, matrix: Sparse, result: Sparse, nstates: int) -> Sparse:
    """The sizes of ``[A B; C D]`` with each algebraic variable as a state, for finding nodes.

    Elimination couples all machines of a grid, and two on one busbar can then hardly be told
    apart. The equations themselves still show what belongs together. `result` is the reduced model.
    """
    n, decays = E.shape[0], abs(result.diagonal()[:nstates])
    # With the states' typical rate, the algebraic variables too follow the unit of time.
    rate = np.exp(np.log(decays[decays > 0]).mean()) if decays.any() else 1.0
    mass = rate * abs(E)
    mass.resize(matrix.shape)
    sizes = abs(matrix) + mass
    own = sp.csr_array(sizes[:n, :n] - sizes[:n, :n] * (mass[:n, :n] != 0) + mass[:n, :n])
    rows = _best_rows(own, preferred=E != 0)
    scale = np.append(rate / own[rows].diagonal(), np.ones(matrix.shape[0] - n))
    return selector(np.append(rows, np.arange(n, len(scale))), len(scale), scale) @ sizes


def _best_rows(matrix: Sparse, preferred: Sparse | None = None) -> Ints:
    """The order of the rows with the largest product on the diagonal, `preferred` entries first.

    Raises `numpy.linalg.LinAlgError` if every order leaves a zero there.
    """
    # Whole costs keep the search from cycling.
    costs = matrix.copy()
    costs.data = 6000 - np.round(np.log2(abs(costs.data)))
    if preferred is not None:
        costs = sp.csr_array(costs - 4000 * preferred)
    costs.indices, costs.indptr = costs.indices.astype(np.int32), costs.indptr.astype(np.int32)
    if costs.shape[0] and structural_rank(costs) < costs.shape[0]:
        raise np.linalg.LinAlgError
    rows, columns = min_weight_full_bipartite_matching(costs)
    return rows[np.argsort(columns)]


class _Equations:
    """``matrix @ x = known``, with each equation solved for the unknown that it holds best.

    Raises `numpy.linalg.LinAlgError` if `matrix` is singular, whatever the units.
    """

    def __init__(self, matrix: Sparse) -> None:
        size, rows = matrix.shape[0], _best_rows(matrix)
        self._scale = selector(rows, size, 1 / matrix[rows].diagonal())
        gain = -sp.csr_array(self._scale @ matrix)
        gain.data[entry_rows(gain) == gain.indices] = 0
        self._loop = AlgebraicLoop(gain, lambda _: np.linalg.LinAlgError())

    def solve(self, known: Sparse) -> Sparse:
        return self._loop.solve_sparse(self._scale @ known)


def _undetermined(matrix: Sparse) -> Ints:
    """The unknowns in a null vector of a singular matrix, by a step of inverse iteration."""
    rows, columns = _equilibrium(matrix)
    random = np.random.default_rng(0)
    nudge = sp.diags_array(1e-10 * random.uniform(1, 2, len(rows)))
    nudged = sp.diags_array(rows) @ matrix @ sp.diags_array(columns) + nudge
    try:
        sizes = abs(splu(sp.csc_array(nudged)).solve(random.normal(size=len(rows))))
    except RuntimeError:  # the nudges underflowed along a chain
        return np.flatnonzero(tally(matrix.indices, len(rows)) <= 1)
    sizes = np.nan_to_num(sizes, nan=np.inf, posinf=np.inf)
    return np.flatnonzero(sizes >= 1e-4 * sizes.max())


def _equilibrium(matrix: Sparse) -> tuple[Floats, Floats]:
    """Factors for the rows and the columns that take out their units."""
    size, row, column = matrix.shape[0], entry_rows(matrix), matrix.indices
    logs, rows, columns = np.log(abs(matrix.data)), np.zeros(size), np.zeros(size)
    for _ in range(20):
        rows = -np.bincount(row, logs + columns[column], size) / np.maximum(tally(row, size), 1)
        columns = -np.bincount(column, logs + rows[row], size) / np.maximum(tally(column, size), 1)
    # Means are pulled about by tiny entries, so finish by making the largest entries 1.
    for factors, index in ((rows, row), (columns, column)):
        largest = np.full(size, -np.inf)
        np.maximum.at(largest, index, logs + rows[row] + columns[column])
        factors -= np.where(np.isfinite(largest), largest, 0)
    return np.exp(rows), np.exp(columns)


def _states(E: Sparse) -> tuple[Sparse, Ints]:
    """`R`, and the independent columns of `E` for which ``E = E[:, kept] @ R``."""
    n = E.shape[0]
    graph = sp.block_array([[None, E], [E.T, None]], format="csr")
    count, block = connected_components(graph, directed=False)
    by_row, by_column = (np.argsort(side, kind="stable") for side in (block[:n], block[n:]))
    rows, columns = Axis(tally(block[:n], count)), Axis(tally(block[n:], count))
    row_units, units = _equilibrium(E)
    scaled = sp.csr_array(sp.diags_array(row_units) @ E @ sp.diags_array(units))
    scaled = scaled[by_row][:, by_column]
    first_row, first_column = offsets(rows.sizes), offsets(columns.sizes)

    doubtful = columns.sizes > 1
    for k in np.flatnonzero(np.maximum(rows.sizes, columns.sizes) > _SMALL_BLOCK):
        part = scaled[first_row[k] : first_row[k + 1], first_column[k] : first_column[k + 1]]
        doubtful[k] &= not _is_regular(part)
        if doubtful[k] and max(part.shape) > _LARGEST_BLOCK:
            raise ValueError(
                f"P is too large to reduce: E is singular in a block that joins {part.shape[1]:,} "
                "variables; choose variables in which its algebraic ones have zero columns"
            )
    scaled = scaled[doubtful[rows.owner]][:, doubtful[columns.owner]]
    heights, widths, starts = (
        rows.sizes[doubtful],
        columns.sizes[doubtful],
        first_column[:-1][doubtful],
    )

    is_state, groups = tally(E.indices, n) > 0, Groups(heights, widths)
    entries = [(np.ones(n), np.arange(n), np.arange(n))]
    for members, stack in zip(
        groups, groups.gather(scaled, Axis(heights), Axis(widths)), strict=True
    ):
        values = np.linalg.svd(stack, compute_uv=False)
        ranks = (values > _ROUNDING * values[:, :1]).sum(1)
        for k in np.flatnonzero(ranks < stack.shape[2]):
            pivots = la.qr(stack[k], mode="r", pivoting=True)[1]
            chosen, others = np.split(pivots, [ranks[k]])
            mix = la.lstsq(stack[k][:, chosen], stack[k][:, others])[0]
            i, j = np.nonzero(abs(mix) > _ROUNDING)
            chosen, others = (by_column[starts[members[k]] + at] for at in (chosen, others))
            entries.append((mix[i, j] * units[chosen[i]] / units[others[j]], chosen[i], others[j]))
            is_state[others] = False
    data, row, column = map(np.concatenate, zip(*entries, strict=True))
    kept = np.flatnonzero(is_state)
    return sp.csr_array((data, (row, column)), (n, n))[kept], kept


def _is_regular(matrix: Sparse) -> bool:
    if matrix.shape[0] != matrix.shape[1]:
        return False
    try:
        _Equations(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
