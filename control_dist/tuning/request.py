"""The arguments of a search, checked and in one form."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.memory import require_memory
from ..linalg.ragged import Bools, Floats, Groups, Ints, Sparse, inverse, ranges
from ..network.network import Network, parts_of
from ..network.nodes import Links
from ..network.parts import Parts
from ..network.reading.arguments import read_node_counts, read_pairs, read_widths
from ..network.reading.graphs import read_count
from . import arguments
from .blocks.block import Block
from .given import Given, read_start
from .goals.goal import Goal
from .parametrisations.forms import Form
from .parametrisations.placing import of_nodes, read_blocks, require_connected, with_block_widths
from .plants.plant import Plant
from .plants.reading import read_plants, require_known_models
from .plugging.kept import (
    kept_apart,
    labels_apart,
    links_of,
    read_kept,
    require_kept_links,
    with_kept_links,
)
from .plugging.sizes import links_on_each

AUTOMATIC = -1
# The numbers in a message, unless `width` or a start says otherwise.
_USUAL_WIDTH = 2
# A node gets about as many states as its plant has, up to so many.
_USUAL_ORDER = 8
# The least that the descent's history, the metric and the sweeps take. The factors are checked once
# their size is known, and the tape makes do with what is left.
_BYTES_PER_ENTRY, _BYTES_PER_STATE = 1200, 4000


@dataclass(frozen=True, eq=False)
class TuningRequest:
    """`order` is `AUTOMATIC` where none was given, and `integral` is in the public order.

    Node i has ``blocks[which_block[i]]``, or none at −1, and `share` has its share. `deadlines` are
    those of the search and of its check. While `refining`, the `given` controller keeps its shape,
    and is made `loop_free` if that is asked. The nodes that are `kept` stay as it has them.
    Those that are `off` get no controller, so that at most `max_nodes` have one.
    Where the plants differ in their numbers of nodes, `copy_links` has the links on each.
    """

    plants: list[Plant]
    soft: list[Goal]
    hard: list[Goal]
    links: Links
    order: Ints
    delay: int | Sparse
    integral: Floats
    blocks: list[Block]
    which_block: Ints
    share: Floats
    groups: tuple[str, ...] | None
    survive: Any
    max_links: int | None
    allow_drift: bool
    deadlines: tuple[float, float]
    random: np.random.Generator
    progress: bool | None
    kept: Bools
    given: Given | None = None
    starts: int | None = None
    executor: Executor | None = None
    diffusive: bool = False
    max_nodes: int | None = None
    off: Bools | None = None
    copy_links: tuple[Links, ...] = ()
    refining: bool = False
    loop_free: bool = False
    maxiter: int | None = None

    @property
    def network(self) -> Network:
        """That of the first plant, whose nodes and signals the controller gets."""
        return self.plants[0].network

    @property
    def goals(self) -> list[Goal]:
        return [*self.soft, *self.hard]

    @cached_property
    def group(self) -> Ints | None:
        """The number of each node's group."""
        if self.groups is None:
            return None
        group = np.unique(self.groups, return_inverse=True)[1]
        untuned = self.kept if self.off is None else self.kept | self.off
        return kept_apart(group, untuned) if untuned.any() else group

    @property
    def candidates(self) -> Bools:
        """The nodes that are tuned, and would have a loop or a link."""
        own = parts_of(self.network).nodes.own
        return ~self.kept & (own["u"] * own["y"] + self.links.received + self.links.sent > 0)

    @property
    def surplus_nodes(self) -> int:
        """How many of those must go without. A kept node counts if it has a controller."""
        if self.max_nodes is None:
            return 0
        count = np.count_nonzero(self.candidates)
        if self.given:
            nodes = self.given.parts.nodes
            acting = nodes.axis("xoz").owner[nodes.matrix.nonzero()[0]]
            count += np.count_nonzero(self.kept[np.unique(acting)])
        return max(int(count) - self.max_nodes, 0)

    def without_nodes(self, off: Bools) -> "TuningRequest":
        """The request in which these nodes get no controller."""
        links = self.links
        widths = links.width * ~links_of(links, off)
        return replace(
            self,
            links=Links(links.count, links.receiver, links.sender, widths),
            which_block=np.where(off, -1, self.which_block),
            max_nodes=None,
            off=off,
        )

    @property
    def final_groups(self) -> tuple[str, ...] | None:
        """The labels of the result, in which no tuned node is in the group of a kept one."""
        if not self.kept.any():
            return self.groups
        before = self.given.groups if self.given else None
        return labels_apart(self.groups, before, self.kept) if before and self.groups else None

    @property
    def block_width(self) -> Ints:
        """The numbers in the message of each node's block, or 0."""
        return of_nodes(self.blocks, self.which_block, "_width")

    @property
    def block_links(self) -> Links:
        """The links of the blocks with messages, which every draft has."""
        links, width = self.links, self.block_width
        talking = width[links.receiver] + width[links.sender] > 0
        return Links(links.count, links.receiver, links.sender, links.width * talking)

    @property
    def has_free_links(self) -> bool:
        """Whether the search has to find what some link carries."""
        return len(self.links.width) > len(self.block_links.width)

    @property
    def hearing_differences(self) -> Bools | None:
        """The tuned nodes that subtract their own message from each that they hear, if any."""
        may = (self.block_width > 0) | (self.groups is not None)
        agrees = of_nodes(self.blocks, self.which_block, "_agrees") > 0
        chosen = (agrees | (may & self.diffusive)) & ~self.kept
        return chosen if chosen.any() else None

    @property
    def final_diffusive(self) -> tuple[int, ...]:
        """The nodes of the result that hear differences."""
        chosen = self.hearing_differences
        if chosen is None:
            chosen = np.zeros(len(self.kept), bool)
        if self.given and self.given.diffusive is not None:
            chosen = chosen | (self.kept & self.given.diffusive)
        return tuple(np.flatnonzero(chosen).tolist())

    def links_of_copy(self, plant: int) -> Links | None:
        """The links on the plant with this number, unless that has the controller itself."""
        return self.copy_links[plant] if self.copy_links and plant else None

    def with_kept(self, links: Links) -> Links:
        """These links among the nodes that are tuned, and those that the others keep."""
        if self.given is None:
            return links
        return with_kept_links(links, self.given.parts.nodes.links, self.kept)

    def delay_of(self, links: Links) -> int | Ints:
        """The delay of these links: one number if they all have the same."""
        if isinstance(self.delay, int) or not len(links.width):
            return self.delay if isinstance(self.delay, int) else 0
        delays = np.asarray(self.delay[links.receiver, links.sender], np.int64)
        return delays if np.ptp(delays) else int(delays[0])


def read_request(
    net: Any,
    soft: Any,
    hard: Any = (),
    *,
    blocks: Any = None,
    groups: Any = None,
    diffusive: bool = False,
    start: Any = None,
    nodes: Any = None,
    survive: str | bool | None = None,
    max_links: int | None = None,
    max_nodes: int | None = None,
    structure: str | None = None,
    links: Any = None,
    width: Any = None,
    order: Any = None,
    delay: Any = 0,
    integral: Any = None,
    allow_drift: bool = False,
    time_limit: float | None = None,
    seed: Any = 0,
    progress: bool | None = None,
    starts: int | None = None,
    executor: Executor | None = None,
) -> TuningRequest:
    """The request. Raises TypeError or ValueError, naming the argument that is wrong."""
    ends = arguments.read_deadlines(time_limit)
    random = arguments.read_seed(seed)
    plants = read_plants(net, any_size=isinstance(groups, str) and groups == "all")
    models = [plant.network for plant in plants]
    several_sizes = len({model.nnodes for model in models}) > 1
    if several_sizes:
        models = models[:1]
    parts = parts_of(models[0])
    count = len(parts.nodes)
    kept = read_kept(parts, nodes, start)
    soft, hard = arguments.read_goals(soft, "soft"), arguments.read_goals(hard, "hard")
    if not soft and not hard:
        raise ValueError("there is no goal; give soft a goal of cd.goals, such as H2()")
    require_known_models([*soft, *hard], plants)
    if structure is not None and str(structure) not in ["distributed", "decentralized"]:
        raise ValueError(
            f"structure must be 'distributed' or 'decentralized', not {structure!r}; the "
            "centralized optimum comes from h2syn(net, structure='centralized')"
        )
    if structure == "decentralized" and (links is not None or max_links):
        raise ValueError(
            f"{'max_links' if links is None else 'links'} cannot be given with "
            "structure='decentralized', which has no links"
        )
    pairs = arguments.plant_graph(models) if links is None else read_pairs(parts, links, "links")
    given = None
    if start is not None:
        free = ~(kept[pairs[0]] | kept[pairs[1]])
        given = read_start(models[0], start, (pairs[0][free], pairs[1][free]), groups is not None)
    present = given.parts.nodes.links if given else Links.none(count)
    unsaid = structure is None and links is None and max_links is None
    placed, which_block, share = read_blocks(parts, blocks)
    block_width = of_nodes(placed, which_block, "_width") * ~kept
    if unsaid and given and (len(present.width) or not block_width.any()):
        pairs = present.receiver, present.sender
    chosen = Links(count, *pairs, _widths(parts, width, pairs, present))
    chosen = with_block_widths(parts, chosen, block_width, kept, links is not None)
    if structure == "decentralized":
        chosen = Links.none(count)
    elif unsaid and blocks is not None and not kept.any():
        talking = block_width[chosen.receiver] > 0
        chosen = Links(count, chosen.receiver, chosen.sender, chosen.width * talking)
    delay = arguments.read_delay(parts, delay)
    if given and isinstance(delay, int) and not delay:
        delay = _delay_of(given)
    request = TuningRequest(
        plants,
        soft,
        hard,
        chosen,
        np.full(count, AUTOMATIC) if order is None else read_node_counts(parts, order, "order"),
        delay,
        arguments.read_integral(parts, integral),
        placed,
        which_block,
        share,
        None if groups is None else arguments.read_groups(parts, groups),
        arguments.read_survive(survive),
        None if max_links is None else read_count(max_links, "max_links"),
        allow_drift,
        ends,
        random,
        progress,
        kept,
        given,
        arguments.read_starts(starts),
        arguments.read_executor(executor),
        arguments.read_diffusive(diffusive),
        None if max_nodes is None else read_count(max_nodes, "max_nodes", 1),
    )
    if request.max_links == 0:
        request = replace(request, links=Links.none(count))
    if given:
        request = _fitted_to_start(request, given, parts)
    _require_fit_messages(request, parts)
    _require_alike_groups(request, parts)
    _require_choice_of_nodes(request)
    if several_sizes:
        request = _for_several_sizes(request)
    _require_room(request, parts)
    return request


def _widths(parts: Parts, width: Any, pairs: tuple[Ints, Ints], present: Links) -> Ints:
    """Those that are given, or else those of the links that are `present` in a start."""
    if width is not None:
        return read_widths(parts, width, *pairs, "width")
    own = present.lookup(*pairs)[1]
    return np.where(own > 0, own, present.width.max(initial=0) or _USUAL_WIDTH)


def _fitted_to_start(request: TuningRequest, given: Given, parts: Parts) -> TuningRequest:
    """The request that asks nothing of the kept nodes, and gives states to the blank ones."""
    kept, present, order = request.kept, given.parts.nodes.links, request.order
    if given.blank is not None:
        usual = np.minimum(parts.nodes.own["x"], _USUAL_ORDER)
        order = np.where(given.blank & (order == AUTOMATIC), usual, order)
    if not kept.any():
        return replace(request, order=order)
    widths = request.links.lookup(present.receiver, present.sender)[1]
    require_kept_links(parts, present, kept, widths == 0, "links")
    require_kept_links(parts, present, kept, widths != present.width, "width")
    changed = request.delay_of(present) != given.fixed.delays(present)
    require_kept_links(parts, present, kept, changed & kept[present.receiver], "delay")
    if request.max_links is not None:
        surplus = np.cumsum(links_of(present, kept)) > request.max_links
        require_kept_links(parts, present, kept, surplus, "max_links")
    return replace(
        request,
        links=request.with_kept(request.links),
        order=np.where(kept, AUTOMATIC, order),
        integral=request.integral * ~kept[parts.owner("y")],
        which_block=np.where(kept, -1, request.which_block),
    )


def _delay_of(given: Given) -> int | Sparse:
    delay, links = given.fixed.delay, given.parts.nodes.links
    if np.ndim(delay):
        return sp.csr_array((delay, (links.receiver, links.sender)), 2 * (links.count,))
    return int(delay)


def _require_fit_messages(request: TuningRequest, parts: Parts) -> None:
    talking = request.block_width.any()
    if request.diffusive and not talking and request.groups is None:
        raise ValueError(
            "diffusive needs groups, or a block with messages, since other nodes send each "
            "neighbour a message of its own; give groups, or leave diffusive out"
        )
    if request.max_links is not None and (talking or request.diffusive):
        raise ValueError(
            "max_links cannot choose the links of a block with messages, or of nodes that hear "
            "differences; give links instead"
        )
    agreeing = of_nodes(request.blocks, request.which_block, "_agrees") > 0
    if request.given and request.given.parameters:
        agreeing |= request.kept & (request.given.parameters._consensus_shares() > 0)
    require_connected(parts, request.links, agreeing, bool(request.kept.any()))


def _require_choice_of_nodes(request: TuningRequest) -> None:
    surplus = request.surplus_nodes
    if not surplus:
        return
    if request.block_width.any() or request.diffusive:
        raise ValueError(
            "max_nodes cannot choose among blocks with messages, or nodes that hear differences, "
            "since those need each other; give blocks for the nodes that you choose instead"
        )
    linked = (request.links.received + request.links.sent > 0).any() and request.kept.any()
    if linked or surplus >= np.count_nonzero(request.candidates):
        raise ValueError(
            "max_nodes also counts the nodes that keep their controllers from start, and these "
            f"{'have links' if linked else 'leave room for no other'}; "
            f"{'leave nodes out' if linked else 'raise max_nodes'}"
        )


def _for_several_sizes(request: TuningRequest) -> TuningRequest:
    """The request with the links on each plant, if nothing in it is for particular nodes."""
    particular = {
        "nodes": request.kept.any(),
        "max_links": bool(request.max_links),
        "max_nodes": request.max_nodes is not None,
        "a delay for each link": np.ndim(request.delay_of(request.links)) > 0,
        "a share for each node": np.ptp(request.share) > 0,
    }
    for what, is_given in particular.items():
        if is_given:
            raise ValueError(
                f"the models have different numbers of nodes, so {what} cannot be given; leave "
                "that out, or tune one size and replicate it"
            )
    networks = [plant.network for plant in request.plants]
    each = links_on_each(networks, request.links)
    agrees = of_nodes(request.blocks, request.which_block, "_agrees").any()
    for network, links in zip(networks, each, strict=True):
        require_connected(parts_of(network), links, np.full(links.count, agrees), False)
    return replace(request, copy_links=each, delay=int(request.delay_of(request.links)))


def _require_alike_groups(request: TuningRequest, parts: Parts) -> None:
    if request.groups is None or request.group is None:
        return
    own, links = parts.nodes.own, request.links
    integrated = (request.integral[inverse(parts.order["y"])] > 0) * np.sqrt(
        2 + ranges(0, own["y"])
    )
    traits = {
        "number of measurements": own["y"],
        "number of controls": own["u"],
        "block": request.which_block,
        "order": request.order,
        "choice of integral": np.bincount(parts.nodes.axis("y").owner, integrated, len(own["y"])),
    }
    arguments.require_alike(parts, request.groups, request.group, traits)
    if len(links.width) and np.ptp(links.width):
        raise ValueError(
            "the nodes of a group add up their messages, so all links need the same width, not "
            f"{links.width.min()} to {links.width.max()}; give width one number"
        )


def _block_order(request: TuningRequest, parts: Parts, node: int) -> int:
    """The states of a node's block, which do not depend on the plant's scales."""
    units = {kind: np.ones(parts.nodes.totals[kind]) for kind in "uy"}
    block = request.blocks[request.which_block[node]]
    alone = np.arange(len(parts.nodes))
    return Form(block, np.array([node]), alone, parts, units, 1.0, request.share).order


def _require_room(request: TuningRequest, parts: Parts) -> None:
    """Raise ValueError if the loop would be too large for the memory, or for a goal."""
    own, links = parts.nodes.own, request.links
    order = np.minimum(request.order, parts.nodes.totals["x"])
    order = np.where(
        order == AUTOMATIC, np.clip(own["x"], len(links.width) > 0, _USUAL_ORDER), order
    )
    order = order.astype(float)
    for members in Groups(own["u"], own["y"], request.which_block):
        if request.which_block[members[0]] >= 0:
            order[members] = _block_order(request, parts, members[0])
    if request.given:
        order = np.maximum(request.given.parts.nodes.own["x"], order * (request.order >= 0))
    entries = (order + own["u"]) @ (order + links.received + own["y"])
    entries += links.sent @ (order + own["y"])
    waiting = (np.asarray(request.delay_of(links), float) * links.width).sum()
    added = order.sum() + waiting + np.count_nonzero(request.integral)
    sizes = [plant.network.nnodes / len(parts.nodes) for plant in request.plants]
    require_memory(
        sum(sizes)
        * (_BYTES_PER_ENTRY * entries + _BYTES_PER_STATE * (parts.nodes.totals["x"] + added)),
        "tuning this network",
        "use structure='decentralized', or fewer links, or a smaller width, order or delay",
    )
    for plant, size in zip(request.plants, sizes, strict=True):
        for goal in request.goals:
            if goal._counts_on(plant.names):
                with arguments.naming(goal, plant.name, len(request.plants)):
                    goal._check(plant.network, plant.network.nstates + round(added * size))
