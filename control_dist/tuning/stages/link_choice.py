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
from ...optimise.lbfgs_settings import LbfgsSettings
from ...optimise.smoothing import Penalty, smooth_maximum
from ..parametrisations.draft import Draft
from ..parametrisations.metric import PanelMetric
from ..parametrisations.pattern import places_of, stacked_panels
from ..request import TuningRequest
from ..scenarios.plant import SparsePlant
from ..search.multistart import Candidates
from ..search.run import Run
from ..search.search import Search
from ..search.settings import SETTINGS
from ..search.stabilisation import discounted
from ..search.structure import Structure
from ..start.messages import connected

# Links are added in so many batches, or in half as many to a problem that is not small.
_BATCHES = 8
# A problem is small below this size.
_SMALL = 20_000
# Where a small one gets one link at a time, so many of the most promising are tried.
_TRIED = 3


def is_choosing(request: TuningRequest) -> bool:
    """Whether there are more links than may be used."""
    return request.max_links is not None and request.max_links < len(request.links.width)


def with_chosen_links(search: Search, draft: Draft, is_new: bool) -> Run | None:
    """The run from the draft with the best links that are found."""
    request, most = search.request, search.request.max_links or 0
    small = draft.nodes.matrix.nnz + (2 * draft.nodes.totals["x"]) ** 2 < _SMALL
    runs = []
    if not (small or is_new or request.groups):
        # Gradients do not show what a batch can do together, so the obvious choice is tried too.
        obvious = strongest_links(search.drafts.plants[0], request.links, most)
        if obvious:
            part = search.share(SETTINGS.time_share)
            runs.append(part.best("strongest links", Candidates(part.widened([draft], [obvious]))))
    runs.append(_in_batches(search, draft, is_new, small))
    return min(filter(None, runs), key=lambda run: run.rank, default=None)


def _in_batches(search: Search, draft: Draft, is_new: bool, small: bool) -> Run | None:
    """Add the most promising links, tune, and so on."""
    request, links, present = search.request, search.request.links, draft.nodes.links
    kept = links.lookup(present.receiver, present.sender)[1]
    own = Links(links.count, present.receiver, present.sender, kept)
    most, best = request.max_links or 0, None
    if is_new:
        starts = search.widened([draft], [own])
        best = search.best("its own links", Candidates(starts), rough=len(own.width) < most)
        draft = best.best.draft if best else draft
    # A group's nodes hear a new link at once, so those all come together.
    batch = math.ceil(most / (1 if request.groups else _BATCHES if small else _BATCHES // 2))
    while len(own.width) < most and not search.budget.spent():
        ranked, room = ranked_links(search, draft, links), most - len(own.width)
        size = min(batch, room, len(ranked))
        if not size:
            break
        choices = ranked[:_TRIED, None] if size == 1 and small else [ranked[:size]]
        options = [joined(own, links, chosen) for chosen in choices]
        part, name = search.share(size / room), f"{len(own.width) + size} links"
        run = part.best(name, Candidates(part.widened([draft], options)), rough=size < room)
        draft = run.best.draft if run else search.drafts.widened(draft, options[0])[0]
        own = draft.nodes.links
        best = run or best
    return best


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


def ranked_links(search: Search, draft: Draft, candidates: Links) -> Ints:
    """The `candidates` that the draft lacks, the most promising first."""
    drafts, random = search.drafts, search.request.random
    # A noisy sensor in continuous time can be sent only through the state that its link brings.
    own, links = drafts.widened(draft, candidates)[0].nodes.own, draft.nodes.links
    reads = (own["x"] + own["d"])[candidates.sender]
    lacking = links.lookup(candidates.receiver, candidates.sender)[1] == 0
    probes = joined(links, candidates, absent := np.flatnonzero(lacking & (reads > 0)), reads)
    wide, new = drafts.widened(draft, probes)
    intact = replace(search.active, survive=None, barrier=0.0)
    structure = Structure(intact, replace(wide, group=None), search.resources)
    form, nodes, x = structure.parametrisation, wide.nodes, structure.parametrisation.vector(wide)
    rows, columns = form.pattern.rows, form.pattern.columns
    carried, read = np.full(nodes.matrix.shape[0], -1), np.full(nodes.matrix.shape[1], -2)
    carried[nodes.rows("o")] = ranges(0, probes.width)[inverse(probes.route)]
    read[nodes.columns("xd")] = nodes.axis("xd").local
    free = connected(form.pattern, form.free(x), new, intact.rate, random)
    sends = np.isin(rows, new) & (carried[rows] >= 0)
    x = form.with_free(x, np.where(sends, carried[rows] == read[columns], free))

    for stabilising in False, True:
        problem, centred = structure.problem(x, stabilising)
        if stabilising:
            problem = discounted(problem, centred, math.inf, random)[0]
        at = problem.sampled_at(centred, random)
        if at:
            break
    moments = at and problem.moments(at, random)
    if not (at and moments):
        return absent
    weights = smooth_maximum(at.soft, LbfgsSettings.widest)[1]
    prices = Penalty(LbfgsSettings.penalty_width)(at.hard + LbfgsSettings.penalty_width)[1]
    gradient = at.gradient(np.append(weights, prices))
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
    slopes = sp.csr_array((form.free(gradient), (rows, columns)), nodes.matrix.shape)
    gains = slopes[places] * PanelMetric(nodes, panels, moments)(slopes[places])
    promises = np.bincount(
        owners(probes.width)[places[1] - nodes.totals["x"]], gains, len(probes.width)
    )
    return absent[np.argsort(-promises[np.searchsorted(probes.s_start, starts)], kind="stable")]
