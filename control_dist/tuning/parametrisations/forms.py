"""The nodes that have blocks: from variables to parameters, and on to the entries of a matrix."""

from collections.abc import Callable, Sequence

import numpy as np

from ...controllers.parameters import DIGITS, ParameterSet
from ...linalg.probing import DIRECTION
from ...linalg.ragged import Floats, Groups, Ints, offsets, transposed
from ...network.nodes import Nodes
from ...network.parts import Parts
from ..blocks.block import Block
from ..blocks.custom import BlockError
from ..costs.interface import Pairs
from ..scenarios.model import Model
from .bounds import Bounds

_DIFFERENCE = 2e-8
# A plant with feedthrough can reward gain without end, so a free one stays within so many units.
# Beyond the second number it gets a warning.
_FARTHEST, _FAR = 1e6, 1e4
# The metric gains this share of its diagonal. A parameter that does nothing yet, such as a lag
# behind a gain of zero, counts as having this curvature over its range, or over a factor e.
_DAMPING, _LEAST_CURVATURE = 1e-2, 0.03
# Entries that cancel, as in a sharply filtered derivative, each have a vast curvature. So that over
# a factor e of a parameter is held to this.
_MOST_CURVATURE = 100.0


class Form:
    """One `block` at some `members`, which have equal numbers of signals.

    The members of a group have one `slot`, and `values` have a row of parameters for each slot.
    Of each member's ``[A B; C D]``, only the entries in the `support` can differ from zero.
    """

    def __init__(
        self, block: Block, members: Ints, group: Ints, model: Model, parts: Parts
    ) -> None:
        self.block, self.members, self._parts, own = block, members, parts, parts.nodes.own
        _, first, self.slot = np.unique(group[members], return_index=True, return_inverse=True)
        self._first, self.period = members[first], model.period
        self.shape = int(own["u"][members[0]]), int(own["y"][members[0]])
        u, self._y = (
            model.units[kind][offsets(own[kind])[self._first, None] + np.arange(size)]
            for kind, size in zip("uy", self.shape, strict=True)
        )
        self._rate = model.rate
        try:
            if not all(self.shape):
                raise ValueError("a block needs a control and a measurement; give it None")
            found = block._parameters(
                u[:, :, None] / self._y[:, None], model.rate / (self.period or 1)
            )
        except ValueError as error:
            raise self.error(error) from None
        self.layout = {p.name: p.unit.shape[1:] for p in found}

        def table(column: Callable[..., object]) -> Floats:
            each = (np.broadcast_to(np.asarray(column(p)), p.unit.shape) for p in found)
            return np.concatenate([cells.reshape(len(first), -1) for cells in each], 1)

        self._low, self._high = table(lambda p: p.low), table(lambda p: p.high)
        self._free = np.flatnonzero(self._low[0] < self._high[0])
        self._unit, self._is_time = (
            a[:, self._free] for a in (table(lambda p: p.unit), table(lambda p: p.is_time))
        )
        self.start = np.clip(
            table(lambda p: p.unit if p.is_time else p.start), self._low, self._high
        )
        self.start, self.size = self.start.astype(float), self._unit.size
        low, centre, high = map(self._natural, (self._low, self.start, self._high))
        low = np.where(np.isinf(low), centre - _FARTHEST, low)
        self._bounds = Bounds(low, np.where(np.isinf(high), centre + _FARTHEST, high))
        # Only near its start is a user's function sure to work.
        nearby = self.variables(self.start) + np.random.default_rng(0).uniform(0.01, 0.1, self.size)
        self._size: tuple[int, ...] = self._matrices(self.start[:1], False).shape[1:]
        generic = self._matrices(self.values(nearby)[:3])
        self.order, self.support = generic.shape[1] - self.shape[0], np.nonzero(generic.any(0))
        A = generic[:, : self.order, : self.order] - bool(self.period) * np.eye(self.order)
        still = abs(A).max(0) <= 1e-14 * abs(generic[:, : self.order, : self.order]).max(initial=0)
        self.integrators = np.flatnonzero(still.all(0) | still.all(1))
        # For each measurement, whether a state is its integral and nothing else.
        reads = np.asarray(generic[:, : self.order, self.order :].any(0))
        self.integrated = reads[still.all(1) & (reads.sum(1) == 1)].any(0)

    def error(self, fault: object, slot: int = 0) -> ValueError:
        """The error that names the block and its node."""
        return ValueError(f"{self.block} at {self._parts.describe(self._first[slot])}: {fault}")

    def _natural(self, values: Floats) -> Floats:
        scaled = values[:, self._free] / self._unit
        return np.where(self._is_time, np.log(np.where(self._is_time, scaled, 1)), scaled)

    def _physical(self, natural: Floats) -> Floats:
        """Of one set of natural parameters, or of a stack of them."""
        values = np.broadcast_to(self.start, (*natural.shape[:-1], self.start.shape[1])).copy()
        values[..., self._free] = self._unit * np.where(
            self._is_time, np.exp(natural * self._is_time), natural
        )
        return self.allowed(values)

    def variables(self, values: Floats) -> Floats:
        return self._bounds.variables(self._natural(values)).ravel()

    def values(self, x: Floats) -> Floats:
        return self._physical(self._bounds.inside(x.reshape(self._unit.shape))[0])

    def rounded(self, x: Floats) -> Floats:
        """The values with so few digits that they can be typed in."""
        values = self.values(x)
        values[:, self._free] = np.char.mod(f"%.{DIGITS}g", values[:, self._free]).astype(float)
        return self.allowed(values)

    def allowed(self, values: Floats) -> Floats:
        """The nearest values within the bounds."""
        return np.clip(values, self._low, self._high)

    def drawn(self, random: np.random.Generator) -> Floats:
        """Random values: times around their start, and gains of either sign over some decades."""
        natural, shape = self._natural(self.start), self._unit.shape
        steps = random.normal(size=shape)
        natural += np.where(self._is_time, steps, steps * 10 ** random.uniform(-1.5, 0.5, shape))
        return self.values(natural)

    def named(self, values: Floats) -> dict[str, Floats]:
        """Each parameter in its own shape, after a first axis along the rows of `values`."""
        found, end = {}, 0
        for name, shape in self.layout.items():
            start, end = end, end + int(np.prod(shape))
            found[name] = values[:, start:end].reshape(-1, *shape)
        return found

    def parameters(self, values: Floats) -> ParameterSet:
        return ParameterSet(type(self.block).__name__, self.members, self.named(values[self.slot]))

    def doubts(self, values: Floats) -> list[str]:
        """What a warning should say about these values, each for the first node concerned."""
        found = self.block._doubts(self.named(values), self._rate / (self.period or 1))
        far = np.zeros(values.shape, bool)
        far[:, self._free] = abs(self._natural(values)) > _FAR
        for name, at in self.named(1.0 * far * np.isinf(self._high - self._low)).items():
            why = "ends very large, as if no goal opposed it; bound it, or ask for Margins"
            found[f"{name} {why}"] = at > 0
        return [str(self.error(why, at.nonzero()[0][0])) for why, at in found.items() if at.any()]

    def _matrices(self, values: Floats, checked: bool = True) -> Floats:
        try:
            stack = self.block._sampled(self.named(values), self.shape, self.period)
        except BlockError as error:
            raise self.error(error, error.member % len(self._first)) from error.__cause__
        if checked and stack.shape[1:] != self._size:
            states = [size[0] - self.shape[0] for size in (self._size, stack.shape[1:])]
            raise self.error("its system changes shape, from {} states to {}".format(*states))
        return stack

    def matrices(self, values: Floats) -> Floats:
        """Each member's ``[A B; C D]``, in the plant's timebase."""
        return self._matrices(values)[self.slot]

    def places(self, nodes: Nodes) -> tuple[Ints, Ints]:
        """For each member, the rows and the columns of its block in a controller's matrix."""
        states = offsets(nodes.own["x"])[self.members, None] + np.arange(self.order)
        u, y = (
            signals[offsets(nodes.own[kind])[self.members, None] + np.arange(size)]
            for signals, kind, size in zip(
                (nodes.rows("z"), nodes.columns("d")), "zd", self.shape, strict=True
            )
        )
        return np.hstack([states, u]), np.hstack([states, y])

    def entry_places(self, nodes: Nodes) -> Pairs:
        """Where the `entries` lie."""
        rows, columns = self.places(nodes)
        return rows[:, self.support[0]].ravel(), columns[:, self.support[1]].ravel()

    def state_sizes(self, values: Floats) -> Floats:
        """How far measurements of natural size move each member's states, at the typical rate."""
        top, n = self._matrices(values)[:, : self.order], self.order
        shifted = (bool(self.period) + self._rate * DIRECTION) * np.eye(n) - top[:, :, :n]
        sizes = np.linalg.norm(np.linalg.solve(shifted, top[:, :, n:] * self._y[:, None]), axis=2)
        return np.where(sizes > 1e-20 * self._y.max(), sizes, 1.0)[self.slot]

    def entries(self, values: Floats) -> Floats:
        """The entries in the support, member by member."""
        return self.matrices(values)[:, self.support[0], self.support[1]].ravel()

    def _jacobian(self, x: Floats) -> tuple[Floats, Floats]:
        """Each slot's entries by its natural parameters, and those by their variables."""
        natural, slopes = self._bounds.inside(x.reshape(self._unit.shape))
        steps = _DIFFERENCE * np.maximum(abs(natural), 1)
        steps = np.where(natural + steps > self._bounds.high, -steps, steps)
        moved = natural + steps * np.eye(len(self._free) + 1, len(self._free), -1)[:, None]
        values = self._physical(moved).reshape(-1, self.start.shape[1])
        stack = self._matrices(values)[:, self.support[0], self.support[1]].reshape(
            len(moved), len(natural), -1
        )
        return (stack[1:] - stack[0]).swapaxes(0, 1) / steps[:, :, None], slopes

    def _by_slot(self, each: Floats) -> Floats:
        sums = np.zeros((len(self._first), len(self.support[0])))
        np.add.at(sums, self.slot, each.reshape(len(self.slot), -1))
        return sums

    def pull_back(self, x: Floats, gradient: Floats) -> Floats:
        """The gradient by the variables, from that by the `entries`."""
        jacobian, slopes = self._jacobian(x)
        return ((jacobian @ self._by_slot(gradient)[:, :, None])[:, :, 0] * slopes).ravel()

    def metric(self, x: Floats, curvatures: Floats) -> Callable[[Floats], Floats]:
        """Gauss and Newton's inverse Hessian, from the curvature by each of the `entries`."""
        jacobian, one = self._jacobian(x)[0], np.eye(len(self._free))
        hessian = jacobian * self._by_slot(curvatures)[:, None] @ transposed(jacobian)
        reach = np.where(self._is_time, 1, np.clip(self._bounds.high - self._bounds.low, 1e-9, 1e3))
        share = np.bincount(self.slot)[:, None] / len(self._parts.nodes)
        diagonal = (1 + _DAMPING) * hessian.diagonal(0, 1, 2) + _LEAST_CURVATURE * share / reach**2
        sizes = np.where(self._is_time, 1, self._bounds.inside(x.reshape(self._unit.shape))[0])
        steps = np.maximum(diagonal**-0.5, abs(sizes) / _MOST_CURVATURE**0.5)
        correlation = hessian / np.sqrt(diagonal[:, :, None] * diagonal[:, None])
        inverse = np.linalg.inv(correlation * (1 - one) + one) * steps[:, :, None] * steps[:, None]
        return lambda gradient: (inverse @ gradient.reshape(len(inverse), -1, 1)).ravel()


def forms_of(
    blocks: Sequence[Block], which: Ints, group: Ints, model: Model, parts: Parts
) -> list[Form]:
    """A form for each block and size of node. Node i has ``blocks[which[i]]``, or none at −1."""
    own = parts.nodes.own
    return [
        Form(blocks[which[members[0]]], members, group, model, parts)
        for members in Groups(own["u"], own["y"], which)
        if which[members[0]] >= 0
    ]
