"""The course of `h2tune`: local controllers, made stable and tuned, and then their messages.

The problem is not convex, so the order matters. Messages join a tuned decentralized controller
without changing what it does, and so they can only make it better.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Floats, Ints
from ..network.nodes import Links, Nodes
from .cost import Cost, Resources
from .descent import Descent
from .loop import Loop
from .pattern import Pattern
from .plant import Plant
from .search import STEPS_A_ROUND, Search
from .stabilisation import first_discount, stabilised
from .start.local import Guess, local_controllers
from .start.messages import connected, widened
from .start.units import Units
from .structure.request import AUTOMATIC

_GUESSES = Guess(0.3), Guess(0.03), Guess(3.0), Guess(0.3, 1.0, False), Guess(0.3, 0.0, False)
# Starts compete for so many rounds each. No other is begun after the first of these seconds of
# counted work, or after the second if none has been stabilised.
_TRIAL_ROUNDS, _TRIAL_SECONDS, _RESCUE_SECONDS = 4, 1.5, 10.0
# A descent goes on while a second of counted work lowers the cost by this share.
_LEAST_GAIN_A_SECOND = 2e-3
# Where messages are to follow, the controller without them gets this share of a time limit.
_FIRST_SHARE = 0.35
# The noise and the weight that every state has while the loop is stabilised, in natural units.
_REGULARISATION = 0.03


class Structure:
    """All loop-free controllers of one shape, and their `cost` on the `plants`."""

    def __init__(
        self, plants: Sequence[Plant], shape: Nodes, delay: int, rate: float, resources: Resources
    ) -> None:
        blank = replace(shape, matrix=sp.csr_array(shape.matrix.shape))
        self._loops = [Loop.of(plant, blank, delay) for plant in plants]
        self._rate, self._resources = rate, resources
        self.pattern = Pattern(blank, self._loops, loop_free=True)
        self.cost = Cost(self.pattern, self._loops, resources)

    @cached_property
    def regularised_cost(self) -> Cost:
        """A cost that every mode adds to, so that it rises towards any instability."""
        loops = [loop.regularised(_REGULARISATION, self._rate) for loop in self._loops]
        return Cost(self.pattern, loops, self._resources)


class Start(NamedTuple):
    """Entries of a structure, and the discount under which their loop is stable."""

    structure: Structure
    entries: Floats
    discount: float = math.inf


class Stages:
    """The search on `plants` in natural `units`. `closest` is its least unstable failure."""

    def __init__(
        self,
        plants: Sequence[Plant],
        units: Sequence[Units],
        delay: int,
        search: Search,
        resources: Resources,
    ) -> None:
        self._plants, self._units, self._delay = plants, units, delay
        self._search, self._budget, self._resources = search, search.budget, resources
        self._rate = units[0].rate
        self._structures: dict[bytes, Structure] = {}
        self.closest: Start | None = None

    def run(self, order: Ints, links: Links) -> None:
        """Search for a controller of at most this `order` on these `links`."""
        with self._budget.share(_FIRST_SHARE if len(links.width) else 1.0):
            starts = map(self._start, self._local_controllers(order))
            tuned = self._tuned(starts, with_open_loop=True)
        if tuned is not None and self._budget.spent:
            return
        self._structures.clear()
        if tuned is not None:
            if self._tuned(self._widened([tuned], order, links)) is not None:
                return
            # High gains can leave a dense cost too few digits to go on from. Its results can be
            # compared exactly, so it may start afresh.
            if not any(structure.cost.exact for structure in self._structures.values()):
                return
        self._tuned(self._widened(self._local_controllers(order), order, links))

    def _local_controllers(self, order: Ints) -> Iterator[Nodes]:
        for guess in _GUESSES:
            for plant, units in zip(self._plants, self._units, strict=True):
                yield local_controllers(plant, units, order, guess)

    def _start(self, nodes: Nodes) -> Start:
        key = nodes.own["x"].tobytes()
        if key not in self._structures:
            shared = self._delay, self._rate, self._resources
            self._structures[key] = Structure(self._plants, nodes, *shared)
        return Start(self._structures[key], self._structures[key].pattern.entries_of(nodes))

    def _connected(self, start: Start, new: Ints) -> Start:
        pattern, random = start.structure.pattern, self._resources.random
        return Start(start.structure, connected(pattern, start.entries, new, self._rate, random))

    def _widened(self, controllers: Iterable[Nodes], order: Ints, links: Links) -> Iterator[Start]:
        """The controllers with all links and states, unless that adds nothing."""
        linked = links.received + links.sent > 0
        most = np.minimum(order, max(plant.count("x") for plant in self._plants))
        for nodes in controllers:
            useful = linked | (nodes.own["d"] * nodes.own["z"] > 0)
            # A node with no state of its own gets one to relay with.
            wanted = np.where(order == AUTOMATIC, np.maximum(nodes.own["x"], linked), most * useful)
            if linked.any() or (wanted > nodes.own["x"]).any():
                wide, new = widened(nodes, wanted, links)
                yield self._connected(self._start(wide), new)

    def _tuned(self, starts: Iterable[Start], with_open_loop: bool = False) -> Nodes | None:
        """The controller that the most promising start leads to, if any can be stabilised."""
        screened: list[tuple[Start, Descent | None]] = []
        idle = None
        for start in starts:
            if not any(np.array_equal(start.entries, other.entries) for other, _ in screened):
                screened.append(self._screened(start))
            if with_open_loop and len(screened) == 1:
                states = np.arange(start.structure.pattern.nodes.totals["x"])
                silent = self._connected(start._replace(entries=0 * start.entries), states)
                idle, with_open_loop = self._screened(silent)[1], False
            if self._budget.spent:
                break
        screened.sort(key=lambda pair: (pair[0].discount, pair[1].point.value if pair[1] else 0))
        # Small gains are a poor start, so the open loop is only there to be beaten.
        rivals = [*self._trials(screened), *([idle] if idle else [])]
        if not rivals:
            return None
        descent = min(rivals, key=lambda rival: rival.point.value)
        descent.resume()
        self._search.minimise(descent, _LEAST_GAIN_A_SECOND)
        return descent.cost.pattern.controller(descent.point.entries)

    def _screened(self, start: Start) -> tuple[Start, Descent | None]:
        """The start with its discount, and its descent if it needs none."""
        cost, rate = start.structure.cost, self._rate
        start = start._replace(discount=first_discount(cost, start.entries, rate))
        return start, None if start.discount else self._begun(start)

    def _begun(self, start: Start) -> Descent | None:
        if descent := Descent.begin(start.structure.cost, start.entries, self._budget):
            self._search.running.append(descent)
        return descent

    def _trials(self, screened: list[tuple[Start, Descent | None]]) -> list[Descent]:
        """Stabilise the starts in turn and descend a little, for as long as that is cheap."""
        begun = self._budget.work
        rivals: list[Descent] = []
        for start, descent in screened:
            allowed = _TRIAL_SECONDS * start.structure.cost.exact if rivals else _RESCUE_SECONDS
            if self._budget.work - begun > allowed:
                break
            if descent is None and (descent := self._stabilised(start)) is None:
                continue
            rivals.append(descent)
            descent.resume()
            # Costs compare only after equal rounds. If the first is cut short, it has no rival.
            for _ in range(_TRIAL_ROUNDS if descent.cost.exact else 1):
                descent.round(STEPS_A_ROUND)
                if len(rivals) == 1 and self._budget.work - begun > _TRIAL_SECONDS:
                    break
        return rivals

    def _stabilised(self, start: Start) -> Descent | None:
        cost, rate = start.structure.regularised_cost, self._rate
        start = Start(start.structure, *stabilised(cost, start.entries, rate, self._budget))
        descent = None if start.discount else self._begun(start)
        if descent is None and (self.closest is None or start.discount <= self.closest.discount):
            self.closest = start
        return descent
