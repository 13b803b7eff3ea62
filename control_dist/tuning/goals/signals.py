"""The signals that a goal names, and how many of them a peak can take."""

from typing import Any

import numpy as np

from ...drawing.panel import Panel
from ...linalg.ragged import Ints
from ...network.network import Network, parts_of
from ...network.reading.arguments import SIGNAL_NOUNS
from ...network.reading.labelled import chosen_positions
from ...norms.check import COMPUTED_SIGNALS, COMPUTED_STATES
from ...norms.loops import Signals, signals_at
from ..costs.peaks import MOST_SPARSE_SIGNALS
from ..pictures import transient_panel
from ..scenarios.scenario import Channel, Scenario
from .goal import Bench, Goal, Judgement


def chosen(network: Network, kinds: str, wanted: Any, what: str) -> Ints:
    """Positions among the signals of these kinds, stacked. None is all of the first kind."""
    parts = parts_of(network)
    if wanted is None:
        found = np.arange(parts.nodes.totals[kinds[0]])
    else:
        noun = SIGNAL_NOUNS[kinds] if len(kinds) == 1 else "outputs and control"
        found = chosen_positions(wanted, parts.words(kinds), what, noun, parts.names)
    if not len(found) and (wanted is not None or kinds in "uy"):
        raise ValueError(f"{what} is empty; name at least one signal")
    return found


def require_few(nstates: int, ninputs: int, noutputs: int, arguments: str) -> None:
    """Raise ValueError if a peak on so many signals needs dense matrices that are too large."""
    dense = nstates <= COMPUTED_STATES and ninputs + noutputs <= COMPUTED_SIGNALS
    if not dense and max(ninputs, noutputs) > MOST_SPARSE_SIGNALS:
        raise ValueError(
            f"a peak on {max(ninputs, noutputs):,} signals needs dense matrices, which take at "
            f"most {COMPUTED_STATES:,} closed-loop states, and here there are {nstates:,}; choose "
            f"at most {MOST_SPARSE_SIGNALS} with {arguments}, or use H2"
        )


class LoopGoal(Goal):
    """A goal on the feedback loop itself, of which some controls may be `opened`."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        if "opened" in self._arguments:
            self._why_infinite = " (the loop is unstable with those controls opened)"

    def _opened(self, network: Network) -> tuple[int, ...]:
        wanted = self._arguments.get("opened")
        if wanted is None or (isinstance(wanted, list | tuple) and not wanted):
            return ()
        return tuple(np.unique(chosen(network, "u", wanted, "opened")).tolist())

    def _judge(self, bench: Bench) -> Judgement:
        controls = self._opened(bench.network)
        # A loop that is unstable in automatic meets no goal, however it does in manual.
        if controls and bench.stability.stable:
            bench = bench.opened(controls)
        return self._judge_opened(bench)

    def _judge_opened(self, bench: Bench) -> Judgement:
        """The judgement on a bench whose controls have been opened."""
        raise NotImplementedError


class ChannelGoal(Goal):
    """A limit on the closed loop from some of `d` to some of `z`, `y` and `u`."""

    def __init__(
        self, limit: Any = None, *, inputs: Any = None, outputs: Any = None, models: Any = None
    ) -> None:
        super().__init__(limit=limit, inputs=inputs, outputs=outputs, models=models)
        self._has_limit = limit is not None
        self._limit = self._read_limit(limit) if self._has_limit else 1.0
        self._inputs = inputs
        self._outputs = outputs

    def _read_limit(self, limit: Any) -> Any:
        return self._positive("limit")

    @property
    def _is_whole(self) -> bool:
        return self._inputs is None and self._outputs is None

    def _positions(self, network: Network) -> tuple[Ints, Ints]:
        inputs = chosen(network, "d", self._inputs, "inputs")
        return inputs, chosen(network, "zyu", self._outputs, "outputs")

    def _check(self, network: Network, nstates: int) -> None:
        self._positions(network)

    def _signals(self, network: Network) -> tuple[Signals, Signals]:
        """The arguments of `Bench.loop`."""
        if self._is_whole:
            return "d", "z"
        inputs, outputs = self._positions(network)
        return {"d": inputs}, signals_at(parts_of(network), "zyu", outputs)

    def _channel(self, scenario: Scenario, soft: bool = False) -> Channel:
        """A `soft` goal on all of `z` also has the integrals that `integral` weights."""
        inputs, outputs = self._positions(scenario.model.network)
        return scenario.channel(inputs, outputs, soft and self._outputs is None)

    def _panel(self, bench: Bench, judgement: Judgement) -> Panel:
        loop = bench.loop(*self._signals(bench.network))
        return transient_panel(
            loop, bench.dead_times, "output after a unit step", lambda figures: figures.iae
        )
