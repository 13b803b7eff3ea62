"""Splitting a plant into nodes."""

from collections.abc import Iterable, Mapping
from typing import Any
from warnings import warn

import control as ct
import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Ints, Sparse, inverse, offsets, owners, tally
from .inference.owners import infer_owners
from .labels import Labels, labels_of, spelled_out
from .network import Network, network_from, parts_of
from .nodes import Nodes
from .origin.rebuilding import lumped
from .origin.record import Origin, origin_of, remembering
from .parts import KINDS, Parts, Timebase
from .reading.descriptor import couplings, read_mass_matrix, reduced
from .reading.graphs import read_count
from .reading.labelled import Words
from .reading.matrices import read_labels, read_matrices, read_timebase
from .reading.shares import Shares, assign, assign_variables, read_lists
from .reading.systems import as_state_space, shared_timebase, system_matrix
from .splitting import split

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
    E: Any = None,
    labels: Mapping[str, Iterable[str]] | None = None,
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
        or a Series, the keys name the nodes. A measurement may be listed under several nodes. The
        network then has it once for each, with the copies last, as ``gauge_2``, ``gauge_3``.

        What is left out is inferred from the couplings. With no list at all, node ``k`` is built
        around control ``k``.
    max_states : int, optional
        Split every node that has more states, so that few signals are cut. The piece with the
        node's first control keeps its number, and the others become new nodes at the end.
    dt : float or True, optional
        The timebase of ``(A, B, C, D)``: a sampling time, or by default 0 for continuous time.
    E : array_like or sparse matrix, optional
        Makes `P` the descriptor model ``E x⁺ = A x + B [d; u]``. It is a matrix or a diagonal, and
        may be singular if the index is 1. The algebraic variables are eliminated, and the others
        keep their labels. `states` then counts the variables of `P`, with all the algebraic ones
        or with none. Where `E` has dependent columns that are not zero, a state is its variable
        plus multiples of those eliminated, such as the voltage across a capacitor.
    labels : dict, optional
        Names for a model given as matrices: a list under any of ``"inputs"``, ``"outputs"`` and
        ``"states"``. With `E`, ``"states"`` names all variables. The five lists may use these
        names. A dot becomes an underscore, and a name that recurs gets ``_2``, ``_3``.

    Returns
    -------
    Network
        The same system, with the order and the labels of `P`'s signals and states. Its
        `assignment` has the five lists, to read or to correct.

    Raises
    ------
    ValueError
        If a signal belongs to no node or to two, or `P` has an entry that is not finite, matrices
        whose sizes disagree, or another timebase than `dt`. If a descriptor model has an index
        above 1, or is too large to reduce.
    TypeError
        If `P` is not a linear system, or an entry is not a count or a list.

    Warns
    -----
    UserWarning
        If `P` looks sampled by `control.c2d`, which couples every pair of nodes. Partition the
        continuous-time plant first, and then sample the network.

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
    matrix, own_labels, dt = _read_plant(P, dt)
    x, inputs, outputs = read_labels(labels, own_labels)
    nmeas, ncon = read_count(nmeas, "nmeas"), read_count(ncon, "ncon")
    if nmeas > len(outputs) or ncon > len(inputs):
        raise ValueError(
            f"nmeas={nmeas} and ncon={ncon} cannot exceed the {len(outputs)} outputs and "
            f"{len(inputs)} inputs of P"
        )
    if max_states is not None:
        max_states = read_count(max_states, "max_states", 1)
    nd, nz = len(inputs) - ncon, len(outputs) - nmeas
    lists, names = read_lists((states, disturbances, controls, performance, measurements))
    words: dict[str, Words] = dict(
        zip(KINDS, (x, inputs[:nd], inputs[nd:], outputs[:nz], outputs[nz:]), strict=True)
    )
    own: dict[str, Ints] = {}
    order: dict[str, Ints] = {}
    for kind in (kind for kind in lists if kind != "x"):
        own[kind], signals = assign(lists[kind], words[kind], {"u": nd, "y": nz}.get(kind, 0), kind)
        if len(signals) > len(words[kind]):
            matrix, words[kind], signals = _with_copies(matrix, outputs, nmeas, signals)
        order[kind] = inverse(signals)
    sizes, kept = {kind: len(each) for kind, each in words.items()}, np.arange(len(x))
    if E is not None:
        E, unreduced = read_mass_matrix(E, x), matrix
        matrix, kept = reduced(E, unreduced, x)
        if "x" not in lists and len(kept) < len(x):
            graph = couplings(E, unreduced, matrix, len(kept))
            own, order, _ = _completed(graph, sizes, own, order, None)
            places = order["x"][kept]
            own["x"] = tally(owners(own["x"])[places], len(own["x"]))
            order["x"] = inverse(np.argsort(places))
        words["x"], sizes["x"] = tuple(x[k] for k in kept), len(kept)
    if "x" in lists:
        own["x"], signals = assign_variables(lists["x"], x, kept)
        order["x"] = inverse(signals)
    if len(own) < len(KINDS) or max_states is not None:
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
    # With a mass matrix, P's matrices describe another plant than the one that it remembers.
    origin = origin_of(P) if E is None else Origin()
    if E is None and origin.sampling is None and _looks_sampled_whole(nodes):
        warn(
            f"P couples {len(nodes.links.edges[0]):,} pairs of its {len(nodes):,} nodes, as a "
            "plant sampled by control.c2d does, so the controller's graph will be as dense. To "
            "keep the graph, partition the continuous-time plant first, and then sample that by "
            "control.c2d or sample_locally.",
            stacklevel=2,
        )
    parts = Parts(nodes, dt, dict[str, Labels](words), order, names)
    return remembering(network_from(parts), origin)


def _read_plant(P: Any, dt: Any) -> tuple[Sparse, tuple[Words, ...], Timebase]:
    """``[A B; C D]`` in CSR form, the labels of states, inputs and outputs, and the timebase."""
    dt = None if dt is None else read_timebase(dt)
    if isinstance(P, tuple | list):
        return *read_matrices(P), dt or 0
    P = as_state_space(P, "P")
    matrix = lumped(parts_of(P)) if isinstance(P, Network) else sp.csr_array(system_matrix(P, "P"))
    return matrix, labels_of(P), shared_timebase(P.dt, dt, "P", "the call")


def _with_copies(
    matrix: Sparse, outputs: Words, nmeas: int, signals: Ints
) -> tuple[Sparse, Words, Ints]:
    """The matrix, the measurements' labels and `signals`, with a new last row for each repeat."""
    repeats = np.delete(np.arange(len(signals)), np.unique(signals, return_index=True)[1])
    from_end, signals = signals[repeats] - nmeas, signals.copy()
    signals[repeats] = nmeas + np.arange(len(repeats))
    words = spelled_out(outputs + tuple(outputs[k] for k in from_end))
    matrix = sp.vstack([matrix, matrix[from_end]], format="csr")
    return matrix, tuple(words[-len(signals) :]), signals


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


def _looks_sampled_whole(nodes: Nodes) -> bool:
    """Whether nearly all nodes are linked, and inputs act on other nodes within a sample."""
    count, pairs = len(nodes), len(nodes.links.edges[0])
    crowded = count > 2 and 2 * pairs >= count * min(count - 1, _CROWDED_DEGREE)
    return nodes.discrete and crowded and nodes.part("o", "du").nnz > 0
