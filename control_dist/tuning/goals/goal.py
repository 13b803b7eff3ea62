"""What every goal provides: a cost for the search, and a judgement apart from it."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ..._progress import Progress
from ...linalg.ragged import Ints
from ...network.network import Network
from ...network.parts import Parts
from ...norms.check import Stability, stability
from ...norms.drift import Drift
from ...norms.loops import Signals, loop_parts
from ..costs.interface import Cost, Resources
from ..scenarios.scenario import Channel, Scenario

# A longer list of signals is cut short in a goal's name.
_LONGEST_ARGUMENT = 40


@dataclass(frozen=True)
class Bench:
    """A controller as the user gets it, on a `network` whose `drift` is set aside."""

    network: Network
    K: ct.StateSpace
    drift: Drift
    random: np.random.Generator
    bar: Progress
    deadline: float = math.inf

    def loop(self, inputs: Signals = "", outputs: Signals = "") -> Parts:
        """The closed loop. Raises `IllPosedError` or `numpy.linalg.LinAlgError` if ill-posed."""
        return loop_parts(self.network, self.K, inputs, outputs, self.drift.correction)

    @cached_property
    def stability(self) -> Stability:
        return stability(self.loop(), self.random, self.bar)


class Judgement(NamedTuple):
    """A goal's `value`, and what was `achieved` of a `quantity` in its own units.

    A norm has an upper `bound`, and a peak a `frequency`.
    """

    quantity: str
    value: float = math.inf
    achieved: float = math.inf
    evidence: str | None = None
    bound: float = math.inf
    frequency: float = math.nan


class Goal:
    """A requirement on the closed loop. Its value is at most 1 where it is met.

    A goal whose cost is `_smooth` has one piece, and few local minima. One that `_needs_structure`
    has a value only under some forms of controller. `_why_infinite` follows a value of ``inf`` that
    a stable loop has.
    """

    _quantity, _smooth, _needs_structure, _why_infinite = "norm", False, False, ""

    def __init__(self, **arguments: Any) -> None:
        self._arguments = {name: value for name, value in arguments.items() if value is not None}

    def __repr__(self) -> str:
        words = [
            f"{name}=" * (name != "limit") + _spelled(value)
            for name, value in self._arguments.items()
            if name != "limit" or _spelled(value) != "1"
        ]
        return f"{type(self).__name__}({', '.join(words)})"

    def _positive(self, name: str, above: float = 0.0, below: float = math.inf) -> float:
        """An argument that must be a number within these limits."""
        value = self._arguments.get(name)
        value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
        if (
            isinstance(value, bool)
            or not isinstance(value, Real)
            or not above < float(value) < below
        ):
            limits = f" above {above:g}" * (above > 0) + f" below {below:g}" * (below < math.inf)
            given = "a system" if isinstance(value, ct.LTI) else repr(value)
            raise ValueError(f"{self}: {name} must be a positive number{limits}, not {given}")
        return float(value)

    @property
    def _objective(self) -> str | None:
        """'h2' or 'hinf' if the goal is that norm of the whole loop."""
        return None

    def _positions(self, network: Network) -> tuple[Ints, Ints]:
        """The disturbances that the goal counts, and its outputs among ``[z, y, u]``."""
        return np.zeros(0, np.int64), np.zeros(0, np.int64)

    def _check(self, network: Network, nstates: int) -> None:
        """Raise ValueError if the goal cannot be asked of a loop with so many states."""

    def _check_structure(self, bench: Bench) -> None:
        """Raise ValueError if a stable loop shows that no controller of its form has a value."""

    def _white_noise(self, scenario: Scenario) -> Channel | None:
        """The channel that must have no feedthrough in continuous time, if there is one."""
        return None

    def _cost(self, scenario: Scenario, resources: Resources, soft: bool) -> Cost:
        """The value as the search sees it, with its gradient."""
        raise NotImplementedError

    def _judge(self, bench: Bench) -> Judgement:
        """The value, found apart from the search."""
        raise NotImplementedError


def _spelled(value: Any) -> str:
    if isinstance(value, ct.LTI):
        return "profile"
    if isinstance(value, Real):
        return f"{float(value):.6g}"
    text = repr(value.tolist() if isinstance(value, np.ndarray) else value)
    return text if len(text) <= _LONGEST_ARGUMENT else text[: _LONGEST_ARGUMENT - 3] + "..."
