"""Giving a controller more states and links, which at first change nothing that it does."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Floats, Ints, offsets, ranges
from ...network.nodes import Links
from ..parametrisations.draft import Draft
from ..parametrisations.pattern import Pattern


def widened(draft: Draft, order: Ints, links: Links) -> tuple[Draft, Ints]:
    """Controllers without links, with these states and links unconnected; and the new states."""
    nodes = draft.nodes
    wide = replace(nodes, own=nodes.own | {"x": order}, links=links)
    old = ranges(offsets(order)[:-1], nodes.own["x"])
    rows, columns = np.append(old, wide.rows("z")), np.append(old, wide.columns("d"))
    entries, shape = nodes.matrix.tocoo(), (wide.axis("xoz").length, wide.axis("xsd").length)
    matrix = sp.csr_array((entries.data, (rows[entries.row], columns[entries.col])), shape)
    sizes = np.full(order.sum(), draft.message_size)
    sizes[old] = draft.sizes
    fixed = draft.fixed.moved(nodes.own["x"], order)
    draft = replace(draft, nodes=replace(wide, matrix=matrix), sizes=sizes, fixed=fixed)
    return draft, np.setdiff1d(np.arange(order.sum()), old)


def connected(
    pattern: Pattern, entries: Floats, new: Ints, rate: float, random: np.random.Generator
) -> Floats:
    """Entries with which messages carry random mixtures, and the `new` states filter them.

    Old states and the controls ignore both, so the cost stays the same. With zeros instead, its
    gradient would be zero too. Each mixture's weights add up to less than one, so the new states
    are stable however they are linked.
    """
    nodes, rows, columns = pattern.nodes, pattern.rows, pattern.columns
    is_new, sends = np.isin(rows, new), np.isin(rows, nodes.rows("o"))
    mixed = sends | is_new & (rows != columns)
    weights = random.normal(size=len(rows)) * mixed
    weights /= np.maximum(np.bincount(rows, abs(weights)), 1e-300)[rows]
    rates = np.minimum(
        rate * random.uniform(0.5, 2, nodes.matrix.shape[0]), 1 if nodes.discrete else np.inf
    )[rows]
    entries = np.where(mixed, weights * np.where(sends, 1, 0.9 * rates), entries)
    return np.where(is_new & (rows == columns), nodes.discrete - rates, entries)
