"""Merging the copies of an integrator or an unstable pole.

A copy too many is a mode that no input moves or no output sees, and no controller could stabilise
the plant. If ``w [A − λ I, B] = 0`` then ``w x`` stays zero, so one state follows from the others.
Removing that one leaves the rest as they were, which an orthogonal staircase would not.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import connected_components

from ...linalg.dense.balancing import balancing
from ...linalg.dense.realization import Realization
from ...linalg.ragged import Floats, Ints

# Poles are one if they agree to this share of their block: a triple pole splits by about 1e-5.
_SAME_POLE = 1e-4
# A singular value this small is tried as zero. The frequency response then decides.
_SINGULAR = 1e-8
_RESPONSE_TOLERANCE, _ROUNDING = 1e-10, 1e-13


def without_hidden_copies(system: Realization, count: int) -> tuple[Realization, Ints]:
    """The system less the unstable modes that its first `count` states repeat needlessly.

    Also returns the states that are left.
    """
    kept = np.arange(len(system.A))
    poles, points = _repeated_poles(system.A[:count, :count], system.discrete)
    for _ in ("uncontrollable", "unobservable"):
        for pole in poles:
            while found := _without_mode(system, pole, int((kept < count).sum()), points):
                system, kept = found[0], kept[found[1]]
        system = system.dual()
    return system, kept


def _repeated_poles(A: Floats, discrete: bool) -> tuple[list[complex], Floats]:
    """The poles that come several times and are not stable, and points at which to compare."""
    A = A - discrete * np.eye(len(A))
    count, part = connected_components(A != 0, connection="strong")
    poles, reach = np.zeros(len(A), complex), np.zeros(len(A))
    for members in (part == k for k in range(count)):
        block = la.matrix_balance(A[members][:, members], permute=False)[0]
        poles[members], reach[members] = la.eigvals(block), abs(block).max()
    distance, repeated = abs(poles[:, None] - poles), list[complex]()
    # Distinct slow poles of a stiff block look like one split pole, so narrower sets come too.
    for share in (1e-12, 1e-7, _SAME_POLE):
        near = distance <= share * np.maximum(reach[:, None], reach)
        for members in np.unique(near[near.sum(1) > 1], axis=0):
            pole, doubt = poles[members].mean(), 1e-12 * reach[members].max()
            pole = complex(*(value * (abs(value) > doubt) for value in (pole.real, pole.imag)))
            growth = abs(1 + pole) - 1 if discrete else pole.real
            if growth >= -doubt and pole.imag >= 0 and pole + discrete not in repeated:
                repeated.append(pole + discrete)
    speeds = abs(poles[abs(poles) > _SAME_POLE * reach])
    octaves = np.unique(np.round(np.log2(speeds))) if len(speeds) else np.array([-4.0, 0.0])
    return repeated, discrete + np.exp(1.1j) * 2 ** np.append(octaves, octaves[0] - 3)


def _without_mode(
    system: Realization, pole: complex, count: int, points: Floats
) -> tuple[Realization, Ints] | None:
    """The system without a mode at `pole` that no input moves, if there is one, and its states."""
    n = len(system.A)
    pencil = np.hstack([system.A - (pole if pole.imag else pole.real) * np.eye(n), system.B])
    for rows, columns in _scalings(system, pole):
        left, sizes, _ = la.svd(rows[:, None] * pencil * columns, full_matrices=False)
        if not n or sizes[-1] > _SINGULAR * max(sizes[0], 1):
            continue
        w = left[:, -1] * (abs(left[:, -1]) > _ROUNDING)
        W = np.array([w.real, w.imag] if pole.imag else [w])
        # The last copies go, so that the first keep the user's labels.
        gone = count - 1 - la.qr(W[:, :count][:, ::-1], pivoting=True, mode="r")[1][: len(W)]
        kept = np.delete(np.arange(n), gone)
        try:
            follow = -np.linalg.solve(W[:, gone], W[:, kept]) * rows[kept] / rows[gone, None]
        except np.linalg.LinAlgError:
            continue
        A, C = (_substituted(M, kept, gone, follow) for M in (system.A[kept], system.C))
        reduced = Realization(A, system.B[kept], C, system.D, system.discrete)
        if _same_response(system, reduced, points):
            return reduced, kept
    return None


def _scalings(system: Realization, pole: complex) -> Iterator[tuple[Floats, Floats]]:
    """Factors for the rows and columns of ``[A − λ I, B]``.

    The first take out all units. But they magnify entries that are only the rounding of the
    user's realization, so the second only balance the states.
    """
    n = len(system.A)
    terms = abs(np.hstack([system.A, system.B])) + abs(pole) * np.eye(n, n + system.B.shape[1])
    present = terms > 0
    logs = np.log(np.where(present, terms, 1))
    rows, columns = np.zeros(n), np.zeros(terms.shape[1])
    for _ in range(30):
        rows = -((logs + columns) * present).sum(1) / np.maximum(present.sum(1), 1)
        columns = -((logs + rows[:, None]) * present).sum(0) / np.maximum(present.sum(0), 1)
    rows, columns = np.exp(rows), np.exp(columns)
    yield 1 / _or_one((terms * columns).max(1, initial=0)), columns
    graph = np.zeros((n + 1, n + 1))
    graph[:n, :n] = system.A
    graph[:n, n], graph[n, :n] = abs(system.B).max(1), abs(system.C).max(0)
    units = balancing(graph)[:n]
    sizes = _or_one((terms / units[:, None]).max(0, initial=0))
    yield 1 / units, np.append(units / (sizes[:n] * units).max(initial=0), 1 / sizes[n:])


def _or_one(sizes: Floats) -> Floats:
    return np.where(sizes > 0, sizes, 1)


def _substituted(M: Floats, kept: Ints, gone: Ints, follow: Floats) -> Floats:
    """The map `M` once ``x[gone] = follow @ x[kept]``, with zeros where its terms cancel."""
    result = M[:, kept] + M[:, gone] @ follow
    return result * (abs(result) > _ROUNDING * abs(M[:, kept]))


def _same_response(first: Realization, second: Realization, points: Floats) -> bool:
    for point in points:
        values, terms = [], abs(first.D)
        for G in (first, second):
            states = np.linalg.solve(point * np.eye(len(G.A)) - G.A, G.B)
            values.append(G.C @ states)
            terms = terms + abs(G.C) @ abs(states)
        beside = np.minimum(terms.max(0), terms.max(1, keepdims=True))
        if not (
            abs(values[0] - values[1]) <= _RESPONSE_TOLERANCE * terms + _ROUNDING * beside
        ).all():
            return False
    return True
