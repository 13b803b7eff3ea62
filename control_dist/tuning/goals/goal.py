"""What every goal provides: a cost for the search, and a judgement apart from it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import control as ct
import numpy as np
import scipy.sparse as sp

from ..._progress import Progress
from ...controllers.fit import dense_loop, share_nodes
from ...linalg.ragged import Sparse
from ...network.conversion import as_node
from ...network.network import Network, parts_of
from ...network.parts import Parts
from ...norms.drift import corrected_parts
from ..costs.interface import Cost, Resources
from ..scenarios.scenario import Channel, Scenario


@dataclass(frozen=True)
class Bench:
    """A controller as the user gets it, on a `network` whose `A` has a `correction` for drift."""

    network: Network
    K: ct.StateSpace
    correction: Sparse
    random: np.random.Generator
    bar: Progress
    deadline: float = math.inf

    def loop(self) -> Parts:
        """The closed loop. Raises `IllPosedError` or `numpy.linalg.LinAlgError` if ill-posed."""
        if share_nodes(self.network, self.K) and isinstance(
            closed := self.network.lft(self.K), Network
        ):
            parts = parts_of(closed)
        else:
            parts = Parts.plain(as_node(dense_loop(self.network, self.K)), self.network.dt)
        added = sp.csr_array(self.correction, copy=True)
        added.resize(2 * (parts.nodes.totals["x"],))
        return corrected_parts(parts, added)


class Judgement(NamedTuple):
    """A goal's `value`, and what was `achieved` in its own units. A norm has an upper `bound`."""

    value: float = math.inf
    achieved: float = math.inf
    evidence: str | None = None
    bound: float = math.inf


class Goal:
    """A requirement on the closed loop. Its value is at most 1 where it is met."""

    def check(self, network: Network) -> None:
        """Raise ValueError if the goal cannot be asked of this network."""

    def cost(self, scenario: Scenario, resources: Resources) -> Cost:
        """The value as the search sees it, with its gradient."""
        raise NotImplementedError

    def white_noise(self, scenario: Scenario) -> Channel | None:
        """The channel that must have no feedthrough in continuous time, if there is one."""
        return None

    def judge(self, bench: Bench) -> Judgement:
        """The value, found apart from the search."""
        raise NotImplementedError
