"""Splitting a plant into nodes."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias
from warnings import warn

import control as ct
import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Axis, Floats, Groups, Ints, inverse, offsets
from ..linalg.rank import factor
from .labels import Labels, by_kind, index_of
from .network import Network, network_from
from .nodes import Links, Nodes
from .parts import Parts
from .reading.graphs import read_count
from .reading.systems import as_state_space, system_matrix

Shares: TypeAlias = Iterable[int | str | Iterable[int | str]]

_ARGUMENTS = {
    "x": "states",
    "d": "disturbances",
    "u": "controls",
    "z": "performance",
    "y": "measurements",
}
# In a large plant the far couplings of exact sampling underflow, so not quite every pair is linked.
_CROWDED_DEGREE = 20


def partition(
    P: ct.StateSpace,
    nmeas: int,
    ncon: int,
    *,
    states: Shares,
    disturbances: Shares,
    controls: Shares,
    performance: Shares,
    measurements: Shares,
) -> Network:
    """Split a generalized plant into a network of nodes.

    Let ``M_ij`` be the part of ``[A B; C D]`` that leads from the ``x``, ``d`` and ``u`` of node
    ``j`` to the ``x⁺``, ``z`` and ``y`` of node ``i``. Node ``i`` receives from node ``j`` where
    ``M_ij`` is not zero, and the width of that link is the rank of ``M_ij``.

    Parameters
    ----------
    P : StateSpace
        The plant, with inputs ``[d, u]`` and outputs ``[z, y]``, as `control.h2syn` takes it.
    nmeas, ncon : int
        The length of ``y`` and of ``u`` in the whole plant.
    states, disturbances, controls, performance, measurements : list
        Which of the ``x``, ``d``, ``u``, ``z`` and ``y`` belong to each node. Each has one entry a
        node: a list of indices or labels, or a count, which takes the next signals that no list
        names. The indices of `controls` may count from the first control or from the first input,
        and those of `measurements` from the first measurement or from the first output.

    Returns
    -------
    Network
        The same system, with the order and the labels of `P`'s signals and states.

    Raises
    ------
    ValueError
        If a signal belongs to no node or to two, or `P` has an entry that is not finite.
    TypeError
        If `P` is not a linear system, or an entry is not a count or a list.

    Warns
    -----
    UserWarning
        If `P` looks sampled by `control.c2d`, which couples every pair of nodes. Partition the
        continuous-time plant instead, and use `Network.sample_locally`.

    Notes
    -----
    No entry is too small to be a link, since that would depend on the units. Set entries that are
    only rounding errors to zero first.

    Examples
    --------
    >>> A = [[-1, 0], [2, -3]]
    >>> P = ct.ss(A, np.hstack([np.eye(2)] * 2), np.vstack([np.eye(2)] * 2), 0)
    >>> net = cd.partition(P, 2, 2, states=[1, 1], disturbances=[1, 1], controls=[1, 1],
    ...                    performance=[1, 1], measurements=[1, 1])
    >>> net.widths.toarray()
    array([[0, 0],
           [1, 0]])
    """
    P = as_state_space(P, "P")
    nmeas, ncon = read_count(nmeas, "nmeas"), read_count(ncon, "ncon")
    if nmeas > P.noutputs or ncon > P.ninputs:
        raise ValueError(
            f"nmeas={nmeas} and ncon={ncon} cannot exceed the {P.noutputs} outputs and "
            f"{P.ninputs} inputs of P"
        )
    matrix, labels = system_matrix(P, "P"), by_kind(P, nmeas, ncon)
    given = {"x": states, "d": disturbances, "u": controls, "z": performance, "y": measurements}
    before = {"u": P.ninputs - ncon, "y": P.noutputs - nmeas}
    own: dict[str, Ints] = {}
    order: dict[str, Ints] = {}
    for kind, shares in given.items():
        entries = _as_list(shares, f"{_ARGUMENTS[kind]} must be a list with one entry a node")
        if not entries or (own and len(entries) != len(own["x"])):
            raise ValueError(
                f"{_ARGUMENTS[kind]} has {len(entries)} entries; it needs one for each node"
                + (f", and states has {len(own['x'])}" if own else "")
            )
        own[kind], order[kind] = _assign(entries, labels[kind], before.get(kind, 0), kind)

    def by_node(kinds: str) -> Ints:
        starts = offsets(np.array([len(order[kind]) for kind in kinds]))
        return np.concatenate(
            [at + inverse(order[k]) for at, k in zip(starts, kinds, strict=False)]
        )

    nodes = _split(matrix[np.ix_(by_node("xzy"), by_node("xdu"))], own, bool(P.dt))
    if _looks_sampled_whole(nodes):
        warn(
            f"P couples {len(nodes.links.edges[0]):,} pairs of its {len(nodes):,} nodes, as a "
            "plant sampled by control.c2d does, so the controller's graph will be as dense. To "
            "keep the graph, partition the continuous-time plant and call sample_locally on it.",
            stacklevel=2,
        )
    return network_from(Parts(nodes, P.dt, labels, order))


def _as_list(values: Any, demand: str) -> list[Any]:
    if isinstance(values, str | Mapping) or not np.iterable(values):
        raise TypeError(f"{demand}, not {values!r}")
    return list(values)


def _assign(entries: Sequence[Any], words: Labels, before: int, kind: str) -> tuple[Ints, Ints]:
    """Each node's number of signals of a kind, and each signal's place in the order of the nodes.

    `before` signals of another kind come first in the plant, and indices may count them.
    """
    what, total = _ARGUMENTS[kind], len(words)
    sizes = np.zeros(len(entries), np.int64)
    lists: dict[int, list[Any]] = {}
    for node, entry in enumerate(entries):
        if isinstance(entry, str) or np.iterable(entry):
            lists[node] = [entry] if isinstance(entry, str) else list(entry)
            sizes[node] = len(lists[node])
        else:
            sizes[node] = read_count(entry, f"the count of {what} for node {node}")
    if sizes.sum() != total:
        raise ValueError(
            f"{what} gives the nodes {sizes.sum()} signals in all, but P has {total}; each must "
            "belong to exactly one node" + ("" if kind == "x" else " (check nmeas and ncon too)")
        )

    index = index_of([str(word) for word in words])
    numbers = [
        int(item) for items in lists.values() for item in items if isinstance(item, Integral)
    ]
    shift = before if max(numbers, default=0) >= total else 0
    order, starts = np.full(total, -1), offsets(sizes)
    for node, items in lists.items():
        for place, item in enumerate(items, starts[node]):
            if isinstance(item, bool) or not isinstance(item, str | Integral):
                raise TypeError(f"{what} of node {node} must be indices or labels, not {item!r}")
            signal = index.get(item, -1) if isinstance(item, str) else int(item) - shift
            if not 0 <= signal < total:
                raise ValueError(
                    f"{what} of node {node} has {item!r}, which is not among P's {what}: those are "
                    f"{shift} to {shift + total - 1}, labelled {words[0]!r} to {words[-1]!r}"
                )
            if order[signal] >= 0:
                first = np.searchsorted(starts, order[signal], "right") - 1
                raise ValueError(
                    f"{what} gives {words[signal]!r} to node {first} and again to node {node}; "
                    "each signal must belong to exactly one node"
                )
            order[signal] = place
    order[order < 0] = np.setdiff1d(np.arange(total), order)
    return sizes, order


def _split(matrix: Floats, own: dict[str, Ints], discrete: bool) -> Nodes:
    """The nodes whose interconnection is ``[x⁺; z; y] = matrix @ [x; d; u]``."""
    count = len(own["x"])
    rows, columns = (Axis(*(own[kind] for kind in kinds)) for kinds in ("xzy", "xdu"))
    row, column = np.nonzero(matrix)
    inside = rows.owner[row] == columns.owner[column]
    pairs = np.unique((rows.owner[row] * count + columns.owner[column])[~inside])
    receiver, sender = np.divmod(pairs, count)
    row, column = row[inside], column[inside]

    # Disturbances go first, since each that a link carries costs the design a state.
    priority = np.repeat([0, 2, 1], columns.counts.sum(1))
    width, factored = np.zeros(len(pairs), np.int64), []
    for members in Groups(rows.sizes[receiver], columns.sizes[sender]):
        into, out_of = _positions(rows, receiver[members]), _positions(columns, sender[members])
        left, right, width[members] = factor(
            matrix[into[:, :, None], out_of[:, None]], priority[out_of]
        )
        factored.append((members, into, out_of, left, right))
    links = Links(count, receiver, sender, width)

    # The signals o and s go between the states and the rest.
    nx, ns = int(own["x"].sum()), int(width.sum())

    def moved(positions: Ints) -> Ints:
        return positions + ns * (positions >= nx)

    entries = [(matrix[row, column], moved(row), moved(column))]
    for members, into, out_of, left, right in factored:
        link, i, k = np.nonzero(left)
        s = nx + links.s_start[members[link]] + k
        entries.append((left[link, i, k], moved(into[link, i]), s))
        link, k, j = np.nonzero(right)
        o = nx + links.o_start[members[link]] + k
        entries.append((right[link, k, j], o, moved(out_of[link, j])))
    data, row, column = map(np.concatenate, zip(*entries, strict=True))
    shape = (rows.length + ns, columns.length + ns)
    return Nodes(sp.csr_array((data, (row, column)), shape), own, links, discrete)


def _positions(axis: Axis, nodes: Ints) -> Ints:
    """The positions of some nodes of equal size, one row a node."""
    return axis.by_owner[offsets(axis.sizes)[nodes, None] + np.arange(axis.sizes[nodes[0]])]


def _looks_sampled_whole(nodes: Nodes) -> bool:
    """Whether nearly all nodes are linked, and inputs act on other nodes within a sample."""
    count, pairs = len(nodes), len(nodes.links.edges[0])
    crowded = count > 2 and 2 * pairs >= count * min(count - 1, _CROWDED_DEGREE)
    return nodes.discrete and crowded and nodes.part("o", "du").nnz > 0
