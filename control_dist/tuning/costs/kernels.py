"""ADI steps on eight probes at once, and their adjoint.

Step k solves ``(μ E − F) v = b`` with row ``which[k]`` of `factors`, adds
``weight ‖√weights v‖²`` to the energy, and sets ``b = gain v − carry b`` on the states. Row k of
`steps` holds weight, gain and carry. Step 0 takes the impulse from `v`, and its states are still
zero. Variable i has row ``homes[i]`` of `b`, and of each step's record on the `tape` row
``slots[i]``, where 0 stands for none.

The arithmetic has the precision of `v`. A `floor` added to the states keeps them from becoming
subnormal, which is slow on many processors.
"""

from typing import Any

import numpy as np

from ...linalg.jit import kernel
from ...linalg.ragged import Floats
from ...linalg.simd.lanes import converted, load, store, total

_ONE: Any = np.uint32(1)


@kernel
def advance(
    lower: np.ndarray,
    upper: np.ndarray,
    columns: np.ndarray,
    homes: np.ndarray,
    slots: np.ndarray,
    weights: Floats,
    floor: float,
    factors: Floats,
    which: np.ndarray,
    steps: Floats,
    first: int,
    last: int,
    b: Floats,
    v: Floats,
    tape: Floats,
    energies: Floats,
) -> None:
    """Take steps `first` to `last`. `weights` are by slot."""
    size = np.uint32(len(homes))
    for k in range(first, last):
        values, record = factors[which[k]], tape[k - first]
        gain, carry, energy = steps[k, 1], steps[k, 2], 0.0
        for i in range(size):
            rest = load(v, i) if k == 0 else load(b, homes[i])
            for entry in range(lower[i], lower[i + _ONE]):
                rest = rest - values[entry] * load(v, columns[entry])
            store(v, i, rest)
        for done in range(size):
            i = size - _ONE - done
            rest, pivot, end = load(v, i), upper[i], upper[i + _ONE]
            # The nearest column was solved last, so it is waited for last.
            for back in range(_ONE, np.uint32(end - pivot)):
                above = np.uint32(end - back)
                rest = rest - values[above] * load(v, columns[above])
            rest = rest * values[pivot]
            store(v, i, rest)
            home = homes[i]
            if home:
                store(b, home, gain * rest + (floor - carry * load(b, home)))
                if k == 0:
                    rest = 0.0 * rest
            slot = slots[i]
            if slot:
                store(record, slot, rest)
                wide = converted(rest, energies)
                energy = energy + weights[slot] * wide * wide
        energies[k] = steps[k, 0] * total(energy)


@kernel
def retrace(
    lower: np.ndarray,
    upper: np.ndarray,
    columns: np.ndarray,
    homes: np.ndarray,
    slots: np.ndarray,
    weights: Floats,
    floor: float,
    factors: Floats,
    which: np.ndarray,
    steps: Floats,
    first: int,
    last: int,
    costate: Floats,
    v: Floats,
    tape: Floats,
    tuned_starts: np.ndarray,
    tuned_slots: np.ndarray,
    gradient: Floats,
) -> None:
    """Go back from step `last` to `first`, and add to half the gradient of the energy.

    The tuned entries are listed row by row, as in a CSR matrix whose columns are slots. `v` is
    zero before and after.
    """
    size = np.uint32(len(homes))
    for k in range(last - 1, first - 1, -1):
        values, record = factors[which[k]], tape[k - first]
        weight, gain, carry = steps[k, 0], steps[k, 1], steps[k, 2]
        for i in range(size):
            source = gain * load(costate, homes[i])
            slot = slots[i]
            if slot:
                source = source + weight * weights[slot] * converted(load(record, slot), v)
            solved = (load(v, i) + source) * values[upper[i]]
            store(v, i, solved)
            for entry in range(upper[i] + _ONE, upper[i + _ONE]):
                j = columns[entry]
                store(v, j, load(v, j) - values[entry] * solved)
        for done in range(size):
            i = size - _ONE - done
            solved = load(v, i)
            store(v, i, 0.0)
            for entry in range(lower[i], lower[i + _ONE]):
                j = columns[entry]
                store(v, j, load(v, j) - values[entry] * solved)
            home = homes[i]
            if home:
                store(costate, home, solved + (floor - carry * load(costate, home)))
            for entry in range(tuned_starts[i], tuned_starts[i + _ONE]):
                gradient[entry] += total(solved * load(record, tuned_slots[entry]))


@kernel
def correlate(
    record: Floats, weight: float, first: np.ndarray, second: np.ndarray, sums: Floats
) -> None:
    """Add the weighted products of some pairs of slots in one step's record."""
    for pair in range(len(sums)):
        product = converted(load(record, first[pair]), sums) * load(record, second[pair])
        sums[pair] += weight * total(product)
