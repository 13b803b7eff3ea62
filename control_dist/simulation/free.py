"""Free responses of a stable system, in steps that grow as its fast modes die away.

A state is a matrix, with a column for each response.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..linalg.ragged import Floats, Ints
from ..network.interconnect.resolvent import lumped_map, resolvent
from ..network.parts import Parts
from .stepping import free_step

# A response of this share of its terms is rounding.
CANCELLED = 1e-12
# Up to this size a system is stepped by dense matrices.
_SMALL_STATES = 300
# So is one of up to this size, if it has a response for every so many states.
_DENSE_STATES = 1000
_STATES_PER_RESPONSE = 16
# Signals below this share of the largest are not waited for, in a small system and in a large one.
_SMALL_FLOOR = 1e-30
_LARGE_FLOOR = 1e-12
# In continuous time the first step is this share of the fastest time constant.
_FIRST_STEP = 0.2
# The step is doubled while sixth differences are within this share of the signals.
_SMOOTH = 1e-4
# An output that has fallen below this share of its peak is followed less closely.
_FADED = 1e-4
# The error of a sparse step of about one time constant.
_EXACT = 1e-10
_MOST_HALVINGS = 100
# The terms of the exponential's series, for the first step.
_TERMS = 13
# A stretch has this many steps. A dense one grows, up to so many steps and so many numbers.
_STEPS = 32
_MOST_STEPS = 4096
_MOST_NUMBERS = 100_000
# Subnormal numbers are slow on many processors.
_NEGLIGIBLE = 1e-150
_SIXTH_DIFFERENCES = np.diff(np.eye(16), 6, axis=0)


class Stretch(NamedTuple):
    """The `outputs` and `states` at times a `step` apart, from `start` on.

    The last time is the first of the next stretch. `sizes` has each state's largest size in this
    stretch, and `reach` so far. `noise` is the size of rounding in each output.
    """

    start: float
    step: float
    outputs: Floats
    states: Floats
    sizes: Floats
    reach: Floats
    noise: Floats

    @property
    def times(self) -> Floats:
        """The time of each row."""
        return self.start + self.step * np.arange(len(self.states))


class FreeMotion:
    """The motion of `parts` as some of its `outputs` see it, for about `count` responses.

    `rate` is about the modulus of its fastest pole.
    """

    def __init__(self, parts: Parts, rate: float, outputs: Ints | None, count: int) -> None:
        totals = parts.nodes.totals
        self.nstates = n = totals["x"]
        self.ninputs = totals["d"] + totals["u"]
        self.discrete = parts.nodes.discrete
        self.period = float(parts.dt or 1)
        self._parts = parts
        self._rows = n + (np.arange(totals["z"] + totals["y"]) if outputs is None else outputs)
        self._lumped = lumped_map(parts)
        self._floor = _SMALL_FLOOR if n <= _SMALL_STATES else _LARGE_FLOOR
        # The sum of a free response over all time, or its integral, from where it starts.
        self.summed: Callable[[Floats], Floats] = (
            resolvent(parts, float(self.discrete), 1) if n else np.copy
        )
        self._stepper = lru_cache(4)(lambda length: free_step(parts, length))
        self._C: Floats | None = None
        self._first_step = self.period
        if n <= max(_SMALL_STATES, min(_DENSE_STATES, _STATES_PER_RESPONSE * count)):
            A, self._C = self.driven(np.eye(n), np.zeros((self.ninputs, n)))
            if not self.discrete:
                self._first_step = _FIRST_STEP / _rate_bound(A)
            first = A - np.eye(n) if self.discrete else _expm1(self._first_step * A)
            self._increments = [first]
        elif not self.discrete:
            self._first_step = _FIRST_STEP * self._exact_step(1 / rate)

    def driven(self, x: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """``A x + B inputs`` and ``C x + D inputs``."""
        both = self._lumped(x, inputs)
        return both[: self.nstates], both[self._rows]

    def seen(self, x: Floats) -> Floats:
        """``C x``, also for a stack of states."""
        if self._C is not None:
            return self._C @ x
        if x.ndim > 2:
            return np.array([self.seen(one) for one in x])
        return self.driven(x, np.zeros((self.ninputs, x.shape[1])))[1]

    def within(self, values: Floats, peaks: Floats, share: float) -> bool:
        """Whether all values are within this share of their peaks, or too small to wait for."""
        return bool((values <= share * peaks + self._floor * peaks.max(0, initial=0)).all())

    def stretches(self, x: Floats) -> Iterator[Stretch]:
        """The response from `x`, without end."""
        time, level, steps = 0.0, 0, _STEPS
        reach = abs(x)
        peaks = abs(self.seen(x))
        while True:
            step = self._first_step * 2.0**level
            states = self._run(x, level, steps)
            outputs = self.seen(states)
            sizes = _largest(states)
            reach = np.maximum(reach, sizes)
            noise = CANCELLED * self._terms(reach)
            yield Stretch(time, step, outputs, states, sizes, reach, noise)
            time += steps * step
            x = _flushed(states[-1])
            if not self.discrete:
                recent = _largest(outputs)
                peaks = np.maximum(peaks, recent)
                smooth = self.within(_bends(outputs) - noise, recent + _FADED * peaks, _SMOOTH)
                if smooth and self.within(_bends(states), reach, _SMOOTH):
                    level += 1
                    steps = _STEPS
                    continue
            if self._C is not None and steps < _MOST_STEPS and steps * x.size < _MOST_NUMBERS:
                steps *= 2

    def later(self, x: Floats, time: float) -> Floats:
        """The state at `time`, or at the first sample from then on."""
        for stretch in self.stretches(x):
            steps = (time - stretch.start) / stretch.step
            whole = max(math.ceil(steps - 1e-9) if self.discrete else math.floor(steps), 0)
            if whole < len(stretch.states):
                break
            if not stretch.states[-1].any():
                return stretch.states[-1]
        x = stretch.states[whole]
        if self.discrete or steps <= whole or not x.size:
            return x
        return free_step(self._parts, (steps - whole) * stretch.step)(x)

    def _run(self, x: Floats, level: int, steps: int) -> Floats:
        """The states after 0 to `steps` steps, which are ``2 ** level`` first steps long."""
        states = np.empty((steps + 1, *x.shape))
        states[0] = x
        if self._C is None:
            none = np.zeros((self.ninputs, x.shape[1]))
            for k in range(steps):
                if self.discrete:
                    states[k + 1] = self.driven(states[k], none)[0]
                else:
                    states[k + 1] = self._stepper(self._first_step * 2.0**level)(states[k])
            return states
        done = 1
        while done <= steps:
            # All the states so far move on at once, by as many steps as there are of them.
            some = states[: min(done, steps + 1 - done)]
            increment = self._increment(level + done.bit_length() - 1)
            moved = np.tensordot(some, increment, (1, 1)).swapaxes(1, 2)
            np.add(some, moved, out=states[done : done + len(some)])
            done += len(some)
        return states

    def _increment(self, level: int) -> Floats:
        """The transition matrix less the identity, in which slow modes keep their digits."""
        while len(self._increments) <= level:
            last = self._increments[-1]
            self._increments.append(_flushed(2 * last + last @ last))
        return self._increments[level]

    def _exact_step(self, length: float) -> float:
        """A step of at most about the fastest time constant, even if `length` is far more."""
        x = np.random.default_rng(0).uniform(1, 2, self.nstates)
        for _ in range(_MOST_HALVINGS):
            half = self._stepper(length / 2)
            coarse, fine = self._stepper(length)(x), half(half(x))
            if (abs(coarse - fine) <= _EXACT * (x + abs(fine))).all():
                break
            length /= 2
        return length

    def _terms(self, sizes: Floats) -> Floats:
        """About the largest term in each output, where the states have these sizes."""
        if self._C is not None:
            return abs(self._C) @ sizes
        signs = np.random.default_rng(0).uniform(-1, 1, (4, self.nstates, 1))
        return _largest(self.seen(sizes * signs))


def _rate_bound(A: Floats) -> float:
    """A bound on the norm of `A` in about the best units of its states, by Collatz and Wielandt."""
    sizes, x = abs(A), np.ones(len(A))
    for _ in range(40):
        x = np.sqrt(x * (sizes @ x))
        x = np.maximum(x / x.max(initial=0), 1e-100)
    return float((sizes @ x / x).max(initial=0)) or 1.0


def _expm1(A: Floats) -> Floats:
    """``exp(A) − I`` for a small `A`, by Horner's rule."""
    result = A / _TERMS
    for k in range(_TERMS - 1, 0, -1):
        result = (A + A @ result) / k
    return result


def _largest(stack: Floats) -> Floats:
    return np.maximum(stack.max(0), -stack.min(0))


def _bends(stack: Floats) -> Floats:
    """The largest sixth difference towards the end of a stretch."""
    return _largest(np.tensordot(_SIXTH_DIFFERENCES, stack[-_SIXTH_DIFFERENCES.shape[1] :], 1))


def _flushed(values: Floats) -> Floats:
    return np.where(abs(values) > _NEGLIGIBLE, values, 0.0)
