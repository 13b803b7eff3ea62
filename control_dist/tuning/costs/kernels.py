"""ADI steps on eight probes at once, and their adjoint.

Step k solves ``(μ E − F) v = b`` with row ``which[k]`` of `factors`, adds
``weight ‖√weights v‖²`` to the energy, and sets ``b = gain v − carry b`` on the states. Row k of
`steps` holds weight, gain and carry. Step 0 takes the impulse, and its states are still zero.
`tape` keeps variable i of each step in row ``slots[i]``.
"""

from typing import Any

import numpy as np

from ...linalg.jit import kernel
from ...linalg.ragged import Floats
from ...linalg.simd.lanes import load, store, total

_ONE: Any = np.uint32(1)


@kernel
def advance(
    starts: np.ndarray,
    pivots: np.ndarray,
    columns: np.ndarray,
    is_state: Floats,
    weights: Floats,
    slots: np.ndarray,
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
    """Take steps `first` to `last`."""
    size = np.uint32(len(pivots))
    for k in range(first, last):
        values, record = factors[which[k]], tape[k - first]
        gain, carry, energy = steps[k, 1], steps[k, 2], 0.0
        at_rest = 1.0 if k == 0 else 0.0
        for i in range(size):
            rest = load(b, i)
            for entry in range(starts[i], pivots[i]):
                rest = rest - values[entry] * load(v, columns[entry])
            store(v, i, rest)
        for done in range(size):
            i = size - _ONE - done
            rest = load(v, i)
            for entry in range(pivots[i] + _ONE, starts[i + _ONE]):
                rest = rest - values[entry] * load(v, columns[entry])
            rest = rest * values[pivots[i]]
            store(v, i, rest)
            store(b, i, is_state[i] * (gain * rest - carry * load(b, i)))
            rest = rest * (1.0 - at_rest * is_state[i])
            store(record, slots[i], rest)
            energy = energy + weights[i] * rest * rest
        energies[k] = steps[k, 0] * total(energy)


@kernel
def retrace(
    starts: np.ndarray,
    pivots: np.ndarray,
    columns: np.ndarray,
    is_state: Floats,
    weights: Floats,
    slots: np.ndarray,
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
    size = np.uint32(len(pivots))
    for k in range(last - 1, first - 1, -1):
        values, record = factors[which[k]], tape[k - first]
        weight, gain, carry = steps[k, 0], steps[k, 1], steps[k, 2]
        for i in range(size):
            source = gain * load(costate, i) + weight * weights[i] * load(record, slots[i])
            solved = (load(v, i) + source) * values[pivots[i]]
            store(v, i, solved)
            for entry in range(pivots[i] + _ONE, starts[i + _ONE]):
                j = columns[entry]
                store(v, j, load(v, j) - values[entry] * solved)
        for done in range(size):
            i = size - _ONE - done
            solved = load(v, i)
            store(v, i, 0.0)
            for entry in range(starts[i], pivots[i]):
                j = columns[entry]
                store(v, j, load(v, j) - values[entry] * solved)
            store(costate, i, is_state[i] * (solved - carry * load(costate, i)))
            for entry in range(tuned_starts[i], tuned_starts[i + _ONE]):
                gradient[entry] += total(solved * load(record, tuned_slots[entry]))


@kernel
def correlate(
    tape: Floats, weights: Floats, first: np.ndarray, second: np.ndarray, sums: Floats
) -> None:
    """Add the weighted products of some pairs of slots over the steps of a tape."""
    for k in range(len(weights)):
        record = tape[k]
        for pair in range(len(sums)):
            sums[pair] += weights[k] * total(load(record, first[pair]) * load(record, second[pair]))
