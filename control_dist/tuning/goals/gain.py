"""The peak gain as a goal."""

import math
from typing import Any

from ...drawing.panel import Panel
from ...network.network import Network
from ...norms.frequency.grid import EVERYWHERE
from ..costs.interface import Cost, Resources
from ..costs.peaks import peak
from ..scenarios.scenario import Channel, Scenario
from .frequency import FrequencyGoal
from .goal import Bench, Judgement
from .signals import ChannelGoal, require_few


class Gain(FrequencyGoal, ChannelGoal):
    """Limit the gain at every frequency: the H-infinity norm, or the gain under a profile.

    The value is the peak over frequency of the largest singular value over `limit`. It takes any
    number of signals up to 1,500 closed-loop states, and 32 inputs and 32 outputs at any size.

    Parameters
    ----------
    limit : float, StateSpace or TransferFunction, optional
        The most gain, or a SISO system whose magnitude is that at each frequency. One in
        continuous time serves a sampled plant too.
    inputs : int, str or list of them, optional
        Disturbances, by index, label or base name: ``"r"`` is ``r[0]``, ``r[1]`` and so on. By
        default, all.
    outputs : int, str or list of them, optional
        Likewise among `z`, `y` and `u`, whose indices run on in that order. By default, all of `z`.
    band : (float, float), optional
        The frequencies that count, in radians per unit of time. By default, all.
    models : int, str or list of them, optional
        The models on which the goal counts, by index or name. By default, all.

    Examples
    --------
    >>> s = ct.tf("s")
    >>> cd.goals.Gain(2 * s / (s + 1), inputs="r", outputs="e")
    Gain(profile, inputs='r', outputs='e')
    """

    _quantity = "peak gain"

    def __init__(
        self,
        limit: Any = None,
        *,
        inputs: Any = None,
        outputs: Any = None,
        band: Any = None,
        models: Any = None,
    ) -> None:
        super().__init__(limit, inputs=inputs, outputs=outputs, models=models)
        if band is not None:
            self._arguments["band"] = band
        self._band = self._read_band()

    @property
    def _objective(self) -> str | None:
        plain = self._profile is None and self._band == EVERYWHERE
        return "hinf" if self._is_whole and plain else None

    def _check(self, network: Network, nstates: int) -> None:
        inputs, outputs = self._positions(network)
        require_few(nstates, len(inputs), len(outputs), "inputs= and outputs=")
        self._check_timebase(network)

    def _white_noise(self, scenario: Scenario) -> Channel | None:
        profile = self._profile
        rolls_off = profile is not None and len(profile.zeros()) < len(profile.poles())
        return self._channel(scenario) if rolls_off and self._band[1] == math.inf else None

    def _cost(self, scenario: Scenario, resources: Resources, soft: bool) -> Cost:
        return peak(scenario, self._channel(scenario, soft), resources, self._measure)

    def _judge(self, bench: Bench) -> Judgement:
        return self._judge_peak(bench, bench.loop(*self._signals(bench.network)))

    def _panel(self, bench: Bench, judgement: Judgement) -> Panel:
        return self._gain_panel(bench.loop(*self._signals(bench.network)), judgement, "gain")
