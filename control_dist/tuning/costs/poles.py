"""The damping and the decay of poles, with a piece for each.

With right and left eigenvectors `v` and `w`, a change `Δ` of `A` moves a pole by ``wᴴ Δ v / wᴴ v``.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from ...linalg.dense.lyapunov import margins
from ...linalg.ragged import Bools, Floats, Groups, Ints, offsets, tally
from ...norms.frequency.response import Complexes
from ..scenarios.closing import DenseLoop
from ..scenarios.scenario import Channel, Scenario
from .interface import Cost, Pieces

# Below this share of what is asked, a piece is no longer a logarithm, and so has a value past zero.
_LOW = 0.2
# Outside a band the damping that is asked falls with this power of the frequency, and not at once.
_TAPER = 20.0
# As a barrier, a cost begins at this share of the decay that the loop has.
_CLEARANCE = 0.3
_CROWD = 150  # poles


class Region(NamedTuple):
    """The least `damping` within a `band` of frequencies, and the least `decay`. 0 asks nothing."""

    damping: float = 0.0
    decay: float = 0.0
    band: tuple[float, float] = (0.0, math.inf)


def in_s(poles: Complexes, period: float) -> Complexes:
    """Poles in `s`. A sampled one counts as ``log(z) / period``."""
    return np.log(np.where(poles == 0, 1e-300, poles) + 0j) / period if period else poles + 0j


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
    return np.array(logs), np.array(slopes) / (period * (poles + (poles == 0)) if period else 1)


def _slope(right: Complexes, left: Complexes, shares: Complexes) -> Floats:
    """The derivative of ``Re Σ share · pole`` by `A`, for some poles, which may be repeated."""
    rows = left.conj().T / (left.conj() * right).sum(0)[:, None]
    overlap = rows @ right
    if not np.isfinite(overlap).all():
        return np.full((len(right), len(right)), np.nan)
    return (right * shares @ np.linalg.lstsq(overlap, rows)[0]).real.T


class _Spectrum:
    """The poles of a scenario and their eigenvectors, found once for all its costs."""

    def __init__(self, scenario: Scenario) -> None:
        self.loop = DenseLoop(scenario, Channel.none(scenario.loop))
        self.within_stages = scenario.stages[:, None] == scenario.stages
        self._entries: Floats | None = None

    def __call__(self, entries: Floats) -> tuple[Any, ...]:
        if self._entries is None or not np.array_equal(entries, self._entries):
            closed = self.loop.closed(entries)
            A = closed.matrix * self.within_stages
            self._found = closed, *la.eig(A, left=True, check_finite=False)
            self._entries = entries.copy()
        return self._found


class PoleCost(Cost):
    """How far the poles of a small loop are from a `region`. Drifting modes do not count."""

    def __init__(self, scenario: Scenario, region: Region) -> None:
        self._scenario, self._region = scenario, region
        self._period, self._moved = scenario.model.period, scenario.model.drift.moved
        self.crowded = scenario.loop.nstates >= _CROWD

    def at(self, entries: Floats, gradient: bool = True) -> Pieces | None:
        if _Spectrum not in (shared := self._scenario.shared):
            shared[_Spectrum] = _Spectrum(self._scenario)
        try:
            closed, poles, left, right = (spectrum := shared[_Spectrum])(entries)
        except np.linalg.LinAlgError:
            return None
        margin = float(margins(poles, bool(self._period)).min(initial=math.inf))
        if not margin > 0:
            return None
        counted = np.flatnonzero(others(poles, self._moved) & (poles.imag >= 0))
        logs, slopes = _pieces(poles[counted], self._period, self._region)

        def pull_back(weights: Floats) -> Floats:
            shares = (weights[1:].reshape(logs.shape) * slopes).sum(0)
            chosen = counted[shares != 0]
            slope = _slope(right[:, chosen], left[:, chosen], shares[shares != 0])
            return spectrum.loop.gradient(closed, slope * spectrum.within_stages)

        speed = float(abs(poles).max(initial=0)) * (not self._period)
        return Pieces(_with_floor(logs), pull_back, margin, speed)


def _with_floor(logs: Floats) -> Floats:
    """The pieces, after one that stands for having no pole at all."""
    return np.append(-50.0, logs)


class PoleBarrier(PoleCost):
    """Rises as a pole nears the boundary, where other costs would end without a warning."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, Region(decay=1.0))

    def resample(self, entries: Floats) -> bool:
        if (pieces := self.at(entries)) is None:
            return False
        self.clearance = _CLEARANCE * min(pieces.margin, 1.0 if self._period else 1e300)
        self._region = Region(decay=self.clearance / (self._period or 1))
        return True


class PoleGuard(PoleCost):
    """Rises steeply just before the least margin that is allowed, so a descent slides along that.

    A mode that no goal sees, such as an integrator's that nothing needs, may be driven there.
    """

    firm, clearance = True, 0.0

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, Region(decay=1.0))

    def keep_clear(self, margin: float) -> None:
        self.clearance, self._region = margin, Region(decay=margin / (self._period or 1) or 1e-300)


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

    def at(self, entries: Floats, gradient: bool = True) -> Pieces | None:
        flat = self._fixed.copy()
        flat[self._places] += entries[self._tuned]
        if not np.isfinite(flat).all():
            return None
        found = [self._stack(flat[places], held) for places, held in self._stacks]

        def pull_back(weights: Floats) -> Floats:
            slope, weights = np.zeros(len(flat)), weights[1:]
            for (places, _), (logs, back) in zip(self._stacks, found, strict=True):
                slope[places], weights = back(weights[: logs.size]), weights[logs.size :]
            return np.bincount(self._tuned, slope[self._places], len(entries))

        logs = np.concatenate([np.zeros(0), *(logs.ravel() for logs, _ in found)])
        return Pieces(_with_floor(logs), pull_back)

    def _stack(self, A: Floats, held: int) -> tuple[Floats, Callable[[Floats], Floats]]:
        poles, right = np.linalg.eig(A)
        (logs,), (slopes,) = _pieces(poles, self._period, self._region)
        nearest = np.argsort(abs(poles - bool(self._period)), 1)[:, :held]
        np.put_along_axis(logs, nearest, -50.0, 1)
        np.put_along_axis(slopes, nearest, 0, 1)

        def back(weights: Floats) -> Floats:
            shares, slope = weights.reshape(logs.shape) * slopes, np.zeros(A.shape)
            on = shares.any(1)
            slope[on] = (right[on] * shares[on, None] @ np.linalg.pinv(right[on])).real.swapaxes(
                1, 2
            )
            return slope

        return logs, back
