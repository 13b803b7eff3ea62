"""The damping and the decay of poles as goals."""

import math
from functools import partial
from typing import Any

import numpy as np

from ...controllers.integrators import explicit_integrators
from ...drawing.panel import Complexes, Panel
from ...drawing.poles import PolePanel
from ...linalg.dense.lyapunov import margins
from ...linalg.ragged import Axis, Groups
from ...network.conversion import sparse_parts
from ...network.network import Network, parts_of
from ...network.origin.record import origin_of
from ...network.parts import Parts
from ...norms.check import QUICK_STATES, poles
from ...norms.components import (
    MOST_STATES,
    component_poles,
    most_coupled_states,
    require_decomposable,
)
from ...norms.drift import Drift, corrected_parts, spell_pole
from ...norms.modal import damping_ratios, in_s, leading_states
from ..costs.interface import Cost, Resources
from ..costs.poles import LocalPoleCost, PoleCost, Region, others
from ..scenarios.scenario import Scenario
from .goal import Bench, Goal, Judgement

# A mode outside the band may lose this share of the least damping that was there.
_SLACK = 1e-3
# A pole is on the boundary, for all that rounding lets one tell, within this share of the largest.
_ROUNDING = 1e-13
# A warning names so many modes, each by so many states.
_NAMED = 3


def _ratio(asked: float, achieved: float) -> float:
    return asked / achieved if achieved > 0 else math.inf


class Poles(Goal):
    """Keep every pole of the closed loop damped, quick to decay, or below a frequency.

    The value is the damping or the decay that is asked, divided by the least that any pole has, or
    the largest natural frequency divided by its limit, whichever is worst. A sampled pole counts as
    ``log(z) / dt``, and a mode that may drift does not count.

    As a soft goal it raises every mode toward what is asked, so one that cannot be moved holds no
    other back, and a warning names those that stay short. If the soft goals ask only for damping,
    the search ends once they are met.

    It takes up to 3,200 closed-loop states, and time grows with their cube. States that only drive
    the loop, or only follow it, do not count.

    Parameters
    ----------
    damping : float, optional
        The least damping ratio ``−Re s / |s|``: 0.05 for 5%.
    decay : float, optional
        The least ``−Re s``, per unit of time.
    band : (float, float), optional
        The natural frequencies ``|s|``, in radians per unit of time, in which the damping is
        asked. A mode outside may not fall below both that and the least damping that the plant has
        out there, and counts if it does.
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
    _raises_all = True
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
            self._read_band(),
            math.inf if frequency is None else self._positive("frequency"),
        )
        self._is_damping = decay is None and frequency is None

    def _check(self, network: Network, nstates: int) -> None:
        if nstates > MOST_STATES:
            largest = most_coupled_states(parts_of(network), nstates - network.nstates)
            require_decomposable(largest, "use H2, or Margins on some controls")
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

    def _limits(self, scenario: Scenario) -> list[Cost]:
        floor = self._floor(scenario.model.network, scenario.model.drift)
        return [PoleCost(scenario, Region(floor, band=self._region.band), True)] if floor else []

    def _floor(self, network: Network, drift: Drift) -> float:
        """The damping that modes outside the band must keep.

        A dead time has endlessly many, whose damping tends to zero, so there it is none.
        """
        origin = origin_of(network)
        if self._region.band == Region().band or origin.dead_times or origin.approximants:
            return 0.0
        found = _all_poles(corrected_parts(parts_of(network), drift.correction), drift)
        found = found[abs(found - bool(network.dt)) > _ROUNDING * abs(found).max(initial=0)]
        s = in_s(found, float(network.dt or 0))
        least = damping_ratios(s[~self._region.within_band(s)]).min(initial=1.0)
        return max(min(self._region.damping, (1 - _SLACK) * least), 0.0)

    def _panel(self, bench: Bench, judgement: Judgement) -> Panel:
        loop = bench.loop()
        return PolePanel(in_s(_all_poles(loop, bench.drift), float(loop.dt or 0)), *self._region)

    def _judge(self, bench: Bench) -> Judgement:
        damping, decay, _, frequency = self._region
        loop = bench.loop()
        found = _all_poles(loop, bench.drift)
        found = found[found.imag >= 0]
        s = in_s(found, float(loop.dt or 0))
        ratios = damping_ratios(s)
        counted = self._region.within_band(s)
        if (ratios[~counted] < damping).any() and (
            floor := self._floor(bench.network, bench.drift)
        ):
            counted |= ratios < floor
        # For each thing that is asked: the share of it that each pole has, and the worst figure.
        rows = []
        if damping:
            least = ratios[counted].min(initial=1.0)
            shares = np.where(counted, ratios / damping, 1)
            rows.append((_ratio(damping, least), "damping", least, shares))
        if decay:
            least = (-s.real).min(initial=math.inf)
            rows.append((_ratio(decay, least), "decay", least, -s.real / decay))
        if frequency < math.inf:
            most = abs(s).max(initial=0)
            rows.append(
                (most / frequency, "frequency", most, frequency / np.maximum(abs(s), 1e-300))
            )
        value, quantity, achieved, _ = max(rows, key=lambda row: row[0])
        lacks = np.maximum(1 - np.array([row[-1] for row in rows]), 0)
        worst = lacks.max(0)
        short = np.argsort(-worst)[: np.count_nonzero(worst)]

        if loop.nodes.totals["x"] <= QUICK_STATES:
            stable = bench.stability.stable
        else:
            least = margins(found, loop.nodes.discrete).min()
            stable = least > _ROUNDING * abs(found).max()
        return Judgement(
            quantity,
            float(value) if stable else math.inf,
            float(achieved),
            "computed",
            shortfall=float(np.square(lacks).sum()),
            complaint=partial(_short_modes, loop, found[short]) if len(short) else None,
        )


def _all_poles(system: Parts, drift: Drift) -> Complexes:
    """The poles of a corrected system, without those that stand for its drift."""
    found = poles(system) if system.nodes.totals["x"] <= QUICK_STATES else component_poles(system)
    return found[others(found, drift.moved)]


def _short_modes(loop: Parts, short: Complexes) -> str:
    """The first of these poles in words, each with the states that take the largest parts."""
    named = short[:_NAMED]
    ratios = damping_ratios(in_s(named, float(loop.dt or 0)))
    words = [
        f"{spell_pole(pole)}, with {ratio:.2%} damping, in {' and '.join(map(repr, states))}"
        for pole, ratio, states in zip(named, ratios, leading_states(loop, named), strict=True)
    ]
    words += [f"{len(short) - _NAMED:,} more"] * (len(short) > _NAMED)
    subject = "the mode that stays short is" if len(short) == 1 else "the modes that stay short are"
    return f"{subject} at {'; '.join(words)}"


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
