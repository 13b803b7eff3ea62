"""What every goal provides: a cost for the search, a judgement apart from it, and a picture."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Integral, Real
from typing import Any, NamedTuple

import control as ct
import numpy as np
import scipy.sparse as sp

from ..._progress import Progress
from ...controllers.failures import in_manual
from ...controllers.report import Picture
from ...drawing.panel import Panel
from ...linalg.ragged import Ints
from ...network.conversion import sparse_parts
from ...network.network import Network, network_from
from ...network.origin.record import DeadTimes
from ...network.parts import Parts
from ...norms.check import Stability, stability
from ...norms.drift import Drift, network_drift
from ...norms.loops import Signals, loop_parts
from ...norms.modal import read_band
from ..costs.interface import Cost, Resources
from ..scenarios.scenario import Channel, Scenario

# A longer list of signals is cut short in a goal's name.
_LONGEST_ARGUMENT = 40


@dataclass(frozen=True)
class Bench:
    """A controller as the user gets it, on a `network` whose `drift` is set aside.

    Peaks and transients are those of the network's exact `dead_times`, if those are given.
    """

    network: Network
    K: ct.StateSpace
    drift: Drift
    random: np.random.Generator
    bar: Progress
    deadline: float = math.inf
    dead_times: DeadTimes | None = None

    def loop(self, inputs: Signals = "", outputs: Signals = "") -> Parts:
        """The closed loop. Raises `IllPosedError` or `numpy.linalg.LinAlgError` if ill-posed."""
        if not (inputs or outputs):
            return self._free_loop
        return loop_parts(self.network, self.K, inputs, outputs, self.drift.correction)

    @cached_property
    def _free_loop(self) -> Parts:
        return loop_parts(self.network, self.K, "", "", self.drift.correction)

    @cached_property
    def stability(self) -> Stability:
        return stability(self.loop(), self.random, self.bar)

    def opened(self, controls: tuple[int, ...]) -> "Bench":
        """The bench with these controls held at zero, whose integrators may then drift."""
        if not controls:
            return self
        K = in_manual(self.K, np.array(controls))
        correction = self.drift.correction
        if isinstance(K, Network):
            own = network_drift(sparse_parts(K)).correction
            correction = sp.block_diag([correction, own], format="csr")
        return replace(self, K=K, drift=replace(self.drift, correction=correction))


class Judgement(NamedTuple):
    """A goal's `value`, and what was `achieved` of a `quantity` in its own units.

    A norm has an upper `bound`, and a peak a `frequency`. A report draws the `picture`. Where the
    search may need correcting, `searched` is what the cost of the hard goal should have been.
    """

    quantity: str
    value: float = math.inf
    achieved: float = math.inf
    evidence: str | None = None
    bound: float = math.inf
    frequency: float = math.nan
    picture: Picture | None = None
    # Of poles: the sum of their squared shortfalls, and what says which modes those are.
    shortfall: float = 0.0
    complaint: Callable[[], str] | None = None
    searched: float = math.nan


class Goal:
    """A requirement on the closed loop. Its value is at most 1 where it is met.

    A goal whose cost is `_smooth` has one piece, and few local minima. One that `_needs_structure`
    has a value only under some forms of controller. `_why_infinite` follows a value of ``inf`` that
    a stable loop has. One that `_has_limit` can be met or missed. One that `_shows_poles` has a
    picture also of an unstable loop.
    """

    _quantity = "norm"
    _smooth = False
    _needs_structure = False
    _why_infinite = ""
    _has_limit = True
    _shows_poles = False
    # Whether it is the peak of a frequency response, which a bench can find with exact dead times.
    _is_peak = False
    # Whether it is read off responses in time, which a bench can follow with exact dead times.
    _is_transient = False
    # Whether each of its pieces is raised toward what is asked, and not only the worst.
    _raises_all = False
    # Whether it asks for damping and nothing else, of which more than is asked is not sought.
    _is_damping = False

    def __init__(self, **arguments: Any) -> None:
        self._arguments = {name: value for name, value in arguments.items() if value is not None}
        self._models = self._read_models(self._arguments.get("models"))

    def _read_models(self, models: Any) -> tuple[int | str, ...] | None:
        if models is None:
            return None
        several = np.iterable(models) and not isinstance(models, str)
        names = tuple(models) if several else (models,)
        if not names or not all(isinstance(name, str | Integral) for name in names):
            raise ValueError(f"{self}: models must be an index or a name, or a list of them")
        return names

    def _counts_on(self, names: tuple[int | str, ...]) -> bool:
        """Whether the goal is asked of a model that has these names."""
        return self._models is None or not set(self._models).isdisjoint(names)

    def __reduce__(self) -> tuple[Any, ...]:
        # A plain StateSpace cannot be pickled, and a Network can.
        arguments = {
            name: network_from(sparse_parts(value)) if isinstance(value, ct.StateSpace) else value
            for name, value in self._arguments.items()
        }
        return partial(type(self), **arguments), ()

    def __repr__(self) -> str:
        words = [
            f"{name}=" * (name != "limit") + _spelled(value)
            for name, value in self._arguments.items()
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

    def _read_band(self) -> tuple[float, float]:
        """The argument `band`, whose upper end may be None. By default it has all frequencies."""
        return read_band(self._arguments.get("band"), f"{self}: band")

    @property
    def _objective(self) -> str | None:
        """'h2' or 'hinf' if the goal is that norm of the whole loop."""
        return None

    def _positions(self, network: Network) -> tuple[Ints, Ints]:
        """The disturbances that the goal counts, and its outputs among ``[z, y, u]``."""
        return np.zeros(0, np.int64), np.zeros(0, np.int64)

    def _opened(self, network: Network) -> tuple[int, ...]:
        """The controls that are held at zero in the loop on which the goal is measured."""
        return ()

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

    def _limits(self, scenario: Scenario) -> list[Cost]:
        """What must hold beside the goal, even if that is soft."""
        return []

    def _judge(self, bench: Bench) -> Judgement:
        """The value, found apart from the search."""
        raise NotImplementedError

    def _panel(self, bench: Bench, judgement: Judgement) -> Panel:
        """The curves and the limits of the goal's picture, on a bench that is already opened."""
        raise NotImplementedError


def _spelled(value: Any) -> str:
    if isinstance(value, ct.LTI):
        return "profile"
    if isinstance(value, Real):
        return f"{float(value):.6g}"
    text = repr(value.tolist() if isinstance(value, np.ndarray) else value)
    return text if len(text) <= _LONGEST_ARGUMENT else text[: _LONGEST_ARGUMENT - 3] + "..."
