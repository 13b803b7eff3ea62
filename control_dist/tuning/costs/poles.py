"""The damping and the decay of poles, with a piece for each.

With right and left eigenvectors `v` and `w`, a change `Δ` of `A` moves a pole by ``wᴴ Δ v / wᴴ v``.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from ...linalg.dense.lyapunov import margins
from ...linalg.ragged import Bools, Floats, Groups, Ints, offsets, tally
from ...network.network import parts_of
from ...norms.components import component_poles
from ...norms.drift import corrected_parts
from ...norms.frequency.response import Complexes
from ...norms.modal import in_s
from ..scenarios.closing import Closed, DenseLoop
from ..scenarios.scenario import Channel, Scenario
from .interface import ABSENT, Cost, Pieces
from .spectrum import ClosedLoop, Modes

# Below this share of what is asked, a piece is no longer a logarithm, and so has a value past zero.
_LOW = 0.2
# Outside a band the damping that is asked falls with this power of the frequency, and not at once.
_TAPER = 20.0
# A goal that is met by this share stays met when the parameters are rounded.
_ROOM = 1e-3


class Region(NamedTuple):
    """The least `damping` within a `band` of frequencies, and the least `decay`. 0 asks nothing.

    No natural frequency may be above `frequency`.
    """

    damping: float = 0.0
    decay: float = 0.0
    band: tuple[float, float] = (0.0, math.inf)
    frequency: float = math.inf

    def within_band(self, s: Complexes) -> Bools:
        return (self.band[0] <= abs(s)) & (abs(s) <= self.band[1])


def others(poles: Complexes, known: Complexes) -> Bools:
    """Which poles are left once the nearest to each `known` one is set aside."""
    left = np.ones(len(poles), bool)
    for pole in known:
        left[np.where(left, abs(poles - pole), np.inf).argmin()] = False
    return left


def _shortfall(share: Floats) -> tuple[Floats, Floats]:
    """``−log(share)``, continued through zero, and its derivative."""
    lack, floor = np.maximum(1 - share / _LOW, 0), np.maximum(share, _LOW)
    return np.arcsinh(lack) - np.log(floor), -1 / (floor * np.hypot(1, lack))


def share_of(piece: float) -> float:
    """The share of what is asked that a pole with this piece has."""
    beyond = piece + math.log(_LOW)
    return _LOW * (1 - math.sinh(beyond) if beyond > 0 else math.exp(min(-beyond, 700)))


def _pieces(poles: Complexes, period: float, region: Region) -> tuple[Floats, Complexes]:
    """A row of pieces for each thing asked, and `c` such that each changes by ``Re(c Δpole)``."""
    s, logs, slopes = in_s(poles, period), [], []
    if region.decay:
        log, slope = _shortfall(-s.real / region.decay)
        logs.append(log)
        slopes.append(-slope / region.decay + 0j)
    if region.damping:
        size = abs(s)
        log, slope = _shortfall(-s.real / size / region.damping)
        beyond = np.log(size / np.clip(size, *region.band))
        slope = slope / region.damping * (s.real / s - 1) / size
        logs.append(log - _TAPER * abs(beyond))
        slopes.append(slope - _TAPER * np.sign(beyond) / s)
    if region.frequency < math.inf:
        logs.append(np.log(abs(s) / region.frequency))
        slopes.append(1 / s)
    return np.array(logs), np.array(slopes) / (period * (poles + (poles == 0)) if period else 1)


def by_frequency(poles: Complexes) -> Ints:
    """An order in which each pole keeps its place from step to step, unless it passes another."""
    return np.lexsort((poles.real, -poles.imag))


def pole_gradients(
    matrices: DenseLoop, closed: Closed, modes: Modes, chosen: Ints, factors: Complexes
) -> Floats:
    """A row for each `chosen` pole, which may recur: the gradient of ``Re(factor · pole)``."""
    distinct, which = np.unique(chosen, return_inverse=True)
    right, left = modes.eigenvectors(distinct)
    return matrices.gradients(closed, left[:, which] * factors, right[:, which])


class Spectrum(NamedTuple):
    """A loop's `poles`, also in `s`, of which one of each pair is `counted` unless it drifts.

    `at_controller` gives the left and right vectors of some at the controller's rows and columns.
    """

    poles: Complexes
    s: Complexes
    counted: Bools
    at_controller: Callable[[Ints], tuple[Complexes, Complexes]]


class PoleCost(Cost):
    """How far the poles are from a `region`. Drifting modes do not count.

    If `outside`, the damping is asked of the poles outside its band, and of no others.
    """

    def __init__(self, scenario: Scenario, region: Region, outside: bool = False) -> None:
        self.region = region
        self._scenario = scenario
        self._outside = outside
        self._matrices = DenseLoop(scenario, Channel.none(scenario.loop), scenario.moving)
        self._period = scenario.model.period
        self._needs_stability = True

    def tolerant(self) -> Self:
        """The cost that has a value also where the loop is unstable."""
        return self._with(_needs_stability=False)

    def asked(self, s: Complexes) -> Floats:
        """The damping that each of these poles should have."""
        if self._outside:
            return self.region.damping * ~self.region.within_band(s)
        size = np.maximum(abs(s), 1e-300)
        beyond = np.log(size / np.clip(size, *self.region.band))
        return self.region.damping * np.exp(-_TAPER * abs(beyond))

    @cached_property
    def _fixed_poles(self) -> Complexes:
        """Those of the states that are set aside."""
        model = self._scenario.model
        aside = ~self._scenario.moving[model.order["x"]]
        if not aside.any():
            return np.zeros(0, complex)
        parts = corrected_parts(parts_of(model.network), model.drift.correction)
        return component_poles(parts, aside)

    def at(self, loop: ClosedLoop, gradient: bool = True) -> Pieces | None:
        matrices, scenario = self._matrices, self._scenario
        closed = matrices.closed(loop.entries)
        none = np.zeros((0, 0), complex)
        modes = loop.modes(closed.matrix) if matrices.nstates else Modes(none.ravel(), none, none)
        order = by_frequency(modes.poles)
        poles = np.append(modes.poles[order], self._fixed_poles)
        margin = float(margins(poles, bool(self._period)).min(initial=math.inf))
        if self._needs_stability and not margin > 0:
            return None
        s = in_s(poles, self._period)
        counted = others(poles, scenario.model.drift.moved) & (poles.imag >= 0)
        region = Region(self.region.damping) if self._outside else self.region
        logs, slopes = _pieces(poles, self._period, region)
        present = counted & ~(self._outside & self.region.within_band(s))
        # The last piece stands for a loop that has no pole at all.
        logs = np.append(np.where(present, logs, ABSENT), ABSENT)

        # Any pair that turns real moves a slow pole's place by frequency, but not that by decay.
        places = np.arange(len(logs))
        if region.decay:
            places[: len(poles)] = np.argsort(-logs[: len(poles)], kind="stable")
        logs = logs[places]

        def gradients(pieces: Ints) -> Floats:
            chosen = places[pieces]
            rows = np.zeros((len(chosen), len(loop.entries)))
            pole = chosen % max(len(poles), 1)
            moves = (pole < len(order)) & (chosen < slopes.size)
            if moves.any():
                factors = (slopes * present).ravel()[chosen[moves]]
                rows[moves] = pole_gradients(matrices, closed, modes, order[pole[moves]], factors)
            return rows

        def at_controller(chosen: Ints) -> tuple[Complexes, Complexes]:
            moves = chosen < len(order)
            right, left = np.zeros((2, len(order), len(chosen)), complex)
            if moves.any():
                right[:, moves], left[:, moves] = modes.eigenvectors(order[chosen[moves]])
            return (
                matrices.spread(closed, 0, left, scenario.loop.written),
                matrices.spread(closed, 1, right, scenario.loop.read),
            )

        speed = float(abs(poles).max(initial=0)) * (not self._period)
        return Pieces(logs, gradients, margin, speed, Spectrum(poles, s, counted, at_controller))


class Enough(Cost):
    """A piece just below its limit that nothing moves, so that a search ends once goals are met."""

    sees_instability = False

    def at(self, loop: ClosedLoop, gradient: bool = True) -> Pieces:
        return Pieces(np.array([-_ROOM]), lambda chosen: np.zeros((1, len(loop.entries))))


class LocalPoleCost(Cost):
    """How far the poles of each local controller alone are from a `decay`, integrators aside."""

    sees_instability = False

    def __init__(self, scenario: Scenario, decay: float, integrators: Ints) -> None:
        loop, nodes = scenario.loop, scenario.draft.nodes
        self._period, self._region = scenario.model.period, Region(decay=decay)
        sizes, axis, states = nodes.own["x"], nodes.axis("x"), loop.variables["xi"]
        state = np.full(len(loop), -1)
        state[states], starts = np.arange(len(states)), offsets(sizes**2)

        def flat(rows: Ints, columns: Ints) -> tuple[Ints, Ints]:
            """Those entries that lie in a node's `A`, and where, with all of those end to end."""
            inside = np.flatnonzero((state[rows] >= 0) & (state[columns] >= 0))
            row, column = state[rows[inside]], state[columns[inside]]
            node = axis.owner[row]
            return inside, starts[node] + axis.local[row] * sizes[node] + axis.local[column]

        inside, places = flat((fixed := loop.F.tocoo()).row, fixed.col)
        self._fixed = np.bincount(places, fixed.data[inside], starts[-1]).astype(float)
        self._tuned, self._places = flat(*scenario.places)
        held = tally(axis.owner[integrators], len(sizes))
        self._stacks = [
            (starts[members, None, None] + np.arange(n * n).reshape(n, n), held[members[0]])
            for members in Groups(sizes, held)
            if (n := sizes[members[0]]) > held[members[0]]
        ]

    def at(self, loop: ClosedLoop, gradient: bool = True) -> Pieces | None:
        flat = self._fixed.copy()
        flat[self._places] += loop.entries[self._tuned]
        if not np.isfinite(flat).all():
            return None
        found = [self._stack(flat[places], held) for places, held in self._stacks]
        # The first piece stands for a controller that has no pole at all.
        logs = np.concatenate([[ABSENT], *(stack.logs.ravel() for stack in found)])
        starts = 1 + offsets(np.array([stack.logs.size for stack in found], np.int64))

        def gradients(chosen: Ints) -> sp.csr_array:
            rows = sp.csr_array((len(chosen), len(flat)))
            for k, ((places, _), stack) in enumerate(zip(self._stacks, found, strict=True)):
                own = np.flatnonzero((starts[k] <= chosen) & (chosen < starts[k + 1]))
                node, pole = np.divmod(chosen[own] - starts[k], stack.logs.shape[1])
                left = np.linalg.pinv(stack.right[node])[np.arange(len(own)), pole]
                left = left * stack.slopes[node, pole, None]
                slopes = (left[:, :, None] * stack.right[node, :, pole][:, None]).real
                at = np.repeat(own, places[0].size), places[node].ravel()
                rows = rows + sp.csr_array((slopes.ravel(), at), rows.shape)
            shape = len(flat), len(loop.entries)
            return rows @ sp.csr_array(
                (np.ones(len(self._tuned)), (self._places, self._tuned)), shape
            )

        return Pieces(logs, gradients)

    def _stack(self, A: Floats, held: int) -> "_LocalModes":
        poles, right = np.linalg.eig(A)
        order = np.lexsort((poles.real, -poles.imag))
        poles = np.take_along_axis(poles, order, 1)
        (logs,), (slopes,) = _pieces(poles, self._period, self._region)
        nearest = np.argsort(abs(poles - bool(self._period)), 1)[:, :held]
        np.put_along_axis(logs, nearest, ABSENT, 1)
        np.put_along_axis(slopes, nearest, 0, 1)
        return _LocalModes(logs, slopes, np.take_along_axis(right, order[:, None], 2))


class _LocalModes(NamedTuple):
    """For a stack of nodes: each pole's piece, its derivative by the pole, and its eigenvector."""

    logs: Floats
    slopes: Complexes
    right: Complexes
