"""Solving each node's quadratic inequality (26) for its controller (Algorithm 3.6, step 3)."""

import numpy as np

from ...linalg.ragged import Floats, symmetrized, transposed

# How far to tilt the negative eigenspace, in turn, where it gives no good controller as it is.
_HIGH_GAIN = 1e2
_TILTS = (0.0, 0.3, 0.6)


def solve_gains(form: Floats, unmeasured: int, read: int) -> Floats:
    """Gains Θ that make each `form` negative on all ``(k, m, Θ m)``.

    The coordinates are `unmeasured` ones k, the `read` ones m that the controller knows,
    and those that it writes. Taking the worst k leaves ``[I; Θ]ᵀ Π [I; Θ] ≺ 0``.
    """
    form = symmetrized(form)
    cross = form[:, :unmeasured, unmeasured:]
    worst = np.linalg.solve(form[:, :unmeasured, :unmeasured], cross)
    Pi = symmetrized(form[:, unmeasured:, unmeasured:] - transposed(cross) @ worst)
    gains = np.zeros((len(Pi), Pi.shape[1] - read, read))
    if not gains.size:
        return gains
    scale = np.ones(Pi.shape[:2])
    for _ in range(3):
        largest = np.abs(Pi).max(2)
        factor = 1 / np.sqrt(np.where(largest > 0, largest, 1.0))
        Pi, scale = Pi * factor[:, :, None] * factor[:, None, :], scale * factor

    # Where the form is convex in what the controller writes, its minimiser is the best choice.
    convex = np.linalg.eigvalsh(Pi[:, read:, read:])[:, 0] > 1e-9
    gains[convex] = -np.linalg.solve(Pi[convex, read:, read:], Pi[convex, read:, :read])
    # But where it is hardly convex, the minimiser is a needlessly high gain.
    rest = ~convex | (np.abs(gains).max((1, 2)) > _HIGH_GAIN)
    if rest.any():
        gains[rest] = _from_negative_subspace(Pi[rest], read)
    return gains * scale[:, read:, None] / scale[:, None, :read]


def _from_negative_subspace(Pi: Floats, read: int) -> Floats:
    """``Θ = E₂ E₁⁻¹`` for a subspace ``[E₁; E₂]`` on which Π is negative.

    The eigenspace itself may have a singular ``E₁``. A tilted one stays negative, and does not.
    """
    values, vectors = np.linalg.eigh(Pi)
    size = np.sqrt(np.maximum(np.abs(values), 1e-16))
    mixing = np.random.default_rng(0).standard_normal((Pi.shape[1] - read, read))
    mixing /= np.linalg.norm(mixing, 2)
    best, best_quality = vectors[:, :, :read].copy(), np.zeros(len(Pi))
    for tilt in _TILTS:
        shift = tilt * mixing * np.minimum(size[:, None, :read] / size[:, read:, None], 1)
        E = vectors[:, :, :read] + vectors[:, :, read:] @ shift
        quality = np.linalg.svd(E[:, :read], compute_uv=False)[:, -1]
        better = quality > 2 * best_quality
        best[better], best_quality[better] = E[better], quality[better]
    return transposed(np.linalg.solve(transposed(best[:, :read]), transposed(best[:, read:])))
