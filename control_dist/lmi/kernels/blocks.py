"""Dense operations on the blocks `low` to `high` of a flat set of symmetric matrices."""

import numpy as np

from ...linalg.jit import accumulate, dot, inlined, kernel
from ...linalg.ragged import Floats, Ints

# Steps are rounded down to the limit times a power of this. The result is then the same in
# whatever order the blocks are visited, and on any number of threads.
STEP_RATIO = 0.99
_SHORTEST_POWER = 4096


@inlined
def _cholesky(blocks: Floats, direction: Floats, step: float, at: int, n: int, L: Floats) -> bool:
    """Factor ``block + step · direction`` into L, whose diagonal is stored inverted."""
    for i in range(n):
        for j in range(i + 1):
            entry = blocks[at + i * n + j] + step * direction[at + i * n + j]
            entry -= dot(L, i * n, L, j * n, j)
            if j < i:
                L[i * n + j] = entry * L[j * n + j]
            elif entry > 0:
                L[i * n + i] = 1 / np.sqrt(entry)
            else:
                return False
    return True


@kernel
def invert(
    low: int, high: int, sizes: Ints, starts: Ints, widest: int, blocks: Floats, out: Floats
) -> bool:
    """Write the inverses, and say whether every block was positive definite."""
    L, U = np.empty(widest * widest), np.empty(widest * widest)
    for block in range(low, high):
        n, at = sizes[block], starts[block]
        if not _cholesky(blocks, blocks, 0.0, at, n, L):
            return False
        for j in range(n):  # U is the transposed inverse of L
            U[j * n + j] = L[j * n + j]
            for i in range(j + 1, n):
                U[j * n + i] = -dot(L, i * n + j, U, j * n + j, i - j) * L[i * n + i]
        for i in range(n):
            for j in range(i + 1):
                out[at + i * n + j] = out[at + j * n + i] = dot(U, i * n + i, U, j * n + i, n - i)
    return True


@kernel
def sandwich(
    low: int,
    high: int,
    sizes: Ints,
    starts: Ints,
    widest: int,
    left: Floats,
    middle: Floats,
    right: Floats,
    out: Floats,
) -> None:
    """Write the symmetric part of ``left @ middle @ right``."""
    half = np.empty(widest * widest)
    for block in range(low, high):
        n, at = sizes[block], starts[block]
        for i in range(n):
            for j in range(n):
                half[i * n + j] = dot(right, at + i * n, middle, at + j * n, n)
        for i in range(n):
            for j in range(i + 1):
                both = dot(left, at + i * n, half, j * n, n) + dot(left, at + j * n, half, i * n, n)
                out[at + i * n + j] = out[at + j * n + i] = both / 2


@kernel
def longest_step(
    low: int,
    high: int,
    sizes: Ints,
    starts: Ints,
    widest: int,
    blocks: Floats,
    direction: Floats,
    limit: float,
) -> float:
    """The longest step that keeps all blocks positive definite, or zero.

    Most blocks allow the step found so far, which one Cholesky factorisation shows.
    """
    L = np.empty(widest * widest)
    power, step = 0, limit
    for block in range(low, high):
        n, at = sizes[block], starts[block]
        if _cholesky(blocks, direction, step, at, n, L):
            continue
        fails, power = power, _SHORTEST_POWER
        while power - fails > 1:
            trial = (power + fails) // 2
            if _cholesky(blocks, direction, limit * STEP_RATIO**trial, at, n, L):
                power = trial
            else:
                fails = trial
        if power == _SHORTEST_POWER:
            return 0.0
        step = limit * STEP_RATIO**power
    return step


@kernel
def negative_part(
    low: int,
    high: int,
    sizes: Ints,
    starts: Ints,
    widest: int,
    blocks: Floats,
    metric: Floats,
    out: Floats,
) -> None:
    """Add to `out` what clears the negative eigenvalues of ``metric @ block``."""
    L, half = np.empty(widest * widest), np.empty(widest * widest)
    for block in range(low, high):
        n, at = sizes[block], starts[block]
        if _cholesky(blocks, blocks, 0.0, at, n, L) or not _cholesky(metric, metric, 0.0, at, n, L):
            continue
        scaled = np.zeros(n * n)  # Lᵀ block L
        for i in range(n):
            for j in range(n):
                half[i * n + j] = blocks[at + i * n + j] / L[i * n + i]
            for k in range(i + 1, n):
                accumulate(L[k * n + i], blocks, at + k * n, half, i * n, n)
            for k in range(n):
                scaled[i * n + k] = half[i * n + k] / L[k * n + k]
                accumulate(half[i * n + k], L, k * n, scaled, i * n, k)
        values, vectors = np.linalg.eigh(scaled.reshape(n, n))
        for e in range(n):
            if values[e] >= 0:
                break
            for i in range(n):
                half[i] = vectors[i, e]
            for i in range(n - 1, -1, -1):  # back through L⁻ᵀ
                half[i] *= L[i * n + i]
                accumulate(-half[i], L, i * n, half, 0, i)
            for i in range(n):
                for j in range(n):
                    out[at + i * n + j] -= values[e] * (half[i] * half[j])
