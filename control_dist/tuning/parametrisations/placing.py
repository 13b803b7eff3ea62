"""Reading `blocks`: which block stands at each node, and the links of those that send messages."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...linalg.ragged import Bools, Floats, Ints, inverse, offsets
from ...network.nodes import Links
from ...network.parts import Parts
from ...network.reading.graphs import real_array
from ...network.reading.labelled import in_node_order, in_order, node_words
from ...network.tracking import measured_set_points
from ..blocks.block import Block, Site
from ..blocks.fixed import as_block


def read_blocks(parts: Parts, blocks: Any) -> tuple[list[Block], Ints, Floats]:
    """The distinct blocks at their sites, which of them each node has or −1, and its share."""
    count = len(parts.nodes)
    which = np.full(count, -1)
    share = np.ones(count)
    if blocks is None:
        return [], which, share
    each = _each_block(parts, blocks)
    sites = _sites(parts)
    known: dict[int, tuple[int, Floats]] = {}
    keys: dict[Any, int] = {}
    kinds: dict[tuple[int, Site], int] = {}
    for node, block in enumerate(each):
        if block is None:
            continue
        if id(block) not in known:
            known[id(block)] = keys.setdefault(block._key, len(keys)), _shares(parts, block)
        key, shares = known[id(block)]
        which[node] = kinds.setdefault((key, sites[node]), len(kinds))
        share[node] = shares[node]
    wrong = ~(np.isfinite(share) & (share > 0))
    if wrong.any():
        node = int(wrong.argmax())
        raise ValueError(
            f"share is {share[node]:g} at {parts.describe(node)}, but must be positive; give a "
            "node that takes no part no Consensus block"
        )

    placed = []
    numbers, firsts, inverses = np.unique(which, return_index=True, return_inverse=True)
    means = np.bincount(inverses, share) / np.bincount(inverses)
    for node, mean in zip(firsts[numbers >= 0].tolist(), means[numbers >= 0], strict=True):
        block = each[node]
        assert block is not None
        try:
            if not (sites[node].ncon and sites[node].nmeas):
                raise ValueError("a block needs a control and a measurement; give it None")
            placed.append(block._at(sites[node]._replace(share=mean)))
        except ValueError as error:
            raise ValueError(f"{block} at {parts.describe(node)}: {error}") from error.__cause__
    return placed, which, share


def _each_block(parts: Parts, blocks: Any) -> list[Block | None]:
    own = parts.nodes.own
    count = len(parts.nodes)
    if one := as_block(blocks):  # a node without a sensor or an actuator has no place for one
        return [one if fits else None for fits in (own["u"] * own["y"]).tolist()]
    words = node_words(parts.names, count)
    each = in_order(blocks, words, "blocks", "node", ...) if isinstance(blocks, Mapping) else blocks
    each = in_node_order(each, parts.names, count, "blocks")
    if isinstance(each, str) or not isinstance(each, Sequence | np.ndarray):
        raise TypeError(
            f"blocks must be a block such as cd.blocks.PID(), or a list or dict, not {blocks!r}"
        )
    if len(each) != count:
        raise ValueError(f"blocks has {len(each)} items, but needs one for each of {count} nodes")
    found = [as_block(given) for given in each]
    for node, given in enumerate(each):
        if found[node] is None and given is not None and given is not ...:
            raise TypeError(
                f"blocks has {given!r} for {parts.describe(node)}; give a block of cd.blocks, a "
                "linear system, or None to leave the node free"
            )
    return found


def _shares(parts: Parts, block: Block) -> Floats:
    count = len(parts.nodes)
    given = block._share
    if isinstance(given, Mapping):  # the nodes that it leaves out may have other blocks
        given = in_order(given, node_words(parts.names, count), "share", "node", np.nan)
    shares = real_array(in_node_order(given, parts.names, count, "share"), "share")
    if shares.shape not in ((), (count,)):
        raise ValueError(
            f"share must be one number, or one for each of the {count} nodes; its shape is "
            f"{shares.shape}"
        )
    return np.broadcast_to(shares, count)


def _sites(parts: Parts) -> list[Site]:
    own = parts.nodes.own
    period = float(parts.dt or 1) * parts.nodes.discrete
    errors, set_points = measured_set_points(parts)
    # For each measurement in the order of the nodes, where its set-point lies.
    partner = np.full(parts.nodes.totals["y"], -1)
    partner[parts.order["y"][errors]] = parts.order["y"][set_points]
    is_set_point = np.isin(inverse(parts.order["y"]), set_points).tolist()
    sites = []
    for first, ncon, nmeas in zip(
        offsets(own["y"]).tolist(), own["u"].tolist(), own["y"].tolist(), strict=False
    ):
        others = tuple(k for k in range(nmeas) if not is_set_point[first + k])
        theirs = tuple(int(partner[first + k]) - first for k in others)
        complete = all(0 <= k < nmeas for k in theirs)
        sites.append(Site(ncon, nmeas, others or tuple(range(nmeas)), theirs * complete, period))
    return sites


def of_nodes(blocks: Sequence[Block], which: Ints, trait: str) -> Ints:
    """A whole number that each node's block has, or 0 where there is none."""
    return np.array([*(getattr(block, trait) for block in blocks), 0], np.int64)[which]


def with_block_widths(parts: Parts, links: Links, width: Ints, kept: Bools, given: bool) -> Links:
    """The links, of which those between blocks with messages are as wide as those.

    `width` has that of each node's own message. A link that joins unlike ends is dropped, unless
    the user has `given` it. One to a node that is `kept` is as wide as its other end asks.
    """
    heard = width[links.receiver]
    sent = width[links.sender]
    unlike = (heard != sent) & ~(kept[links.receiver] | kept[links.sender])
    if given and unlike.any():
        k = unlike.argmax()
        raise ValueError(
            f"links joins {parts.describe(links.sender[k])} to {parts.describe(links.receiver[k])}"
            f", whose blocks have messages of {sent[k]} and {heard[k]} numbers; link a block with "
            "messages only to others like it"
        )
    widths = np.where(heard + sent > 0, np.maximum(heard, sent), links.width) * ~unlike
    return Links(links.count, links.receiver, links.sender, widths)


def require_connected(parts: Parts, links: Links, agreeing: Bools, some_kept: bool = False) -> None:
    """Raise ValueError unless the messages of some node reach all that are `agreeing`."""
    if not agreeing.any():
        return
    part = connected_components(links.matrix(), connection="strong")[1]
    crossing = part[links.receiver] != part[links.sender]
    reached = connected_components(links.matrix(), directed=False)[1]
    is_source = ~np.isin(part, part[links.receiver[crossing]]) & np.isin(reached, reached[agreeing])
    sources = np.flatnonzero(is_source)
    apart = sources[part[sources] != part[sources[0]]]
    if len(apart):
        raise ValueError(
            "Consensus needs a connected graph of links, but no messages join "
            f"{parts.describe(sources[0])} and {parts.describe(apart[0])}, so they could never "
            "agree; give links that connect all its nodes"
            + ", and list a new node's neighbours in nodes too"
            * bool(some_kept)
        )


def with_block_links(links: Links, block_links: Links) -> Links:
    """Both sets of links. Where they join the same nodes, the block's counts."""
    if not len(block_links.width):
        return links
    others = block_links.lookup(links.receiver, links.sender)[1] == 0
    return Links(
        links.count,
        np.append(links.receiver[others], block_links.receiver),
        np.append(links.sender[others], block_links.sender),
        np.append(links.width[others], block_links.width),
    )
