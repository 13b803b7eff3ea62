"""Giving a controller other states and links. New ones at first change nothing that it does."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...controllers.fixed import FixedStates
from ...linalg.ragged import Bools, Floats, Ints, offsets, ranges
from ...network.nodes import Links
from ..parametrisations.draft import Draft
from ..parametrisations.pattern import Pattern


def resized(draft: Draft, order: Ints, links: Links) -> tuple[Draft, Ints]:
    """The draft with these states and links, and the rows of those that are new and unconnected."""
    nodes, fixed = draft.nodes, draft.fixed
    shape = replace(nodes, own=nodes.own | {"x": order}, links=links)
    starts, widths = links.lookup(nodes.links.receiver, nodes.links.sender)
    common, widths = np.minimum(nodes.own["x"], order), np.minimum(widths, nodes.links.width)
    x, new_x = (ranges(offsets(counts)[:-1], common) for counts in (nodes.own["x"], order))
    s, new_s = ranges(nodes.links.s_start, widths), ranges(starts, widths)
    (rows, columns), (new_rows, new_columns) = (
        (
            np.concatenate([states, each.rows("o")[each.links.route[heard]], each.rows("z")]),
            np.concatenate([states, each.columns("s")[heard], each.columns("d")]),
        )
        for each, states, heard in ((nodes, x, s), (shape, new_x, new_s))
    )
    entries, size = (
        nodes.matrix[rows][:, columns].tocoo(),
        (shape.axis(k).length for k in ("xoz", "xsd")),
    )
    matrix = sp.csr_array(
        (entries.data, (new_rows[entries.row], new_columns[entries.col])), tuple(size)
    )
    sizes = np.full(order.sum(), draft.message_size)
    sizes[new_x], kept = draft.sizes[x], np.isin(fixed.integrators, x)
    integrators = new_x[np.searchsorted(x, fixed.integrators[kept])]
    fixed = FixedStates(0, integrators, fixed.weights[kept])
    draft = replace(draft, nodes=replace(shape, matrix=matrix), sizes=sizes, fixed=fixed)
    return draft, np.setdiff1d(np.arange(matrix.shape[0]), new_rows)


def idle_messages(draft: Draft) -> Ints:
    """The rows of the messages that carry nothing, and that nobody listens to."""
    nodes = draft.nodes
    rows = nodes.rows("o")[nodes.links.route]
    sizes = abs(nodes.matrix)
    return rows[(sizes.sum(1)[rows] == 0) & (sizes.sum(0)[nodes.columns("s")] == 0)]


def silenced(draft: Draft, off: Bools) -> Draft:
    """The draft in which these nodes have no states and no links, give zero, and stay so."""
    links = draft.nodes.links
    widths = links.width * ~(off[links.receiver] | off[links.sender])
    links = Links(links.count, links.receiver, links.sender, widths)
    draft = resized(draft, draft.nodes.own["x"] * ~off, links)[0]
    matrix = sp.diags_array(1.0 * ~off[draft.nodes.axis("xoz").owner]) @ draft.nodes.matrix
    kept = off if draft.kept is None else draft.kept | off
    return replace(draft, nodes=replace(draft.nodes, matrix=sp.csr_array(matrix)), kept=kept)


def connected(
    pattern: Pattern, entries: Floats, new: Ints, rate: float, random: np.random.Generator
) -> Floats:
    """Entries with which the `new` rows, of messages and of states, carry random mixtures.

    Old states and the controls ignore both, so the cost stays the same. With zeros instead, its
    gradient would be zero too. Each mixture's weights add up to less than one, so the new states
    are stable however they are linked.
    """
    nodes, rows, columns = pattern.nodes, pattern.rows, pattern.columns
    is_new, sends = np.isin(rows, new), rows >= nodes.totals["x"]
    own_pole = is_new & ~sends & (rows == columns)
    weights = random.normal(size=len(rows)) * (mixed := is_new & ~own_pole)
    weights /= np.maximum(np.bincount(rows, abs(weights)), 1e-300)[rows]
    rates = np.minimum(
        rate * random.uniform(0.5, 2, nodes.matrix.shape[0]), 1 if nodes.discrete else np.inf
    )[rows]
    entries = np.where(mixed, weights * np.where(sends, 1, 0.9 * rates), entries)
    return np.where(own_pole, nodes.discrete - rates, entries)
