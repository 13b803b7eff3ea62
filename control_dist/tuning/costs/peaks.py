"""The peak over frequency of a channel's gain.

There is a piece for the peak of each singular value in each band of frequencies. All near the
top share in the gradient, so a step lowers them together (Apkarian and Noll, IEEE Trans. Autom.
Control 51, 2006). Unlike a list of local peaks, these pieces neither come nor go.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import control as ct
import numpy as np

from ...linalg.ragged import Floats, Ints
from ...norms.frequency.grid import EVERYWHERE, Range, warped
from ...norms.frequency.profile import Weight
from ...norms.frequency.response import Complexes, bilinear_poles
from ..scenarios.closing import DenseLoop
from ..scenarios.scenario import Channel, Scenario
from .interface import Cost, Pieces, Resources
from .responses import FactoredResponse, LoopResponse, ModalResponse, SparseChannel
from .spectrum import ClosedLoop

MOST_SPARSE_SIGNALS = 32
_TINY = 1e-150


@dataclass(frozen=True)
class PeakSettings:
    """How peaks are looked for."""

    # The points of the grid in a decade.
    per_decade: int = 5
    # A loop whose states times signals are at most `small` has so many samples in each band.
    per_band: int = 4
    small: int = 200
    # The most points of the grid.
    most_points: int = 48
    # The grid ends this factor beyond the poles.
    beyond: float = 5.0
    # A frequency this factor from the typical rate stands for zero or infinity.
    infinite: float = 1e9
    # A local peak is climbed if it has this share of the highest.
    high: float = 0.7
    # The most local peaks that are climbed.
    most_peaks: int = 16
    # The most where each loop has its own. All may be at their limit, and one left out would jump.
    most_loop_peaks: int = 64
    # The most steps up one peak.
    climbs: int = 5
    # The climb ends when a step promises less than this share.
    tolerance: float = 2e-6
    # A pole resonates if its frequency is so many times the width of its peak.
    sharp: float = 2.0
    # Two poles are the same within this share of their decay.
    same: float = 1e-3
    # A sample lies this share inside each end of a band.
    inside: float = 1e-4
    # A large loop is swept over so many decades each way from the typical rate.
    decades: int = 3
    # A round on a large loop watches so many frequencies.
    watched: int = 10
    # Those differ by at least this share.
    apart: float = 0.04


_SETTINGS = PeakSettings()


class Measure(NamedTuple):
    """How the size of a response `G` is taken: ``σ̄(G) / |limit|``, where that may be a system.

    With `loops` it is instead the largest ``|G[k, k] − ½|``. Only the `band` counts, in radians per
    unit of time.
    """

    limit: float | ct.LTI = 1.0
    loops: bool = False
    band: Range = EVERYWHERE


def peak(scenario: Scenario, channel: Channel, resources: Resources, measure: Measure) -> Cost:
    """The cost whose value is the peak, by whichever method suits the size of the loop."""
    few = max(channel.B.shape[1], len(channel.outputs)) <= MOST_SPARSE_SIGNALS
    method = SparsePeak if few and not scenario.dense else DensePeak
    return method(scenario, channel, resources, measure)


class _PeakCost(Cost):
    def __init__(self, scenario: Scenario, measure: Measure) -> None:
        self._measure = measure
        self._period = scenario.model.period
        self._discrete = scenario.loop.discrete
        self._rate = scenario.model.rate / (2 if self._discrete else 1)
        self._band = warped(measure.band, self._period)
        self._weight: Weight | None = None
        self._grid = np.zeros(0)
        self._noted = np.zeros(0)

    def watching(self, frequencies: tuple[float, ...]) -> Self:
        noted = np.array(frequencies)
        return self._with(_noted=np.tan(noted * self._period / 2) if self._period else noted)

    def _spanning(self, poles: Complexes) -> Self:
        """The cost with a grid that spans these poles in `s`, and those of a profile."""
        weight, infinite = None, _SETTINGS.infinite
        if isinstance(self._measure.limit, ct.LTI):
            weight = Weight(self._measure.limit, poles, self._period)
            poles = np.append(poles, weight.poles)
        rates = np.append(abs(poles), self._rate).clip(self._rate / infinite, self._rate * infinite)
        low, high = rates.min() / _SETTINGS.beyond, rates.max() * _SETTINGS.beyond
        count = min(math.ceil(_SETTINGS.per_decade * math.log10(high / low)), _SETTINGS.most_points)
        grid = [0, *np.geomspace(low, high, count), high * infinite, *self._noted]
        return self._with(_weight=weight, _grid=np.unique(np.clip(grid, *self._band)))

    def _samples(self, more: Floats | list[float]) -> Floats:
        """The grid and `more` within the band. Those beside its ends show a peak just inside."""
        low, high = self._band
        inside = 1 + _SETTINGS.inside
        beside = [low * inside, high / inside, high / inside**2][: 1 if high == math.inf else 3]
        return np.unique(np.concatenate([self._grid, more, beside]).clip(low, high))

    def _sizes(self, matrices: Complexes, frequencies: Floats) -> Floats:
        """For each frequency, the singular values or the loops' gains, over the limit."""
        if self._measure.loops:
            sizes = abs(matrices.diagonal(0, 1, 2) - 0.5)
        elif min(matrices.shape[1:]) == 1:
            sizes = np.linalg.norm(matrices, axis=(1, 2))[:, None]
        else:
            tall = matrices if matrices.shape[1] >= matrices.shape[2] else matrices.swapaxes(1, 2)
            sizes = np.sqrt(abs(np.linalg.eigvalsh(tall.conj().swapaxes(1, 2) @ tall)[:, ::-1]))
        if self._weight is None:
            return sizes / self._measure.limit + _TINY
        return sizes * self._weight.bounded(frequencies)[:, None] + _TINY

    def _local_peaks(
        self, response: LoopResponse, at: Floats, sizes: Floats, climbs: int = _SETTINGS.climbs
    ) -> tuple[Floats, Ints, Floats]:
        """The frequency, the column of `sizes` and the height of the highest local peaks.

        Near a resonance ``1 / size²`` is a parabola, so each step goes to the vertex of one.
        """
        sizes = sizes if self._measure.loops else sizes[:, :1]
        inner = sizes[1:-2]
        high = inner >= _SETTINGS.high * min(sizes.max(), 1 / _SETTINGS.high)
        place, column = np.nonzero((inner > sizes[:-3]) & (inner >= sizes[2:-1]) & high)
        if not len(place):
            return at[:0], column, at[:0]
        most = np.clip(2 * sizes.shape[1], _SETTINGS.most_peaks, _SETTINGS.most_loop_peaks)
        kept = np.argsort(-inner[place, column])[:most]
        around, column = place[kept, None] + np.arange(3), column[kept]
        w, heights = at[around], sizes[around, column[:, None]]
        (low, best, top), highest_yet = w.T.copy(), heights[:, 1].copy()
        going = np.arange(len(best))
        for _ in range(climbs):
            depths = heights**-2.0
            slopes = (depths[:, 1:] - depths[:, :-1]) / (w[:, 1:] - w[:, :-1])
            bend = (slopes[:, 1] - slopes[:, 0]) / (w[:, 2] - w[:, 0])
            vertex = (w[:, 0] + w[:, 1] - slopes[:, 0] / bend) / 2
            far = bend * (vertex - best[going]) ** 2 * highest_yet[going] ** 2 > _SETTINGS.tolerance
            far |= (w[:, 2] - w[:, 0] > 0.9 * (top - low)[going]) & (bend > 0)
            if not len(going := going[far]):
                break
            vertex = np.clip(vertex[far], low[going], top[going])
            reach = np.maximum(abs(vertex - best[going]) / 8, (top - low)[going] / 1000)
            w = vertex[:, None] + reach[:, None] * np.arange(-1, 2)
            found = self._sizes(response.matrices(abs(w).ravel()), abs(w).ravel())
            heights = found[np.arange(w.size), np.repeat(column[going], 3)].reshape(-1, 3)
            each, highest = np.arange(len(going)), heights.argmax(1)
            higher = heights[each, highest] > highest_yet[going]
            best[going[higher]] = abs(w[each, highest][higher])
            highest_yet[going[higher]] = heights[each, highest][higher]
        return best, column, highest_yet

    def _pieces(
        self, response: LoopResponse, at: Floats, sizes: Floats, first: Ints, last: Ints
    ) -> Pieces | None:
        """A piece for each column of `sizes` and each band, from row `first` to `last` of them."""
        if not np.isfinite(sizes).all():
            return None

        def gradients(chosen: Ints) -> Floats:
            band, column = np.divmod(chosen, sizes.shape[1])
            rows = np.arange(len(at))[:, None]
            inside = (first[band] <= rows) & (rows <= last[band])
            highest = at[(sizes[:, column] * inside).argmax(0)]
            frequencies, which = np.unique(highest, return_inverse=True)
            matrices = response.matrices(frequencies)
            if self._measure.loops:
                right = np.eye(matrices.shape[1])[column]
                left = right / (matrices[which, column, column] - 0.5)[:, None]
            else:
                U, values, V = np.linalg.svd(matrices, full_matrices=False)
                left = U[which, :, column].conj() / (values[which, column, None] + _TINY)
                right = V[which, column].conj()
            return response.gradients(highest, left, right)

        tops = np.maximum(np.maximum.reduceat(sizes, first), sizes[last])
        return Pieces(np.log(tops.ravel()), gradients, response.margin, response.speed)


def _distinct(poles: Complexes) -> tuple[list[complex], list[int]]:
    """The poles of the upper half plane by frequency, each once, and how often each occurs.

    Equal nodes repeat their poles. Samples that only rounding sets apart would pass for a peak.
    Beside the eigenvalues this loop costs nothing, and on few poles it is quicker than NumPy.
    """
    upper = [
        (p.imag if p.imag > -_SETTINGS.same * p.real else 0.0, p.real)
        for p in poles.tolist()
        if p.imag >= _SETTINGS.same * p.real
    ]
    distinct: list[complex] = []
    counts: list[int] = []
    for frequency, real in sorted(upper):
        if distinct and abs(complex(real, frequency) - distinct[-1]) <= -_SETTINGS.same * real:
            counts[-1] += 1
        else:
            distinct.append(complex(real, frequency))
            counts.append(1)
    return distinct, counts


def _resonances(poles: list[complex], counts: list[int]) -> tuple[list[float], list[float]]:
    """The frequencies of the poles that resonate, and samples across their peaks.

    `m` equal stages in series have a peak that is `√m` times narrower than one. A pole that a zero
    nearly cancels has its peak to one side, by about its decay.
    """
    centres, samples = [], []
    for pole, steps in zip(poles, map(math.isqrt, counts), strict=True):
        if steps * pole.imag > -_SETTINGS.sharp * pole.real:
            centres.append(pole.imag)
            samples += [abs(pole.imag + pole.real * k / steps) for k in range(-steps, steps + 1)]
    return centres, samples


class DensePeak(_PeakCost):
    """The poles tell where a peak can be, however narrow it is."""

    def __init__(
        self, scenario: Scenario, channel: Channel, resources: Resources, measure: Measure
    ) -> None:
        super().__init__(scenario, measure)
        self._matrices = DenseLoop(scenario, channel)
        self._diagonal = True
        self._inner: list[float] = []

    def resampled(self, loop: ClosedLoop, random: np.random.Generator) -> Self:
        response = ModalResponse(self._matrices, loop, True)
        poles = bilinear_poles(response.poles, self._discrete)
        # Two resonances in one band would put a kink in its piece.
        sharp = np.array(_resonances(*_distinct(poles))[0])
        between = (sharp[1:] + sharp[:-1])[:: 1 + len(sharp) // _SETTINGS.most_points] / 2
        cost = self._spanning(poles)
        grid = np.union1d(cost._grid, between.clip(*self._band))
        # Two broad humps can lie between three points, and the search would raise the hidden one.
        height, width = np.subtract(self._matrices.shape, len(poles))
        count = _SETTINGS.per_band if len(poles) * height * width <= _SETTINGS.small else 1
        inner = np.geomspace(grid[1:-2], grid[2:-1], count, endpoint=False).ravel().tolist()
        return cost._with(_grid=grid, _inner=inner, _diagonal=response.diagonal)

    def at(self, loop: ClosedLoop, gradient: bool = True) -> Pieces | None:
        response = ModalResponse(self._matrices, loop, self._diagonal)
        grid = self._grid
        poles, counts = _distinct(bilinear_poles(response.poles, self._discrete))
        low, high = grid[1].item(), grid[-2].item()
        more = _resonances(poles, counts)[1]
        for rate in map(abs, poles):
            if not low <= rate <= high:
                more += rate / _SETTINGS.beyond, rate, rate * _SETTINGS.beyond
        at = self._samples(more + self._inner)
        sizes = self._sizes(response.matrices(at), at)
        places, columns, heights = self._local_peaks(response, at, sizes)
        tops = heights[:, None] * (columns[:, None] == np.arange(sizes.shape[1]))
        at = np.append(at, places)
        order = np.argsort(at, kind="stable")
        at, sizes = at[order], np.concatenate([sizes, tops])[order]
        edges = np.searchsorted(at, grid)
        return self._pieces(response, at, sizes, edges[:-1], np.append(edges[1:-1], len(at) - 1))


class SparsePeak(_PeakCost):
    """A sweep before each round chooses the few frequencies that the round watches."""

    sampled = True
    sees_instability = False

    def __init__(
        self, scenario: Scenario, channel: Channel, resources: Resources, measure: Measure
    ) -> None:
        super().__init__(scenario, measure)
        self._channel = SparseChannel(scenario, channel, resources.workers)
        self._watched = np.zeros(0)

    def resampled(self, loop: ClosedLoop, random: np.random.Generator) -> Self:
        span = (
            self._rate
            * 10.0 ** np.array([-_SETTINGS.decades, _SETTINGS.decades])
            * [_SETTINGS.beyond, 1 / _SETTINGS.beyond]
        )
        response = FactoredResponse(self._channel, loop.entries)
        cost = self._spanning(-span + 0j)
        at = cost._samples(self._watched)
        sizes = cost._sizes(response.matrices(at), at)
        places, _, heights = cost._local_peaks(response, at, sizes, 2)
        at, heights = np.append(places, at), np.append(heights, sizes.max(1))
        # The highest that are neither neighbours of a higher one, nor on the same flat.
        watched: list[int] = []
        for k in np.argsort(-heights, kind="stable"):
            apart = abs(at[watched] - at[k]) > _SETTINGS.apart * at[k]
            if (apart & (abs(heights[watched] / heights[k] - 1) > 1e-4)).all() or k < len(places):
                watched.append(k)
        # Earlier choices stay while there is room, or a round would undo what the last one did.
        chosen = at[watched[: _SETTINGS.watched // 2]]
        apart = (abs(self._watched[:, None] - chosen) > _SETTINGS.apart * chosen).all(1)
        return cost._with(_watched=np.append(chosen, self._watched[apart])[: _SETTINGS.watched])

    def at(self, loop: ClosedLoop, gradient: bool = True) -> Pieces | None:
        response = FactoredResponse(self._channel, loop.entries)
        sizes = self._sizes(response.matrices(self._watched), self._watched)
        each = np.arange(len(sizes))
        return self._pieces(response, self._watched, sizes, each, each)
