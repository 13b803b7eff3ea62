"""The damping and the decay of poles as goals."""

import math
from typing import Any

import numpy as np

from ...controllers.integrators import explicit_integrators
from ...drawing.panel import Complexes, Panel
from ...drawing.poles import PolePanel
from ...linalg.ragged import Axis, Groups
from ...network.conversion import sparse_parts
from ...network.network import Network
from ...network.origin.record import origin_of
from ...norms.check import poles
from ...norms.modal import damping_ratios, in_s, read_band
from ..costs.interface import Cost, Resources
from ..costs.poles import LocalPoleCost, PoleCost, Region, others
from ..scenarios.scenario import Scenario
from .goal import Bench, Goal, Judgement

# A plant of 1,500 states under controllers of its own order, with some to spare.
_MOST_STATES = 3200


def _ratio(asked: float, achieved: float) -> float:
    return asked / achieved if achieved > 0 else math.inf


class Poles(Goal):
    """Keep every pole of the closed loop damped, quick to decay, or below a frequency.

    The value is the damping or the decay that is asked, divided by the least that any pole has, or
    the largest natural frequency divided by its limit, whichever is worst. A sampled pole counts as
    ``log(z) / dt``, and a mode that may drift does not count. It takes up to 3,200 closed-loop
    states, and time grows with their cube.

    Parameters
    ----------
    damping : float, optional
        The least damping ratio ``−Re s / |s|``: 0.05 for 5%.
    decay : float, optional
        The least ``−Re s``, per unit of time.
    band : (float, float), optional
        The natural frequencies ``|s|``, in radians per unit of time, outside which no damping is
        asked.
    frequency : float, optional
        The largest natural frequency ``|s|``, which keeps the gains from making fast poles.
    models : int, str or list of them, optional
        The models on which the goal counts, by index or name. By default, all.

    Examples
    --------
    >>> cd.goals.Poles(damping=0.1, band=(1, 12))
    Poles(damping=0.1, band=(1, 12))
    """

    _quantity = "damping"
    _shows_poles = True

    def __init__(
        self,
        *,
        damping: float | None = None,
        decay: float | None = None,
        band: Any = None,
        frequency: float | None = None,
        models: Any = None,
    ) -> None:
        super().__init__(
            damping=damping, decay=decay, band=band, frequency=frequency, models=models
        )
        if damping is None and (band is not None or (decay is None and frequency is None)):
            raise ValueError(f"{self} needs damping, or else decay or frequency without a band")
        self._region = Region(
            0.0 if damping is None else 1.0 if damping == 1 else self._positive("damping", 0, 1),
            0.0 if decay is None else self._positive("decay"),
            read_band(band, f"{self}: band"),
            math.inf if frequency is None else self._positive("frequency"),
        )

    def _check(self, network: Network, nstates: int) -> None:
        if nstates > _MOST_STATES:
            raise ValueError(
                f"all poles need a dense matrix, which takes at most {_MOST_STATES:,} closed-loop "
                f"states, and here there are {nstates:,}; use H2, or Margins on some controls"
            )
        times = origin_of(network).dead_times.times
        damping, _, (_, high), frequency = self._region
        unbounded = (damping and high == math.inf) or frequency < math.inf
        if len(times) and network.isctime() and unbounded:
            raise ValueError(
                "a loop with a dead time has endlessly many poles, ever faster and ever less "
                "damped, so no controller meets this; ask for decay, or for damping within a band "
                f"such as band=(0, {math.pi / times.max():.3g})"
            )

    def _cost(self, scenario: Scenario, resources: Resources, soft: bool) -> Cost:
        return PoleCost(scenario, self._region)

    def _poles(self, bench: Bench) -> Complexes:
        loop = bench.loop()
        found = poles(loop)
        return in_s(found[others(found, bench.drift.moved)], float(loop.dt or 0))

    def _panel(self, bench: Bench, judgement: Judgement) -> Panel:
        return PolePanel(self._poles(bench), *self._region)

    def _judge(self, bench: Bench) -> Judgement:
        damping, decay, (low, high), frequency = self._region
        s = self._poles(bench)
        least = damping_ratios(s[(low <= abs(s)) & (abs(s) <= high)]).min(initial=1.0)
        rows = [("damping", damping, least), ("decay", decay, (-s.real).min(initial=math.inf))]
        values = [(_ratio(asked, got), name, got) for name, asked, got in rows if asked]
        if frequency < math.inf:
            fastest = abs(s).max(initial=0)
            values.append((fastest / frequency, "frequency", fastest))
        value, quantity, achieved = max(values)
        value = value if bench.stability.stable else math.inf
        return Judgement(quantity, float(value), float(achieved), "computed")


class ControllerPoles(Goal):
    """Ask that each local controller be stable on its own, its integrators aside.

    Such a controller stays calm when its actuator saturates or its loop is opened. The value is
    `decay` over the least rate of decay of any local controller. It works at any size.

    Parameters
    ----------
    decay : float
        The least ``−Re s``, per unit of time. A sampled pole counts as ``log(z) / dt``.
    models : int, str or list of them, optional
        The models on which the goal counts, by index or name. By default, all.

    Examples
    --------
    >>> cd.goals.ControllerPoles(0.01)
    ControllerPoles(decay=0.01)
    """

    _quantity = "decay"
    _shows_poles = True

    def __init__(self, decay: float, *, models: Any = None) -> None:
        super().__init__(decay=decay, models=models)
        self._decay = self._positive("decay")

    def _cost(self, scenario: Scenario, resources: Resources, soft: bool) -> Cost:
        return LocalPoleCost(scenario, self._decay, scenario.draft.fixed.integrators)

    def _poles(self, bench: Bench) -> Complexes:
        nodes, integrators = explicit_integrators(sparse_parts(bench.K).nodes)
        kept = np.setdiff1d(np.arange(nodes.totals["x"]), integrators)
        sizes = np.bincount(nodes.axis("x").owner[kept], minlength=len(nodes))
        axis, period = Axis(sizes), float(bench.network.dt or bench.K.dt or 0)
        stacks = Groups(sizes).gather(nodes.matrix[kept][:, kept], axis, axis)
        return np.concatenate([in_s(np.linalg.eigvals(A), period).ravel() for A in stacks])

    def _panel(self, bench: Bench, judgement: Judgement) -> Panel:
        return PolePanel(self._poles(bench), decay=self._decay)

    def _judge(self, bench: Bench) -> Judgement:
        least = float((-self._poles(bench).real).min(initial=math.inf))
        stable, evidence = bench.stability
        value = _ratio(self._decay, least) if stable else math.inf
        return Judgement(self._quantity, value, least, evidence)
