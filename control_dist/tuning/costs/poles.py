"""The damping and the decay of poles, with a piece for each.

With right and left eigenvectors `v` and `w`, a change `Δ` of `A` moves a pole by ``wᴴ Δ v / wᴴ v``.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...linalg.dense.lyapunov import margins
from ...linalg.ragged import Bools, Floats, Groups, Ints, offsets, tally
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


class Region(NamedTuple):
    """The least `damping` within a `band` of frequencies, and the least `decay`. 0 asks nothing.

    No natural frequency may be above `frequency`.
    """

    damping: float = 0.0
    decay: float = 0.0
    band: tuple[float, float] = (0.0, math.inf)
    frequency: float = math.inf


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


class PoleCost(Cost):
    """How far the poles of a small loop are from a `region`. Drifting modes do not count."""

    def __init__(self, scenario: Scenario, region: Region) -> None:
        self._matrices = DenseLoop(scenario, Channel.none(scenario.loop))
        self._region = region
        self._period = scenario.model.period
        self._moved = scenario.model.drift.moved

    def at(self, loop: ClosedLoop, gradient: bool = True) -> Pieces | None:
        closed = self._matrices.closed(loop.entries)
        if not len(closed.matrix):
            return Pieces(np.array([ABSENT]), lambda chosen: np.zeros((1, len(loop.entries))))
        modes = loop.modes(closed.matrix)
        order = by_frequency(modes.poles)
        poles = modes.poles[order]
        margin = float(margins(poles, bool(self._period)).min())
        if not margin > 0:
            return None
        counted = others(poles, self._moved) & (poles.imag >= 0)
        logs, slopes = _pieces(poles, self._period, self._region)

        def gradients(chosen: Ints) -> Floats:
            factors = (slopes * counted).ravel()[chosen]
            which = order[chosen % len(poles)]
            return pole_gradients(self._matrices, closed, modes, which, factors)

        speed = float(abs(poles).max()) * (not self._period)
        return Pieces(np.where(counted, logs, ABSENT).ravel(), gradients, margin, speed)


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
