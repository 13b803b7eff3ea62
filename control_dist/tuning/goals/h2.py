"""The H2 norm as a goal."""

import numpy as np

from ...drawing.gains import GainPanel
from ...drawing.panel import Panel
from ...network.network import Network, parts_of
from ...norms.check import checked_h2
from ...norms.frequency.curves import gain_curve
from ..costs.energy import energy
from ..costs.interface import Cost, Resources
from ..scenarios.scenario import Channel, Scenario
from .goal import Bench, Judgement
from .signals import ChannelGoal


class H2(ChannelGoal):
    """Limit the H2 norm: the outputs' standard deviation under white noise at the inputs.

    The value is the norm over `limit`. It works at any size.

    Parameters
    ----------
    limit : float, optional
        The norm at which the goal is just met.
    inputs : int, str or list of them, optional
        Disturbances, by index, label or base name: ``"r"`` is ``r[0]``, ``r[1]`` and so on. By
        default, all.
    outputs : int, str or list of them, optional
        Likewise among `z`, `y` and `u`, whose indices run on in that order. By default, all of `z`.
    models : int, str or list of them, optional
        The models on which the goal counts, by index or name. By default, all.

    Examples
    --------
    >>> cd.goals.H2(0.5, outputs="u")
    H2(0.5, outputs='u')
    """

    _quantity, _smooth = "H2 norm", True

    @property
    def _objective(self) -> str | None:
        return "h2" if self._is_whole else None

    def _check(self, network: Network, nstates: int) -> None:
        parts, (inputs, outputs) = parts_of(network), self._positions(network)
        if parts.nodes.discrete:
            return
        n, outputs = parts.nodes.totals["x"], outputs[outputs < network.noutputs]
        direct = parts.wiring.sparse(n + parts.order["d"][inputs])[
            n + parts.positions("zy")[outputs]
        ]
        if direct.count_nonzero():
            row, column = np.transpose(direct.nonzero())[0]
            output, node = outputs[row], np.append(parts.owner("z"), parts.owner("y"))[outputs[row]]
            raise ValueError(
                f"the H2 norm is infinite: the disturbance {parts.words('d')[inputs[column]]!r} "
                f"feeds straight through to {parts.words('zy')[output]!r} of {parts.describe(node)}"
                "; make D_zd zero, for example with a low-pass filter on the disturbance, or use "
                "Step or Gain"
            )

    def _white_noise(self, scenario: Scenario) -> Channel:
        return self._channel(scenario)

    def _cost(self, scenario: Scenario, resources: Resources, soft: bool) -> Cost:
        return energy(scenario, self._channel(scenario, soft), resources, self._limit)

    def _judge(self, bench: Bench) -> Judgement:
        loop = bench.loop(*self._signals(bench.network))
        norm, bound, evidence = checked_h2(loop, bench.random, bench.bar, bench.deadline)
        return Judgement(self._quantity, norm / self._limit, norm, evidence, bound)

    def _panel(self, bench: Bench, judgement: Judgement) -> Panel:
        curve = gain_curve(bench.loop(*self._signals(bench.network)), summed=True)
        return GainPanel(*curve, "spectrum of the outputs")
