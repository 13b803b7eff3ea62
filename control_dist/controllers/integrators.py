"""Finding the integrators of local controllers, in whatever coordinates their states are.

With ``M = A``, or ``A − I`` if sampled, a node has an integrator if rounding the entries of ``A``
can make ``M`` singular. A change of ``1 / (M⁻¹)_ij`` in ``M_ji`` does that, and its ratio to
``A_ji`` depends on the units of neither states nor time. Row ``i`` of ``M⁻¹`` is then the
combination of states that integrates. A realization can also leave rounding where ``A`` should be
zero, which splits a double pole. That shows in the eigenvalues, whose powers still add up to zero.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg.dense.balancing import power_of_two
from ..linalg.ragged import Bools, Floats, Ints, inverse, transposed
from ..network.labels import spelled_out
from ..network.nodes import COLUMNS, ROWS, Nodes
from ..network.parts import Parts

_EPS = float(np.finfo(float).eps)
# The relative error that sampling or realizing a controller leaves in its entries.
_ROUNDING = 64 * _EPS
# A sampled pole further than this from 1 is rounding only if the entries of A say so.
_SLOWEST = 1e-9
_LONGEST_CHAIN = 4
_WIDEST_UNITS = 1e100


@dataclass(frozen=True, eq=False)
class Separation:
    """A stack of nodes in the coordinates ``new = forward @ x``, with ``x = backward @ new``.

    `motion` is ``M`` in these. It joins no integrator with a state of another kind, either way,
    and is nilpotent among the integrators. `hidden` marks the nodes that had an integrator which
    was not a state of its own. `sizes` is roughly how far inputs of size 1 move each state of
    ``x``, and `rate` bounds the poles of each node.
    """

    is_integrator: Bools
    forward: Floats
    backward: Floats
    motion: Floats
    hidden: Bools
    sizes: Floats
    rate: Floats


def explicit_integrators(nodes: Nodes) -> tuple[Nodes, Ints]:
    """The same controller with each pole at 0 (1 if sampled) as a state, and those states.

    The row of such a state reads inputs, itself, and in a chain other integrators. Nodes that are
    so already stay as they are. In the others no further state reads an integrator either.
    """
    groups, stacks = nodes.stacks()
    counts, masks, changed = nodes.own["x"], [], False
    for members, stack in zip(groups, stacks, strict=True):
        n = counts[members[0]]
        split = separate(stack, n, nodes.discrete)
        masks.append(split.is_integrator)
        at = np.flatnonzero(split.hidden)
        stack[at, :n, :n] = split.motion[at] + nodes.discrete * np.eye(n)
        stack[at, :n, n:] = split.forward[at] @ stack[at, :n, n:]
        stack[at, n:, :n] = stack[at, n:, :n] @ split.backward[at]
        changed = changed or bool(len(at))
    if changed:
        matrix = groups.scatter(stacks, nodes.axis(ROWS), nodes.axis(COLUMNS))
        nodes = replace(nodes, matrix=matrix.sorted_indices())
    return nodes, np.flatnonzero(groups.flatten(masks, counts))


def with_named_integrators(parts: Parts, integrators: Ints) -> Parts:
    """A controller whose `integrators` are labelled by what they add up, as ``integral_level3``.

    One that reads several measurements, or none, is ``integral[k]``.
    """
    if not len(integrators):
        return parts
    reads = parts.nodes.part("x", "d")[integrators]
    reads.eliminate_zeros()
    measured, words = parts.words("d"), parts.words("x")
    sources, places = inverse(parts.order["d"])[reads.indices], inverse(parts.order["x"])
    for k, (state, first, end) in enumerate(
        zip(places[integrators], reads.indptr, reads.indptr[1:], strict=False)
    ):
        alone = end - first == 1
        words[state] = f"integral_{measured[sources[first]]}" if alone else f"integral[{k}]"
    return replace(parts, labels=parts.labels | {"x": tuple(spelled_out(tuple(words)))})


def separate(stack: Floats, n: int, discrete: bool) -> Separation:
    """Split each ``[A B; C D]`` with `n` states into its integrators and the rest, side by side."""
    A, B, identity = stack[:, :n, :n], stack[:, :n, n:], np.eye(n)
    rate = _rate(abs(stack), n, discrete)
    sizes = _state_sizes(A, B, rate)
    units = power_of_two(sizes)
    A = A * units[:, None] / units[..., None]
    M, terms = A - discrete * identity, abs(A) + rate[:, None, None] * identity
    found = _explicit(M, rate)
    given, least = found.copy(), _vanishing_poles(M, rate, discrete)
    forward, backward = (np.tile(identity, (len(A), 1, 1)) for _ in range(2))
    at = np.flatnonzero(~found.all(1))
    while len(at):
        owed = found[at].sum(1) < least[at]
        singular, pivot, w = _next_integrator(M[at], terms[at], ~found[at], rate[at], owed)
        at = at[singular]
        # The state `pivot` gives way to ``w @ x``, and ``w[pivot]`` is 1.
        change = identity[pivot][..., None] * (w - identity[pivot])[:, None]
        there, back = identity + change, identity - change
        M[at], terms[at] = there @ M[at] @ back, abs(there) @ terms[at] @ abs(back)
        forward[at], backward[at] = there @ forward[at], backward[at] @ back
        M[at, pivot] *= found[at]
        found[at, pivot] = True
        at = at[~found[at].all(1)]
    M[found[..., None] & (identity > 0)] = 0
    share = _settled(M, found, rate)
    return Separation(
        is_integrator=found,
        forward=(identity - share) @ forward * units[..., None] / units[:, None],
        backward=backward @ (identity + share) * units[..., None] / units[:, None],
        motion=M * (found[..., None] == found[:, None]) * units[..., None] / units[:, None],
        hidden=(found != given).any(1),
        sizes=sizes,
        rate=rate,
    )


def restricted(M: Floats, kept: Bools, filler: Floats) -> Floats:
    """Each matrix on its `kept` states, with `filler` on the diagonal for the others."""
    diagonal = (~kept * filler[:, None])[..., None] * np.eye(M.shape[1])
    return M * (kept[..., None] & kept[:, None]) + diagonal


def _rate(sizes: Floats, n: int, discrete: bool) -> Floats:
    """The rate beside which a pole is rounding, from the sizes of the entries of each node."""
    A, B, C, D = sizes[:, :n, :n], sizes[:, :n, n:], sizes[:, n:, :n], sizes[:, n:, n:]
    rate = abs(np.linalg.eigvals(A)).max(1, initial=float(discrete))
    if not discrete:
        # With nothing but integrators the poles are all rounding, and the zeros give the scale.
        direct, once, twice = (terms.sum((1, 2)) for terms in (D, C @ B, C @ A @ B))
        below = np.where(direct > 0, direct, np.where(once > 0, once, np.inf))
        scale = np.minimum(np.where(direct > 0, once, twice) / below, A.max((1, 2), initial=0))
        rate = np.maximum(rate, scale)
    return np.where(rate > 0, rate, 1)


def _state_sizes(A: Floats, B: Floats, rate: Floats) -> Floats:
    """A positive size for each state, which follows its unit."""
    driven, spread = abs(B).sum(2, keepdims=True), abs(A) / (2 * rate[:, None, None])
    sizes = driven
    for _ in range(A.shape[1]):
        sizes = driven + spread @ sizes
    sizes = sizes[..., 0] / rate[:, None]
    return np.where(sizes > 0, sizes, 1).clip(1 / _WIDEST_UNITS, _WIDEST_UNITS)


def _explicit(M: Floats, rate: Floats) -> Bools:
    """The states that are integrators as they stand."""
    still = abs(np.diagonal(M, axis1=1, axis2=2)) <= _ROUNDING * rate[:, None]
    reads = (M != 0) & ~np.eye(M.shape[1], dtype=bool)
    found = np.zeros_like(still)
    while True:
        more = still & ~(reads & ~found[:, None]).any(2)
        if np.array_equal(more, found):
            return found
        found = more


def _vanishing_poles(M: Floats, rate: Floats, discrete: bool) -> Ints:
    """The most poles that are the roots of ``sᵏ``, to the rounding of its coefficients."""
    unsorted = np.linalg.eigvals(M).astype(complex) / rate[:, None]
    poles = np.take_along_axis(unsorted, np.abs(unsorted).argsort(1), 1)
    # The roots of a polynomial in z are less exact by their distances from the others.
    faster = np.ones(poles.shape)
    faster[:, :-1] = np.cumprod(abs(poles[:, :0:-1]).clip(None, 1), 1)[:, ::-1]
    error = _ROUNDING / np.maximum(faster**2, _ROUNDING / _SLOWEST if discrete else 1)
    vanish = abs(poles) ** np.arange(1, M.shape[1] + 1).clip(None, _LONGEST_CHAIN) <= error
    for power in range(1, _LONGEST_CHAIN + 1):
        vanish &= abs(np.cumsum(poles**power, 1)) <= error
    return (vanish * np.arange(1, M.shape[1] + 1)).max(1, initial=0)


def _ancestors(M: Floats) -> Bools:
    """Whether state ``i`` is state ``j``, or reads it through any chain of states."""
    reach = (M != 0) | np.eye(M.shape[1], dtype=bool)
    for _ in range(M.shape[1].bit_length()):
        paths = reach.astype(np.float32)
        reach = paths @ paths > 0
    return reach


def _next_integrator(
    M: Floats, terms: Floats, rest: Bools, rate: Floats, owed: Bools
) -> tuple[Bools, Ints, Floats]:
    """The nodes with an integrator among the states `rest`; for those, a pivot and ``w M = 0``.

    `terms` bounds what was added up in each entry, and nodes that are `owed` one are known to have
    it. Each set of states that all read each other is judged alone, since a cascade of slow lags
    is as good as singular to a dense solver.
    """
    n = M.shape[1]
    M = restricted(M, rest, rate)
    reach = _ancestors(restricted(terms, rest, rate))
    together = reach & transposed(reach)
    # An imaginary jitter is not lost in rounding, so that no pivot is zero.
    jitter = 1j * _EPS * np.random.default_rng(0).uniform(-1, 1, (n, n))
    X = np.linalg.inv((M + jitter * terms) * together)
    sizes = abs(X) * together * rest[..., None]
    nearness = sizes * transposed(terms)
    is_singular = (together * nearness.sum(2)[:, None]).sum(2) * _ROUNDING > 1
    split = np.flatnonzero(owed & ~is_singular.any(1))
    nearness[split] = sizes[split]
    is_singular[split, sizes[split].max(2).argmax(1)] = True
    singular = is_singular.any(1)
    M, reach, together, X, nearness, is_singular, rate = (
        array[singular] for array in (M, reach, together, X, nearness, is_singular, rate)
    )
    # Take the set furthest upstream, so that all that feeds it is regular.
    each, first = np.arange(len(M)), np.where(is_singular, reach.sum(2), n + 1).argmin(1)
    block = together[each, first]
    row, pivot = np.divmod((nearness * block[..., None]).reshape(-1, n * n).argmax(1), n)
    w = (X[each, row] / X[each, row, pivot][:, None]).real * block
    w[each, pivot] = 1
    upstream = reach[each, first] & ~block
    fed = transposed(M) @ w[..., None] * upstream[..., None]
    w -= np.linalg.solve(transposed(restricted(M, upstream, rate)), fed)[..., 0]
    return singular, pivot, w


def _settled(M: Floats, found: Bools, rate: Floats) -> Floats:
    """The share ``Z q`` of the other states that follows the integrators ``q``.

    ``M_rr Z − Z M_qq = −M_rq``, and its series ends because ``M_qq`` is nilpotent.
    """
    share = np.zeros_like(M)
    coupling = M * (~found[..., None] & found[:, None])
    at = np.flatnonzero(coupling.any((1, 2)))
    others, chain = restricted(M[at], ~found[at], rate[at]), M[at] * found[at][..., None]
    term, reach = -coupling[at], _ancestors(M[at])
    while term.any():
        term = np.linalg.solve(others, term) * reach
        share[at] += term
        term = term @ chain
    return share
