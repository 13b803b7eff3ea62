"""The peak over frequency of a channel's gain.

There is a piece for the peak of each singular value in each band of frequencies. All near the
top share in the gradient, so a step lowers them together (Apkarian and Noll, IEEE Trans. Autom.
Control 51, 2006). Unlike a list of local peaks, these pieces neither come nor go.
"""

import math
from typing import NamedTuple

import control as ct
import numpy as np

from ...linalg.ragged import Floats, Ints
from ...norms.frequency.profile import Weight
from ...norms.frequency.response import Complexes, bilinear_poles
from ..scenarios.closing import DenseLoop
from ..scenarios.scenario import Channel, Scenario
from .interface import Cost, Pieces, Resources
from .responses import FactoredResponse, LoopResponse, ModalResponse, SparseChannel

MOST_SPARSE_SIGNALS = 32
# The grid has so many points a decade, and at most so many, and ends this far beyond the poles.
_PER_DECADE, _MOST_POINTS, _BEYOND, _INFINITE = 5, 48, 5.0, 1e9
# Local peaks are sought from this share of the highest, and at most so many.
_HIGH, _MOST_PEAKS = 0.7, 16
# A peak is climbed in at most so many steps, until one promises less than this share.
_CLIMBS, _SUMMIT = 5, 2e-6
# A large loop is swept over so many decades each way, and a round keeps so many frequencies,
# which differ by this share.
_DECADES, _WATCHED, _APART = 3, 10, 0.04
# A pole resonates if its frequency is so many times the width of its peak. Two poles are the same
# within the second share of their decay.
_SHARP, _SAME = 2.0, 1e-3
_TINY = 1e-150


class Measure(NamedTuple):
    """How the size of a response `G` is taken: ``σ̄(G) / |limit|``, where that may be a system.

    With `loops` it is instead the largest ``|G[k, k] − ½|``.
    """

    limit: float | ct.LTI = 1.0
    loops: bool = False


def peak(scenario: Scenario, channel: Channel, resources: Resources, measure: Measure) -> Cost:
    """The cost whose value is the peak, by whichever method suits the size of the loop."""
    few = max(channel.B.shape[1], len(channel.outputs)) <= MOST_SPARSE_SIGNALS
    method = SparsePeak if few and not scenario.dense else DensePeak
    return method(scenario, channel, resources, measure)


class _PeakCost(Cost):
    def __init__(self, scenario: Scenario, measure: Measure) -> None:
        self._measure, self._period = measure, scenario.model.period
        self._discrete = scenario.loop.discrete
        self._rate = scenario.model.rate / (2 if self._discrete else 1)
        self._weight: Weight | None = None
        self._noted: list[float] = []

    def look_at(self, frequency: float) -> None:
        if math.isfinite(frequency):
            self._noted.append(
                math.tan(frequency * self._period / 2) if self._period else frequency
            )

    def _grid_for(self, poles: Complexes) -> Floats:
        """Frequencies that span these poles in `s`, and those of a profile."""
        if isinstance(self._measure.limit, ct.LTI):
            self._weight = Weight(self._measure.limit, poles, self._period)
            poles = np.append(poles, self._weight.poles)
        rates = np.append(abs(poles), self._rate).clip(
            self._rate / _INFINITE, self._rate * _INFINITE
        )
        low, high = rates.min() / _BEYOND, rates.max() * _BEYOND
        count = min(math.ceil(_PER_DECADE * math.log10(high / low)), _MOST_POINTS)
        return np.unique([0, *np.geomspace(low, high, count), high * _INFINITE, *self._noted])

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

    def _summits(
        self, response: LoopResponse, at: Floats, sizes: Floats, climbs: int = _CLIMBS
    ) -> tuple[Floats, Ints, Floats]:
        """The frequency, the column of `sizes` and the height of the highest local peaks.

        Near a resonance ``1 / size²`` is a parabola, so each step goes to the vertex of one.
        """
        sizes = sizes if self._measure.loops else sizes[:, :1]
        inner = sizes[1:-2]
        high = inner >= _HIGH * min(sizes.max(), 1 / _HIGH)
        place, column = np.nonzero((inner > sizes[:-3]) & (inner >= sizes[2:-1]) & high)
        if not len(place):
            return at[:0], column, at[:0]
        kept = np.argsort(-inner[place, column])[:_MOST_PEAKS]
        around, column = place[kept, None] + np.arange(3), column[kept]
        w, heights = at[around], sizes[around, column[:, None]]
        (low, best, top), summit = w.T.copy(), heights[:, 1].copy()
        going = np.arange(len(best))
        for _ in range(climbs):
            depths = heights**-2.0
            slopes = (depths[:, 1:] - depths[:, :-1]) / (w[:, 1:] - w[:, :-1])
            bend = (slopes[:, 1] - slopes[:, 0]) / (w[:, 2] - w[:, 0])
            vertex = (w[:, 0] + w[:, 1] - slopes[:, 0] / bend) / 2
            far = bend * (vertex - best[going]) ** 2 * summit[going] ** 2 > _SUMMIT
            far |= (w[:, 2] - w[:, 0] > 0.9 * (top - low)[going]) & (bend > 0)
            if not len(going := going[far]):
                break
            vertex = np.clip(vertex[far], low[going], top[going])
            reach = np.maximum(abs(vertex - best[going]) / 8, (top - low)[going] / 1000)
            w = vertex[:, None] + reach[:, None] * np.arange(-1, 2)
            found = self._sizes(response.matrices(abs(w).ravel()), abs(w).ravel())
            heights = found[np.arange(w.size), np.repeat(column[going], 3)].reshape(-1, 3)
            each, highest = np.arange(len(going)), heights.argmax(1)
            higher = heights[each, highest] > summit[going]
            best[going[higher]] = abs(w[each, highest][higher])
            summit[going[higher]] = heights[each, highest][higher]
        return best, column, summit

    def _pieces(
        self, response: LoopResponse, at: Floats, sizes: Floats, first: Ints, last: Ints
    ) -> Pieces | None:
        """A piece for each column of `sizes` and each band, from row `first` to `last` of them."""
        if not np.isfinite(sizes).all():
            return None

        def gradient(weights: Floats) -> Floats:
            band, column = np.divmod(chosen := np.flatnonzero(weights), sizes.shape[1])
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
            return response.gradient(highest, left * weights[chosen, None], right)

        tops = np.maximum(np.maximum.reduceat(sizes, first), sizes[last])
        return Pieces(np.log(tops.ravel()), gradient, response.margin, response.speed)


def _distinct(poles: Complexes) -> tuple[list[complex], list[int]]:
    """The poles of the upper half plane by frequency, each once, and how often each occurs.

    Equal nodes repeat their poles. Samples that only rounding sets apart would pass for a peak.
    Beside the eigenvalues this loop costs nothing, and on few poles it is quicker than NumPy.
    """
    upper = [
        (p.imag if p.imag > -_SAME * p.real else 0.0, p.real)
        for p in poles.tolist()
        if p.imag >= _SAME * p.real
    ]
    distinct: list[complex] = []
    counts: list[int] = []
    for frequency, real in sorted(upper):
        if distinct and abs(complex(real, frequency) - distinct[-1]) <= -_SAME * real:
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
        if steps * pole.imag > -_SHARP * pole.real:
            centres.append(pole.imag)
            samples += [abs(pole.imag + pole.real * k / steps) for k in range(-steps, steps + 1)]
    return centres, samples


class DensePeak(_PeakCost):
    """The poles tell where a peak can be, however narrow it is."""

    def __init__(
        self, scenario: Scenario, channel: Channel, resources: Resources, measure: Measure
    ) -> None:
        super().__init__(scenario, measure)
        self._loop, self._order = DenseLoop(scenario, channel), np.argsort(-scenario.stages)
        self._grid, self._diagonal = np.zeros(0), True

    def _response(self, entries: Floats) -> ModalResponse:
        response = ModalResponse(self._loop, entries, self._discrete, self._order, self._diagonal)
        self._diagonal = response.diagonal
        return response

    def resample(self, entries: Floats) -> bool:
        self._diagonal = True
        try:
            poles = bilinear_poles(self._response(entries).poles, self._discrete)
        except np.linalg.LinAlgError:
            return False
        # Two resonances in one band would put a kink in its piece.
        sharp = np.array(_resonances(*_distinct(poles))[0])
        between = (sharp[1:] + sharp[:-1])[:: 1 + len(sharp) // _MOST_POINTS] / 2
        self._grid = np.union1d(self._grid_for(poles), between)
        return True

    def at(self, entries: Floats, gradient: bool = True) -> Pieces | None:
        try:
            response, grid = self._response(entries), self._grid
            poles, counts = _distinct(bilinear_poles(response.poles, self._discrete))
            low, high, more = grid[1].item(), grid[-2].item(), _resonances(poles, counts)[1]
            for rate in map(abs, poles):
                if not low <= rate <= high:
                    more += rate / _BEYOND, rate, rate * _BEYOND
            at = np.array(sorted({*grid.tolist(), *more}))
            sizes = self._sizes(response.matrices(at), at)
            summits, columns, heights = self._summits(response, at, sizes)
        except np.linalg.LinAlgError:
            return None
        tops = heights[:, None] * (columns[:, None] == np.arange(sizes.shape[1]))
        order = np.argsort(at := np.append(at, summits), kind="stable")
        at, sizes = at[order], np.concatenate([sizes, tops])[order]
        edges = np.searchsorted(at, grid)
        return self._pieces(response, at, sizes, edges[:-1], np.append(edges[1:-1], len(at) - 1))


class SparsePeak(_PeakCost):
    """A sweep before each round chooses the few frequencies that the round watches."""

    sampled, sees_instability = True, False

    def __init__(
        self, scenario: Scenario, channel: Channel, resources: Resources, measure: Measure
    ) -> None:
        super().__init__(scenario, measure)
        self._channel = SparseChannel(scenario, channel, resources.workers)
        self._watched = np.zeros(0)

    def resample(self, entries: Floats) -> bool:
        span = self._rate * 10.0 ** np.array([-_DECADES, _DECADES]) * [_BEYOND, 1 / _BEYOND]
        response, at = FactoredResponse(self._channel, entries), self._grid_for(-span + 0j)
        at = np.union1d(at, self._watched)
        try:
            sizes = self._sizes(response.matrices(at), at)
            summits, _, heights = self._summits(response, at, sizes, 2)
        except np.linalg.LinAlgError:
            return False
        at, heights = np.append(summits, at), np.append(heights, sizes.max(1))
        # The highest that are neither neighbours of a higher one, nor on the same flat.
        watched: list[int] = []
        for k in np.argsort(-heights, kind="stable"):
            apart = abs(at[watched] - at[k]) > _APART * at[k]
            if (apart & (abs(heights[watched] / heights[k] - 1) > 1e-4)).all() or k < len(summits):
                watched.append(k)
        # Earlier choices stay while there is room, or a round would undo what the last one did.
        chosen = at[watched[: _WATCHED // 2]]
        apart = (abs(self._watched[:, None] - chosen) > _APART * chosen).all(1)
        self._watched = np.append(chosen, self._watched[apart])[:_WATCHED]
        return True

    def at(self, entries: Floats, gradient: bool = True) -> Pieces | None:
        response, at = FactoredResponse(self._channel, entries), self._watched
        try:
            sizes = self._sizes(response.matrices(at), at)
        except np.linalg.LinAlgError:
            return None
        return self._pieces(response, at, sizes, each := np.arange(len(at)), each)
