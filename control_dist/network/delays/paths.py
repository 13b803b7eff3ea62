"""Moving the dead times of a transfer matrix's entries to the ends of its paths."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from ...linalg.dense.realization import Realization
from ...linalg.ragged import Bools, Floats, Ints

# Dead times that agree to this share of the longest are the same.
_ROUNDING = 1e-12


class Tapped(NamedTuple):
    """A `system` whose input k is the plant's input ``signal[k]``, delayed by ``delay[k]``.

    Its outputs are then delayed by `after`. State k is a copy of the plant's ``original[k]``, and
    ``tap[i, j]`` is the input through which the plant's entry (i, j) passes, or else −1.
    """

    system: Realization
    signal: Ints
    delay: Floats
    after: Floats
    original: Ints
    tap: Ints


def _reached(A: Floats, B: Floats) -> Bools:
    """Whether a path leads to each state from each input."""
    n, m = B.shape
    graph = sp.csr_array(np.hstack([A, B]).T != 0)
    graph.resize((n + m, n + m))
    reached = np.zeros((n + m, m), bool)
    for j in range(m):
        reached[breadth_first_order(graph, n + j, return_predecessors=False), j] = True
    return reached[:n]


def connected_entries(G: Realization) -> Bools:
    """Whether a path leads to each output from each input."""
    return (abs(G.C) @ _reached(G.A, G.B) > 0) | (G.D != 0)


def tapped(G: Realization, delays: Floats, quantum: float | None) -> Tapped:
    """`G` with the dead times of its entries, by as few copies of its states as are found.

    A dead time at an output must be a multiple of `quantum`, if there is one.
    """
    connected = connected_entries(G)
    plain = _at_inputs(G, delays, np.zeros(len(delays)), connected)
    if len(plain.original) == len(G.A):
        return plain
    after = _of_outputs(delays, connected)
    if quantum:
        after = quantum * np.floor(after / quantum + 1e-9)
    both = _at_inputs(G, delays, after, connected)
    return both if len(both.original) < len(plain.original) else plain


def _of_outputs(delays: Floats, connected: Bools) -> Floats:
    """The least `a` for which ``delays[i, j] = a[i] + b[j]``, where there is such a thing."""
    after = np.zeros(len(delays))
    for _ in delays:
        before = np.where(connected, delays - after[:, None], np.inf).min(0)
        after = np.where(connected, delays - before, 0).max(1)
    after = np.minimum(after, np.where(connected, delays, np.inf).min(1))
    return after * (after > _ROUNDING * delays.max())


def _at_inputs(G: Realization, delays: Floats, after: Floats, connected: Bools) -> Tapped:
    """A state is copied for each set of dead times with which the outputs see its inputs."""
    rest = np.maximum(delays - after[:, None], 0)
    signal, delay, tap = [], list[float](), np.full(delays.shape, -1)
    for j, column in enumerate(rest.T):
        # States that no output sees take the first tap, so there must be one.
        rows = np.flatnonzero(connected[:, j])
        values = np.sort(column[rows]) if len(rows) else column.min(keepdims=True)
        values = values[np.diff(values, prepend=-np.inf) > _ROUNDING * delays[:, j].max()]
        tap[rows, j] = len(delay) + np.searchsorted(values, column[rows], "right") - 1
        signal += len(values) * [j]
        delay += [0.0 if value <= _ROUNDING * delays[:, j].max() else value for value in values]

    driven, seen = _reached(G.A, G.B), _reached(G.A.T, G.C.T)
    first_tap = np.searchsorted(signal, np.arange(delays.shape[1]))
    views = np.vstack([tap, first_tap])
    seen = np.column_stack([seen, ~seen.any(1)])
    # ``copy[k, i]`` is the copy of state k that output i sees, and else the state's first copy.
    copy, original, viewer = np.zeros(seen.shape, np.int64), list[int](), list[int]()
    for k, row in enumerate(seen):
        outputs, known = np.flatnonzero(row), dict[bytes, int]()
        copy[k] = len(original)
        for i in outputs:
            copy[k, i] = known.setdefault(views[i, driven[k]].tobytes(), len(original))
            if copy[k, i] == len(original):
                original.append(k)
                viewer.append(int(i))

    n, outputs = len(original), np.arange(len(delays))[:, None]
    states = np.arange(n)[:, None]
    A, B = np.zeros((n, n)), np.zeros((n, len(delay)))
    C, D = np.zeros((len(delays), n)), np.zeros((len(delays), len(delay)))
    views = np.where(views < 0, first_tap, views)
    A[states, copy.T[viewer]], B[states, views[viewer]] = G.A[original], G.B[original]
    C[outputs, copy.T[:-1]], D[outputs, views[:-1]] = G.C, G.D
    return Tapped(
        Realization(A, B, C, D, G.discrete),
        np.array(signal, np.int64),
        np.array(delay),
        after,
        np.array(original, np.int64),
        tap,
    )
