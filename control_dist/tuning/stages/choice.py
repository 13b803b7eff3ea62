"""Which links are worth having.

Let an absent link carry everything that its sender reads. The gradient `G` by the receiver's gains
on that message promises a fall of about ``trace(Gᵀ R⁻¹ G S⁻¹)``, with the metric's `R` and `S`.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Ints, inverse, offsets, owners, ranges
from ...network.nodes import Links
from ..parametrisations.draft import Draft
from ..parametrisations.metric import PanelMetric
from ..parametrisations.pattern import places_of, stacked_panels
from ..problem import TuningProblem
from ..request import TuningRequest
from ..scenarios.plant import SparsePlant
from ..start.drafts import Drafts
from ..start.messages import connected
from .course import Course
from .stabilisation import Start
from .structure import Structure, Task

# Links are added in so many batches, or in the second number to a problem above this size. One at a
# time, so many of the most promising are tried.
_BATCHES, _FEW_BATCHES, _SMALL, _TRIED = 8, 4, 20_000, 3
# The share of a time limit that the most strongly coupled links get.
_OBVIOUS_SHARE = 0.35


def is_choosing(request: TuningRequest) -> bool:
    """Whether there are more links than may be used."""
    return request.max_links is not None and request.max_links < len(request.links.width)


def with_chosen_links(course: Course, draft: Draft, is_new: bool) -> bool:
    """Tune the draft with the best links that are found. False if that gave nothing."""
    request, shortlist, most = course.request, course.shortlist, course.request.max_links or 0
    small = draft.nodes.matrix.nnz + (2 * draft.nodes.totals["x"]) ** 2 < _SMALL
    if small or is_new or request.groups or not most:
        return _in_batches(course, draft, is_new, small)
    # Gradients do not show what a batch can do together, so the obvious choice is tried too.
    obvious, coupled = strongest_links(course.drafts.plants[0], request.links, most), None
    with course.budget.share(_OBVIOUS_SHARE):
        if obvious and course.tuned(course.widened([draft], [obvious])) is not None:
            coupled = shortlist.first
    found, latest = _in_batches(course, draft, is_new, small), shortlist.first
    if coupled and latest and coupled.merit.rank < latest.merit.rank:
        shortlist.add(coupled)
    return found or coupled is not None


def _in_batches(course: Course, draft: Draft, is_new: bool, small: bool) -> bool:
    """Add the most promising links, tune, and so on."""
    request, links, present = course.request, course.request.links, draft.nodes.links
    kept = links.lookup(present.receiver, present.sender)[1]
    own = Links(links.count, present.receiver, present.sender, kept)
    most, tuned = request.max_links or 0, None
    if is_new:
        starts = course.widened([draft], [own], True)
        draft = course.tuned(starts, last=len(own.width) >= most) or draft
    # A group's nodes hear a new link at once, so those all come together.
    batch = math.ceil(most / (1 if request.groups else _BATCHES if small else _FEW_BATCHES))
    while (room := most - len(own.width)) > 0 and not course.budget.spent():
        ranked = ranked_links(course.task, course.drafts, draft, links)
        if not (size := min(batch, room, len(ranked))):
            break
        choices = ranked[:_TRIED, None] if size == 1 and small else [ranked[:size]]
        options = [joined(own, links, chosen) for chosen in choices]
        course.structures.clear()
        with course.budget.share(size / room):
            tuned = course.tuned(course.widened([draft], options), last=size == room)
        draft = tuned or course.drafts.widened(draft, options[0])[0]
        own = draft.nodes.links
    return tuned is not None or (is_new and bool(course.shortlist))


def joined(links: Links, candidates: Links, chosen: Ints, widths: Ints | None = None) -> Links:
    """`links` and some of the `candidates`."""
    more = candidates.receiver, candidates.sender, candidates.width if widths is None else widths
    ends = zip((links.receiver, links.sender, links.width), more, strict=True)
    return Links(links.count, *(np.append(own, added[chosen]) for own, added in ends))


def strongest_links(plant: SparsePlant, candidates: Links, most: int) -> Links | None:
    """The `most` candidates between the nodes that are coupled most, in natural units.

    None if the plant does not single out so many.
    """
    if plant.part("s", "s").nnz:
        return None
    coupling, nodes = plant.without_links().part("x", "xu").tocoo(), plant.owners
    ends = nodes["x"][coupling.row], np.append(nodes["x"], nodes["u"])[coupling.col]
    squares = sp.csr_array((coupling.data**2, ends), (candidates.count,) * 2).sqrt()
    strengths = (squares + squares.T)[candidates.receiver, candidates.sender]
    if np.count_nonzero(strengths) < most:
        return None
    chosen = np.argsort(-strengths, kind="stable")[:most]
    return joined(Links.none(candidates.count), candidates, chosen)


def ranked_links(task: Task, drafts: Drafts, draft: Draft, candidates: Links) -> Ints:
    """The `candidates` that the draft lacks, the most promising first."""
    # A noisy sensor in continuous time can be sent only through the state that its link brings.
    own, links = drafts.widened(draft, candidates)[0].nodes.own, draft.nodes.links
    reads = (own["x"] + own["d"])[candidates.sender]
    lacking = links.lookup(candidates.receiver, candidates.sender)[1] == 0
    probes = joined(links, candidates, absent := np.flatnonzero(lacking & (reads > 0)), reads)
    wide, new = drafts.widened(draft, probes)
    structure = Structure(replace(task, watchlist=None), replace(wide, group=None))
    form, nodes, x = structure.parametrisation, wide.nodes, structure.parametrisation.vector(wide)
    rows, columns = form.pattern.rows, form.pattern.columns
    carried, read = np.full(nodes.matrix.shape[0], -1), np.full(nodes.matrix.shape[1], -2)
    carried[nodes.rows("o")] = ranges(0, probes.width)[inverse(probes.route)]
    read[nodes.columns("xd")] = nodes.axis("xd").local
    free = connected(form.pattern, form.free(x), new, task.rate, task.resources.random)
    sends = np.isin(rows, new) & (carried[rows] >= 0)
    x = form.with_free(x, np.where(sends, carried[rows] == read[columns], free))

    if (descent := structure.descent(x)) is None:
        start = Start(structure, x).lowered()
        for cost in start.energies:
            cost.discount = start.discount
        descent = structure.stabilising_descent(x)
    if descent is None or not isinstance(problem := descent.function, TuningProblem):
        return absent
    if (moments := problem.moments(descent.point)) is None:
        return absent
    starts, widths = probes.lookup(
        receiver := candidates.receiver[absent], candidates.sender[absent]
    )
    writes = nodes.axis("xz")
    tops, heights = offsets(writes.sizes)[receiver], writes.sizes[receiver]
    useful = heights > 0
    runs = tops[useful], heights[useful], nodes.columns("s"), starts[useful], widths[useful]
    panels = stacked_panels(nodes.rows("xz")[writes.by_owner], *runs)
    if not len((places := places_of(panels))[0]):
        return absent
    slopes = sp.csr_array((form.free(descent.point.gradient), (rows, columns)), nodes.matrix.shape)
    gains = slopes[places] * PanelMetric(nodes, panels, moments)(slopes[places])
    promises = np.bincount(
        owners(probes.width)[places[1] - nodes.totals["x"]], gains, len(probes.width)
    )
    return absent[np.argsort(-promises[np.searchsorted(probes.s_start, starts)], kind="stable")]
