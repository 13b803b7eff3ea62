"""Dense operations on the symmetric matrices of packs `low` to `high`.

`sizes` and `starts` are those of `Packs`. `work` has room for two of the largest matrix.
"""

from typing import Any

from ...linalg.simd.lanes import if_positive, total
from ...linalg.simd.pointers import Pointer, kernel, subroutine
from ...linalg.simd.products import dot

# Steps are rounded down to the limit times a power of this.
STEP_RATIO = 0.99
# They are found by trying this power of it, at most so many times, and then bisecting.
_LEAP, _MOST_LEAPS = 64, 64
_LEAP_RATIOS = tuple(STEP_RATIO ** (_LEAP >> halvings) for halvings in range(7))


@subroutine
def _fails(block: Pointer, step: Any, direction: Pointer, n: int, L: Pointer, LD: Pointer) -> Any:
    """Factor ``block + step · direction = L D Lᵀ``: 0 if it is positive definite, or else 1.

    D is stored inverted, in the place of L's unit diagonal.
    """
    fails = 0.0
    for i in range(n):
        row = L + i * n
        for j in range(i + 1):
            LD[j] = block[i * n + j] + step * direction[i * n + j] - dot(LD, L + j * n, j)
            row[j] = LD[j] * L[j * n + j] if j < i else 1 / LD[j]
        fails = if_positive(LD[i], fails, 1.0)
    return fails


@kernel
def invert(
    low: int, high: int, sizes: Pointer, starts: Pointer, work: Pointer, S: Pointer, out: Pointer
) -> bool:
    """Write the inverses, and say whether every block was positive definite."""
    for pack in range(low, high):
        n, block, inverse = sizes[pack], S + starts[pack], out + starts[pack]
        L, column = work, work + n * n
        column[0] = 0.0
        if total(_fails(block, column[0], block, n, L, column)):
            return False
        # Takahashi, Fagan and Chin (1973): Lᵀ S⁻¹ = D⁻¹ L⁻¹, whose upper triangle is D⁻¹.
        for j in range(n - 1, -1, -1):
            for i in range(j + 1, n):
                column[i] = L[i * n + j]
            for i in range(n - 1, j - 1, -1):
                entry = 0.0 - dot(column + j + 1, inverse + i * n + j + 1, n - j - 1)
                inverse[i * n + j] = inverse[j * n + i] = entry
            inverse[j * n + j] += L[j * n + j]
    return True


@kernel
def subtract_sandwich(
    low: int,
    high: int,
    sizes: Pointer,
    starts: Pointer,
    work: Pointer,
    factor: float,
    weight: float,
    base: Pointer,
    left: Pointer,
    middle: Pointer,
    right: Pointer,
    out: Pointer,
) -> None:
    """Write ``factor · base − weight · left @ middle @ right``, made symmetric."""
    for pack in range(low, high):
        n, at = sizes[pack], starts[pack]
        for i in range(n):
            for j in range(n):
                work[i * n + j] = dot(right + at + i * n, middle + at + j * n, n)
        for i in range(n):
            for j in range(i + 1):
                row, column = at + i * n, at + j * n
                both = dot(left + row, work + j * n, n) + dot(left + column, work + i * n, n)
                out[row + j] = out[column + i] = factor * base[row + j] - 0.5 * weight * both


@kernel
def longest_steps(
    low: int,
    high: int,
    sizes: Pointer,
    starts: Pointer,
    work: Pointer,
    blocks: Pointer,
    direction: Pointer,
    steps: Pointer,
) -> None:
    """Shorten each block's step until it stays positive definite, or to next to nothing."""
    for pack in range(low, high):
        n, at, step = sizes[pack], starts[pack], steps[pack]
        level, leaps, ratio = 0, 0, 1.0
        while level < len(_LEAP_RATIOS):  # `step` becomes the shortest that is known to fail
            fails = _fails(blocks + at, step * ratio, direction + at, n, work, work + n * n)
            step = if_positive(fails, step * ratio, step)
            if not leaps:
                if not total(fails):
                    break
                last_ratio = if_positive(fails, STEP_RATIO, 1.0)
            if level or not total(fails) or leaps == _MOST_LEAPS:
                level += 1
            leaps, ratio = leaps + 1, _LEAP_RATIOS[min(level, len(_LEAP_RATIOS) - 1)]
        else:
            steps[pack] = step * last_ratio


@kernel
def add(
    low: int,
    high: int,
    starts: Pointer,
    keep: float,
    out: Pointer,
    factors: Pointer,
    blocks: Pointer,
) -> None:
    """Write ``keep · out + factors · blocks``, with a factor for each block."""
    for pack in range(low, high):
        factor = factors[pack]
        for k in range(starts[pack], starts[pack + 1]):
            out[k] = keep * out[k] + factor * blocks[k]


@kernel
def inner(low: int, high: int, starts: Pointer, a: Pointer, b: Pointer, out: Pointer) -> None:
    """Write each block's inner product."""
    for pack in range(low, high):
        out[pack] = dot(a + starts[pack], b + starts[pack], starts[pack + 1] - starts[pack])
