"""Stability margins as a goal."""

import math
from typing import Any

import numpy as np

from ...drawing.nyquist import NyquistPanel
from ...drawing.panel import Panel
from ...linalg.ragged import Ints
from ...network.network import Network
from ...norms.check import fits_dense
from ...norms.frequency.delayed import delayed_peak, worst_loop
from ...norms.frequency.loop_margins import (
    balanced_curves,
    diagonal_of,
    disk_and_delay,
    loop_margins,
)
from ...norms.frequency.peak import checked_peak
from ..costs.interface import Cost, Resources
from ..costs.peaks import Measure, peak
from ..scenarios.scenario import Scenario
from .goal import Bench, Judgement
from .signals import LoopGoal, chosen, require_few

# A picture has so many of the loops, those with the least margins.
_MOST_CURVES = 12


class Margins(LoopGoal):
    """Ask for a stability margin at each control, opened alone with all other loops closed.

    The value is the disk margin that the arguments ask for, over the least that `margins` finds.
    It takes any number of controls up to 1,500 closed-loop states, and 32 at any size.

    Parameters
    ----------
    disk : float, optional
        The balanced disk margin ``α = 1 / ‖S − ½‖∞``.
    gain : float, optional
        The factor, above 1, by which a gain may rise or fall: 2 for 6 dB. It asks for
        ``α = 2 (gain − 1) / (gain + 1)``.
    phase : float, optional
        The phase margin in degrees. It asks for ``α = 2 tan(phase / 2)``.
    controls : int, str or list of them, optional
        Those whose margins count, by index in `u`, label or base name. By default, all.
    opened : int, str or list of them, optional
        Controls that are held at zero, as in manual, and so have no margin. The loop must be
        stable that way too.
    models : int, str or list of them, optional
        The models on which the goal counts, by index or name. By default, all.

    Examples
    --------
    >>> cd.goals.Margins(gain=2, phase=45)
    Margins(gain=2, phase=45)
    """

    _quantity = "disk margin"
    _is_peak = True

    def __init__(
        self,
        *,
        disk: float | None = None,
        gain: float | None = None,
        phase: float | None = None,
        controls: Any = None,
        opened: Any = None,
        models: Any = None,
    ) -> None:
        super().__init__(
            disk=disk, gain=gain, phase=phase, controls=controls, opened=opened, models=models
        )
        asked = [] if disk is None else [self._positive("disk")]
        if gain is not None:
            asked.append(2 - 4 / (self._positive("gain", 1) + 1))
        if phase is not None:
            asked.append(2 * math.tan(math.radians(self._positive("phase", 0, 180)) / 2))
        if not asked:
            raise ValueError(f"{self} asks for nothing; give disk, gain or phase")
        self._disk, self._controls = max(asked), controls

    def _chosen(self, network: Network) -> Ints:
        controls = chosen(network, "u", self._controls, "controls")
        closed = controls[~np.isin(controls, self._opened(network))]
        if not len(closed):
            raise ValueError("all of controls are opened, so no loop is left; open only others")
        return closed

    def _check(self, network: Network, nstates: int) -> None:
        require_few(nstates, count := len(self._chosen(network)), count, "controls=")

    def _cost(self, scenario: Scenario, resources: Resources, soft: bool) -> Cost:
        channel = scenario.sensitivity("u", self._chosen(scenario.model.network))
        return peak(scenario, channel, resources, Measure(1 / self._disk, loops=True))

    def _judge_opened(self, bench: Bench) -> Judgement:
        if not bench.stability.stable:
            return Judgement(self._quantity, achieved=0.0, evidence=bench.stability.evidence)
        controls = self._chosen(bench.network)
        loop = bench.loop({"u": controls}, {"u": controls})
        if bench.dead_times:
            gain, _, at, evidence = delayed_peak(loop, bench.dead_times, worst_loop, offset=0.5)
            return Judgement(self._quantity, self._disk * gain, 1 / gain, evidence, frequency=at)
        disks = disk_and_delay(loop, bench.bar)[0]
        # The sweep is right to 1e-4, and the worst loop's own peak to 1e-7.
        worst = {"u": controls[[disks.argmin()]]}
        top = checked_peak(bench.loop(worst, worst), bench.random, bench.bar, offset=0.5)
        gain = top.value if top.value < math.inf else 1 / disks.min()
        evidence = top.evidence or ("computed" if fits_dense(loop) else "estimated")
        disk = 1 / gain if gain else math.inf
        return Judgement(self._quantity, self._disk * gain, disk, evidence, frequency=top.frequency)

    def _panel(self, bench: Bench, judgement: Judgement) -> Panel:
        controls = self._chosen(bench.network)
        loop = bench.loop({"u": controls}, {"u": controls})
        diagonal = diagonal_of(loop, bench.bar)
        worst = np.argsort(loop_margins(diagonal, bench.bar).disk, kind="stable")[:_MOST_CURVES]
        curves = [values for _, values in balanced_curves(diagonal, worst, bench.bar)]
        labels = loop.words("z")
        return NyquistPanel([labels[k] for k in worst], curves, self._disk)
