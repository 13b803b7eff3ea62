"""The nodes whose controllers a search must leave as they are."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Bools, Ints
from ...network.nodes import Links, Nodes
from ...network.parts import Parts
from ...network.reading.labelled import chosen_positions, node_words


def read_kept(parts: Parts, nodes: Any, start: Any) -> Bools:
    """All nodes but these, or none if `nodes` is None."""
    count = len(parts.nodes)
    if nodes is None:
        return np.zeros(count, bool)
    if start is None:
        raise ValueError(
            "nodes needs a start, whose other nodes keep their controllers; give start=K, or "
            "leave nodes out"
        )
    tuned = chosen_positions(nodes, node_words(parts.names, count), "nodes", "node")
    return ~np.isin(np.arange(count), tuned)


def links_of(links: Links, kept: Bools) -> Bools:
    """The links that have a kept node at either end."""
    return kept[links.receiver] | kept[links.sender]


def with_kept_links(links: Links, given: Links, kept: Bools) -> Links:
    """The links that the kept nodes have in `given`, and these `links` among the others."""
    if not kept.any():
        return links
    free, fixed = ~links_of(links, kept), links_of(given, kept)
    return Links(
        links.count,
        np.append(links.receiver[free], given.receiver[fixed]),
        np.append(links.sender[free], given.sender[fixed]),
        np.append(links.width[free], given.width[fixed]),
    )


def require_kept_links(parts: Parts, given: Links, kept: Bools, wrong: Bools, what: str) -> None:
    """Raise ValueError if the argument `what` is `wrong` for a link that a kept node has."""
    wrong = wrong & links_of(given, kept)
    if wrong.any():
        receiver, sender = given.receiver[wrong.argmax()], given.sender[wrong.argmax()]
        node = receiver if kept[receiver] else sender
        raise ValueError(
            f"{what} would change the link to {parts.describe(receiver)} from "
            f"{parts.describe(sender)}, but {parts.describe(node)} keeps its controller; add it to "
            f"nodes, or leave {what} as start has it"
        )


def with_rows_of(nodes: Nodes, original: Nodes, kept: Bools) -> Nodes:
    """The nodes, of which the kept ones have their `original` matrices. Both have one shape."""
    if not kept.any():
        return nodes
    rows = kept[nodes.axis("xoz").owner]
    new, old = sp.diags_array(1.0 * ~rows), sp.diags_array(1.0 * rows)
    return replace(nodes, matrix=sp.csr_array(new @ nodes.matrix + old @ original.matrix))


def kept_apart(group: Ints, kept: Bools) -> Ints:
    """The groups, numbered anew, with each kept node in one of its own."""
    apart = np.where(kept, len(group) + np.arange(len(group)), group)
    return np.unique(apart, return_inverse=True)[1]


def labels_apart(tuned: Sequence[str], given: Sequence[str], kept: Bools) -> tuple[str, ...]:
    """The `given` label of each kept node, and for the others labels that differ from those."""
    taken = set(compress(given, kept))
    suffix = ""
    while any(label + suffix in taken for label in compress(tuned, ~kept)):
        suffix += "_tuned"
    each = zip(tuned, given, kept, strict=True)
    return tuple(old if is_kept else new + suffix for new, old, is_kept in each)
