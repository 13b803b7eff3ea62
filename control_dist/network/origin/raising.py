"""Raising the orders of the Padé approximants in a model's matrix, or taking them out.

An approximant is ``θ ξ̇ = A ξ + b v`` and ``w = c ξ + d v``. In any model that holds it, what
drives `ξ` is a multiple of `b`, and what reads `ξ` is a multiple of `c`. Orders of one parity have
the same `d`, so a higher one only needs those multiples to be given its own `b` and `c`.

`lqg_plant` can also put noise or a weight on `ξ` itself, which no dead time has. Such noise keeps
the old approximant as its filter, and such a weight reads a copy of it.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.sparse as sp

from ...linalg.dense.realization import Realization
from ...linalg.ragged import (
    Bools,
    Floats,
    Ints,
    Sparse,
    block_diagonal,
    offsets,
    owners,
    selector,
)
from ..delays.pade import unit_approximant
from .record import DeadTimes

# A row is a multiple of another if it is so to this share. Roots of weights lose half the digits.
_MULTIPLE = 1e-6
# What is left of an approximant's own entries, below this share of them, is rounding.
_ROUNDING = 1e-12
# The most states, dead times and signals together of a system that is opened, approximants aside.
_MOST_OPENED = 100
# Two responses are the same if they agree to this share.
_SAME_RESPONSE = 1e-4


@cache
def readers(order: int, integrals: int = 0) -> Floats:
    """The rows `c`, ``c A⁻¹``, ..., which read the output of an approximant and its integrals."""
    matrix = unit_approximant(order)
    rows = [matrix[-1, :-1]]
    for _ in range(integrals):
        rows.append(np.linalg.solve(matrix[:-1, :-1].T, rows[-1]))
    return np.array(rows)


def driver(order: int) -> Floats:
    """The column `b` of an approximant, as a row."""
    return unit_approximant(order)[None, :-1, -1]


def blocks(block: Callable[..., Floats], *keys: Ints) -> Sparse:
    """The block-diagonal matrix of ``block(*key)`` for each dead time."""
    each = list(zip(*(key.tolist() for key in keys), strict=True))
    made = {key: block(*key) for key in set(each)}
    heights, widths = np.array([made[key].shape for key in each]).T
    matrix = block_diagonal(np.concatenate([made[key].ravel() for key in each]), heights, widths)
    matrix.eliminate_zeros()
    return matrix


def dynamics(times: Floats, orders: Ints) -> Sparse:
    """``A / θ`` of all approximants."""
    rates = sp.diags_array(np.repeat(1 / times, orders))
    return sp.csr_array(rates @ blocks(lambda order: unit_approximant(order)[:-1, :-1], orders))


def without_dynamics(matrix: Sparse, lines: DeadTimes) -> Sparse:
    """``[A B; C D]`` less the approximants' own dynamics."""
    own = dynamics(lines.times, lines.orders)
    own = selector(lines.states, matrix.shape[0]).T @ own @ selector(lines.states, matrix.shape[1])
    rest = sp.csr_array(matrix - own)
    return sp.csr_array(rest.multiply(abs(rest) > _ROUNDING * abs(own)))


def raised(
    matrix: Sparse, nstates: int, lines: DeadTimes, orders: Ints, direct: Bools
) -> tuple[Sparse, Ints]:
    """``[A B; C D]`` with approximants of these `orders`, and the old state behind each new one.

    The orders must have the parities of the old ones. The `direct` columns pass through no dead
    time.
    """
    height, width = matrix.shape
    depth = np.minimum(lines.integrals, lines.orders - 1)
    rest = without_dynamics(matrix, lines)

    def carried(old: int, new: int, integrals: int) -> Floats:
        return np.linalg.pinv(readers(old, integrals)) @ readers(new, integrals)

    def fed(old: int, new: int) -> Floats:
        return np.linalg.pinv(driver(old)) @ driver(new)

    # The new states come last for now: the higher approximants, and then the copies.
    read = _through(rest, lines, blocks(carried, lines.orders, lines.orders, depth))
    weighted = rest[:, lines.states] - read
    onward = read @ blocks(carried, lines.orders, orders, depth)
    rest = sp.hstack([rest, onward, weighted], format="csr")

    delayed = sp.diags_array(np.append(~direct, np.ones(rest.shape[1] - width)))
    driven = _through(delayed @ rest.T, lines, blocks(fed, lines.orders, lines.orders))
    rest = sp.csr_array(rest - selector(lines.states, height).T @ driven.T)
    result = sp.vstack([rest, blocks(fed, lines.orders, orders).T @ driven.T, driven.T])

    old = dynamics(lines.times, lines.orders)
    own = selector(lines.states, height).T @ old @ selector(lines.states, width)
    result = sp.csr_array(result + sp.block_diag([own, dynamics(lines.times, orders), old]))

    count = int(orders.sum())
    filters = _in_use(rest[lines.states], lines)
    copies = np.flatnonzero(_in_use(weighted.T, lines))
    kept = np.delete(np.arange(nstates), lines.states[~filters])
    added = np.append(np.arange(count), count + copies)
    rows = np.concatenate([kept, height + added, np.arange(nstates, height)])
    columns = np.concatenate([kept, width + added, np.arange(nstates, width)])
    first = lines.states[offsets(lines.orders)[:-1]]
    sources = np.concatenate([kept, np.repeat(first, orders), lines.states[copies]])
    return result[rows][:, columns], sources


def _through(matrix: Sparse, lines: DeadTimes, projection: Sparse) -> Sparse:
    """The columns of the approximants' states, in the rows that read them as a dead time is read.

    Such a row is in the range of `projection`. It also has entries elsewhere, from `d`.
    """
    matrix = sp.csr_array(matrix)
    member = selector(owners(lines.orders), len(lines))
    columns = matrix[:, lines.states]
    misfit = abs(columns - columns @ projection) @ member
    fits = sp.coo_array(_MULTIPLE * (abs(columns) @ member) > misfit)
    inside = sp.csr_array((columns != 0) @ member).multiply(fits).tocoo()
    elsewhere = inside.data < (matrix != 0).sum(1)[inside.row]
    chosen = sp.csr_array((1.0 * elsewhere, (inside.row, inside.col)), inside.shape)
    return sp.csr_array(columns.multiply(chosen @ member.T))


def _in_use(rows: Sparse, lines: DeadTimes) -> Bools:
    """For each state of the approximants, whether its approximant has an entry in these rows."""
    line = owners(lines.orders)
    return np.bincount(line, (rows != 0).sum(1), len(lines))[line] > 0


def opened(system: Realization, lines: DeadTimes) -> Realization:
    """The system around its dead times. Its first inputs leave them, and first outputs enter."""
    n = len(system.A)
    rest = without_dynamics(sp.csr_array(system.matrix()), lines).toarray()
    depth = np.minimum(lines.integrals, lines.orders - 1)
    # The part of each row that reads the output itself, and not one of its integrals.
    outputs = blocks(lambda *key: np.linalg.pinv(readers(*key))[:, :1], lines.orders, depth)
    inputs = blocks(lambda order: np.linalg.pinv(driver(order)).T, lines.orders)
    inputs = sp.diags_array(lines.times) @ inputs
    others = np.delete(np.arange(n), lines.states)
    rest = np.hstack([rest[:, others], rest[:, lines.states] @ outputs, rest[:, n:]])
    rest = np.vstack([rest[others], inputs @ rest[lines.states], rest[n:]])
    # The matrix has `d v` of each approximant folded in, which feedback takes out again.
    ports = len(others) + np.arange(len(lines))
    folded = rest[:, ports] * (-1.0) ** lines.orders
    v = np.linalg.solve(np.eye(len(lines)) + folded[ports], rest[ports])
    return Realization.split(rest - folded @ v, len(others), discrete=False)


def opened_size(nstates: int, nsignals: int, lines: DeadTimes) -> int:
    """The states and signals of a system once it is `opened`."""
    return nstates + nsignals - len(lines.states) + len(lines)


def can_be_opened(nstates: int, nsignals: int, lines: DeadTimes) -> bool:
    """Whether a system is small enough to be judged without approximants."""
    return opened_size(nstates, nsignals, lines) <= _MOST_OPENED


def is_faithful(around: Realization, system: Realization, lines: DeadTimes) -> bool:
    """Whether what lies `around` the dead times, closed by the approximants, is the `system`.

    It is not if their states serve for more than the dead times.
    """
    count = len(lines)
    approximants = [Realization.split(unit_approximant(k), k, False) for k in lines.orders.tolist()]
    for point in 0.37j / lines.times.max(), 2.3j / lines.times.min():
        each = zip(approximants, lines.times, strict=True)
        phases = [_response(approximant, point * time).item() for approximant, time in each]
        values, wanted = _response(around, point), _response(system, point)
        delayed = values[:, :count] * phases
        entering = np.linalg.solve(np.eye(count) - delayed[:count], values[:count, count:])
        closed = values[count:, count:] + delayed[count:] @ entering
        if not abs(closed - wanted).max(initial=0) <= _SAME_RESPONSE * abs(wanted).max(initial=0):
            return False
    return True


def _response(system: Realization, point: complex) -> np.ndarray:
    return system.C @ np.linalg.solve(point * np.eye(len(system.A)) - system.A, system.B) + system.D
