"""Sampled responses, read between their samples.

Between samples a response is the polynomial through the nearest seven. Every figure of a goal is a
function of a few such points, so its gradient is that of a weighted sum of samples.
"""

import math
from typing import NamedTuple

import numpy as np

from ....linalg.ragged import Floats, Ints

_NODES = 7
_POWERS = np.arange(_NODES)
_NEWTON_STEPS = 2
# A crossing is placed on a straight line, in one of so many parts of a step.
_PARTS = 32
# A final value or a move of this share of the peak is zero, as in the check.
_NO_OFFSET = 1e-8


class Points(NamedTuple):
    """Points on some responses, which are numbered `pair`. An infinite time is the `constant`."""

    pair: Ints
    time: Floats
    value: Floats

    def at(self, chosen: np.ndarray) -> "Points":
        """Some of the points."""
        return Points(self.pair[chosen], self.time[chosen], self.value[chosen])

    def joined(self, *others: "Points") -> "Points":
        """These points, and then the others."""
        return Points(*map(np.concatenate, zip(self, *others, strict=True)))

    def last_of_each(self, order: Ints, count: int) -> Ints:
        """For each of `count` pairs, its last point among those in `order`, or else −1."""
        last = np.full(count, -1)
        last[self.pair[order]] = order
        return last


class Traces:
    """Free responses, with a row of `samples` for each of the `times`, and a column for each pair.

    A pair's number is ``input * noutputs + output``. A pair's `constant` is its final value after a
    step, or its feedthrough. Up to its `noise` it is rounding. Times count samples if `discrete`.
    """

    def __init__(
        self, times: Floats, samples: Floats, constant: Floats, noise: Floats, discrete: bool
    ) -> None:
        self.times = times
        self.shape = constant.shape
        self.samples = samples.reshape(len(times), -1)
        self.constant = constant.ravel()
        self.noise = noise.ravel()
        self.discrete = discrete
        self.pairs = np.arange(constant.size)

    def is_zero(self, values: Floats) -> np.ndarray:
        """Whether a value for each pair is negligible beside that pair's step response."""
        peaks = np.maximum(abs(self.samples + self.constant).max(0), abs(self.constant))
        return abs(values) <= _NO_OFFSET * peaks + self.noise

    def weighted(self, weights: Floats) -> "Traces":
        """The responses times a weight for each time."""
        samples = weights[:, None] * self.samples
        return Traces(self.times, samples, 0 * self.constant, self.noise, self.discrete)

    def _is_whole(self, times: Floats) -> np.ndarray:
        """Where each sample of a sampled response is followed. Later it counts as continuous."""
        return self.discrete & (times < np.count_nonzero(np.diff(self.times) == 1))

    def _around(self, times: Floats) -> tuple[Ints, Floats]:
        """The samples that are nearest to each time, and how far after it they are."""
        first = np.searchsorted(self.times, times) - _NODES // 2
        rows = np.clip(first, 0, len(self.times) - _NODES)[:, None] + _POWERS
        return rows, self.times[rows] - times[:, None]

    def weights(self, times: Floats) -> tuple[Ints, Floats]:
        """For each time, the samples and their weights in Lagrange's polynomial."""
        rows, offsets = self._around(np.minimum(times, self.times[-1]))
        own = np.eye(_NODES, dtype=bool)
        gaps = offsets[:, None] - offsets[:, :, None] + own
        return rows, np.where(own, 1.0, offsets[:, None] / gaps).prod(2)

    def points(self, pairs: Ints, times: Floats | float) -> Points:
        """The points of these pairs at these times."""
        times = np.broadcast_to(times, pairs.shape)
        rows, weights = self.weights(times)
        return Points(pairs, times, (weights * self.samples[rows, pairs[:, None]]).sum(1))

    def constants(self, pairs: Ints) -> Points:
        """The points that stand for the constants of these pairs."""
        return Points(pairs, np.full(len(pairs), math.inf), self.constant[pairs])

    def turns(self, after: float = 0.0) -> tuple[Points, Floats]:
        """The local extrema after a time, by pair and then by time, and +1 for each maximum."""
        rising = np.diff(self.samples, axis=0) > 0
        # A turn may hide in the first interval.
        turning = np.vstack([np.ones_like(rising[0]), rising[1:] != rising[:-1]])
        turning[: max(np.searchsorted(self.times, after, "right") - 1, 0)] = False
        pairs, rows = np.nonzero(turning.T)
        signs = np.where(rising[rows, pairs], -1.0, 1.0)
        times, values = self.times[rows], self.samples[rows, pairs]

        nodes, offsets = self._around(times)
        unit = self.times[rows + 1] - times
        powers = (offsets / unit[:, None])[:, :, None] ** _POWERS
        series = np.linalg.solve(powers, self.samples[nodes, pairs[:, None], None])[:, :, 0]
        slopes = series[:, 1:] * _POWERS[1:]
        bends = slopes[:, 1:] * _POWERS[1:-1]
        earliest = (self.times[np.maximum(rows - 1, 0)] - times) / unit
        shift = np.zeros(len(rows))
        for _ in range(_NEWTON_STEPS):
            terms = shift[:, None] ** _POWERS
            slope, bend = (slopes * terms[:, :-1]).sum(1), (bends * terms[:, :-2]).sum(1)
            shift -= slope / np.where(signs * bend < 0, bend, math.inf)
            shift = np.clip(shift, earliest, 1)
        shift = np.where(self._is_whole(times), np.rint(shift), shift)
        polished = (series * shift[:, None] ** _POWERS).sum(1)
        better = signs * (polished - values) > 0
        turns = Points(pairs, times + better * shift * unit, np.where(better, polished, values))
        kept = turns.time > after
        return turns.at(kept), signs[kept]

    def extremes(self, after: float = 0.0) -> tuple[Points, Floats]:
        """Where the responses may be highest from a time on, with +1, or lowest, with −1.

        A sampled peak comes with its higher neighbour, since the two often tie at an optimum.
        """
        turns, signs = self.turns(after)
        first = self.points(self.pairs, after)
        points = Points.joined(turns, first, first)
        signs = np.append(signs, np.repeat([1.0, -1.0], len(self.pairs)))
        if not self.discrete:
            return points, signs
        earlier, later = (self.points(points.pair, abs(points.time + lag)) for lag in (-1, 1))
        is_later = (signs * (later.value - earlier.value) > 0) | (earlier.time < after)
        beside = Points.joined(earlier, later).at(np.arange(len(signs)) + len(signs) * is_later)
        whole = self._is_whole(points.time)
        return Points.joined(points, beside.at(whole)), np.append(signs, signs[whole])

    def series(self, points: Points, kinds: np.ndarray) -> tuple[Ints, int]:
        """Numbers that set apart pairs, two `kinds`, and odd and even samples; and their count."""
        times = np.minimum(points.time, self.times[-1])
        odd = self._is_whole(times) & (times % 2 == 1)
        return 4 * points.pair + 2 * kinds + odd, 4 * len(self.pairs)

    def corners(self) -> Points:
        """The start and the turns of each response, by pair and then by time."""
        points = Points.joined(self.points(self.pairs, 0.0), self.turns()[0])
        return points.at(np.lexsort((points.time, points.pair)))

    def variation(self) -> tuple[Points, Floats]:
        """Points and weights, whose products add up to the whole way that a response goes.

        Its last leg goes straight to zero, so a slow tail counts in full.
        """
        corners = self.corners()
        goes_on = corners.pair[1:] == corners.pair[:-1]
        falls = np.sign(corners.value - np.append(goes_on * corners.value[1:], 0))
        return corners, falls - np.append(0, goes_on * falls[:-1])

    def crossings(self, beyond: Points, levels: Floats) -> tuple[Points, Points]:
        """Close points on either side of where responses come back from `beyond` their `levels`."""
        pairs, each = beyond.pair, np.arange(len(levels))
        back = (self.samples[:, pairs] / levels <= 1) & (self.times[:, None] > beyond.time)
        back[-1] = True
        row = back.argmax(0)
        earliest = np.maximum(self.times[row - 1], beyond.time)
        times = np.linspace(earliest, self.times[row], _PARTS + 1, axis=1)
        times = np.rint(times) if self.discrete else times
        close = self.points(pairs.repeat(_PARTS + 1), times.ravel())
        back = close.value.reshape(times.shape) / levels[:, None] <= 1
        back[:, 0] = False
        back[:, -1] = True
        behind = each * (_PARTS + 1) + back.argmax(1)
        return close.at(behind - 1), close.at(behind)
