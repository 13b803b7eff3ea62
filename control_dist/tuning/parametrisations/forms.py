"""The nodes that have blocks: from variables to parameters, and on to the entries of a matrix.

A time is tuned by its logarithm. Any other parameter is ``unit · sinh(variable)``, which is like a
logarithm too, but can pass through zero. So a step means the same in any units of gain and time.
"""

import copy
import math
from collections.abc import Callable
from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...controllers.parameters import DIGITS, ParameterSet
from ...linalg.probing import DIRECTION
from ...linalg.ragged import Bools, Floats, Ints, offsets, transposed
from ...network.parts import Parts
from ..blocks.block import Block, Parameter, Scales, numbered
from ..blocks.custom import BlockError

# The step of the finite differences, in a variable.
_DIFFERENCE = 2e-8
# A goal can reward gain without end, so a free parameter stays within this factor of the largest
# that the plant's response suggests.
_FARTHEST = 1e4
# A variable is linear up to this share of its parameter's start.
_KNEE = 0.3
# In the metric of L-BFGS, the curvature by a variable lies within these limits. One that does
# nothing yet has none, and entries that cancel, as in a filtered derivative, each have a vast one.
_CURVATURES = 0.03, 100.0
# A sum is zero below this share of its terms.
_CANCELLED = 1e-9


class Form:
    """One `block` at some `members`, which have equal numbers of signals.

    The members of a group have one `slot`, whose first member is in `leaders`. `values` have a row
    of parameters for each slot. Of each member's ``[A B; C D]``, only the entries in the `support`
    can differ from zero. `units` has the natural units of all `u` and `y`, and `rate` is the
    plant's typical rate, per sample if there is a `period`. Each member multiplies the entries that
    `takes_share` marks by its own `share`.
    """

    def __init__(
        self,
        block: Block,
        members: Ints,
        group: Ints,
        parts: Parts,
        units: dict[str, Floats],
        rate: float,
        share: Floats,
    ) -> None:
        own = parts.nodes.own
        self.block = block
        self.members = members
        self.share = share[members]
        self.width = block._width
        self.period = period = block._site.period
        self._parts = parts
        self._rate = rate
        _, first, self.slot = np.unique(group[members], return_index=True, return_inverse=True)
        self.leaders = members[first]
        self.shape = int(own["u"][members[0]]), int(own["y"][members[0]])
        # For each slot, the numbers of its leader's controls and measurements.
        self.controls, self.measurements = (
            offsets(own[kind])[self.leaders, None] + np.arange(size)
            for kind, size in zip("uy", self.shape, strict=True)
        )
        self._y = units["y"][self.measurements]
        self.gains = units["u"][self.controls][:, :, None] / self._y[:, None]
        self._resonances = np.full(self.gains.shape, rate / (period or 1))
        found = self._parameters(self.gains, self._resonances)
        names = numbered(p.name for p in found)
        self.layout = {name: p.unit.shape[1:] for name, p in zip(names, found, strict=True)}
        self._low = self._table(found, lambda p: p.low)
        self._high = self._table(found, lambda p: p.high)
        self._is_time = self._table(found, lambda p: p.is_time) > 0
        self._is_given = self._table(found, lambda p: p.is_given) > 0
        self._is_gain = self._table(found, lambda p: p.is_gain or not p.is_time) > 0
        self._is_share = self._table(found, lambda p: p.is_share)[0] > 0
        self._unit = abs(self._table(found, lambda p: p.unit))
        self._free = np.flatnonzero(self._low[0] < self._high[0])
        self.size = len(self.leaders) * len(self._free)
        self.start = self.allowed(self._table(found, lambda p: p.unit if p.is_time else p.start))
        self._smallest = self._largest = self._unit
        self._slowest = rate / (period or 1)

        self._size: tuple[int, ...] = self._matrices(self.start[:1], False).shape[1:]
        # Only near its start is a user's function sure to work.
        steps = np.random.default_rng(0).uniform(0.01, 0.1, self.size)
        x = self.variables(self.start)
        near = self.values(np.where(x < self.high, x + steps, x - steps))[:3]
        generic = self._matrices(near)
        self.order = n = generic.shape[1] - self.shape[0] - self.width
        if generic[:, n : n + self.width, n : n + self.width].any():
            raise self.error(
                f"its system has the shape {self.shape[0] + self.width, self.shape[1] + self.width}"
                f" at a node of {self.shape}, so it sends messages, and passes those that it hears "
                "straight on; send only mixtures of its states and its measurements"
            )
        self.support = np.nonzero(generic.any(0))
        self.takes_share: Bools = np.zeros(len(self.support[0]), bool)
        if self._is_share.any():
            changes = self._matrices(near + self._is_share) != generic
            self.takes_share = changes.any(0)[self.support]
        self.integrators = _integrators(generic[:, :n, :n], bool(period))
        # For each measurement, whether a state is its integral and nothing else.
        reads = np.asarray(self._integrands(generic).any(0))
        self.integrated = reads[reads.sum(1) == 1].any(0)[self.width :]

    def _table(self, parameters: list[Parameter], column: Callable[[Parameter], object]) -> Floats:
        """One field of all the parameters, with a row for each slot."""
        count = len(self.leaders)
        each = (np.broadcast_to(np.asarray(column(p), float), p.unit.shape) for p in parameters)
        return np.hstack([np.zeros((count, 0)), *(cells.reshape(count, -1) for cells in each)])

    def integrands(self, values: Floats) -> Floats:
        """For each member and integrator, how fast steady messages and measurements move it."""
        return self._integrands(self._matrices(values))[self.slot]

    def _integrands(self, stack: Floats) -> Floats:
        n = self.order
        rest = np.setdiff1d(np.arange(n), self.integrators)
        motion = stack[:, rest[:, None], rest] - bool(self.period) * np.eye(len(rest))
        steady = -np.linalg.pinv(motion, rcond=1e-14) @ stack[:, rest, n:]
        direct = stack[:, self.integrators, n:]
        through = stack[:, self.integrators[:, None], rest]
        rates = direct + through @ steady
        terms = abs(direct) + abs(through) @ abs(steady)
        return rates * (abs(rates) > _CANCELLED * terms) / (self.period or 1)

    def error(self, fault: object, slot: int = 0) -> ValueError:
        """The error that names the block and its node."""
        return ValueError(f"{self.block} at {self._parts.describe(self.leaders[slot])}: {fault}")

    def _parameters(self, gains: Floats, rates: Floats) -> list[Parameter]:
        try:
            return self.block._parameters(Scales(gains, rates, self._resonances))
        except ValueError as error:
            raise self.error(error) from None

    def suggested(self, gains: Floats, rates: Floats) -> Floats:
        """The values of a controller that has about these signed `gains` at these `rates`.

        A start that the user gave stays, unless it is zero. The result may be out of bounds.
        """
        values = self._table(self._parameters(gains, rates), lambda p: p.unit)
        if not self._is_given.any():
            return values
        given = np.where(self.start == 0, self._effective(gains, rates), self.start)
        return np.where(self._is_given, given, values)

    def extent(self, gains: Floats, rates: Floats) -> Floats:
        """The size that each parameter may need for these `gains`, whatever its start."""
        sizes = abs(self.suggested(gains, rates))
        if not self._is_given.any():
            return sizes
        return np.where(self._is_time, sizes, np.maximum(sizes, abs(self._effective(gains, rates))))

    def _effective(self, gains: Floats, rates: Floats) -> Floats:
        """The change of each parameter from its start that alone would give about these `gains`."""
        s = DIRECTION * np.exp(np.log(rates).mean((1, 2)))
        point = np.exp(s * self.period) if self.period else s
        steps = np.eye(len(self._free) + 1, len(self._free), -1)[:, None] * 1e-4
        moved = self._physical(self.variables(self.start).reshape(len(s), -1) + steps)
        stack = self._matrices(moved.reshape(-1, moved.shape[2]))
        responses = response_of(stack, self.order, np.tile(point, len(steps)))[0]
        responses = responses[:, self.width :, self.width :].reshape(len(steps), *gains.shape)
        effects = ((responses[1:] - responses[0]) / gains).reshape(len(steps) - 1, len(s), -1)
        effects = np.take_along_axis(effects, abs(effects).argmax(2)[..., None], 2)[..., 0].T
        changes = (moved[1:] - moved[0]).sum(2).T
        sizes = self._unit.copy()
        with np.errstate(all="ignore"):
            own = changes / abs(effects) * np.where(effects.real < 0, -1, 1)
        sizes[:, self._free] = np.where(np.isfinite(own), own, sizes[:, self._free])
        return sizes

    def resonating(self, resonances: Floats) -> Self:
        """The form whose suggestions know where the plant's response has its sharpest peaks."""
        other = copy.copy(self)
        other._resonances = resonances
        return other

    def spanning(self, suggestions: Floats, slowest: float) -> Self:
        """The form whose open bounds lie far beyond this stack of values.

        `slowest` is the lowest rate of the loop that matters.
        """
        other = copy.copy(self)
        other._smallest = abs(suggestions).min(0)
        other._largest = np.maximum(abs(suggestions).max(0), abs(self.start))
        other._slowest = slowest
        return other

    def around(self, values: Floats) -> Self:
        """The form whose variables suit a search from these values."""
        other = copy.copy(self)
        near = _KNEE * np.maximum(abs(values), _KNEE * self._smallest)
        other._unit = np.where(values == 0, self._unit, near)
        other._smallest = np.where(
            values == 0, self._smallest, np.minimum(self._smallest, abs(values))
        )
        other._largest = np.maximum(self._largest, abs(values))
        return other

    @property
    def low(self) -> Floats:
        """The lower bound of each variable."""
        shortest = np.minimum(self._smallest, self._high) / _FARTHEST
        times = np.where(self._low > 0, self._low, shortest)
        gains = np.where(np.isinf(self._low), -_FARTHEST * self._largest, self._low)
        return self.variables(np.where(self._is_time, times, gains))

    @property
    def high(self) -> Floats:
        """The upper bound of each variable."""
        farthest = _FARTHEST * np.maximum(self._largest, self._low)
        return self.variables(np.where(np.isinf(self._high), farthest, self._high))

    def variables(self, values: Floats) -> Floats:
        scaled = values[:, self._free] / self._unit[:, self._free]
        is_time = self._is_time[:, self._free]
        return np.where(is_time, np.log(np.where(is_time, scaled, 1)), np.arcsinh(scaled)).ravel()

    def _physical(self, variables: Floats) -> Floats:
        """Of a row of variables for each slot, or of a stack of such tables."""
        values = np.empty((*variables.shape[:-1], self.start.shape[1]))
        values[:] = self.start
        scaled = np.where(self._is_time[:, self._free], np.exp(variables), np.sinh(variables))
        values[..., self._free] = self._unit[:, self._free] * scaled
        return self.allowed(values)

    def values(self, x: Floats) -> Floats:
        return self._physical(x.reshape(len(self.leaders), -1))

    def rounded(self, x: Floats) -> Floats:
        """The values with so few digits that they can be typed in."""
        values = self.values(x)
        values[:, self._free] = np.char.mod(f"%.{DIGITS}g", values[:, self._free]).astype(float)
        return self.allowed(values)

    def allowed(self, values: Floats) -> Floats:
        """The nearest values within the bounds."""
        return np.minimum(np.maximum(values, self._low), self._high)

    def drawn(self, values: Floats, random: np.random.Generator) -> Floats:
        """Random values around these. A gain changes its sign now and then, and zero has none."""
        steps = random.normal(size=values.shape)
        flipped = ~self._is_time & (random.random(values.shape) < 0.15)
        scattered = values * np.exp(steps) * np.where(flipped, -0.3, 1)
        fresh = self._unit * steps * 10 ** random.uniform(-1.5, 0.5, values.shape)
        return self.allowed(np.where(values == 0, fresh, scattered))

    def named(self, values: Floats) -> dict[str, Floats]:
        """Each parameter in its own shape, after a first axis along the rows of `values`."""
        found, start = {}, 0
        for name, shape in self.layout.items():
            end = start + math.prod(shape)
            found[name] = values[:, start:end].reshape(-1, *shape)
            start = end
        return found

    def parameters(self, values: Floats) -> ParameterSet:
        each = values[self.slot]
        each[:, self._is_share] = self.share[:, None]
        return ParameterSet(self.block._name, self.members, self.named(each))

    def doubts(self, values: Floats) -> list[str]:
        """What a warning should say about these values, each for the first node concerned."""
        found = self.block._doubts(self.named(values), self._slowest)
        unbounded = np.isinf(np.where(values > 0, self._high, self._low)) & self._is_gain
        far = unbounded & (abs(values) > _FARTHEST / 10 * self._largest)
        for name, at in self.named(far).items():
            why = (
                "ends very large, as if no goal opposed it; bound it, or limit the Gain from noise"
            )
            found[f"{name} {why}"] = at > 0
        return [str(self.error(why, at.nonzero()[0][0])) for why, at in found.items() if at.any()]

    def _matrices(self, values: Floats, checked: bool = True) -> Floats:
        try:
            stack = self.block._sampled(self.named(values))
        except BlockError as error:
            raise self.error(error, error.member % len(self.leaders)) from error.__cause__
        if checked and stack.shape[1:] != self._size:
            states = [
                size[0] - self.shape[0] - self.width for size in (self._size, stack.shape[1:])
            ]
            raise self.error("its system changes shape, from {} states to {}".format(*states))
        return stack if len(stack) == len(values) else np.repeat(stack, len(values), 0)

    def matrices(self, values: Floats) -> Floats:
        """Each member's ``[A B; C D]``, in the plant's timebase, with a share of 1."""
        return self._matrices(values)[self.slot]

    def sizes(self, values: Floats) -> tuple[Floats, Floats]:
        """How far natural measurements move each member's states and message, at the usual rate."""
        n = self.order
        stack = self._matrices(self.allowed(np.where(values == 0, self._unit, values)))
        drive = stack[:, : n + self.width, n + self.width :] * self._y[:, None]
        shifted = (bool(self.period) + self._rate * DIRECTION) * np.eye(n) - stack[:, :n, :n]
        moved = np.linalg.solve(shifted, drive[:, :n])
        sent = stack[:, n : n + self.width, :n] @ moved + drive[:, n:]
        sizes = np.linalg.norm(np.concatenate([moved, sent], 1), axis=2)
        sizes = np.where(sizes > 1e-20 * self._y.max(), sizes, 1.0)[self.slot]
        return sizes[:, :n], sizes[:, n:]

    def entries(self, values: Floats) -> Floats:
        """The entries in the support, with a row for each row of `values`."""
        return self._matrices(values)[:, self.support[0], self.support[1]]

    def constraints(self, values: Floats) -> Floats:
        """The block's own hard pieces, with a row for each row of `values`."""
        each = self.block._constraints(self.named(values))
        return np.hstack([values[:, :0], *(pieces.reshape(len(values), -1) for pieces in each)])

    def jacobian(self, x: Floats) -> Floats:
        """For each slot and variable: the derivatives of its entries, and then its constraints."""
        variables = x.reshape(len(self.leaders), -1)
        ahead = self._physical(variables + 2 * _DIFFERENCE)[:, self._free]
        steps = np.where(ahead < self._high[:, self._free], _DIFFERENCE, -_DIFFERENCE)
        moved = variables + steps * np.eye(len(self._free) + 1, len(self._free), -1)[:, None]
        values = np.concatenate(self._physical(moved))
        stack = np.hstack([self.entries(values), self.constraints(values)])
        stack = stack.reshape(len(moved), len(steps), -1)
        return (stack[1:] - stack[0]).swapaxes(0, 1) / steps[:, :, None]

    def metric(self, x: Floats, curvatures: Floats) -> Callable[[Floats], Floats]:
        """Gauss and Newton's inverse Hessian, from the curvature by each slot's `entries`."""
        jacobian = self.jacobian(x)[:, :, : len(self.support[0])]
        hessian = jacobian * curvatures[:, None] @ transposed(jacobian)
        share = np.bincount(self.slot)[:, None] / len(self._parts.nodes)
        # A hundredth more on the diagonal keeps parameters apart that do the same.
        diagonal = 1.01 * hessian.diagonal(0, 1, 2) + _CURVATURES[0] * share
        steps = np.minimum(diagonal, _CURVATURES[1]) ** -0.5
        correlation = hessian / np.sqrt(diagonal[:, :, None] * diagonal[:, None])
        one = np.eye(len(self._free))
        inverse = np.linalg.inv(correlation * (1 - one) + one) * steps[:, :, None] * steps[:, None]
        return lambda gradient: (inverse @ gradient.reshape(len(inverse), -1, 1)).ravel()


def _integrators(A: Floats, discrete: bool) -> Ints:
    """The states that stand still by themselves and lie in no loop, all along the stack."""
    moves = abs(A - discrete * np.eye(A.shape[1])).max(0) > 1e-14 * abs(A).max(initial=0)
    loops = connected_components(moves, connection="strong")[1]
    return np.flatnonzero(~moves.diagonal() & (np.bincount(loops)[loops] == 1))


def response_of(stack: Floats, n: int, points: np.ndarray) -> tuple[Floats, Floats, Floats]:
    """`G` for a stack of ``[A B; C D]``, and the factors in ``dG = left d[A B; C D] right``.

    There are `n` states, and the `points` are broadcast against the stack.
    """
    resolvent = np.linalg.inv(points[..., None, None] * np.eye(n) - stack[:, :n, :n])
    left, right = stack[:, n:, :n] @ resolvent, resolvent @ stack[:, :n, n:]
    sizes = left.shape[-2], right.shape[-1]
    ones = [np.broadcast_to(np.eye(size), (*left.shape[:-2], size, size)) for size in sizes]
    left, right = np.concatenate([left, ones[0]], -1), np.concatenate([right, ones[1]], -2)
    return stack[:, n:] @ right, left, right
