"""Joining nodes that have one coupling port each."""

from collections.abc import Iterable
from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..linalg.ragged import Ints, Sparse, entry_rows, ranges, selector
from .interconnect.feedback import IllPosedError
from .interconnect.loops import AlgebraicLoop
from .network import Network, network_from
from .nodes import Links, Nodes
from .origin.record import remembering
from .parts import Names, describe_node
from .reading.edges import edge_columns, read_edges
from .reading.graphs import read_count, weighted_by
from .reading.systems import Reading


def couple(
    nodes: Iterable[ct.LTI],
    weights: Any,
    nmeas: ArrayLike = 0,
    ncon: ArrayLike = 0,
    *,
    ncoupling: int = 1,
    diffusive: bool = False,
    name: str | None = None,
    weight: Any = "weight",
) -> Network:
    """Build a network from nodes with one coupling port each, and the weights between them.

    Node ``i`` has inputs ``[v, d, u]`` and outputs ``[w, z, y]``, and is coupled by ::

        v_i = Σ_j weights[i][j] w_j             or, if diffusive,
        v_i = Σ_j weights[i][j] (w_j − w_i)

    Parameters
    ----------
    nodes : list or dict of StateSpace or TransferFunction
        One system a node. The keys of a dict name the nodes.
    weights : array_like, sparse matrix, DataFrame or networkx graph
        The weights, which may have any sign and need not be symmetric. A graph gives the
        `weight` of its edges, and an arrow points at the receiver.

        Or a table of edges: a DataFrame or a dict of columns, with two columns of nodes and the
        column `weight`. The nodes, by name or index, are under ``source`` and ``target``, ``from``
        and ``to``, or else in the first two columns. A row joins the first to the second, and both
        ways if `diffusive`. Rows for the same nodes add up.
    nmeas, ncon : int or list of int, optional
        The length of ``y`` and of ``u`` at each node: one number for all, or one a node.
    ncoupling : int, optional
        The length of ``v`` and of ``w``.
    diffusive : bool, optional
        Whether nodes are driven by differences, as through springs or resistors.
    name : str, optional
        The name of the system.
    weight : str or None, optional
        The column of a table, or the attribute of a graph's edges, that has the weights. With None,
        or where the edges carry nothing, each weighs 1.

    Returns
    -------
    Network
        Each node sends its ``w`` to its neighbours. The weights, and the term in a node's own
        ``w``, are part of the subsystem that receives.

    Raises
    ------
    ValueError
        If sizes, labels or timebases disagree, a number is not finite, or an algebraic loop has no
        unique solution. Labels are matched as in `Network`. If a row of a table has an unknown
        node or one node twice, or the edges lack `weight`.
    TypeError
        If a node is not a linear system, or `weights` is not a matrix, a table or a graph.

    Examples
    --------
    Two rooms that exchange heat, each with ``ẋ = −x + v + d + u`` and ``w = z = y = x``:

    >>> room = ct.ss(-1, [[1, 1, 1]], [[1], [1], [1]], 0)
    >>> cd.couple([room, room], [[0, 2], [2, 0]], nmeas=1, ncon=1, diffusive=True).A
    array([[-3.,  2.],
           [ 2., -3.]])
    """
    width = read_count(ncoupling, "ncoupling")
    if (columns := edge_columns(weights, weight)) is not None:
        nodes, weights = read_edges(columns, weight, nodes, diffusive)
    else:
        weights = weighted_by(weights, weight, "give weight={name} to use that, or weight=None")
    reading = Reading(nodes, weights, "weights", (nmeas, ncon))
    ports = np.full(reading.graph.shape[0], width)
    matrix, own = reading.split(ports, ports, nmeas, ncon, "ncoupling")
    coupled = join_ports(
        matrix, own, reading.graph, width, diffusive, bool(reading.dt), reading.names
    )
    return remembering(network_from(reading.parts(coupled).checked(), name), reading.origin())


def join_ports(
    matrix: Sparse,
    own: dict[str, Ints],
    weights: Sparse,
    width: int,
    diffusive: bool,
    discrete: bool,
    names: Names = None,
) -> Nodes:
    """The nodes ``[x⁺; w; z; y] = matrix @ [x; v; d; u]``, coupled by CSR `weights`."""
    count, nx = weights.shape[0], int(own["x"].sum())
    receiver, sender = entry_rows(weights), weights.indices.astype(np.int64)
    between = (receiver != sender) & (weights.data != 0)
    receiver, sender, weight = receiver[between], sender[between], weights.data[between]
    order = np.lexsort((sender, receiver))
    links = Links(count, receiver, sender, np.full(len(weight), width))
    nv, ns = count * width, len(links.route)

    # The matrix as it would be if v were the neighbours' part alone.
    gather = selector(
        ranges(links.receiver * width, links.width), nv, np.repeat(weight[order], width)
    ).T
    from_v = matrix[:, nx : nx + nv]
    joined = sp.hstack([matrix[:, :nx], from_v @ gather, matrix[:, nx + nv :]], format="csr")

    def refusal(port: int) -> IllPosedError:
        return IllPosedError(
            f"the algebraic loop from the w of {describe_node(port // width, names)} to its own v "
            "has no unique solution; change its feedthrough from v to w, or its weights"
        )

    own_weight = -np.bincount(receiver, weight, count) if diffusive else weights.diagonal()
    from_w = from_v @ selector(np.arange(nv), nv, np.repeat(own_weight.astype(float), width))
    w = slice(nx, nx + nv)
    joined = joined + from_w @ AlgebraicLoop(from_w[w], refusal).solve_sparse(joined[w])

    sent = np.empty(ns, np.int64)
    sent[links.route] = ranges(links.sender * width, links.width)
    rows = np.concatenate([np.arange(nx), nx + sent, np.arange(nx + nv, matrix.shape[0])])
    return Nodes(joined[rows], own, links, discrete)
