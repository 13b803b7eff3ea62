"""One closed loop on which goals are measured."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...controllers.failures import Failure
from ...linalg.ragged import Bools, Floats, Ints, Sparse, ranges, selector
from ...norms.check import COMPUTED_STATES
from ..parametrisations.copies import copy_on
from ..parametrisations.draft import Draft
from .algebraic import Conditioning, reachable
from .loop import LoopEquations
from .model import Model

# Dense equations are used up to this many states.
_DENSE_STATES = 400
# They are also used where this share of the loop's matrix is full, as far as the check's are.
_FULL = 1 / 40


class Channel(NamedTuple):
    """Inputs that `B` adds to the loop's equations, and outputs ``gains * v[outputs]``."""

    B: Sparse
    outputs: Ints
    gains: Floats

    @classmethod
    def none(cls, loop: LoopEquations) -> "Channel":
        """Without inputs and outputs."""
        return cls(loop.B[:, :0], np.zeros(0, np.int64), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Scenario:
    """A `model` under controllers shaped like `draft`, whose tuned entries are at `places` of F.

    Under a `failure`, or with controls in `manual`, only some of those entries are `alive`.
    """

    model: Model
    draft: Draft
    loop: LoopEquations
    places: tuple[Ints, Ints] = np.zeros(0, np.int64), np.zeros(0, np.int64)
    failure: Failure | None = None
    alive: Any = Ellipsis
    manual: tuple[int, ...] = ()

    @classmethod
    def of(cls, model: Model, draft: Draft) -> "Scenario":
        """The loop of a model that has the draft's nodes, without the controller's entries."""
        loop = LoopEquations.of(model.plant, draft.nodes, draft.fixed, draft.diffusive)
        return cls(model, draft, loop)

    @classmethod
    def of_copy(
        cls, model: Model, draft: Draft, frozen: Sparse, places: tuple[Ints, Ints]
    ) -> "Scenario":
        """As `tuned`, for a model with other nodes, where each tuned entry stands several times."""
        links = model.copy_links
        numbers = sp.csr_array((1.0 + np.arange(len(places[0])), places), frozen.shape)
        copies = copy_on(draft, links, numbers).nodes.matrix.tocoo()
        held = copy_on(draft, links, frozen)
        scenario = cls.of(model, held).tuned(held.nodes.matrix, copies.coords)
        return replace(scenario, alive=copies.data.astype(np.int64) - 1)

    def tuned(self, frozen: Sparse, places: tuple[Ints, Ints]) -> "Scenario":
        """The scenario whose controller has these `frozen` entries, and tuned ones at `places`."""
        places = self.loop.written[places[0]], self.loop.read[places[1]]
        return replace(
            self, loop=self.loop.holding(frozen), places=places, alive=slice(len(places[0]))
        )

    def under(self, failure: Failure) -> "Scenario":
        """The scenario in which lost messages, and all signals of nodes that are off, are zero."""
        loop, at, links = self.loop, self.loop.variables, self.draft.nodes.links
        down = np.isin(links.sender, failure.nodes)
        pairs = np.array(failure.links, np.int64).reshape(-1, 2)
        pairs = pairs[(pairs < links.count).all(1)]  # the others are those of a larger model
        down |= np.isin(links.receiver * links.count + links.sender, pairs @ [links.count, 1])
        lost = at["messages"][ranges(links.s_start[down], links.width[down])]
        off = [at[kind][np.isin(loop.owner[at[kind]], failure.nodes)] for kind in ("xi", "u")]
        return replace(self._without(np.concatenate([lost, *off])), failure=failure)

    def opened(self, controls: tuple[int, ...]) -> "Scenario":
        """The scenario in which these controls are zero, and the states that serve no other."""
        if not controls:
            return self
        held = self.signals("u")[0][list(controls)]
        states, u = self.loop.variables["xi"], self.loop.variables["u"]
        graph = self._without(held)._graph.tocoo()
        serving = reachable(graph.row, graph.col, u, len(self.loop))
        return replace(self._without(np.append(held, states[~serving[states]])), manual=controls)

    def _without(self, idle: Ints) -> "Scenario":
        """The scenario in which nothing drives these variables."""
        loop, states = self.loop, idle[idle < self.loop.nstates]
        kept = np.ones(len(loop))
        kept[idle] = 0
        # In continuous time the idle states need a pole that is stable.
        poles = np.full(len(states), -self.model.rate * (not loop.discrete))
        F = sp.diags_array(kept) @ loop.F + sp.csr_array((poles, (states, states)), loop.F.shape)
        left = np.flatnonzero(kept[self.places[0]])
        places = self.places[0][left], self.places[1][left]
        alive = self.alive[left] if isinstance(self.alive, np.ndarray) else left
        return replace(self, loop=replace(loop, F=sp.csr_array(F)), places=places, alive=alive)

    @property
    def _graph(self) -> Sparse:
        """Nonzero where one variable can drive another."""
        tuned = sp.csr_array((np.ones(len(self.places[0])), self.places), self.loop.F.shape)
        return abs(self.loop.F) + tuned

    @cached_property
    def stages(self) -> Ints:
        """A number for each state, equal among those that form a loop, and higher downstream.

        The poles of a cascade are those of its stages, and are lost to rounding if these are mixed.
        """
        return self._components[: self.loop.nstates]

    @cached_property
    def _components(self) -> Ints:
        return connected_components(self._graph, connection="strong")[1]

    @cached_property
    def moving(self) -> Bools:
        """The states that the search for poles keeps. No controller moves a pole of the others.

        A small loop keeps all, so that its costs share one decomposition.
        """
        own = self.stages[self.model.plant.count("x") :]
        closed = self._components[self.loop.variables["u"]]
        return np.isin(self.stages, np.append(own, closed)) | self.dense

    @cached_property
    def downstream_first(self) -> Ints:
        """The order of the states in which the loop's matrix is block triangular."""
        return np.argsort(-self.stages, kind="stable")

    @property
    def dense(self) -> bool:
        """Whether dense equations are the quicker."""
        n, entries = self.loop.nstates, self.loop.F.nnz + len(self.places[0])
        return n <= _DENSE_STATES or (n <= COMPUTED_STATES and entries > _FULL * n * n)

    @cached_property
    def condition(self) -> Conditioning:
        """The condition of the algebraic loops, as a function of the tuned entries."""
        return Conditioning(self.loop, *self.places)

    def signals(self, kinds: str) -> tuple[Ints, Floats]:
        """The variable and the natural unit of each of the plant's public signals."""
        order, variables, units = self.model.order, self.loop.variables, self.model.units
        return (
            np.concatenate([variables[kind][order[kind]] for kind in kinds]),
            np.concatenate([units[kind][order[kind]] for kind in kinds]),
        )

    def channel(self, inputs: Ints, outputs: Ints, integrals: bool = False) -> Channel:
        """From some of `d` to some of ``[z, y, u]``, in the user's units.

        With `integrals`, the weighted integrators of the controller are outputs too.
        """
        B, fixed = self.loop.B[:, self.model.order["d"][inputs]], self.draft.fixed
        variables, units = (values[outputs] for values in self.signals("zyu"))
        states = fixed.integrators[(weighted := (fixed.weights > 0) & integrals)]
        gains = np.append(units, fixed.weights[weighted] * self.draft.sizes[states])
        return Channel(B, np.append(variables, self.loop.variables["xi"][states]), gains)

    def sensitivity(self, kind: str, chosen: Ints) -> Channel:
        """From test signals that are added to some of `y` or of `u`, to those sums."""
        variables, units = (values[chosen] for values in self.signals(kind))
        return Channel(selector(variables, len(self.loop), 1 / units).T.tocsr(), variables, units)

    def regularised(self, level: float) -> Channel:
        """From `d` to `z`, with noise on every state and sensor and a weight on every state and
        control, of this `level` in natural units. No mode can approach instability unnoticed in it.
        """
        loop, at, order = self.loop, self.loop.variables, self.model.order
        B, outputs, gains = self.channel(np.arange(len(order["d"])), np.arange(len(at["z"])), True)
        noisy, weighted = (np.concatenate([at["x"], at["xi"], at[kind]]) for kind in "yu")
        # A state needs noise of the size of the plant's rate to move by one.
        noise = selector(
            noisy, len(loop), level * np.where(noisy < loop.nstates, self.model.rate, 1)
        )
        gains = gains / (self.model.units["z"].max(initial=0) or 1)
        gains = np.append(gains, np.full(len(weighted), level))
        return Channel(sp.hstack([B, noise.T], format="csr"), np.append(outputs, weighted), gains)
