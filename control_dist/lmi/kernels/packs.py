"""Blocks of the same structure, laid side by side so that one instruction serves eight of them.

A pack stores entry (i, j) of all its blocks together, in lanes. Spare lanes repeat the first block,
and take no part in any result. Blocks for which that would waste too much go singly, through the
same kernels with one lane.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Floats, Ints, Sparse, offsets, owners, ranges
from ...linalg.simd.lanes import LANES
from ..problem import Problem

# Spare lanes may add this share of all entries, and this many more. Beyond the size, a pack
# outgrows the cache, and a single block has rows long enough to fill the vector registers.
_SPARE_SHARE, _SPARE_ENTRIES = 0.25, 1_000_000
_LARGEST_SPARE = 64


class Packs(NamedTuple):
    """The arrays of a `Problem`, by pack and not by block."""

    lanes: int
    sizes: Ints
    starts: Ints
    vector_start: Ints
    pointer: Ints  # `pointer`, `column` and `value` are the vectors, on all lanes' joint pattern
    column: Ints
    value: Floats
    term_start: Ints
    first: Ints
    second: Ints
    unknown: Ints  # counted within the block, and ascending
    weight: Floats


class Terms(NamedTuple):
    """A problem's terms, with those of one unknown and one block next to each other."""

    order: Ints
    unknown: Ints  # counted within the block
    variable: Ints  # of each block's unknowns in turn
    variable_start: Ints


def grouped_terms(problem: Problem) -> Terms:
    """Unknowns are counted as they first occur, which is alike in blocks of like structure."""
    keys = problem.term_block * len(problem.cost) + problem.variable
    by_key = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[by_key], prepend=-1))
    sequence = np.argsort(by_key[starts], kind="stable")
    counts = np.diff(starts, append=len(keys))[sequence]
    leading = by_key[starts[sequence]]
    unknowns = np.bincount(problem.term_block[leading], minlength=len(problem.sizes))
    return Terms(
        by_key[ranges(starts[sequence], counts)],
        np.repeat(ranges(0, unknowns), counts),
        problem.variable[leading],
        offsets(unknowns),
    )


def _fingerprints(problem: Problem, terms: Terms) -> Ints:
    """Equal for blocks of one structure, and otherwise with a chance near 2⁻⁶⁰."""
    counts = np.diff(problem.term_start)
    draws = np.random.default_rng(0).integers(-(2**63), 2**63, (4, counts.max() + 1))
    place = ranges(0, counts)
    codes = draws[0][place] * problem.first[terms.order] + draws[1][place] * terms.unknown
    codes += draws[2][place] * problem.second[terms.order]
    sums = np.diff(offsets(codes)[problem.term_start])
    return sums + draws[3][counts] + draws[0, -1] * problem.sizes


def members_of_packs(problem: Problem, terms: Terms, rank: Ints) -> list[Ints]:
    """The blocks in each pack, and those that go singly, as tables. −1 marks a spare lane.

    Blocks of nearby `rank` go together, and both tables are in the order of rank.
    """
    by_rank = np.argsort(rank, kind="stable")
    keys = _fingerprints(problem, terms), np.diff(problem.vector_start)
    order = by_rank[np.lexsort([key[by_rank] for key in keys])]
    changes = np.diff(np.array(keys)[:, order]).any(0)
    counts = np.diff(np.flatnonzero(np.r_[True, changes, True]))
    lane = ranges(0, counts) % LANES
    table = np.full(((lane == 0).sum(), LANES), -1)
    table[np.cumsum(lane == 0) - 1, lane] = order

    sizes = problem.sizes[table[:, 0]]
    spare = (table < 0).sum(1) * sizes**2
    cheapest = np.argsort(spare, kind="stable")
    packed = np.empty(len(table), bool)
    allowed = _SPARE_SHARE * problem.starts[-1] + _SPARE_ENTRIES
    packed[cheapest] = np.cumsum(spare[cheapest]) <= allowed
    packed &= (sizes <= _LARGEST_SPARE) | (spare == 0)
    packs, single = table[packed], table[~packed]
    single = single[single >= 0][:, None]
    return [part[np.argsort(rank[part[:, 0]], kind="stable")] for part in (packs, single)]


def filled(members: Ints) -> Ints:
    """`members` with the pack's first block in each spare lane."""
    return np.where(members < 0, members[:, :1], members)


def in_lanes(numbers: Floats, lanes: int) -> Floats:
    """Flat numbers in the shape by which a kernel knows its lanes."""
    return numbers.reshape(-1, lanes) if lanes > 1 else numbers.ravel()


def lay_out(problem: Problem, terms: Terms, members: Ints) -> tuple[Packs, Sparse]:
    """The packs with these `members`, and the map from y to the factor of each of their terms."""
    lanes, blocks, leader = members.shape[1], filled(members), members[:, 0]
    sizes, counts = problem.sizes[leader], np.diff(problem.term_start)[leader]
    pack = owners(counts)
    places = problem.term_start[blocks][pack] + ranges(0, counts)[:, None]
    term, live = terms.order[places], (members >= 0)[pack]
    weight = problem.weight[term] * live
    factors = sp.csr_array(
        (weight.ravel(), problem.variable[term].ravel(), np.arange(term.size + 1)),
        (term.size, len(problem.cost)),
    )

    heights = np.diff(problem.vector_start)[leader]
    rows = problem.vector_start[blocks][owners(heights)] + ranges(0, heights)[:, None]
    vectors, row_start = problem.vectors[rows.ravel()], offsets(np.repeat(sizes, heights))
    vectors.sum_duplicates()
    row, lane = np.divmod(owners(np.diff(vectors.indptr)), lanes)
    cell, present = row_start[row] + vectors.indices, np.zeros(row_start[-1], bool)
    present[cell] = True
    before, cells = offsets(present), np.flatnonzero(present)
    pointer, value = before[row_start], np.zeros((len(cells), lanes))
    value[before[cell], lane] = vectors.data
    packs = Packs(
        lanes,
        sizes,
        offsets(sizes**2),
        offsets(heights),
        pointer,
        cells - np.repeat(row_start[:-1], np.diff(pointer)),
        in_lanes(value, lanes),
        offsets(counts),
        problem.first[term[:, 0]],
        problem.second[term[:, 0]],
        terms.unknown[places[:, 0]],
        in_lanes(weight, lanes),
    )
    return packs, factors
