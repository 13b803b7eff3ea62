"""The node of each state and signal.

States and signals are the vertices of a graph, with an edge for each entry of ``[A B; C D]``. The
entries are first brought to units of the plant's own, so that the user's do not matter. A state
then joins the node that a random walk from it reaches by the likeliest path, and a signal joins
the node to which it is most strongly coupled. Nodes that are too large are then cut.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra, maximum_bipartite_matching
from scipy.sparse.linalg import cg, splu

from ...linalg.cutting import cut_into_pieces
from ...linalg.ragged import Floats, Ints, Sparse, entry_rows, offsets, tally
from ..parts import KINDS
from .pairing import count_set_points, dealt_to_all

# Logarithms are rounded to this many steps a unit, so that what is equal in exact arithmetic
# stays equal in any units and on any processor.
_STEPS = 32
# In those steps, the length of a path's detour through a signal, which is its last resort.
_DETOUR = 1000 * _STEPS
_CG_STEPS = 600
_FREE = -1


def infer_owners(
    matrix: Sparse,
    sizes: dict[str, int],
    given: dict[str, Ints],
    count: int,
    max_states: int | None,
) -> tuple[dict[str, Ints], Ints]:
    """The node of each state and signal, and for each node the one of `count` that it came from.

    `matrix` maps ``[x; d; u]`` to ``[x⁺; z; y]``. `given` has the nodes of some of these kinds.
    """
    n = sizes["x"]
    starts = offsets(np.array([sizes[kind] for kind in KINDS]))
    spans = dict(zip(KINDS, map(slice, starts, starts[1:]), strict=True))
    owner = np.full(starts[-1], _FREE)
    for kind, nodes in given.items():
        owner[spans[kind]] = nodes
    row, column = entry_rows(matrix), matrix.indices.astype(np.int64)
    head = row + (row >= n) * (sizes["d"] + sizes["u"])
    strength = _strengths(head, column, np.log(abs(matrix.data)), n, len(owner))

    errors, with_set_points = count_set_points(matrix, sizes)
    _pair_set_points(owner, spans, errors, given)

    parent, placed = np.arange(count), owner.copy()
    if "x" not in given:
        owner[:n] = _spread(_nearest(strength, placed, n, count), strength[:n, :n], count)
        if (placed[spans["y"]] == _FREE).all():
            found = _with_signals(strength, owner, placed, spans, parent, "uy")
            controls, sensors = (np.arange(len(owner))[spans[kind]] for kind in "uy")
            dealt = dealt_to_all(_paths(strength, head, column), controls, sensors, found, count)
            if (dealt != found[sensors]).any():
                # The states follow their sensors. One that reads no state follows its signal.
                reads = np.diff(strength[sensors][:, :n].indptr) > 0
                placed[sensors] = np.where(reads | (dealt != found[sensors]), dealt, _FREE)
                placed[controls] = found[controls]
                nearest = _nearest(strength, placed, n, count)
                owner = np.append(_spread(nearest, strength[:n, :n], count), placed[n:])
    if max_states is not None:
        pattern = sp.csr_array(matrix[:n, :n] != 0).astype(np.int64)
        owner[:n], parent = _split_large(pattern + pattern.T, owner[:n], count, max_states)

    owner = _with_signals(strength, owner, placed, spans, parent, "uyzd")
    if with_set_points and "y" not in given:
        owner[spans["y"]][errors : 2 * errors] = owner[spans["y"]][:errors]

    # Of the pieces of a node, the one with its first control keeps its number.
    whole, first = np.unique(parent[owner[spans["u"]]], return_index=True)
    piece, number = owner[spans["u"]][first], np.arange(len(parent))
    number[whole], number[piece] = piece, whole
    return {kind: number[owner[span]] for kind, span in spans.items()}, parent


def _pair_set_points(
    owner: Ints, spans: dict[str, slice], count: int, given: dict[str, Ints]
) -> None:
    """Put set-point k and its two errors with measurement k, or else with control k."""
    with_controls = "u" in given and len(given["u"]) == count and "x" not in given
    if "y" in given or with_controls:
        for kind in {"d", "z", "y"} - given.keys():
            owner[spans[kind]][:count] = given["y" if "y" in given else "u"][:count]


def _with_signals(
    strength: Sparse, owner: Ints, placed: Ints, spans: dict[str, slice], parent: Ints, kinds: str
) -> Ints:
    """`owner` with a node for each signal of these kinds, within the one that `placed` gives it.

    Noise on a sensor follows the sensor, and a weight on a control follows the control. The sensor
    of a disturbance has to wait for a second round.
    """
    owner, count = owner.copy(), len(parent)
    split = parent[-1] != count - 1
    for last in (False, True):
        for kind in kinds:
            at = np.arange(len(owner))[spans[kind]]
            open_ = (owner[at] == _FREE) | (split and not last)
            node = _strongest(strength[at[open_]], owner, parent, placed[at[open_]])
            if last or kind == "u":
                # Signals that are coupled to nothing are dealt out, so that no node gets them all.
                node = np.where(
                    node == _FREE, np.flatnonzero(open_) * count // max(len(at), 1), node
                )
            owner[at[open_]] = node
    return owner


def _paths(strength: Sparse, head: Ints, tail: Ints) -> Sparse:
    """The length of each step from a vertex to one that it drives: short if it is strong."""
    head, tail = head[head != tail], tail[head != tail]
    sizes = strength[head, tail] if len(head) else np.zeros(0)
    lengths = 1 + _rounded_log(np.bincount(head, sizes)[head] / sizes)
    return sp.csr_array((lengths, (tail, head)), strength.shape)


def _strengths(head: Ints, tail: Ints, logs: Floats, nstates: int, size: int) -> Sparse:
    """The symmetric matrix of the couplings' sizes, in units that make them most nearly equal.

    The units minimise the squared distances of the entries' logarithms from a typical rate, as in
    Curtis and Reid's scaling, but with one unit for a state's row and its column.
    """
    shape = (size, size)
    mutual = np.isin(head * size + tail, tail * size + head)
    rate = logs[mutual].mean() if mutual.any() else 0.0
    between = head != tail
    head, tail, logs = head[between], tail[between], logs[between] - rate
    if not len(logs):
        return sp.csr_array(shape)
    edges = np.tile(np.arange(len(logs)), 2)
    incidence = sp.csr_array((np.repeat([1.0, -1.0], len(logs)), (edges, np.append(head, tail))))
    incidence.resize((len(logs), size))
    logs = _residual(incidence, logs)
    one_way = sp.csr_array((np.exp(np.clip(logs, -300, 300)), (head, tail)), shape)
    return one_way + one_way.T


def _residual(incidence: Sparse, logs: Floats) -> Floats:
    """What is left of `logs` after the least-squares fit of ``incidence @ units``.

    Conjugate gradients suit the well-connected graphs whose factors would fill in, and a
    factorisation suits the long and thin ones on which they crawl.
    """
    laplacian = sp.csr_array(incidence.T @ incidence)
    jacobi = sp.diags_array(1 / np.maximum(laplacian.diagonal(), 1))
    tolerance = 1e-13 * (1 + np.linalg.norm(logs))
    units, unfinished = cg(
        laplacian, incidence.T @ logs, rtol=0, atol=tolerance, maxiter=_CG_STEPS, M=jacobi
    )
    logs = logs - incidence @ units
    if not unfinished:
        return logs
    # One unit of each connected part is arbitrary.
    anchors = np.zeros(len(units))
    anchors[np.unique(connected_components(laplacian)[1], return_index=True)[1]] = 1
    factors = splu(
        sp.csc_array(laplacian + sp.diags_array(anchors)),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    for _ in range(2):  # the second pass removes the rounding of the first
        logs = logs - incidence @ factors.solve(incidence.T @ logs)
    return logs


def _rounded_log(values: Floats) -> Floats:
    return np.round(_STEPS * np.log(values))


def _nearest(strength: Sparse, owner: Ints, nstates: int, count: int) -> Ints:
    """For each state, the node of the nearest signal that has one, or else `_FREE`."""
    size, seeds = len(owner), np.flatnonzero(owner != _FREE)
    start, end = entry_rows(strength), strength.indices
    from_state, to_state, from_seed = start < nstates, end < nstates, owner[start] != _FREE
    # A step between states is as likely as its share of the couplings of the state that it
    # claims. A signal that acts on many states has only a share in each.
    among_states = np.bincount(start, strength.data * to_state, size)
    direct = to_state & (from_state | from_seed)
    total = np.where(direct, among_states[np.where(from_state, end, start)], strength.data)
    length = 1 + _rounded_log(total / strength.data) + _DETOUR * ~direct
    # One more vertex leads to all seeds, by lengths so short that they only settle ties.
    graph = sp.csr_array(
        (
            np.append(length * (count + 1), 1 + owner[seeds]),
            (
                np.append(start, np.full(len(seeds), size)).astype(np.int32),
                np.append(end, seeds).astype(np.int32),
            ),
        ),
        (size + 1, size + 1),
    )
    distance = dijkstra(graph, indices=size)[:nstates]
    return np.where(np.isfinite(distance), distance, 0).astype(np.int64) % (count + 1) - 1


def _spread(owner: Ints, strength: Sparse, count: int) -> Ints:
    """`owner` with each connected set of free states dealt out, to the smallest nodes first."""
    free = owner == _FREE
    if free.any():
        part = connected_components(strength[free][:, free], directed=False)[1]
        owner[free] = np.argsort(tally(owner[~free], count), kind="stable")[part % count]
    return owner


def _strongest(strength: Sparse, owner: Ints, parent: Ints, within: Ints) -> Ints:
    """The node to which each row is most strongly coupled: a piece of `within`, unless free.

    A row that is coupled to no such node stays `within`.
    """
    size, count = strength.shape[0], len(parent)
    signal, other = entry_rows(strength), strength.indices
    keep = owner[other] != _FREE
    keep &= (within[signal] == _FREE) | (parent[owner[other]] == within[signal])
    totals = sp.csr_array((strength.data[keep], (signal[keep], owner[other[keep]])), (size, count))
    signal = entry_rows(totals)
    best = np.zeros(size)
    np.maximum.at(best, signal, totals.data)
    totals.data = 1.0 * (_rounded_log(best[signal] / totals.data) == 0)
    totals.eliminate_zeros()

    node = within.copy()
    node[best > 0] = totals.indices[totals.indptr[:-1][best > 0]]
    # Ties go to as many different nodes as possible: around a ring, one difference to each.
    matched = maximum_bipartite_matching(totals, perm_type="column")
    return np.where(matched >= 0, matched, node)


def _split_large(graph: Sparse, owner: Ints, count: int, most: int) -> tuple[Ints, Ints]:
    """The states' nodes once none has over `most`, and the node from which each came."""
    owner, parent = owner.copy(), list(range(count))
    graph = sp.csr_array(sp.triu(graph, 1) + sp.tril(graph, -1))
    # A cut may miss the size by a state or two, and another round then splits that piece.
    while (sizes := tally(owner, len(parent))).max() > most:
        order, starts = np.argsort(owner, kind="stable"), offsets(sizes)
        ordered = graph[order][:, order]
        for node in np.flatnonzero(sizes > most):
            span = slice(starts[node], starts[node + 1])
            piece = cut_into_pieces(ordered[span, span], most)
            owner[order[span]] = np.where(piece, len(parent) - 1 + piece, node)
            parent += piece.max() * [parent[node]]
    return owner, np.array(parent)
