"""The cost of one controller on all models, by whichever method suits their size."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..linalg.ragged import Floats
from ..linalg.threads import Workers
from .costs.dense import DenseCost
from .costs.interface import LoopCost, Moments, Pairs, Point
from .costs.sampled import SampledCost
from .costs.sweeps import Buffers
from .loop import Loop
from .pattern import Pattern

# Dense equations are used up to the first number of states, and up to the second where the loop's
# own matrix is so full that sparse factors would gain little.
_DENSE_STATES, _MOST_DENSE_STATES, _FULL = 400, 1500, 1 / 40
_MOST_DENSE_SIGNALS = 5000
# The models' costs are joined in a p-norm, where p grows by this factor to this value.
_SHARPER, _SHARPEST = 8, 512


@dataclass
class Resources:
    """What all the costs of one search share.

    `units` has the natural sizes of `y` and `u`, if the plant is not in those units already.
    """

    workers: Workers
    random: np.random.Generator
    units: dict[str, Floats] = field(default_factory=dict)
    buffers: list[Buffers] = field(init=False)

    def __post_init__(self) -> None:
        self.buffers = [Buffers() for _ in range(self.workers.count)]


class Cost:
    """A smooth bound on the worst of the `loops`' costs, as a function of the `pattern`'s entries.

    Its methods are those of `LoopCost`. It starts as the sum, and `sharpen` moves it to the worst.
    """

    def __init__(self, pattern: Pattern, loops: Sequence[Loop], resources: Resources) -> None:
        self.pattern, self.loops, self._exponent = pattern, loops, 1
        self.models = [_loop_cost(loop, pattern, resources) for loop in loops]
        self.units = resources.units
        self.current: Floats | None = None  # the entries of the latest round
        self.exact = all(model.exact for model in self.models)

    @property
    def seconds(self) -> float:
        return sum(model.seconds for model in self.models)

    def renew(self, entries: Floats, discount: float) -> bool:
        self.current = entries
        return all(model.renew(entries, discount) for model in self.models)

    def sharpen(self, more_probes: bool = True) -> bool:
        sharper = [more_probes and model.sharpen() for model in self.models]
        if len(self.models) > 1 and self._exponent < _SHARPEST:
            self._exponent *= _SHARPER
            return True
        return any(sharper)

    def _joined(self, values: Floats) -> tuple[float, Floats]:
        """The p-norm, and its derivative by each value."""
        if len(values) == 1 or not 0 < values.max() < np.inf:
            return float(values.max()), np.ones(len(values))
        value = float(values.max() * np.linalg.norm(values / values.max(), self._exponent))
        return value, (values / value) ** (self._exponent - 1)

    def value(self, entries: Floats) -> float:
        return self._joined(np.array([model.value(entries) for model in self.models]))[0]

    def at(self, entries: Floats) -> Point | None:
        points = []
        for model in self.models:
            if (point := model.at(entries)) is None:
                return None
            points.append(point)
        value, shares = self._joined(np.array([point.value for point in points]))
        gradient = shares @ np.array([point.gradient for point in points])
        margin, speed = min(p.margin for p in points), max(p.speed for p in points)
        condition = max(p.condition for p in points)
        return Point(entries, value, gradient, margin, speed, (shares, points), condition)

    def worst(self, point: Point) -> float:
        """The largest of the models' costs."""
        return max(its_own.value for its_own in point.work[1])

    def moments(self, point: Point, written: Pairs, read: Pairs) -> Moments:
        """As for `LoopCost`, but for pairs of the controller's rows and of its columns."""
        shares, points = point.work
        each = [
            model.moments(its_own, tuple(loop.written[[*written]]), tuple(loop.read[[*read]]))
            for model, loop, its_own in zip(self.models, self.loops, points, strict=True)
        ]
        R, S, lag = (shares @ np.array(values) for values in zip(*each, strict=True))
        return Moments(R, S / shares.sum(), lag / shares.sum())

    def next_discount(self, entries: Floats, discount: float, rate: float) -> float:
        return max(model.next_discount(entries, discount, rate) for model in self.models)


def _loop_cost(loop: Loop, pattern: Pattern, resources: Resources) -> LoopCost:
    loop = loop.holding(pattern.frozen)
    places, n = (loop.written[pattern.rows], loop.read[pattern.columns]), loop.nstates
    full = n <= _MOST_DENSE_STATES and loop.F.nnz + len(pattern.rows) > _FULL * n * n
    few_signals = loop.B.shape[1] + np.count_nonzero(loop.weights) <= _MOST_DENSE_SIGNALS
    if few_signals and (n <= _DENSE_STATES or full):
        return DenseCost(loop, *places, resources.workers)
    return SampledCost(loop, *places, resources.workers, resources.buffers, resources.random)
