"""What happens within one instant: algebraic loops, and noise that passes straight through."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import splu

from ...linalg.ragged import Bools, Floats, Ints, Sparse
from ...network.nodes import Nodes
from .loop import LoopEquations

# Up to this many variables, a dense inverse is quicker than sparse factors.
_FEW_VARIABLES = 100
_ITERATIONS = 5


class Conditioning:
    """How near to singular the algebraic loops through the tuned entries are, in any units.

    With `G` their gains, this is about the spectral radius of ``|(I − G)⁻¹| |G|``.
    """

    def __init__(self, loop: LoopEquations, rows: Ints, columns: Ints) -> None:
        fixed, count = loop.F.tocoo(), len(rows)
        rows, columns = np.append(rows, fixed.row), np.append(columns, fixed.col)
        instant = np.minimum(rows, columns) >= loop.nstates
        graph = sp.csr_array(
            (np.ones(instant.sum()), (rows[instant], columns[instant])), loop.F.shape
        )
        cycle = connected_components(graph, connection="strong")[1]
        inside = instant & (cycle[rows] == cycle[columns])
        inside &= np.isin(cycle[rows], cycle[rows[:count]][inside[:count]])
        self._tuned, self._fixed = np.flatnonzero(inside[:count]), fixed.data[inside[count:]]
        variables = np.unique(rows[inside])
        self._places = tuple(np.searchsorted(variables, side[inside]) for side in (rows, columns))
        self._size = len(variables)

    def __call__(self, entries: Floats) -> float:
        if not (size := self._size):
            return 0.0
        values = np.append(entries[self._tuned], self._fixed)
        try:
            if size <= _FEW_VARIABLES:
                gain = np.bincount(self._places[0] * size + self._places[1], values, size**2)
                gain = gain.reshape(size, size)
                return float(abs(np.linalg.inv(np.eye(size) - gain) * gain.T).sum(1).max())
            gain = sp.csc_array((values, self._places), (size, size))
            solve = splu(sp.eye_array(size, format="csc") - gain).solve
        except (RuntimeError, np.linalg.LinAlgError):
            return math.inf
        random, mode, growths = np.random.default_rng(0), np.ones(size), []
        for _ in range(_ITERATIONS):
            mode = abs(solve((abs(gain) @ mode) * random.choice([-1.0, 1.0], size)))
            growths.append(mode.max())
            mode /= growths[-1] or 1
        # The first steps only forget the starting vector, which depends on the units.
        return float(np.median(growths[2:]))


def noise_paths(
    loop: LoopEquations, B: Sparse, outputs: Ints, nodes: Nodes, loop_free: bool
) -> tuple[Bools, Bools]:
    """The controller's columns that noise reaches at once, and the rows that must not take them.

    Noise may go on to the states, to where no entry could lead it to the `outputs`, and to where
    it goes already in `loop`, if it does not reach them from there.
    """
    size, n, present = len(loop), loop.nstates, loop.F.tocoo()
    algebraic = (present.row >= n) & (present.col >= n)
    targets, sources = present.row[algebraic], present.col[algebraic]
    outputs = outputs[outputs >= n]
    noisy = reachable(sources, targets, n + np.flatnonzero(np.diff(B.indptr)[n:]), size)
    penalised = reachable(targets, sources, outputs, size)

    # Two more vertices a node stand for all the entries that write its messages, and its controls.
    k, sent = nodes.totals["x"], nodes.totals["o"]
    writer = size + 2 * nodes.axis("oz").owner + (np.arange(len(loop.written) - k) >= sent)
    reader, read = size + 2 * nodes.axis("sd").owner, loop.read[k:]
    passed = slice(sent * loop_free, None)
    targets = np.concatenate([targets, loop.written[k:], reader + 1, reader[passed]])
    sources = np.concatenate([sources, writer, read, read[passed]])
    exposed = reachable(targets, sources, outputs, size + 2 * len(nodes))[:size]
    return noisy[loop.read], (penalised | exposed & ~noisy)[loop.written]


def reachable(tails: Ints, heads: Ints, roots: Ints, size: int) -> Bools:
    """Which vertices the `roots` reach along the edges from `tails` to `heads`."""
    edges = np.append(tails, np.full(len(roots), size)), np.append(heads, roots)
    graph = sp.csr_array((np.ones(len(edges[0])), edges), (size + 1, size + 1))
    found = np.zeros(size + 1, bool)
    found[breadth_first_order(graph, size, return_predecessors=False)] = True
    return found[:size]
