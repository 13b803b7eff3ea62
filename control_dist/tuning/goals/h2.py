"""The H2 norm as a goal."""

import numpy as np

from ...network.network import Network, parts_of
from ...norms.check import checked_h2
from ..costs.energy import energy
from ..costs.interface import Cost, Resources
from ..scenarios.scenario import Channel, Scenario
from .goal import Bench, Goal, Judgement


class H2(Goal):
    """The H2 norm from `d` to `z`."""

    def check(self, network: Network) -> None:
        parts = parts_of(network)
        if parts.nodes.discrete:
            return
        n = parts.nodes.totals["x"]
        direct = parts.wiring.sparse(n + parts.order["d"])[n + parts.order["z"]]
        if direct.count_nonzero():
            z, d = np.transpose(direct.nonzero())[0]
            raise ValueError(
                f"the H2 norm is infinite: the disturbance {parts.words('d')[d]!r} feeds straight "
                f"through to {parts.words('z')[z]!r} of {parts.describe(parts.owner('z')[z])}; "
                "make D_zd zero, for example with a low-pass filter on the disturbance"
            )

    def white_noise(self, scenario: Scenario) -> Channel:
        inputs, outputs = (np.arange(len(scenario.model.order[k])) for k in "dz")
        return scenario.channel(inputs, outputs, True)

    def cost(self, scenario: Scenario, resources: Resources) -> Cost:
        return energy(scenario, self.white_noise(scenario), resources)

    def judge(self, bench: Bench) -> Judgement:
        norm, bound, evidence = checked_h2(bench.loop(), bench.random, bench.bar, bench.deadline)
        return Judgement(norm, norm, evidence, bound)
