"""The usual case of `gains.py`, compiled: a form that is convex in what the controller writes."""

import math

from ...linalg.simd.pointers import Pointer, kernel, subroutine


@subroutine
def _eliminate(A: Pointer, size: int, pivot: int, first: int, last: int) -> None:
    """Clear the pivot's column in the rows from `first` to `last`, but for the pivot's own."""
    source = A + pivot * size
    inverse = 1 / source[pivot]
    for i in range(first, last):
        row = A + i * size
        factor = row[pivot] * inverse
        if i != pivot and factor != 0:
            for j in range(size):
                row[j] -= factor * source[j]


@kernel
def convex_gains(
    low: int,
    high: int,
    size: int,
    unmeasured: int,
    read: int,
    sweeps: int,
    least_curvature: float,
    high_gain: float,
    forms: Pointer,
    work: Pointer,
    gains: Pointer,
    solved: Pointer,
) -> None:
    """Write the minimiser of each form, and whether it has one that is no high gain.

    `work` has room for two forms and two of their rows.
    """
    known = unmeasured + read
    Pi = work
    reduced = Pi + size * size
    scale = reduced + size * size
    factor = scale + size
    for k in range(low, high):
        form = forms + k * size * size
        for i in range(size):
            scale[i] = 1.0
            for j in range(size):
                Pi[i * size + j] = 0.5 * (form[i * size + j] + form[j * size + i])
        usual = True
        for i in range(unmeasured):
            usual &= Pi[i * size + i] < 0
            _eliminate(Pi, size, i, i + 1, size)

        for _ in range(sweeps):
            for i in range(unmeasured, size):
                largest = 0.0
                for j in range(unmeasured, size):
                    largest = max(largest, abs(Pi[i * size + j]) * scale[j])
                factor[i] = 1 / math.sqrt(largest * scale[i]) if largest > 0 else 1.0
            for i in range(unmeasured, size):
                scale[i] *= factor[i]

        # The first pass only tests the curvature, and the second solves.
        for solving in range(2):
            for i in range(known, size):
                for j in range(size):
                    reduced[i * size + j] = Pi[i * size + j] * (scale[i] * scale[j])
                reduced[i * size + i] -= 0.0 if solving else least_curvature
            for i in range(known, size):
                usual &= reduced[i * size + i] > 0
                _eliminate(reduced, size, i, known if solving else i + 1, size)

        for i in range(known, size):
            row = gains + (k * (size - known) + i - known) * read
            for j in range(unmeasured, known):
                gain = -reduced[i * size + j] / reduced[i * size + i]
                usual &= abs(gain) <= high_gain
                row[j - unmeasured] = gain * scale[i] / scale[j]
        solved[k] = usual
