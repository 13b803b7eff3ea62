"""The H2 norm of a channel, by whichever method suits the size of its loop."""

import math

from ...linalg.ragged import Floats
from ..scenarios.scenario import Channel, Scenario
from .dense import DenseEnergy
from .interface import Cost, EnergyCost, Pieces, Resources
from .sampled import SampledEnergy

_MOST_DENSE_SIGNALS = 5000


def energy(
    scenario: Scenario,
    channel: Channel,
    resources: Resources,
    limit: float = 1,
    steps: bool = False,
) -> EnergyCost:
    """The cost whose value is the norm over `limit`."""
    B, outputs, gains = channel
    scale = float(abs(gains).max(initial=0)) or 1.0
    dense = scenario.dense and B.shape[1] + len(outputs) <= _MOST_DENSE_SIGNALS
    method = DenseEnergy if dense else SampledEnergy
    return method(scenario, Channel(B, outputs, gains / scale), scale / limit, resources, steps)


class EnergyBarrier(Cost):
    """Rises once a norm that every mode adds to has grown by half within a round."""

    # It begins afresh each round, so it bends no result.
    sampled = firm = True

    def __init__(self, norm: EnergyCost) -> None:
        self._norm, self._level = norm, math.nan

    def resample(self, entries: Floats) -> bool:
        self._level = math.nan
        return self._norm.resample(entries)

    def at(self, entries: Floats, gradient: bool = True) -> Pieces | None:
        if (pieces := self._norm.at(entries, gradient)) is None:
            return None
        if math.isnan(self._level):
            self._level = pieces.logs[0] + math.log(1.5)
        return pieces._replace(logs=pieces.logs - self._level)
