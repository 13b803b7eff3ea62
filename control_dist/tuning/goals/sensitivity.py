"""The peak sensitivity as a goal."""

from typing import Any

from ...linalg.ragged import Ints
from ...network.network import Network
from ...norms.frequency.peak import checked_peak
from ..costs.interface import Cost, Resources
from ..costs.peaks import Measure, peak
from ..scenarios.scenario import Scenario
from .goal import Bench, Goal, Judgement
from .signals import chosen, require_few


class Sensitivity(Goal):
    """Limit the peak sensitivity, by which feedback amplifies an error in the measurements.

    The value is the peak of the largest singular value of ``(I − G K)⁻¹``, over `limit`. Limits of
    1.2 to 2 are usual. The measurements count in their own units, so they should be alike in size.
    It takes any number up to 1,500 closed-loop states, and 32 at any size.

    Parameters
    ----------
    limit : float
        The peak at which the goal is just met.
    measurements : int, str or list of them, optional
        Those to open, by index in `y`, label or base name. By default, all.
    models : int, str or list of them, optional
        The models on which the goal counts, by index or name. By default, all.

    Examples
    --------
    >>> cd.goals.Sensitivity(1.6)
    Sensitivity(1.6)
    """

    _quantity = "peak sensitivity"

    def __init__(self, limit: float, *, measurements: Any = None, models: Any = None) -> None:
        super().__init__(limit=limit, measurements=measurements, models=models)
        self._limit, self._measurements = self._positive("limit"), measurements

    def _chosen(self, network: Network) -> Ints:
        return chosen(network, "y", self._measurements, "measurements")

    def _check(self, network: Network, nstates: int) -> None:
        require_few(nstates, count := len(self._chosen(network)), count, "measurements=")

    def _cost(self, scenario: Scenario, resources: Resources, soft: bool) -> Cost:
        channel = scenario.sensitivity("y", self._chosen(scenario.model.network))
        return peak(scenario, channel, resources, Measure(self._limit))

    def _judge(self, bench: Bench) -> Judgement:
        loop = bench.loop(opened := {"y": self._chosen(bench.network)}, opened)
        gain, bound, frequency, evidence = checked_peak(loop, bench.random, bench.bar)
        return Judgement(self._quantity, gain / self._limit, gain, evidence, bound, frequency)
