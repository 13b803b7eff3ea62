"""Row-by-row LU factorisation with pivots on the diagonal.

Row i of U is ``upper[i]:upper[i + 1]``, and starts with the reciprocal of the pivot. The rows of L
follow all those, at ``lower[i]:lower[i + 1]``, so that a pass over one factor does not fetch the
other. Unsigned indices spare the test for negative ones.
"""

from typing import Any

import numpy as np

from ..jit import kernel
from ..ragged import Floats
from ..simd.lanes import load, store

_ONE: Any = np.uint32(1)


@kernel
def find_fill(
    indptr: np.ndarray,
    indices: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    columns: np.ndarray,
    marks: np.ndarray,
    ends: np.ndarray,
) -> bool:
    """Write the pattern of the factors, with unsorted rows. False if `columns` is too short.

    A row of U is searched only as far as its first entry that L mirrors: the rest is found through
    that row (Eisenstat and Liu, SIAM J. Matrix Anal. Appl. 13, 1992). `ends` holds that entry's
    column, and `stops` where the part still worth searching stops.
    """
    end = 0
    for i in range(len(marks)):
        if end + len(marks) > len(columns):
            return False
        first = end
        for entry in range(indptr[i], indptr[i + 1]):
            columns[end], marks[indices[entry]] = indices[entry], i
            end += 1
        at = first
        while at < end:
            k = np.int64(columns[at])
            at += 1
            if k < i:
                kept, last = np.int64(starts[k]), ends[k]
                for entry in range(kept, np.int64(stops[k])):
                    j = np.int64(columns[entry])
                    if k < j <= last:
                        columns[entry], columns[kept] = columns[kept], j
                        kept += 1
                        if marks[j] != i:
                            columns[end], marks[j] = j, i
                            end += 1
                        if j == i:
                            ends[k] = i
                stops[k] = kept
        starts[i + 1] = stops[i] = end
    return True


@kernel
def factor(
    lower: np.ndarray,
    upper: np.ndarray,
    columns: np.ndarray,
    values: Floats,
    is_state: Floats,
    shifts: Floats,
    scratch: Floats,
    row: Floats,
    negligible: float,
    factors: Floats,
) -> None:
    """Factor ``E − F``, one shift a lane, where `values` are those of ``−F``.

    `E` has ``shifts[0]`` for states and 1 for other variables, and the columns of `F` that belong
    to states are multiplied by ``shifts[1]``. `scratch` holds U, and entries of the `factors` that
    are `negligible` become zero.
    """
    extra, change = load(shifts, 0) - 1, load(shifts, 1) - 1
    for i in range(len(is_state)):
        spans = (lower[i], lower[i + 1]), (upper[i], upper[i + 1])
        for first, last in spans:
            for entry in range(first, last):
                j = columns[entry]
                store(row, j, values[entry] * (1 + is_state[j] * change))
        store(row, i, load(row, i) + 1 + is_state[i] * extra)
        for entry in range(lower[i], lower[i + 1]):
            k = columns[entry]
            multiplier = load(row, k) * load(scratch, upper[k])
            store(row, k, multiplier)
            for above in range(upper[k] + _ONE, upper[k + _ONE]):
                j = columns[above]
                store(row, j, load(row, j) - multiplier * load(scratch, above))
        store(row, i, 1 / load(row, i))
        for entry in range(upper[i], upper[i + 1]):
            store(scratch, entry, load(row, columns[entry]))
        for lane in range(len(factors)):
            for first, last in spans:
                for entry in range(first, last):
                    value = row[columns[entry], lane]
                    factors[lane, entry] = 0.0 if abs(value) < negligible else value
