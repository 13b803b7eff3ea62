"""The controllers from which a search may start."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ...controllers.fixed import FixedStates
from ...controllers.groups import copied, leaders
from ...controllers.parameters import Parameters
from ...linalg.dense.balancing import power_of_two
from ...linalg.ragged import Bools, Floats, Groups, Ints, entry_rows, inverse, offsets, tally
from ...network.network import parts_of
from ...network.nodes import Links, Nodes
from ..given import Given
from ..goals.goal import Goal
from ..parametrisations.differences import as_laws, with_own_links
from ..parametrisations.draft import Draft
from ..parametrisations.forms import Form
from ..parametrisations.pattern import passing_through
from ..parametrisations.placing import with_block_links
from ..plugging.kept import with_rows_of
from ..request import AUTOMATIC, TuningRequest
from ..scenarios.model import Model
from ..scenarios.plant import SparsePlant
from .central import central_draft
from .formed import fitted_values, formed, known_values
from .integral import Integrators, with_integrators
from .local import Guess, local_controllers
from .loop_gains import LoopGains
from .messages import idle_messages, resized, silenced
from .observers import shared_observers
from .units import NaturalUnits, natural_units

# The weight on a block's integrator, in natural units, where the user gives none.
_LEAST_WEIGHT = 0.002
# From this many states on, the way through a decentralized design is slow.
_MANY_STATES = 100
_GUESSES = Guess(0.3), Guess(0.03), Guess(3.0), Guess(0.3, 1.0, False), Guess(0.3, 0.0, False)
_CAUTIONS = 100.0, 30.0, 10.0, 3.0


def _as_counted(model: Model, goals: Sequence[Goal]) -> Model:
    """The model without the `d` and `z` that no goal counts, whose sizes must not set its units.

    At a node where none counts they still tell which states matter, but not what noise and effort
    cost.
    """
    plant, order = model.plant, model.order
    each = zip(*(goal._positions(model.network) for goal in goals), strict=True)
    inputs, outputs = map(np.concatenate, each)
    counted = {"d": order["d"][inputs], "z": order["z"][outputs[outputs < plant.count("z")]]}
    matrix = plant.matrix.copy()
    rows, columns = entry_rows(matrix), matrix.indices
    for kind, places, signals, direct in (
        ("d", columns, plant.columns("d"), np.isin(rows, plant.rows("y"))),
        ("z", rows, plant.rows("z"), np.isin(columns, plant.columns("u"))),
    ):
        idle = np.setdiff1d(np.arange(len(signals)), counted[kind])
        beside = np.isin(plant.owners[kind][idle], plant.owners[kind][counted[kind]])
        matrix.data[np.isin(places, signals[idle[beside]])] = 0
        matrix.data[np.isin(places, signals[idle]) & direct] = 0
    matrix.eliminate_zeros()
    return replace(model, plant=replace(plant, matrix=matrix))


class Drafts:
    """Controllers for the `request` with no links but those of blocks, the most promising first.

    `models` are those given, with their states in their own natural units and all else in those
    of the first. `plants` are the same with the integrators of the nodes that have no block.
    `loop_gains` suggests values for the blocks, if there are any.
    """

    def __init__(self, request: TuningRequest, models: Sequence[Model]) -> None:
        parts = parts_of(models[0].network)
        self._request = request
        self._parts = parts
        self._is_free = request.which_block < 0
        if request.given:
            request.given.require_own_integrators(self._is_free & ~request.kept)
        free_integral = request.integral * self._is_free[parts.owner("y")]
        self._integrators = Integrators.of(parts, free_integral)
        self.units: list[NaturalUnits] = []
        self.plants: list[SparsePlant] = []
        self.models: list[Model] = []
        for model in models:
            self.include(model)

        self._forms = self._forms_of_blocks()
        integrated = free_integral[inverse(parts.order["y"])] > 0
        for form in self._forms:
            begin = offsets(parts.nodes.own["y"])[form.members, None]
            integrated[begin + np.flatnonzero(form.integrated)] = True
        both = Integrators.of(parts, integrated[parts.order["y"]])
        if len(both) > len(self._integrators):
            for model in models:
                own = parts_of(model.network)
                each = both if request.links_of_copy(model.source) is None else both.repeated(own)
                each.require_controllable(model.plant, own, True)
        self._span_forms()

    def _span_forms(self) -> None:
        self.loop_gains = LoopGains(self.models[0], self._forms) if self._forms else None
        if self.loop_gains:
            self._forms = self.loop_gains.spanned()

    def for_request(self, request: TuningRequest, start: Parameters | None = None) -> "Drafts":
        """The drafts for a request that differs only in the nodes that are off.

        The blocks begin at the values of `start`, if there is one.
        """
        other = copy.copy(self)
        other._request = request
        other._is_free = request.which_block < 0
        other._forms = other._forms_of_blocks()
        other._span_forms()
        for form in other._forms if start else ():
            form.start = cast(Floats, known_values(form, start))
        return other

    @property
    def whole_forms(self) -> list[Form]:
        """The forms, if they are all of the controller, and else none."""
        request = self._request
        others = (request.candidates & self._is_free).any() or request.kept.any()
        return [] if others or len(request.links.width) else self._forms

    @property
    def _is_on(self) -> Bools:
        off = self._request.off
        return np.ones(len(self._is_free), bool) if off is None else ~off

    def include(self, model: Model) -> Model:
        """Add one more model, and give it in its natural units."""
        model = _as_counted(model, self._request.goals)
        parts = parts_of(model.network)
        links = self._request.links_of_copy(model.source)
        integrators = self._integrators if links is None else self._integrators.repeated(parts)
        integrators.require_controllable(model.plant, parts)
        plant = integrators.apply(model.plant)
        natural = natural_units(plant, len(parts.nodes))
        first = self.units[0] if self.units else natural
        signals = {kind: first.units[kind] for kind in "uy"}
        if self._request.copy_links:
            # Every copy of an entry then has the same value in natural units.
            for kind, each in signals.items():
                typical = np.median(each.reshape(len(self._parts.nodes), -1), axis=0)
                signals[kind] = np.tile(typical, len(parts.nodes))
            natural = replace(natural, units=natural.units | signals)
        units = natural.units | signals
        if links is None:
            self.units.append(natural)
            self.plants.append(plant.in_units(units))
        model = model.in_units(integrators.without(units), first.rate)
        self.models.append(replace(model, copy_links=links))
        return self.models[-1]

    def _forms_of_blocks(self) -> list[Form]:
        """A form for each block and size of node."""
        request, model, own = self._request, self.models[0], self._parts.nodes.own
        group = np.arange(len(own["u"])) if request.group is None else request.group
        scales = model.units, model.rate, request.share
        return [
            Form(request.blocks[request.which_block[nodes[0]]], nodes, group, self._parts, *scales)
            for nodes in Groups(own["u"], own["y"], request.which_block)
            if not self._is_free[nodes[0]]
        ]

    def __iter__(self) -> Iterator[Draft]:
        order, own = self._request.order * self._is_free * self._is_on, self._parts.nodes.own
        if draft := central_draft(self._request, self.models[0]):
            yield self._as_asked(draft, [])
        for guess in _GUESSES:
            for plant, units in zip(self.plants, self.units, strict=True):
                draft = self.draft(local_controllers(plant, units, order, guess))
                yield self._as_asked(draft, [form.start for form in self._forms])
                if not (self._is_free * self._is_on * own["u"] * own["y"]).any():
                    return

    def ladder(self) -> Iterator[Draft]:
        """Free controllers of the first model, from very low gains upwards."""
        order = self._request.order * self._is_on
        for caution in _CAUTIONS:
            nodes = local_controllers(self.plants[0], self.units[0], order, Guess(1.0, caution))
            yield self._as_asked(self.draft(nodes), [])

    def from_centralized(self) -> Iterable[Draft]:
        """Centralized designs with the request's links, where nothing else limits the form.

        Without links a large, densely coupled plant needs high gains, which are slow to find and
        slow to undo.
        """
        request = self._request
        if [goal._objective for goal in request.soft] != ["h2"] or request.hard or request.survive:
            return ()
        if request.network.nstates < _MANY_STATES or request.off is not None:
            return ()
        if request.blocks or request.groups or (request.order != AUTOMATIC).any():
            return ()
        if len(self._integrators) or np.any(request.delay_of(request.links)):
            return ()
        return map(self.draft, shared_observers(self.plants[0], self.units[0].rate, request.links))

    def draft(self, natural: Nodes) -> Draft:
        """The draft of a controller for the first of `plants`."""
        units, integrators = self.units[0], self._integrators
        nodes, states = integrators.invert(units.invert(natural))
        sizes = np.full(nodes.totals["x"], units.controller_size)
        sizes[states] = self._integrator_sizes
        fixed = FixedStates(0, states, integrators.weights)
        return Draft(nodes, sizes, units.controller_size, fixed)

    @property
    def _integrator_sizes(self) -> Floats:
        return power_of_two(self.units[0].units["x"][self.models[0].plant.count("x") :])

    def resumed(self, given: Given) -> Draft:
        """The user's controller, with the integrators, blocks and groups that are asked for."""
        request = self._request
        draft = given.draft(self.models[0], request.kept if request.kept.any() else None)
        draft = as_laws(draft, request.hearing_differences)
        over = (self._own_states(draft) > request.order) & (request.order >= 0) & self._is_free
        over &= self._is_on
        if over.any():
            node = int(over.argmax())
            raise ValueError(
                f"order is {request.order[node]} at {self._parts.describe(node)}, but start has "
                f"{self._own_states(draft)[node]} states there; leave order out, or give a smaller "
                "start"
            )
        known = [known_values(form, given.parameters) for form in self._forms]
        values = [
            fitted_values(form, draft.nodes, self.models[0].rate) if own is None else own
            for form, own in zip(self._forms, known, strict=True)
        ]
        links = draft.nodes.links
        too_many = request.max_links is not None and len(links.width) > request.max_links
        unlike = request.group is not None and len(np.unique(links.width)) > 1
        relays = request.diffusive and passing_through(draft.nodes).nnz
        if too_many or unlike or relays or any(own is None for own in known):
            draft = resized(
                draft, draft.nodes.own["x"], request.with_kept(Links.none(links.count))
            )[0]
        draft = with_integrators(draft, self._integrators, self._integrator_sizes)
        return self._as_asked(draft, values)

    def _as_asked(self, draft: Draft, values: Sequence[Floats]) -> Draft:
        request, group = self._request, self._request.group
        draft = replace(draft, diffusive=request.hearing_differences)
        if request.off is not None:
            draft = silenced(draft, request.off)
        if self._forms:
            integral = request.integral[inverse(self._parts.order["y"])]
            least = _LEAST_WEIGHT * self.models[0].units["z"].max(initial=0)
            draft = formed(draft, self._forms, values, request.block_links, integral, least)
            delay = request.delay_of(draft.nodes.links)
            draft = replace(draft, fixed=replace(draft.fixed, delay=delay))
        if group is None:
            return draft
        if draft.diffusive is not None and not self._forms:
            links = with_own_links(draft.nodes.links, draft.diffusive)
            draft = resized(draft, draft.nodes.own["x"], links)[0]
        nodes, fixed, states = copied(draft.nodes, draft.fixed, group, group, draft.nodes.links)
        nodes = with_rows_of(nodes, draft.nodes, request.kept)
        return replace(draft, nodes=nodes, fixed=fixed, sizes=draft.sizes[states], group=group)

    @staticmethod
    def _own_states(draft: Draft) -> Ints:
        held = tally(draft.nodes.axis("x").owner[draft.fixed.integrators], len(draft.nodes))
        return draft.nodes.own["x"] - held

    def widened(self, draft: Draft, links: Links) -> tuple[Draft, Ints]:
        """The draft with these links and all the states that it may have; and its new rows."""
        request, own = self._request, draft.nodes.own
        links = with_block_links(request.with_kept(links), request.block_links)
        linked = links.received + links.sent > 0
        if (group := request.group) is not None:
            linked = (tally(group, len(leaders(group)), linked) > 0)[group]
        most = np.minimum(request.order, max(plant.count("x") for plant in self.plants))
        useful = linked | (own["d"] * own["z"] > 0)
        # A node with no state of its own gets one to relay with, unless the user's start has none.
        wanted = np.where(request.order == AUTOMATIC, linked & (not draft.given), most * useful)
        added = np.maximum(wanted - self._own_states(draft), 0) * self._is_free * self._is_on
        links = with_own_links(links, draft.diffusive)
        wide, new = resized(draft, own["x"] + added, links)
        if draft.given:
            new = np.union1d(new, idle_messages(wide))
        return replace(wide, fixed=replace(wide.fixed, delay=request.delay_of(links))), new
