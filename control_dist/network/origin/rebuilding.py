"""Building a network again from its origin: with higher Padé orders, and sampled as a whole."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Bools, Ints, Sparse, inverse, selector, tally
from ..labels import spelled_out
from ..parts import Parts
from ..splitting import split
from .exponential import held_sparsely
from .raising import raised
from .record import Origin, Sampling


def rebuilt(parts: Parts, origin: Origin, orders: Ints) -> Parts:
    """The network with approximants of these `orders`, exactly sampled if it is sampled.

    It has the same nodes and signals. Raises `DenseExponentialError` if that is too large.
    """
    sampling = origin.sampling
    nstates = parts.nodes.totals["x"]
    matrix = lumped(parts)
    direct = np.zeros(matrix.shape[1], bool)
    if sampling is not None:
        matrix, direct = with_rates(matrix, sampling)
    sources = np.arange(nstates)
    if (orders != origin.dead_times.orders).any():
        matrix, sources = raised(matrix, nstates, origin.dead_times, orders, direct)
        direct = np.append(direct[sources], direct[nstates:])
    if sampling is not None:
        flowing = np.flatnonzero(sources < sampling.continuous.nodes.totals["x"])
        matrix = _sampled(matrix, flowing, direct, sampling.period)
    return _on_nodes(parts, matrix, sources, bool(parts.dt) or sampling is not None)


def lumped(parts: Parts) -> Sparse:
    """``[A B; C D]`` in the public order."""
    matrix = parts.wiring.sparse()[parts.positions("xzy")][:, parts.positions("xdu")]
    matrix.eliminate_zeros()
    return matrix


def with_rates(matrix: Sparse, sampling: Sampling) -> tuple[Sparse, Bools]:
    """A sampled model's matrix, with the derivatives of its continuous states in their rows.

    Also gives the columns that are not held, whose entries there are still added once a sample.
    """
    count = sampling.continuous.nodes.totals["x"]
    variables = sp.vstack([selector(np.arange(count), matrix.shape[1]), sampling.feed])
    direct = abs(variables).sum(0) == 0
    rates = lumped(sampling.continuous)[:count] @ variables
    added = matrix[:count] @ sp.diags_array(1.0 * direct)
    return sp.vstack([rates + added, matrix[count:]], format="csr"), direct


def _sampled(matrix: Sparse, flowing: Ints, direct: Bools, period: float) -> Sparse:
    """The matrix with the next values of the `flowing` states in place of their derivatives."""
    height, width = matrix.shape
    rates = matrix[flowing]
    with np.errstate(over="ignore", invalid="ignore"):
        onward, hold = held_sparsely(rates[:, flowing], period)
    held = ~direct
    held[flowing] = False
    update = (
        onward @ selector(flowing, width)
        + hold @ (rates @ sp.diags_array(1.0 * held))
        + rates @ sp.diags_array(1.0 * direct)
    )
    if not np.isfinite(update.data).all():
        raise ValueError(
            f"the network's state overflows within one sample of {period:g}; choose a shorter "
            "sampling time"
        )
    others = np.delete(np.arange(height), flowing)
    return sp.vstack([update, matrix[others]], format="csr")[inverse(np.append(flowing, others))]


def _on_nodes(parts: Parts, matrix: Sparse, sources: Ints, discrete: bool) -> Parts:
    """The network of a matrix, each of whose states is at the node of one of the old `sources`."""
    owner = parts.owner("x")[sources]
    words = parts.words("x")
    labels = spelled_out(tuple(words[k] for k in sources.tolist()))
    order = inverse(np.lexsort((parts.order["x"][sources], owner)))
    parts = replace(
        parts, labels=parts.labels | {"x": tuple(labels)}, order=parts.order | {"x": order}
    )
    matrix = matrix[inverse(parts.positions("xzy"))][:, inverse(parts.positions("xdu"))]
    matrix.eliminate_zeros()
    own = parts.nodes.own | {"x": tally(owner, len(parts.nodes))}
    return replace(parts, nodes=split(matrix, own, discrete))
