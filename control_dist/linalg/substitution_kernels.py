"""Forward substitution: row k of a CSR matrix, times `work`, becomes ``work[first + k]``."""

import numpy as np

from .jit import kernel
from .simd.lanes import LANES, load, store


@kernel
def substitute(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, work: np.ndarray, first: int
) -> None:
    """For a vector."""
    for k in range(len(starts) - 1):
        total = 0.0
        for entry in range(starts[k], starts[k + 1]):
            total += values[entry] * work[columns[entry]]
        work[first + k] = total


@kernel
def substitute_columns(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, work: np.ndarray, first: int
) -> None:
    """For all columns of a matrix at once."""
    for k in range(len(starts) - 1):
        total = work[first + k]
        for j in range(len(total)):
            total[j] = 0.0
        for entry in range(starts[k], starts[k + 1]):
            value, source = values[entry], work[columns[entry]]
            for j in range(len(total)):
                total[j] += value * source[j]


@kernel
def substitute_lanes(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    given: np.ndarray,
    left: int,
    work: np.ndarray,
    results: np.ndarray,
) -> None:
    """For the real columns from `left` on, one a lane. The last rows are the `results`."""
    first, inner = len(given), len(starts) - 1 - len(results)
    width = min(LANES, given.shape[1] - left)
    whole = width == LANES
    for i in range(first):
        if whole:
            store(work, i, load(given[i, left:], 0))
        else:
            store(work, i, 0.0)
            for lane in range(width):
                work[i, lane] = given[i, left + lane]
    for k in range(len(starts) - 1):
        total = 0.0
        for entry in range(starts[k], starts[k + 1]):
            total = total + values[entry] * load(work, columns[entry])
        if k < inner:
            store(work, first + k, total)
        elif whole:
            store(results[k - inner, left:], 0, total)
        else:
            store(work, first + inner, total)
            for lane in range(width):
                results[k - inner, left + lane] = work[first + inner, lane]
