"""The controllers from which a search may start."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...controllers.fixed import FixedStates
from ...linalg.dense.balancing import power_of_two
from ...linalg.ragged import Ints
from ...network.network import parts_of
from ...network.nodes import Links, Nodes
from ..parametrisations.draft import Draft
from ..request import AUTOMATIC, TuningRequest
from ..scenarios.model import Model
from .integral import Integrators
from .local import Guess, local_controllers
from .messages import widened
from .units import natural_units

_GUESSES = Guess(0.3), Guess(0.03), Guess(3.0), Guess(0.3, 1.0, False), Guess(0.3, 0.0, False)


class Drafts:
    """Controllers without links for the `request`, the most promising first.

    `models` are those given, with their states in their own natural units and all else in those
    of the first. `plants` are the same with the integrators.
    """

    def __init__(self, request: TuningRequest, models: Sequence[Model]) -> None:
        self._request, parts = request, parts_of(models[0].network)
        self._integrators = integrators = Integrators.of(parts, request.integral)
        for model in models:
            integrators.require_controllable(model.plant, parts_of(model.network))
        plants = [integrators.apply(model.plant) for model in models]
        self.units = [natural_units(plant, len(parts.nodes)) for plant in plants]
        first = self.units[0].units
        each = [own.units | {"u": first["u"], "y": first["y"]} for own in self.units]
        self.plants = [plant.in_units(units) for plant, units in zip(plants, each, strict=True)]
        self.models = [
            model.in_units(integrators.without(units), self.units[0].rate)
            for model, units in zip(models, each, strict=True)
        ]

    def __iter__(self) -> Iterator[Draft]:
        for guess in _GUESSES:
            for plant, units in zip(self.plants, self.units, strict=True):
                yield self.draft(local_controllers(plant, units, self._request.order, guess))

    def draft(self, natural: Nodes) -> Draft:
        """The draft of a controller for the first of `plants`."""
        units, integrators = self.units[0], self._integrators
        nodes, states = integrators.invert(units.invert(natural))
        sizes = np.full(nodes.totals["x"], units.controller_size)
        sizes[states] = power_of_two(units.units["x"][self.models[0].plant.count("x") :])
        fixed = FixedStates(0, states, integrators.weights)
        return Draft(nodes, sizes, units.controller_size, fixed)

    def widened(self, draft: Draft, links: Links) -> tuple[Draft, Ints]:
        """The draft with these links and all the states that it may have; and the new states."""
        order, own = self._request.order, draft.nodes.own
        held = np.bincount(
            draft.nodes.axis("x").owner[draft.fixed.integrators], minlength=len(order)
        )
        linked = links.received + links.sent > 0
        most = np.minimum(order, max(plant.count("x") for plant in self.plants))
        useful = linked | (own["d"] * own["z"] > 0)
        # A node with no state of its own gets one to relay with.
        wanted = np.where(order == AUTOMATIC, linked, most * useful)
        wide, new = widened(draft, np.maximum(own["x"], held + wanted), links)
        return replace(wide, fixed=replace(wide.fixed, delay=self._request.delay)), new
