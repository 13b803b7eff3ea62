"""The peak sensitivity as a goal."""

from typing import Any

import numpy as np

from ...drawing.panel import Panel
from ...linalg.ragged import Ints
from ...network.network import Network, parts_of
from ...network.tracking import measured_set_points
from ..costs.interface import Cost, Resources
from ..costs.peaks import peak
from ..scenarios.scenario import Scenario
from .frequency import FrequencyGoal
from .goal import Bench, Judgement
from .signals import LoopGoal, chosen, require_few


class Sensitivity(FrequencyGoal, LoopGoal):
    """Limit the peak sensitivity, by which feedback amplifies an error in the measurements.

    The value is the peak of the largest singular value of ``(I − G K)⁻¹``, over `limit`. Limits of
    1.2 to 2 are usual. The measurements count in their own units, so they should be alike in size.
    It takes any number up to 1,500 closed-loop states, and 32 at any size.

    Parameters
    ----------
    limit : float, StateSpace or TransferFunction
        The peak at which the goal is just met, or a SISO system whose magnitude is the limit at
        each frequency. With ``ct.tf("s")`` the value is 1 over the bandwidth.
    measurements : int, str or list of them, optional
        Those that count, by index in `y`, label or base name. By default, all but set-points.
    band : (float, float), optional
        The frequencies that count, in radians per unit of time. By default, all.
    opened : int, str or list of them, optional
        Controls that are held at zero, as in manual. The loop must be stable that way too.
    models : int, str or list of them, optional
        The models on which the goal counts, by index or name. By default, all.

    Examples
    --------
    >>> cd.goals.Sensitivity(1.6)
    Sensitivity(1.6)
    """

    _quantity = "peak sensitivity"

    def __init__(
        self,
        limit: Any,
        *,
        measurements: Any = None,
        band: Any = None,
        opened: Any = None,
        models: Any = None,
    ) -> None:
        super().__init__(
            limit=limit, measurements=measurements, band=band, opened=opened, models=models
        )
        self._limit = self._read_limit(limit)
        self._band = self._read_band()
        self._measurements = measurements

    def _chosen(self, network: Network) -> Ints:
        found = chosen(network, "y", self._measurements, "measurements")
        if self._measurements is None:
            return np.setdiff1d(found, measured_set_points(parts_of(network))[1])
        return found

    def _check(self, network: Network, nstates: int) -> None:
        count = len(self._chosen(network))
        require_few(nstates, count, count, "measurements=")
        self._check_timebase(network)
        self._opened(network)

    def _cost(self, scenario: Scenario, resources: Resources, soft: bool) -> Cost:
        channel = scenario.sensitivity("y", self._chosen(scenario.model.network))
        return peak(scenario, channel, resources, self._measure)

    def _judge_opened(self, bench: Bench) -> Judgement:
        signals = {"y": self._chosen(bench.network)}
        return self._judge_peak(bench, bench.loop(signals, signals))

    def _panel(self, bench: Bench, judgement: Judgement) -> Panel:
        signals = {"y": self._chosen(bench.network)}
        return self._gain_panel(bench.loop(signals, signals), judgement, "sensitivity")
