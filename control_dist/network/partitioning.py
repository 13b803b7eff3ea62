"""Splitting a plant into nodes."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias
from warnings import warn

import control as ct
import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Ints, Sparse, inverse, offsets, owners, tally
from .inference.owners import infer_owners
from .labels import Labels, index_of, labels_of
from .network import Network, network_from, parts_of
from .nodes import Nodes
from .parts import KEYWORDS, KINDS, Names, Parts, Timebase
from .reading.graphs import read_count
from .reading.labelled import Words, first_names, in_node_order, is_frame
from .reading.matrices import read_matrices, read_timebase
from .reading.systems import as_state_space, shared_timebase, system_matrix
from .splitting import split

Shares: TypeAlias = Iterable[int | str | Iterable[int | str]] | Mapping[Any, Any] | None

# In a large plant the far couplings of exact sampling underflow, so not quite every pair is linked.
_CROWDED_DEGREE = 20


def partition(
    P: ct.LTI | tuple[Any, Any, Any, Any],
    nmeas: int,
    ncon: int,
    *,
    states: Shares = None,
    disturbances: Shares = None,
    controls: Shares = None,
    performance: Shares = None,
    measurements: Shares = None,
    max_states: int | None = None,
    dt: Timebase = None,
) -> Network:
    """Split a generalized plant into a network of nodes.

    Let ``M_ij`` be the part of ``[A B; C D]`` that leads from the ``x``, ``d`` and ``u`` of node
    ``j`` to the ``x⁺``, ``z`` and ``y`` of node ``i``. Node ``i`` receives from node ``j`` where
    ``M_ij`` is not zero, and the width of that link is the rank of ``M_ij``.

    Parameters
    ----------
    P : StateSpace, TransferFunction or tuple
        The plant, with inputs ``[d, u]`` and outputs ``[z, y]``, as `control.h2syn` takes it and
        `lqg_plant` gives it. Or its matrices ``(A, B, C, D)``, which may be sparse. Sparse
        matrices and a `Network` are never made dense.
    nmeas, ncon : int
        The length of ``y`` and of ``u`` in the whole plant.
    states, disturbances, controls, performance, measurements : list, optional
        Which of the ``x``, ``d``, ``u``, ``z`` and ``y`` belong to each node. Each has one entry a
        node: a list of indices or labels, or a count, which takes the next signals that no list
        names. The indices of `controls` may count from the first control or from the first input,
        and those of `measurements` from the first measurement or from the first output. In a dict
        or a Series, the keys name the nodes.

        What is left out is inferred from the couplings. With no list at all, node ``k`` is built
        around control ``k``.
    max_states : int, optional
        Split every node that has more states, so that few signals are cut. The piece with the
        node's first control keeps its number, and the others become new nodes at the end.
    dt : float or True, optional
        The timebase of ``(A, B, C, D)``: a sampling time, or by default 0 for continuous time.

    Returns
    -------
    Network
        The same system, with the order and the labels of `P`'s signals and states. Its
        `assignment` has the five lists, to read or to correct.

    Raises
    ------
    ValueError
        If a signal belongs to no node or to two, or `P` has an entry that is not finite, matrices
        whose sizes disagree, or another timebase than `dt`.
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

    A state that no list places joins the node to which the strongest chain of couplings leads, and
    a signal joins the node to which it is most strongly coupled. Unless `states` is given, a
    node whose controls would have no sensor then takes one that they move, where one can be spared.
    In a `tracking_plant` with a control for each set-point, error ``k`` goes with control ``k``.
    The result is the same at every call, whatever the units of the states and signals. It knows
    nothing of geography, so check it against where your sensors and actuators are.

    In a plant too large for dense matrices, a link whose ``M_ij`` uses more than 64 rows and 64
    columns is as wide as the lesser number, which may exceed its rank.

    Examples
    --------
    >>> G = ct.ss([[-1, 0, 0], [2, -3, 1], [0, 1, -2]], [[1, 0], [0, 1], [0, 0]],
    ...           [[1, 0, 0], [0, 0, 1]], 0)
    >>> P = cd.lqg_plant(G)
    >>> net = cd.partition(P, 2, 2)
    >>> net.assignment["states"]
    [['x[0]'], ['x[1]', 'x[2]']]
    >>> net.widths.toarray()
    array([[0, 0],
           [1, 0]])
    >>> cd.partition(P, 2, 2, states=[[0, 1], [2]]).assignment["controls"]
    [['u[0]', 'u[1]'], []]
    """
    matrix, (x, inputs, outputs), dt = _read_plant(P, dt)
    nmeas, ncon = read_count(nmeas, "nmeas"), read_count(ncon, "ncon")
    if nmeas > len(outputs) or ncon > len(inputs):
        raise ValueError(
            f"nmeas={nmeas} and ncon={ncon} cannot exceed the {len(outputs)} outputs and "
            f"{len(inputs)} inputs of P"
        )
    if max_states is not None:
        max_states = read_count(max_states, "max_states", 1)
    nd, nz = len(inputs) - ncon, len(outputs) - nmeas
    labels: dict[str, Labels] = dict(
        zip(KINDS, (x, inputs[:nd], inputs[nd:], outputs[:nz], outputs[nz:]), strict=True)
    )
    lists, names = _read_lists((states, disturbances, controls, performance, measurements))
    own: dict[str, Ints] = {}
    order: dict[str, Ints] = {}
    for kind, entries in lists.items():
        before = {"u": nd, "y": nz}.get(kind, 0)
        own[kind], order[kind] = _assign(entries, labels[kind], before, kind)
    if len(lists) < len(KINDS) or max_states is not None:
        sizes = {kind: len(words) for kind, words in labels.items()}
        own, order, parent = _completed(matrix, sizes, own, order, max_states)
        names = names and names + tuple(
            f"{names[whole]}_{node}" for node, whole in enumerate(parent) if node != whole
        )

    def by_node(kinds: str) -> Ints:
        starts = offsets(np.array([len(order[kind]) for kind in kinds]))
        return np.concatenate(
            [at + inverse(order[k]) for at, k in zip(starts, kinds, strict=False)]
        )

    nodes = split(matrix[by_node("xzy")][:, by_node("xdu")], own, bool(dt))
    if _looks_sampled_whole(nodes):
        warn(
            f"P couples {len(nodes.links.edges[0]):,} pairs of its {len(nodes):,} nodes, as a "
            "plant sampled by control.c2d does, so the controller's graph will be as dense. To "
            "keep the graph, partition the continuous-time plant and call sample_locally on it.",
            stacklevel=2,
        )
    return network_from(Parts(nodes, dt, labels, order, names))


def _read_plant(P: Any, dt: Any) -> tuple[Sparse, tuple[Words, ...], Timebase]:
    """``[A B; C D]`` in CSR form, the labels of states, inputs and outputs, and the timebase."""
    dt = None if dt is None else read_timebase(dt)
    if isinstance(P, tuple | list):
        return *read_matrices(P), dt or 0
    P = as_state_space(P, "P")
    if isinstance(P, Network):
        parts = parts_of(P)
        matrix = parts.wiring.sparse()[parts.positions("xzy")][:, parts.positions("xdu")]
        matrix.eliminate_zeros()
    else:
        matrix = sp.csr_array(system_matrix(P, "P"))
    return matrix, labels_of(P), shared_timebase(P.dt, dt, "P", "the call")


def _read_lists(arguments: Sequence[Shares]) -> tuple[dict[str, list[Any]], Names]:
    """The lists that were given, by kind and in one order of the nodes, and the nodes' names."""
    lists: dict[str, list[Any]] = {}
    given = {k: shares for k, shares in zip(KINDS, arguments, strict=True) if shares is not None}
    for kind, shares in given.items():
        what = KEYWORDS[kind]
        if isinstance(shares, str) or is_frame(shares) or not np.iterable(shares):
            found = "a DataFrame" if is_frame(shares) else repr(shares)
            raise TypeError(f"{what} must be a list with one entry a node, not {found}")
        lists[kind] = list(shares)
        first = next(iter(lists))
        if not lists[kind] or len(lists[kind]) != len(lists[first]):
            raise ValueError(
                f"{what} has {len(lists[kind])} entries; it needs one for each node"
                + (kind != first) * f", and {KEYWORDS[first]} has {len(lists[first])}"
            )
    count = max(map(len, lists.values()), default=0)
    names = first_names(given.values(), count)
    for kind, shares in given.items():
        if (matched := in_node_order(shares, names, count, KEYWORDS[kind])) is not shares:
            lists[kind] = matched
    return lists, names


def _completed(
    matrix: Sparse,
    sizes: dict[str, int],
    own: dict[str, Ints],
    order: dict[str, Ints],
    max_states: int | None,
) -> tuple[dict[str, Ints], dict[str, Ints], Ints]:
    """`own` and `order` for every kind, and the node that each was split from, or else itself."""
    given = {kind: owners(own[kind])[order[kind]] for kind in own}
    count = max(map(len, own.values()), default=max(sizes["u"], 1))
    owner, parent = infer_owners(
        matrix, sizes, given or {"u": np.arange(sizes["u"])}, count, max_states
    )
    # Within a node, signals stay in the order of the user's list, or else of the plant.
    places = {kind: order.get(kind, np.arange(sizes[kind])) for kind in KINDS}
    return (
        {kind: tally(owner[kind], len(parent)) for kind in KINDS},
        {kind: inverse(np.lexsort((places[kind], owner[kind]))) for kind in KINDS},
        parent,
    )


def _assign(entries: Sequence[Any], words: Labels, before: int, kind: str) -> tuple[Ints, Ints]:
    """Each node's number of signals of a kind, and each signal's place in the order of the nodes.

    `before` signals of another kind come first in the plant, and indices may count them.
    """
    what, total = KEYWORDS[kind], len(words)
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


def _looks_sampled_whole(nodes: Nodes) -> bool:
    """Whether nearly all nodes are linked, and inputs act on other nodes within a sample."""
    count, pairs = len(nodes), len(nodes.links.edges[0])
    crowded = count > 2 and 2 * pairs >= count * min(count - 1, _CROWDED_DEGREE)
    return nodes.discrete and crowded and nodes.part("o", "du").nnz > 0
