"""Drift: modes on the boundary of stability that no output observes, such as a common angle.

If ``A N = N Λ`` and ``C N = 0``, then ``A − N L`` has the transfer function of `A` for every `L`,
with or without a controller. An `L` that reads one state for each mode makes those modes stable,
and keeps the matrix sparse.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from .._errors import InfeasibleError
from ..linalg.dense.lyapunov import margins
from ..linalg.dense.realization import Realization
from ..linalg.ragged import Floats, Ints, Sparse, inverse
from ..network.parts import Parts
from .linearised import displaced_vectors
from .unobservable import ObservedPencil, candidate_poles, unobservable_vectors

# In discrete time a drifting pole is moved this share of the way to the origin.
_CONTRACTION = 0.5
# A network's poles are all examined if at most this many of its states can hold a hidden mode.
_DENSE_STATES = 400
# Beyond that, only motions in which the k-th states of all nodes move alike, up to this k.
_COMMON_STATES = 30
# With more signals on links than this for each state, as in a reduced grid, factors are very slow.
LINKS_PER_STATE = 8
# The most entries of a correction, and the most modes that may share their states.
_MOST_ENTRIES, _MOST_ROUNDS = 20_000_000, 500


@dataclass(frozen=True, eq=False)
class Drift:
    """The unobservable modes found that are not stable, and the correction ``−N L`` to `A`.

    `poles` has one of each conjugate pair, and `states` a state that takes part in each. Those
    that are `unstable` lie beyond the boundary, and `correction` does not move them. It takes the
    others to the poles that are `moved`, conjugates included.
    """

    correction: Sparse
    poles: np.ndarray
    states: Ints
    unstable: np.ndarray
    moved: np.ndarray


def find_drift(A: Sparse | Floats, C: Sparse | Floats, discrete: bool) -> Drift:
    """The drift of ``(A, C)``. With dense matrices every pole is examined."""
    n = A.shape[0]
    matrix = sp.vstack([sp.csr_array(A), sp.csr_array(C)], format="csr")
    return _search(
        ObservedPencil(matrix, n, discrete), np.zeros(n, int) if sp.issparse(A) else np.arange(n)
    )


def network_drift(parts: Parts) -> Drift:
    """The drift of a network, which neither `z` nor `y` observes, in its public order."""
    nodes, route, order = parts.nodes, parts.nodes.links.route, parts.order["x"]
    n, size = len(order), len(order) + len(route)
    rows = np.concatenate([order, n + route, nodes.rows("zy")])
    matrix = nodes.matrix[rows][:, np.append(order, np.arange(n, size))]
    return pencil_drift(matrix, nodes.axis("x").local[order], nodes.discrete)


def pencil_drift(matrix: Sparse, places: Ints, discrete: bool) -> Drift:
    """The drift of ``[x⁺; s; outputs] = matrix @ [x; s]``. Each state has a place in its node."""
    matrix = _with_few_links(matrix, len(places))
    s = np.arange(len(places), matrix.shape[1])
    matrix = matrix - sp.csr_array((np.ones(len(s)), (s, s)), matrix.shape)
    return _search(ObservedPencil(matrix, len(places), discrete), places)


def _with_few_links(matrix: Sparse, n: int) -> Sparse:
    """The pencil without `s`, if that has many times the states and eliminating it fills little."""
    size = matrix.shape[1]
    if size - n <= LINKS_PER_STATE * n or matrix[n:size, n:].nnz:
        return matrix
    others = matrix[np.r_[:n, size : matrix.shape[0]]]
    absorb = others[:, n:]
    emit = matrix[n:size, :n]
    products = np.diff(emit.indptr)[absorb.indices].sum()
    return others[:, :n] + absorb @ emit if products <= 2 * matrix.nnz else matrix


def allowed_drift(parts: Parts, allow_drift: bool) -> Drift:
    """The drift whose `correction` a design adds to the `A` of a plant.

    Raises `InfeasibleError` for an unobservable mode that is unstable, or that drifts without
    `allow_drift`.
    """
    drift = network_drift(parts)
    require_allowed(drift, parts, allow_drift)
    return drift


def require_allowed(drift: Drift, parts: Parts, allow_drift: bool) -> None:
    """The refusals of `allowed_drift`, for a drift that is known."""
    if drift.unstable.any() or (len(drift.poles) and not allow_drift):
        raise _refusal(drift, parts)


def corrected_parts(parts: Parts, correction: Sparse) -> Parts:
    """`parts` with `correction` added to `A`.

    The correction joins all nodes, so the result serves only as a sparse map: for its wiring, its
    resolvent and its norm, but not for its nodes one by one.
    """
    if not correction.nnz:
        return parts
    by_node = inverse(parts.order["x"])
    added = correction[by_node][:, by_node]
    added.resize(parts.nodes.matrix.shape)
    return replace(parts, nodes=replace(parts.nodes, matrix=parts.nodes.matrix + added))


def without_drift(system: Realization) -> Realization:
    """A realization of the same transfer function in which the drifting modes are stable."""
    correction = find_drift(system.A, system.C, system.discrete).correction
    return replace(system, A=system.A + correction.toarray())


def spell_pole(pole: complex) -> str:
    """A pole or a conjugate pair, as messages give it."""
    return f"{pole.real + 0:.6g}" + bool(pole.imag) * f" ± {abs(pole.imag):.6g}j"


def _search(pencil: ObservedPencil, classes: Ints) -> Drift:
    n, discrete = pencil.nstates, pencil.discrete
    correction, free = sp.csr_array((n, n)), pencil.unobserved()
    poles: list[complex] = []
    moved: list[complex] = []
    states: list[int] = []
    queue: list[complex] = [1.0, -1.0] if discrete else [0.0]
    rate, rounds, examined = _typical_rate(pencil) if free[:n].any() else 1.0, 0, False
    differenced = False
    while free[:n].any() and (queue or not examined):
        if not queue:
            queue, examined = _other_poles(pencil, free, classes), True
            continue
        pole = queue[0]
        vector, group = unobservable_vectors(pencil, pole, free)
        if pole == float(discrete) and not differenced and (group[:n] < 0).all():
            vector, group = displaced_vectors(pencil, np.array(states, np.int64))
            differenced = True
        vector, group = vector[:n], group[:n]
        peaks = _peaks(abs(vector), group)
        poles, states = poles + [pole] * len(peaks), states + peaks.tolist()
        if not len(peaks) or _beyond(pole, discrete):
            queue.pop(0)
            continue
        # With these modes moved, the next round finds the rest of a repeated or defective pole.
        step = _moved(vector, group, peaks, shift := _CONTRACTION * pole if discrete else rate)
        moved += list({pole - shift, (pole - shift).conjugate()}) * len(peaks)
        correction, rounds = correction + step, rounds + 1
        step.resize(pencil.matrix.shape)
        pencil = replace(pencil, matrix=pencil.matrix + step)
        if rounds > _MOST_ROUNDS or correction.nnz > _MOST_ENTRIES:
            raise ValueError(
                f"over {rounds - 1} unobservable modes at {spell_pole(pole)} share their states, "
                "too many to set aside; weight or measure more of the states"
            )
    unstable = np.array([_beyond(pole, discrete) for pole in poles], bool)
    found, involved = np.array(poles, complex), np.array(states, np.int64)
    return Drift(correction, found, involved, unstable, np.array(moved, complex))


def _beyond(pole: complex, discrete: bool) -> bool:
    return bool(margins(np.array(pole), discrete) < -4 * np.finfo(float).eps * discrete)


def _other_poles(pencil: ObservedPencil, free: np.ndarray, classes: Ints) -> list[complex]:
    n = pencil.nstates
    count = free[:n].sum()
    if count <= _DENSE_STATES and count * free[n:].sum() <= _MOST_ENTRIES:
        classes = np.arange(n)
    elif len(free) > n or len(np.unique(classes)) < n:
        classes = np.minimum(classes, _COMMON_STATES)
    return candidate_poles(pencil, free, classes)


def _typical_rate(pencil: ObservedPencil) -> float:
    """A rate of the system's own, from its loops of one and two states, which have no units."""
    A = pencil.matrix[: pencil.nstates, : pencil.nstates]
    squares = abs(A.multiply(A.T)).sum(1)
    return float(np.sqrt(np.median(squares[squares > 0]))) if squares.any() else 1.0


def _peaks(sizes: Floats, group: Ints) -> Ints:
    """The largest entry of each group."""
    order = np.lexsort((-sizes, group))
    order = order[group[order] >= 0]
    return order[np.unique(group[order], return_index=True)[1]]


def _moved(vector: np.ndarray, group: Ints, peaks: Ints, shift: complex) -> Sparse:
    """The ``−N L`` that subtracts `shift` from the pole of each group's part of `vector`."""
    rows = np.flatnonzero(group >= 0)
    own = np.searchsorted(group[peaks], group[rows])
    mode = vector[rows] / vector[peaks][own]
    values, columns = (shift * mode).real, peaks[own]
    if np.iscomplexobj(mode):
        # The real and imaginary parts span the pair, and a second state tells them apart.
        second = _peaks(abs(mode.imag), own)[own]
        across = (shift * mode).imag / mode.imag[second]
        values = np.append(values - mode.real[second] * across, across)
        rows, columns = np.tile(rows, 2), np.append(columns, rows[second])
    return sp.csr_array((-values, (rows, columns)), (len(vector), len(vector)))


def _refusal(drift: Drift, parts: Parts) -> InfeasibleError:
    worst = int(drift.unstable.argmax())
    state, others = drift.states[worst], len(drift.poles) - 1
    node = int(parts.owner("x")[state])
    where = repr(parts.words("x")[state]) + (len(parts.nodes) > 1) * f" of {parts.describe(node)}"
    message = (
        "the plant is not detectable: no output observes its mode at "
        f"{spell_pole(drift.poles[worst])}, which involves {where}, so no controller can make it "
        "stable; "
    )
    if drift.unstable.any():
        remedy = "add a sensor there, or damp the mode; allow_drift does not cover unstable modes"
    else:
        remedy = "if it may drift, as a common angle or position may, pass allow_drift=True"
        remedy += bool(others) * f", which also covers the {others:,} more of its kind"
        remedy += "; otherwise add a sensor there"
    return InfeasibleError(message + remedy, [node])
