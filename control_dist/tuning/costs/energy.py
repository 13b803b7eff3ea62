"""The H2 norm of a channel, by whichever method suits the size of its loop."""

from ..scenarios.scenario import Channel, Scenario
from .dense import DenseEnergy
from .interface import EnergyCost, Resources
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
