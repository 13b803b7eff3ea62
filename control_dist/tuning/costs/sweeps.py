"""Running batches of probes through a sequence of ADI steps, forwards and back."""

import copy
import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...linalg.memory import available_memory
from ...linalg.ragged import Floats, Ints, offsets, tally
from ...linalg.shifted.pencil import Pencil
from ...linalg.simd.lanes import LANES, aligned_zeros
from ..parametrisations.pattern import Pairs
from .interface import Resources
from .kernels import advance, correlate, retrace

_Result = TypeVar("_Result")

# Tapes may take this many bytes, or the second number for each variable if that is more. Steps
# that do not fit are taken twice.
_TAPE_BYTES, _TAPE_BYTES_EACH = 4.2e8, 4.2e3
# Single precision halves what a step fetches from memory. It is tried from this many entries of
# the factors on, and serves where it agrees with double precision to this share.
_MANY_ENTRIES, _AGREEMENT = 20_000, 1e-4
_FLOOR = 1e-25


class Steps(NamedTuple):
    """Distinct `shifts`, and for each step which it uses, and its weight, gain and carry."""

    shifts: Floats
    which: Ints
    coefficients: Floats

    def first(self, count: int) -> "Steps":
        """These steps, up to the given number."""
        used, which = np.unique(self.which[:count], return_inverse=True)
        return Steps(self.shifts[used], which, self.coefficients[:count])


class Buffers:
    """What one thread works in. Fresh pages are slow, so all sweeps of a search share them."""

    def __init__(self) -> None:
        self._arrays: dict[str, Floats] = {}

    def get(self, name: str, *shape: int, dtype: type = np.float64) -> Floats:
        """An array with a last axis of lanes, holding whatever was left in it."""
        size = math.prod(shape) * LANES * np.dtype(dtype).itemsize
        if name not in self._arrays or len(self._arrays[name]) < size:
            self._arrays.pop(name, None)
            self._arrays[name] = aligned_zeros(size + size // 2, np.uint8)
        return self._arrays[name][:size].view(dtype).reshape(*shape, LANES)


class Sweeps:
    """Steps of the system with this `pencil`, which record the variables that are `taped`.

    They run in the precision of `dtype`. Arrays of states have a first row of zeros.
    """

    def __init__(self, pencil: Pencil, weights: Floats, taped: Ints, resources: Resources) -> None:
        workers, buffers = resources.workers, resources.buffers
        buffers += [Buffers() for _ in range(len(buffers), workers.count)]
        self.pencil, self._workers, self._buffers = pencil, workers, buffers
        self.dtype: type = np.float64
        self.states, taped = np.flatnonzero(pencil.is_state), np.union1d(taped, weights.nonzero())
        self.homes, self._slots = (_numbered(some, len(pencil)) for some in (self.states, taped))
        self._weights = np.append(0.0, weights[taped])
        room = min(max(_TAPE_BYTES, _TAPE_BYTES_EACH * len(pencil)), available_memory() / 4)
        self._tape_steps = max(int(room / workers.count / (4 * LANES * len(self._weights))), 8)

    def _system(self, slots: np.ndarray | None = None) -> tuple[Any, ...]:
        slots, floor = self._slots if slots is None else slots, _FLOOR * (self.dtype is np.float32)
        return *self.pencil.pattern, self.homes, slots, self._weights, floor

    def factors(self, values: Floats, shifts: Floats, keep: bool = False) -> Floats:
        """The factors at each shift, valid until the next call unless they are to `keep`."""
        shape = len(shifts), self.pencil.entries
        if keep:
            factors: Floats = np.empty(shape, self.dtype)
        else:
            room = self._buffers[0].get("factors", math.prod(shape) // LANES + 1, dtype=self.dtype)
            factors = room.ravel()[: math.prod(shape)].reshape(shape)
        self.pencil.factor(
            values, shifts, factors, self._workers, lambda k, n: self._buffers[k].get("tape", n)
        )
        return factors

    def in_precision(self, dtype: type) -> "Sweeps":
        """The same steps in this precision."""
        other = copy.copy(self)
        other.dtype = dtype
        return other

    def quickest(self, values: Floats, steps: Steps, impulses: Floats) -> "Sweeps":
        """The steps in single precision if it pays, and one at each shift shows that it serves."""
        if self.pencil.entries < _MANY_ENTRIES:
            return self
        which, firsts = np.unique(steps.which, return_index=True)
        double, single = self.in_precision(np.float64), self.in_precision(np.float32)
        results, buffers = [], self._buffers[0]
        for own in double, single:
            sequence = own.factors(values, steps.shifts), which, steps.coefficients[firsts]
            (b, v), energies = own._start(impulses, buffers), np.zeros(len(which))
            for k in range(len(which)):
                advance(*own._system(), *sequence, k, k + 1, b, v, self._tape(buffers, 1), energies)
            results.append((energies, b.astype(float)))
        with np.errstate(all="ignore"):
            errors = [
                (abs(one - other).sum(), abs(one).sum())
                for one, other in zip(*results, strict=True)
            ]
        return single if all(error <= _AGREEMENT * size for error, size in errors) else double

    def step(self, factors: Floats, coefficients: Floats, b: Floats) -> None:
        """Take one step on the states `b`, in place."""
        buffers, which = self._buffers[0], np.zeros(2, np.int64)
        work = buffers.get("v", len(self.pencil), dtype=self.dtype), self._tape(buffers, 1)
        steps = factors[None], which, np.array([coefficients] * 2)
        advance(*self._system(np.zeros_like(self._slots)), *steps, 1, 2, b, *work, np.zeros(2))

    def energies_and_gradient(
        self,
        values: Floats,
        steps: Steps,
        probes: list[Floats],
        tuned: Pairs | None,
        by_impulse: bool = False,
    ) -> tuple[Floats, Floats, list[Floats]]:
        """The energy of each step, and the derivative of their sum by the `tuned` entries.

        Those must be sorted by row. Both results are sums over the probes. With `by_impulse` the
        third has the derivative by each batch's impulses on the states.
        """
        factors = self.factors(values, steps.shifts)
        system, spans = (*self._system(), factors, *steps[1:]), self._spans(steps)
        rows, columns = tuned or (np.zeros(0, np.int64),) * 2
        by_row = offsets(tally(rows, len(self._slots))).astype(np.uint32), self._slots[columns]

        def run(impulses: Floats, buffers: Buffers) -> tuple[Floats, Floats, Floats]:
            energies = np.zeros(len(steps.which))
            gradient: Floats = np.zeros(len(rows), self.dtype)
            (b, v), tape = self._start(impulses, buffers), self._tape(buffers, len(steps.which))
            saved, costate = [], buffers.get("costate", len(b), dtype=self.dtype)
            for span in spans:
                saved.append(b.copy() if tuned and span != spans[-1] else None)
                advance(*system, *span, b, v, tape, energies)
            costate[:] = 0
            for span, start in zip(spans[::-1] if tuned else [], saved[::-1], strict=False):
                if start is not None:
                    v[:] = impulses
                    advance(*system, *span, start, v, tape, energies)
                v[:] = 0
                retrace(*system, *span, costate, v, tape, *by_row, gradient)
            return energies, gradient, 2.0 * costate[self.homes[: len(v) * by_impulse]]

        energies, gradients, slopes = zip(*self._each(run, probes), strict=True)
        return np.sum(energies, 0), 2 * np.sum(gradients, 0, float), list(slopes)

    def products(self, values: Floats, steps: Steps, probes: list[Floats], pairs: Pairs) -> Floats:
        """The products of some pairs of taped variables, summed over steps and probes."""
        system = *self._system(), self.factors(values, steps.shifts), *steps[1:]
        slots = self._slots[pairs[0]], self._slots[pairs[1]]

        def run(impulses: Floats, buffers: Buffers) -> Floats:
            (b, v), tape = self._start(impulses, buffers), self._tape(buffers, 1)
            energies, sums = np.zeros(len(steps.which)), np.zeros(len(pairs[0]))
            for k, weight in enumerate(steps.coefficients[:, 0]):
                advance(*system, k, k + 1, b, v, tape, energies)
                correlate(tape[0], weight, *slots, sums)
            return sums

        return np.sum(self._each(run, probes), 0)

    def _start(self, impulses: Floats, buffers: Buffers) -> tuple[Floats, Floats]:
        """`b` and `v` before step 0."""
        b = buffers.get("b", len(self.states) + 1, dtype=self.dtype)
        v = buffers.get("v", len(impulses), dtype=self.dtype)
        b[:], v[:] = 0, impulses
        return b, v

    def _spans(self, steps: Steps) -> list[tuple[int, int]]:
        """Runs of steps that fit the tape. The last is the longest, since it is taken only once."""
        return list(pairwise([0, *range(len(steps.which), 0, -self._tape_steps)[::-1]]))

    def _tape(self, buffers: Buffers, steps: int) -> Floats:
        length = min(self._tape_steps, steps)
        return buffers.get("tape", length, len(self._weights), dtype=np.float32)

    def _each(
        self, run: Callable[[Floats, Buffers], _Result], probes: list[Floats]
    ) -> list[_Result]:
        """The result for each batch, in their order whatever the number of threads."""
        calls = [(batch,) for batch in probes]
        return self._workers.map_on_threads(lambda k, batch: run(batch, self._buffers[k]), calls)


def _numbered(members: Ints, size: int) -> np.ndarray:
    """For each of `size` variables its number among the `members`, from 1, or else 0."""
    numbers = np.zeros(size, np.uint32)
    numbers[members] = 1 + np.arange(len(members))
    return numbers
