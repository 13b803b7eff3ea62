"""The finite models that stand for a plant as it was given."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Ints, Sparse, selector
from ..network import Network, network_from, parts_of
from .exponential import FULL_STATES, DenseExponentialError
from .rebuilding import lumped, rebuilt, with_rates
from .record import Origin, origin_of, remembering

# No approximant of a check has a higher order.
HIGHEST_ORDER = 300
# A check may add so many states to a plant, or so many for each dead time if that is more.
_ADDED_STATES = 600
_ADDED_EACH = 12


def finite_model(net: Network, orders: Ints | None = None) -> Network:
    """The plant sampled exactly, if it is sampled, with approximants of at least these `orders`.

    It has the nodes and signals of `net`, and is a plant in its own right. Where exact sampling is
    too large, `net` serves if its sampling distorts nothing, and otherwise ValueError is raised.
    """
    origin = origin_of(net)
    if not origin:
        return net
    own = origin.dead_times.orders
    added = np.zeros_like(own) if orders is None else np.maximum(orders - own, 0)
    try:
        model = network_from(rebuilt(parts_of(net), origin, own + added + added % 2), net.name)
        return remembering(model, Origin(approximants=bool(origin.dead_times)))
    except DenseExponentialError as error:
        if origin.sampling is None or not origin.sampling.distorted:
            return net
        raise ValueError(
            "sampling each node by itself has changed this plant, and the exactly sampled plant "
            f"is too large to check a controller on: {error}, and only {FULL_STATES:,} states can "
            "be that closely coupled. Design in continuous time, or sample faster. To take the "
            "sampled nodes as a discrete plant in its own right, build a Network of its subsystems"
        ) from None


def closer_models(net: Network, least: Ints | None = None) -> Iterator[Network]:
    """Ever closer finite models of the plant, whose first has at least the orders `least`.

    A plant without dead times has one, which is exact.
    """
    own = origin_of(net).dead_times.orders
    orders = _next_orders(own) if least is None else np.maximum(_next_orders(own), least)
    while True:
        model = finite_model(net, orders)
        yield model
        higher = np.minimum(_next_orders(orders), HIGHEST_ORDER)
        too_many = (higher - own).sum() > max(_ADDED_STATES, _ADDED_EACH * len(own))
        if model is net or too_many or (higher <= orders).all():
            return
        orders = higher


def _next_orders(orders: Ints) -> Ints:
    # Smaller steps would let slowly converging figures agree too soon.
    return orders + 2 * np.maximum(orders // 3, 2)


def default_graph(net: Network) -> Sparse:
    """The adjacency of the plant's physical links, which exact sampling does not widen."""
    sampling = origin_of(net).sampling
    if sampling is None or not sampling.exact:
        return net.adjacency
    parts = parts_of(net)
    continuous = sampling.continuous
    first = parts.owner("x")[: continuous.nodes.totals["x"]]
    if len(continuous.nodes) == net.nnodes and np.array_equal(continuous.owner("x"), first):
        return continuous.nodes.links.matrix().sign()
    # The plant was partitioned afresh.
    rows, columns = (
        selector(np.concatenate([parts.owner(kind) for kind in kinds]), net.nnodes)
        for kinds in ("xzy", "xdu")
    )
    graph = rows.T @ abs(with_rates(lumped(parts), sampling)[0]) @ columns
    return sp.csr_array(sp.triu(graph, 1) + sp.tril(graph, -1) > 0, dtype=np.int64)
