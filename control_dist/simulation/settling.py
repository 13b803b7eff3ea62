"""The step responses of a stable system, followed until they have settled.

What is simulated is the distance from the final state. That decays freely, so it has no floor of
rounding, and each state can be followed relative to its own peak, whatever its unit.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from ..linalg.ragged import Floats, Ints
from ..network.interconnect.resolvent import lumped_map, resolvent
from ..network.parts import Parts
from .stepping import free_step

BAND = 0.02
# The simulation ends when each state is within this share of its peak, and what is left of each
# integral is the second share of it.
_AT_REST, _TAIL = 1e-6, 1e-5
# An offset of this share of the peak is zero. So is a response of this share of its terms.
_NO_OFFSET, _CANCELLED = 1e-8, 1e-12
# Signals below this share of the largest are not waited for: in a small system, and in a large one.
_SMALL_STATES, _FLOORS = 300, (1e-30, 1e-12)
# In continuous time the first step is this share of the fastest time constant. It is doubled while
# fourth differences are this share of the peaks, and a spline puts more points into each step.
_FIRST_STEP, _SMOOTH, _POINTS = 0.2, 2e-4, 8
# The error of a step of about one time constant.
_EXACT, _MOST_HALVINGS = 1e-10, 100
_STEPS, _LONGEST_BLOCK = 32, 4096
# The simulation gives up after this many stretches, or this many numbers.
_MOST_STRETCHES, _MOST_NUMBERS = 20_000, 3e9


class StepFigures(NamedTuple):
    """An entry for each output. They are lower bounds unless the simulation `finished`."""

    peak: Floats
    settling: Floats
    offset: Floats
    iae: Floats
    finished: bool


class Stretch(NamedTuple):
    """Evenly spaced `times`, and at each the outputs and the states, less their final values.

    The last time is the first of the next stretch. There may be fewer rows of states.
    """

    times: Floats
    outputs: Floats
    states: Floats


class StepResponses:
    """The responses of `parts` to unit steps. `rate` is about the modulus of its fastest pole."""

    def __init__(self, parts: Parts, rate: float) -> None:
        totals = parts.nodes.totals
        self._n, self._ninputs = totals["x"], totals["d"] + totals["u"]
        self._discrete, self._period = parts.nodes.discrete, float(parts.dt or 1)
        self._lumped = lumped_map(parts)
        self._floor = _FLOORS[self._n > _SMALL_STATES]
        self._summed = resolvent(parts, float(self._discrete), 1) if self._n else np.copy
        self._stepper = lru_cache(4)(lambda length: free_step(parts, length))
        self._first_step = _FIRST_STEP / rate
        if self._n and not self._discrete:
            self._first_step = _FIRST_STEP * self._exact_step(1 / rate)

    def figures(self, source: int) -> StepFigures:
        """The figures of a step at the input `source`."""
        start, final = self._ends(source)
        peak, reach = abs(final), abs(start)
        settling, iae, finished = np.zeros(len(final)), np.zeros(len(final)), False
        tail, numbers = np.zeros(len(final)), 0
        for count, (times, errors, states) in enumerate(self._stretches(start, final)):
            sizes, step = abs(errors), times[1] - times[0]
            peak = np.maximum(peak, abs(errors + final).max(0))
            reach = np.maximum(reach, abs(states).max(0))
            iae += step * (sizes[:-1].sum(0) + (sizes[-1] - sizes[0]) / 2 * (not self._discrete))
            settling = np.maximum(settling, self._return(times, sizes, BAND * _scale(final, peak)))
            if self._within(abs(states).max(0), reach, _AT_REST):
                # The signed integral of the rest is exact, and shows a faint slow mode.
                tail = self._period * abs(self._seen(self._summed(states[-1])))
                noise = _CANCELLED * self._terms(reach) * times[-1]
                if finished := self._within(tail - noise, iae, _TAIL):
                    break
            numbers += states.size + errors.size
            if count >= _MOST_STRETCHES or numbers > _MOST_NUMBERS:
                break
        noise = _CANCELLED * self._terms(reach)
        offset = np.where(abs(final) > _NO_OFFSET * peak + noise, final, 0.0)
        moves = peak > noise
        return StepFigures(peak * moves, settling * moves, offset, (iae + tail) * moves, finished)

    def traces(self, source: int, outputs: Ints, end: float) -> tuple[Floats, Floats]:
        """Times from 0 to `end`, and a column for each of `outputs`."""
        start, final = self._ends(source)
        pieces = []
        for count, (times, errors, _) in enumerate(self._stretches(start, final)):
            kept = slice(0, -1, 1 + int(self._discrete * end / self._period) // 100_000)
            pieces.append(np.column_stack([times[kept], errors[kept][:, outputs] + final[outputs]]))
            if pieces[-1][-1, 0] >= end or count >= _MOST_STRETCHES:
                break
        whole = np.vstack(pieces)
        whole = whole[: np.searchsorted(whole[:, 0], end) + 1]
        return whole[:, 0], whole[:, 1:]

    def _exact_step(self, length: float) -> float:
        """A step of at most about the fastest time constant, even if `length` is far more."""
        x = np.random.default_rng(0).uniform(1, 2, self._n)
        for _ in range(_MOST_HALVINGS):
            half = self._stepper(length / 2)
            coarse, fine = self._stepper(length)(x), half(half(x))
            if (abs(coarse - fine) <= _EXACT * (x + abs(fine))).all():
                break
            length /= 2
        return length

    def _ends(self, source: int) -> tuple[Floats, Floats]:
        """The first state less the final one, and the final outputs."""
        step = 1.0 * (np.arange(self._ninputs) == source)
        x = self._summed(self._lumped(np.zeros(self._n), step)[: self._n])
        return -x, self._lumped(x, step)[self._n :]

    def _free(self, x: Floats) -> Floats:
        """``[A; C] x``."""
        return self._lumped(x, np.zeros((self._ninputs, *x.shape[1:])))

    def _seen(self, x: Floats) -> Floats:
        return self._free(x)[self._n :]

    def _terms(self, sizes: Floats) -> Floats:
        """About the largest term in each output, where the states have these sizes."""
        signs = np.random.default_rng(0).uniform(-1, 1, (self._n, 4))
        return abs(self._seen(sizes[:, None] * signs)).max(1)

    def _within(self, values: Floats, peaks: Floats, share: float) -> bool:
        return bool((values <= share * peaks + self._floor * peaks.max(initial=0)).all())

    def _return(self, times: Floats, sizes: Floats, band: Floats) -> Floats:
        """When each output last comes back into its band, or 0 if it does not leave it."""
        outside, each = sizes > band, np.arange(len(band))
        last = len(times) - 1 - outside[::-1].argmax(0)
        following = np.minimum(last + 1, len(times) - 1)
        share: Floats | float = 1.0
        if not self._discrete:
            fall = sizes[last, each] - sizes[following, each]
            share = (sizes[last, each] - band) / np.where(fall > 0, fall, math.inf)
        return (times[last] + share * (times[following] - times[last])) * outside.any(0)

    def _stretches(self, x: Floats, final: Floats) -> Iterator[Stretch]:
        return self._sampled(x) if self._discrete else self._continuous(x, final)

    def _sampled(self, x: Floats) -> Iterator[Stretch]:
        n, done = self._n, 0
        power = self._free(np.eye(n))[:n].T if n <= _SMALL_STATES else None
        states = _run(lambda x: self._free(x)[:n], x)
        if power is not None:
            power = np.linalg.matrix_power(power, _STEPS)
        while True:
            times = self._period * (done + np.arange(len(states)))
            yield Stretch(times, self._seen(states.T).T, states)
            done += len(states) - 1
            if power is None:
                states = _run(lambda x: self._free(x)[:n], states[-1])
            elif len(states) > _LONGEST_BLOCK:
                states = states @ power
            else:
                # A small system moves a whole stretch at once, and doubles its length.
                states, power = states @ power, (shift := power) @ power
                states = np.vstack([states[:-1], states @ shift])

    def _continuous(self, x: Floats, final: Floats) -> Iterator[Stretch]:
        time, length, reach, peak = 0.0, self._first_step, abs(x), abs(final)
        while True:
            states = _run(self._stepper(length) if self._n else np.copy, x)
            errors, x = self._seen(states.T).T, states[-1]
            times = time + length * np.linspace(0, _STEPS, _POINTS * _STEPS + 1)
            yield Stretch(times, _spline() @ errors, states)
            time, reach = times[-1], np.maximum(reach, abs(states).max(0))
            peak = np.maximum(peak, abs(errors + final).max(0))
            bends = abs(np.diff(errors, 4, axis=0)).max(0) - _CANCELLED * self._terms(reach)
            if self._within(bends, _scale(final, peak), _SMOOTH) and self._within(
                abs(np.diff(states, 4, axis=0)).max(0), reach, _SMOOTH
            ):
                length *= 2


def _scale(final: Floats, peak: Floats) -> Floats:
    """What the band of settling is a share of: the final value, or the peak where that is zero."""
    return np.where(abs(final) > _NO_OFFSET * peak, abs(final), peak)


def _run(step: Callable[[Floats], Floats], x: Floats) -> Floats:
    states = [x]
    for _ in range(_STEPS):
        states.append(step(states[-1]))
    return np.array(states)


@cache
def _spline() -> Floats:
    """The map from the values at the steps of a stretch to those at all its points."""
    spline = make_interp_spline(np.arange(_STEPS + 1), np.eye(_STEPS + 1), k=5)
    return spline(np.linspace(0, _STEPS, _POINTS * _STEPS + 1))
