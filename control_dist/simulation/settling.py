"""The step and impulse responses of a stable system, followed until they have settled.

What is simulated is the distance from the final state. That decays freely, so it has no floor of
rounding, and each state can be followed relative to its own peak, whatever its unit.
"""

import math
from typing import NamedTuple

import numpy as np

from .._progress import Progress
from ..linalg.blas import blas_for
from ..linalg.ragged import Floats, Ints
from ..network.parts import Parts
from .free import FreeMotion

BAND = 0.02
# The simulation ends when each state is within this share of its peak,
_AT_REST = 1e-6
# and what is left of each integral is this share of it.
_TAIL = 1e-5
# It gives up after this many stretches, or this many numbers for each input.
_MOST_STRETCHES = 20_000
_MOST_NUMBERS = 3e9
# So many inputs are followed together, as long as their states are no more than so many numbers.
_BATCH = 32
_BATCH_NUMBERS = 100_000
# A trace has this many points in each step, and about so many in all at most.
_TRACE_POINTS = 4
_LONGEST_TRACE = 20_000


class Figures(NamedTuple):
    """A row for each input and a column for each output. `compare_steps` describes the fields.

    They are lower bounds unless the simulation `finished`.
    """

    peak: Floats
    settling: Floats
    offset: Floats
    iae: Floats
    overshoot: Floats
    rise: Floats
    finished: bool

    @staticmethod
    def joined(batches: "list[Figures]") -> "Figures":
        """The figures of all the inputs."""
        *fields, finished = zip(*batches, strict=True)
        peak, settling, offset, iae, overshoot, rise = (np.vstack(field) for field in fields)
        return Figures(peak, settling, offset, iae, overshoot, rise, all(finished))


class Transients:
    """The responses of `parts` to each of its inputs in turn, at some `outputs` or at all.

    `rate` is about the modulus of its fastest pole.
    """

    def __init__(self, parts: Parts, rate: float, outputs: Ints | None = None) -> None:
        totals = parts.nodes.totals
        with blas_for(totals["x"]):
            self._motion = FreeMotion(parts, rate, outputs, totals["d"] + totals["u"])

    def steps(self, band: float = BAND, after: float = 0, bar: Progress | None = None) -> Figures:
        """The figures of unit steps, from the time `after` on."""
        return self._figures("step", band, after, bar or Progress())

    def impulses(self, after: float = 0, bar: Progress | None = None) -> Figures:
        """The `peak` and `iae` of impulses of unit area, from the time `after` on."""
        motion = self._motion
        # A pulse reaches the states one sample late.
        delay = motion.period * motion.discrete
        found = self._figures("impulse", BAND, max(after - delay, 0), bar or Progress())
        if after > 0:
            return found
        direct = abs(np.hstack([self._kick(some)[1] for some in self._batches()])).T
        highest = direct / delay if delay else np.where(direct > 0, math.inf, 0)
        return found._replace(peak=np.maximum(found.peak, highest), iae=found.iae + direct)

    def variations(self, bar: Progress | None = None) -> tuple[Floats, bool]:
        """The whole way that each step response goes, and whether all were followed to rest.

        That is also the most that an input within ±1 can move the output.
        """
        figures = self.impulses(bar=bar)
        return figures.iae, figures.finished

    def distances(self, after: float) -> Floats:
        """The largest distance of each step response from its final value, from `after` on."""
        return self._figures("distance", BAND, after, Progress()).peak

    def traces(self, source: int, end: float, signal: str = "step") -> tuple[Floats, Floats]:
        """Times from 0 to `end`, and a column for each output, after a step or an impulse."""
        from .scanning import between_samples  # numba is slow to import

        motion, sources = self._motion, np.array([source])
        start, final = self._ends(signal, sources)
        pieces = []
        for count, stretch in enumerate(motion.stretches(start)):
            values = stretch.outputs[:, :, 0]
            if not motion.discrete:
                values = between_samples(values, _TRACE_POINTS)
            times = np.linspace(stretch.start, stretch.times[-1], len(values))
            pieces.append(np.column_stack([times, values + final.T])[:-1])
            if times[-2] >= end or count >= _MOST_STRETCHES:
                break
        whole = np.vstack(pieces)
        if signal == "impulse" and motion.discrete:
            whole[:, 0] += motion.period
            whole = np.vstack([np.append(0, self._kick(sources)[1] / motion.period), whole])
        whole = thinned(whole[: np.searchsorted(whole[:, 0], end) + 1])
        return whole[:, 0], whole[:, 1:]

    def _batches(self) -> list[Ints]:
        count = self._motion.ninputs
        size = max(1, min(_BATCH, _BATCH_NUMBERS // max(self._motion.nstates, 1)))
        return np.array_split(np.arange(count), math.ceil(count / size))

    def _units(self, sources: Ints) -> Floats:
        return 1.0 * (np.arange(self._motion.ninputs)[:, None] == sources)

    def _kick(self, sources: Ints) -> tuple[Floats, Floats]:
        """These columns of `B` and of `D`."""
        at_rest = np.zeros((self._motion.nstates, len(sources)))
        return self._motion.driven(at_rest, self._units(sources))

    def _ends(self, signal: str, sources: Ints) -> tuple[Floats, Floats]:
        """The first states less the final ones, and the final outputs."""
        motion = self._motion
        B, D = self._kick(sources)
        if signal == "impulse":
            return B / motion.period, np.zeros_like(D)
        x = motion.summed(B)
        return -x, motion.driven(x, self._units(sources))[1] * (signal == "step")

    def _figures(self, signal: str, band: float, after: float, bar: Progress) -> Figures:
        batches = []
        with blas_for(self._motion.nstates):
            for sources in self._batches():
                start, final = self._ends(signal, sources)
                if after:
                    start = self._motion.later(start, after)
                batches.append(self._followed(start, final, band))
                bar.step("steps", len(sources))
        return Figures.joined(batches)

    def _followed(self, start: Floats, final: Floats, band: float) -> Figures:
        """The figures of the free responses from `start`, added to `final`."""
        from . import scanning as rows  # numba is slow to import

        motion = self._motion
        first = motion.seen(start)
        flat = rows.new_record(first, final)
        record = flat.reshape(len(flat), *final.shape)
        peak, settling, area = record[rows.PEAK], record[rows.SETTLING], record[rows.AREA]
        tail = np.zeros(final.shape)
        finished = False
        numbers = 0
        for count, stretch in enumerate(motion.stretches(start)):
            rows.scan(flat, stretch.outputs, stretch.start, stretch.step, band, motion.discrete)
            noise = stretch.noise
            if motion.within(stretch.sizes, stretch.reach, _AT_REST):
                # The signed integral of the rest is exact, and shows a faint slow mode.
                tail = motion.period * abs(motion.seen(motion.summed(stretch.states[-1])))
                # A band about a small offset is reached long after the states seem at rest.
                outside = abs(stretch.outputs).max(0) * (settling > stretch.start) - noise
                finished = motion.within(tail - noise * stretch.times[-1], area, _TAIL)
                finished = finished and motion.within(outside, peak, 0)
            numbers += len(stretch.states) * (len(start) + len(final))
            if finished or count >= _MOST_STRETCHES or numbers > _MOST_NUMBERS:
                break
        return figures_of(record, noise, tail, finished)


def figures_of(record: Floats, noise: Floats, tail: Floats, finished: bool) -> Figures:
    """What a record of `scanning` shows, with a row for each output, above the `noise`."""
    from . import scanning as rows  # numba is slow to import

    first, final = record[rows.FIRST], record[rows.FINAL]
    peak, settling, area = record[rows.PEAK], record[rows.SETTLING], record[rows.AREA]
    least = rows.NO_OFFSET * peak + noise
    answers = peak > noise
    moves = abs(first) > least
    beyond = record[rows.BEYOND] * (record[rows.BEYOND] > noise)
    risen = np.where(record[rows.RISEN] < 0, math.inf, record[rows.RISEN])
    return Figures(
        peak=(peak * answers).T,
        settling=(settling * answers).T,
        offset=np.where(abs(final) > least, final, 0.0).T,
        iae=((area + tail) * answers).T,
        overshoot=(100 * beyond / np.where(moves, abs(first), math.nan)).T,
        rise=np.where(moves, risen - record[rows.BEGUN], math.nan).T,
        finished=finished,
    )


def thinned(rows: Floats) -> Floats:
    """Fewer rows of a long trace, which keep every column's highs and lows."""
    size = len(rows) // _LONGEST_TRACE * 2 * rows.shape[1]
    if not size:
        return rows
    count = len(rows) // size
    blocks = rows[: count * size].reshape(count, size, -1)
    extremes = np.hstack([blocks.argmin(1), blocks.argmax(1)]) + size * np.arange(count)[:, None]
    return rows[np.union1d(extremes, np.arange(count * size, len(rows)))]
