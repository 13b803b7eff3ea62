"""The failures that `survive` promises, and what each leaves of a controller.

A link that is down repeats its last message. A constant changes no pole and no norm, so here the
link is simply gone. A controller that is off has no states, no links, and zero for its `u`.
"""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import control as ct
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from ..linalg.ragged import Bools, Ints, inverse, offsets, owners, ranges, tally
from ..network.conversion import sparse_parts
from ..network.network import network_from
from ..network.nodes import Links
from ..network.parts import Names, Parts, describe_node
from .derivative import differentiates
from .fixed import FixedStates


class Failure(NamedTuple):
    """The `links` that are down, each as ``(receiver, sender)``, and the `nodes` that are off."""

    links: tuple[tuple[int, int], ...] = ()
    nodes: tuple[int, ...] = ()


def checked_survive(survive: Any) -> str:
    """`survive`, if it names a kind of failure."""
    if not isinstance(survive, str) or survive not in ("links", "nodes"):
        raise ValueError(f"survive must be 'links' or 'nodes', not {survive!r}")
    return survive


def all_links_down(K: Parts) -> Failure:
    """The loss of every link."""
    links = K.nodes.links
    return Failure(tuple(zip(links.receiver.tolist(), links.sender.tolist(), strict=True)))


def promised_failures(K: Parts, survive: str) -> list[Failure]:
    """All links down, each link, both links between two nodes, and with 'nodes' each node off.

    None comes twice. The first is there even if `K` has no links, and is then the intact loop.
    """
    everything = all_links_down(K)
    present = set(everything.links)
    failures = [everything, *(Failure((link,)) for link in everything.links)]
    failures += [
        Failure(((i, j), (j, i))) for i, j in everything.links if i < j and (j, i) in present
    ]
    if checked_survive(survive) == "nodes":
        failures += [Failure(nodes=(node,)) for node in range(len(K.nodes))]
    return list(dict.fromkeys(failures))


def within(failure: Failure, K: Parts) -> Failure:
    """The failure of those of its links and nodes that this controller has."""
    present = set(all_links_down(K).links)
    links = tuple(link for link in failure.links if link in present)
    return Failure(links, tuple(node for node in failure.nodes if node < len(K.nodes)))


def describe(failure: Failure, K: Parts) -> str:
    """The failure in words, such as "link from node 2 to node 3 down"."""
    links, words = failure.links, []
    if len(links) == len(K.nodes.links.width) and (links or not failure.nodes):
        words.append("all links down")
    elif len(links) == 2 and links[0] == links[1][::-1]:
        words.append(f"links between {' and '.join(map(K.describe, links[0]))} down")
    else:
        words += [f"link from {K.describe(j)} to {K.describe(i)} down" for i, j in links]
    return ", ".join(words + [f"controller of {K.describe(node)} off" for node in failure.nodes])


def read_failure(K: Parts, links: Any, nodes: Any) -> Failure:
    """The failure that a user means, with nodes by index or by name."""
    count, pairs = len(K.nodes), []
    index = {name: node for node, name in enumerate(K.names or ()) if name}
    links = _several(links)
    if len(links) == 2 and all(isinstance(end, str | Integral) for end in links):
        links = [links]
    for link in links:
        if len(ends := _several(link)) != 2:
            raise ValueError(f"links must hold pairs (receiver, sender), not {link!r}")
        receiver, sender = (_node(end, index, count, f"the link {link!r}") for end in ends)
        pairs.append((receiver, sender))
    present = set(all_links_down(K).links)
    for pair in pairs:
        if pair not in present:
            raise _no_link(pair, pair[::-1] in present, K.names)
    off = [_node(node, index, count, "nodes") for node in _several(nodes)]
    return Failure(tuple(dict.fromkeys(pairs)), tuple(dict.fromkeys(off)))


def _several(items: Any) -> list[Any]:
    if items is None:
        return []
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def _node(key: Any, index: dict[str, int], count: int, where: str) -> int:
    if isinstance(key, str) and key in index:
        return index[key]
    if isinstance(key, Integral) and not isinstance(key, bool):
        key = int(key)
        if 0 <= key < count:
            return key
    raise ValueError(
        f"{where} names node {key!r}, which the controller does not have; give an index from 0 to "
        f"{count - 1}" + bool(index) * ", or a node's name"
    )


def _no_link(pair: tuple[int, int], reversed_exists: bool, names: Names) -> ValueError:
    receiver, sender = (describe_node(end, names) for end in pair)
    return ValueError(
        f"the controller has no link {pair}, to {receiver} from {sender}; a link is (receiver, "
        "sender), and a nonzero entry of K.widths" + reversed_exists * f", such as {pair[::-1]}"
    )


def link_numbers(links: Links, pairs: Ints) -> Ints:
    """The position among `links` of each row ``(receiver, sender)``, which must be one of them."""
    keys = links.receiver * links.count + links.sender
    return np.searchsorted(keys, pairs[:, 0] * links.count + pairs[:, 1])


def failed_parts(K: Parts, failure: Failure) -> Parts:
    """The controller under a failure. States that held a lost message stay, and are zero."""
    return failed(K, FixedStates(), failure)[0]


def failed(K: Parts, fixed: FixedStates, failure: Failure) -> tuple[Parts, FixedStates]:
    """The controller under a failure, with the delays and integrators that are left."""
    nodes, links = K.nodes, K.nodes.links
    on = np.ones(len(nodes), bool)
    on[list(failure.nodes)] = False
    up = on[links.receiver] & on[links.sender]
    up[link_numbers(links, np.array(failure.links, np.int64).reshape(-1, 2))] = False
    s, owner = np.repeat(up, links.width), owners(nodes.own["x"])
    x = on[owner] & ~_waiting_on(~up, links, fixed, nodes.own["x"])

    outputs = on[nodes.axis("zy").owner]
    rows = np.concatenate([x, s[inverse(links.route)], np.ones(len(outputs), bool)])
    columns = np.concatenate([x, s, np.ones(nodes.axis("du").length, bool)])
    silent = nodes.rescaled(np.append(np.ones(len(x) + len(s)), outputs), np.ones(len(columns)))
    matrix = silent.matrix[np.flatnonzero(rows)][:, np.flatnonzero(columns)]
    matrix.eliminate_zeros()
    left = Links(len(nodes), links.receiver[up], links.sender[up], links.width[up])
    own = nodes.own | {"x": tally(owner[x], len(nodes))}
    parts = replace(K, nodes=replace(nodes, matrix=matrix, own=own, links=left))

    place, public, integrating = np.cumsum(x) - 1, x[K.order["x"]], x[fixed.integrators]
    if not x.all():
        labels = tuple(word for word, kept in zip(K.words("x"), public, strict=True) if kept)
        order = place[K.order["x"][public]]
        parts = replace(parts, labels=K.labels | {"x": labels}, order=K.order | {"x": order})
    delay = fixed.delays(links)[up] if np.ndim(fixed.delay) else fixed.delay
    return parts, FixedStates(
        delay, place[fixed.integrators[integrating]], fixed.weights[integrating]
    )


def _waiting_on(chosen: Bools, links: Links, fixed: FixedStates, counts: Ints) -> Bools:
    """Which states hold messages of the `chosen` links, in the layout of `FixedStates`."""
    link, waiting = owners(links.width), fixed.waiting(links)
    delays = fixed.delays(links)[link]
    link, age = link[owners(delays)], ranges(0, delays)
    holds = np.zeros(counts.sum(), bool)
    by_place = np.lexsort((age, links.receiver[link]))
    holds[ranges(offsets(counts)[1:] - waiting, waiting)] = chosen[link[by_place]]
    return holds


def in_manual(K: ct.LTI, controls: Ints) -> ct.LTI:
    """The controller with these outputs held at zero, without the states that serve no other."""
    if differentiates(K):
        numerators, denominators = K.num_array.copy(), K.den_array.copy()
        for place in np.ndindex(K.noutputs, K.ninputs):
            if place[0] in controls:
                numerators[place], denominators[place] = np.zeros(1), np.ones(1)
        return ct.tf(numerators, denominators, K.dt)

    parts = sparse_parts(K)
    nodes, n = parts.nodes, parts.nodes.totals["x"]
    height, width = nodes.matrix.shape
    outputs = nodes.rows("zy")[parts.positions("zy")]
    live = np.ones(height)
    live[outputs[controls]] = 0
    matrix = sp.csr_array(sp.diags_array(live) @ nodes.matrix)

    # A vertex stands for each state and each message, and points to those that drive it.
    inner = np.append(np.arange(n), n + nodes.links.route)
    drivers = matrix[inner][:, : len(inner)] != 0
    read = np.unique(matrix[outputs][:, : len(inner)].nonzero()[1])
    serving = np.zeros(n, bool)
    if len(read):
        serving = np.isfinite(dijkstra(drivers, indices=read, unweighted=True, min_only=True)[:n])

    kept = np.flatnonzero(serving)
    matrix = matrix[np.r_[kept, n:height]][:, np.r_[kept, n:width]]
    own = nodes.own | {"x": tally(owners(nodes.own["x"])[kept], len(nodes))}
    public = np.flatnonzero(serving[parts.order["x"]])
    words = parts.words("x")
    left = replace(
        parts,
        nodes=replace(nodes, matrix=matrix, own=own),
        labels=parts.labels | {"x": tuple(words[k] for k in public)},
        order=parts.order | {"x": np.searchsorted(kept, parts.order["x"][public])},
    )
    return network_from(left)
