"""Running batches of probes through a sequence of ADI steps, forwards and back."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from ...linalg.memory import available_memory
from ...linalg.ragged import Floats, Ints, offsets, tally
from ...linalg.shifted.pencil import Pencil
from ...linalg.simd.lanes import LANES, rows_of_lanes
from .interface import Pairs, Resources
from .kernels import advance, correlate, retrace

_Result = TypeVar("_Result")

# Tapes may take this many bytes, or a kilobyte for each variable if that is more. Steps that do
# not fit are taken twice.
_TAPE_BYTES = 1.5e9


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
        size = int(np.prod(shape))
        if name not in self._arrays or len(self._arrays[name]) < size:
            self._arrays.pop(name, None)
            self._arrays[name] = rows_of_lanes(size + size // 2, dtype=dtype)
        return self._arrays[name][:size].reshape(*shape, LANES)


class Sweeps:
    """Steps of the system with this `pencil`, which record the variables that are `taped`."""

    def __init__(self, pencil: Pencil, weights: Floats, taped: Ints, resources: Resources) -> None:
        workers, buffers = resources.workers, resources.buffers
        buffers += [Buffers() for _ in range(len(buffers), workers.count)]
        self.pencil, self._workers, self._buffers = pencil, workers, buffers
        taped = np.union1d(taped, np.flatnonzero(weights))
        self._slots = np.zeros(len(weights), np.uint32)  # slot 0 is for what is not needed
        self._slots[taped] = 1 + np.arange(len(taped))
        self._system = (*pencil.pattern, pencil.is_state, weights, self._slots)
        self._nslots = len(taped) + 1
        room = min(max(_TAPE_BYTES, 1e3 * len(weights)), available_memory() / 4)
        self._tape_steps = max(int(room / workers.count / (4 * LANES * self._nslots)), 8)

    def factors(self, values: Floats, shifts: Floats, keep: bool = False) -> Floats:
        """The factors at each shift, valid until the next call unless they are to `keep`."""
        shape = len(shifts), self.pencil.entries
        if keep:
            factors = np.empty(shape)
        else:
            room = self._buffers[0].get("factors", shape[0] * shape[1] // LANES + 1)
            factors = room.ravel()[: shape[0] * shape[1]].reshape(shape)
        self.pencil.factor(values, shifts, factors, self._workers)
        return factors

    def step(self, factors: Floats, coefficients: Floats, b: Floats) -> None:
        """Take one step on `b`, in place."""
        buffers, which = self._buffers[0], np.zeros(2, np.int64)
        work = buffers.get("v", len(b)), buffers.get("tape", 1, self._nslots, dtype=np.float32)
        steps = factors[None], which, np.array([coefficients] * 2)
        advance(*self._system, *steps, 1, 2, b, *work, np.zeros(2))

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
        sequence = self.factors(values, steps.shifts), steps.which, steps.coefficients
        rows, columns = tuned or (np.zeros(0, np.int64),) * 2
        by_row = offsets(tally(rows, len(self._slots))).astype(np.uint32), self._slots[columns]

        def run(impulses: Floats, buffers: Buffers) -> tuple[Floats, Floats, Floats]:
            energies, gradient = np.zeros(len(steps.which)), np.zeros(len(rows))
            b, v, costate = (buffers.get(name, len(impulses)) for name in ("b", "v", "costate"))
            tape, saved = self._tape(buffers, steps), []
            b[:] = impulses
            for span in (spans := self._spans(steps)):
                saved.append(b.copy() if tuned and span != spans[-1] else None)
                advance(*self._system, *sequence, *span, b, v, tape, energies)
            costate[:] = 0
            for span, start in zip(spans[::-1] if tuned else [], saved[::-1], strict=False):
                if start is not None:
                    advance(*self._system, *sequence, *span, start, v, tape, energies)
                v[:] = 0
                retrace(*self._system, *sequence, *span, costate, v, tape, *by_row, gradient)
            return energies, gradient, 2 * costate[: len(costate) * by_impulse]

        energies, gradients, slopes = zip(*self._each(run, probes), strict=True)
        return np.sum(energies, 0), 2 * np.sum(gradients, 0), list(slopes)

    def products(self, values: Floats, steps: Steps, probes: list[Floats], pairs: Pairs) -> Floats:
        """The products of some pairs of taped variables, summed over steps and probes."""
        sequence = self.factors(values, steps.shifts), steps.which, steps.coefficients
        slots = self._slots[pairs[0]], self._slots[pairs[1]]

        def run(impulses: Floats, buffers: Buffers) -> Floats:
            b, v = (buffers.get(name, len(impulses)) for name in ("b", "v"))
            tape, sums = self._tape(buffers, steps), np.zeros(len(pairs[0]))
            b[:] = impulses
            for first, last in self._spans(steps):
                advance(*self._system, *sequence, first, last, b, v, tape, np.zeros(last))
                correlate(tape, steps.coefficients[first:last, 0].copy(), *slots, sums)
            return sums

        return np.sum(self._each(run, probes), 0)

    def _spans(self, steps: Steps) -> list[tuple[int, int]]:
        """Runs of steps that fit the tape. The last is the longest, since it is taken only once."""
        return list(pairwise([0, *range(len(steps.which), 0, -self._tape_steps)[::-1]]))

    def _tape(self, buffers: Buffers, steps: Steps) -> Floats:
        length = min(self._tape_steps, len(steps.which))
        return buffers.get("tape", length, self._nslots, dtype=np.float32)

    def _each(
        self, run: Callable[[Floats, Buffers], _Result], probes: list[Floats]
    ) -> list[_Result]:
        """The result for each batch, in their order whatever the number of threads."""
        calls = [(batch,) for batch in probes]
        return self._workers.map_on_threads(lambda k, batch: run(batch, self._buffers[k]), calls)
