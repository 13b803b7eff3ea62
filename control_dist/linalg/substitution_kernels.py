"""Forward substitution: row k of a CSR matrix, times `work`, becomes ``work[first + k]``."""

import numpy as np

from .jit import kernel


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
