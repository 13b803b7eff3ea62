"""The step and impulse responses of a small continuous loop, with its exact dead times.

An approximant rings where a response jumps or has a corner, and no order mends that. As in
`settling`, what is simulated is the distance from the final state.
"""

import math
from dataclasses import replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import scipy.linalg as la

from .._progress import Progress
from ..linalg.blas import blas_for
from ..linalg.dense.realization import Realization
from ..linalg.ragged import Floats, Ints
from ..network.conversion import dense_system
from ..network.origin.raising import can_be_opened, is_faithful, opened
from ..network.origin.record import DeadTimes
from ..network.parts import Parts
from .settling import BAND, Figures, Transients, figures_of, thinned

# A first pass finds the signals' sizes, and the second is accurate to about this share of them.
_TOLERANCES = 1e-2, 4e-6
# A jump takes this share of the shortest time of the loop.
_JUMP = 2.0**-17
# The shortest step is a jump's time, halved so many times.
_HALVINGS = 12
# A response gives up after so many steps.
_MOST_STEPS = 400_000
# A final value of this share of the terms that it is the sum of is rounding.
_ROUNDING = 1e-12


class _Response(NamedTuple):
    """The distances from the `final` outputs, a row for each of the `times`.

    Up to its `noise` an output is the simulation's error. `tail` is the integral of the rest.
    """

    times: Floats
    distances: Floats
    final: Floats
    noise: Floats
    tail: Floats
    finished: bool


class DelayedTransients:
    """As `Transients`, for the system `around` some dead times, whose ports come first.

    The loop must be stable, and no step is longer than `slowest`.
    """

    def __init__(self, around: Realization, delays: Floats, slowest: float) -> None:
        self._delays = delays
        count = len(delays)
        matrix = around.balanced().matrix()
        self._nstates = len(around.A)
        self._size = size = self._nstates + count
        self._motion = matrix[: self._nstates, :size]
        self._readout = np.ascontiguousarray(matrix[self._nstates :, :size])
        self._inputs = matrix[:, size:]
        # At rest the states do not move, and what enters a dead time leaves it.
        self._at_rest = la.lu_factor(
            matrix[:size, :size] - np.diag(np.arange(size) >= len(around.A))
        )

        poles = la.eigvals(around.A)
        self._jump = _JUMP / max(abs(poles).max(initial=0), 1 / delays.min())
        longest = 1 / max(poles.real.max(initial=0), 1 / max(slowest, delays.max()))
        self._lengths = self._jump * 2 ** np.arange(-_HALVINGS, math.log2(longest / self._jump))
        self._steps = np.array([self._transition(length) for length in self._lengths])

    @classmethod
    def of(cls, loop: Parts, lines: DeadTimes, outputs: Ints | None = None) -> Self | None:
        """Those of a loop with approximants, unless it is large or has other uses for them."""
        totals = loop.nodes.totals
        if not can_be_opened(totals["x"], sum(totals[kind] for kind in "duzy"), lines):
            return None
        with blas_for(totals["x"]):
            system = dense_system(loop)
            if outputs is not None:
                system = replace(system, C=system.C[outputs], D=system.D[outputs])
            around = opened(system, lines)
            if not is_faithful(around, system, lines):
                return None
            return cls(around, lines.times, 1 / abs(la.eigvals(system.A)).min())

    def steps(self, band: float = BAND, after: float = 0, bar: Progress | None = None) -> Figures:
        """The figures of unit steps, from the time `after` on."""
        return self._figures("step", band, after, bar or Progress())

    def impulses(self, after: float = 0, bar: Progress | None = None) -> Figures:
        """The figures of impulses of unit area, unless those stay impulses behind a dead time."""
        found = self._figures("impulse", BAND, after, bar or Progress())
        direct = self._inputs[self._size :].T
        return found._replace(peak=np.where((direct != 0) & (after == 0), math.inf, found.peak))

    def variations(self, bar: Progress | None = None) -> tuple[Floats, bool]:
        """The whole way that each step response goes, and whether all were followed to rest."""
        ways, finished = [], True
        for source in range(self._inputs.shape[1]):
            response = self._response("step", source)
            way = abs(np.diff(response.distances, axis=0, prepend=[-response.final])).sum(0)
            ways.append(way)
            finished &= response.finished
            (bar or Progress()).step("steps")
        return np.array(ways), finished

    def distances(self, after: float) -> Floats:
        """The largest distance of each step response from its final value, from `after` on."""
        return self._figures("distance", BAND, after, Progress()).peak

    def traces(self, source: int, end: float, signal: str = "step") -> tuple[Floats, Floats]:
        """Times from 0 to `end`, and a column for each output, after a step or an impulse."""
        response = self._response(signal, source)
        times = np.append(response.times[response.times < end], end)
        whole = thinned(np.column_stack([times, _at(response, times) + response.final]))
        return whole[:, 0], whole[:, 1:]

    def _transition(self, length: float) -> Floats:
        """The matrix that moves the loop on by this time: see `history.follow`."""
        n, size, count = self._nstates, self._size, len(self._delays)
        # What leaves the dead times goes straight from its first value to its last.
        generator = np.zeros((size + count, size + count))
        generator[:n, :size] = length * self._motion
        generator[n:size, size:] = np.eye(count)
        moved = la.expm(generator)[:n]
        moved[:, n:size] -= moved[:, size:]
        # What leaves a dead time that is shorter than the step has entered it within the step.
        late = np.maximum(1 - self._delays / length, 0)[:, None]
        implicit = np.eye(size)
        implicit[:n, n:] = -moved[:, size:]
        implicit[n:] -= late * self._readout[:count]
        return np.linalg.solve(implicit, la.block_diag(moved[:, :size], np.diagflat(1 - late)))

    def _response(self, signal: str, source: int) -> _Response:
        from .history import follow  # numba is slow to import

        n, size, count = self._nstates, self._size, len(self._delays)
        drive, direct = np.split(self._inputs[:, source], [n])
        past = np.zeros((3, len(self._readout)))
        is_followed = True
        if signal == "impulse":
            start, final = np.append(drive, np.zeros(count)), 0 * direct
            # An impulse goes into a dead time as a triangle.
            past[1, :count] = direct[:count] / self._jump
            is_followed = not (self._readout[:, n:] @ direct[:count]).any()
        else:
            start = la.lu_solve(self._at_rest, self._inputs[:size, source])
            final = direct - self._readout @ start
            final[abs(final) <= _ROUNDING * (abs(self._readout) @ abs(start))] = 0
            past[:2] = -final
        past[2] = self._readout @ start

        times = np.empty(_MOST_STEPS)
        values = np.empty((_MOST_STEPS, len(self._readout)))
        times[:3] = self._jump * np.arange(-2, 1)
        values[:3] = past
        scales = abs(past[2])
        for tolerance in _TOLERANCES:
            state, peaks = start.copy(), abs(start)
            loop = self._steps, self._lengths, self._readout, self._delays
            known = follow(*loop, state, scales, tolerance, times, values, 3, peaks)
            scales = abs(values[2 : known - 1]).max(0)
            if known == _MOST_STEPS:
                break
        # The signed integral of the rest shows a faint slow mode.
        rest = la.lu_solve(self._at_rest, np.append(state[:n], self._delays * state[n:]))
        peaks[n:] = scales[:count]
        return _Response(
            times[2 : known - 1],
            values[2 : known - 1, count:],
            final[count:],
            _TOLERANCES[-1] * abs(self._readout[count:]) @ peaks,
            abs(self._readout[count:] @ rest),
            is_followed and known < _MOST_STEPS and bool(np.isfinite(scales).all()),
        )

    def _figures(self, signal: str, band: float, after: float, bar: Progress) -> Figures:
        from .scanning import PEAK, SETTLING, new_record, scan_lines  # numba is slow to import

        each = []
        for source in range(self._inputs.shape[1]):
            response = self._response(signal, source)
            times = np.append(after, response.times[response.times > after])
            distances = _at(response, times)
            final = response.final * (signal == "step")
            record = new_record(distances[0], final)
            scan_lines(record, distances, times - after, band)
            # An output either answers or is all error. Its error fades as fast as it does.
            answers = abs(response.distances + response.final).max(0) > response.noise
            noise = np.where(answers, 0, record[PEAK])
            settled = (record[SETTLING] < times[-1] - after) | ~answers | (len(times) == 1)
            finished = response.finished and bool(settled.all())
            each.append(
                figures_of(record[..., None], noise[:, None], response.tail[:, None], finished)
            )
            bar.step("steps")
        return Figures.joined(each)


def _at(response: _Response, times: Floats) -> Floats:
    """The distances at some times."""
    return np.column_stack([np.interp(times, response.times, own) for own in response.distances.T])


Responses: TypeAlias = Transients | DelayedTransients
