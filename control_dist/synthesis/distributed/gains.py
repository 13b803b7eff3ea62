"""Solving each node's quadratic inequality (26) for its controller (Algorithm 3.6, step 3)."""

from functools import partial

import numpy as np

from ...dissipativity.forms import WORTH_COMPILING
from ...linalg.ragged import Bools, Floats, symmetrized, transposed

_SWEEPS = 3  # that equilibrate a form
_LEAST_CURVATURE = 1e-9  # of an equilibrated form that counts as convex
_HIGH_GAIN = 1e2
# How far to tilt the negative eigenspace, in turn, where it gives no good controller as it is.
_TILTS = (0.0, 0.3, 0.6)


def solve_gains(forms: list[Floats], unmeasured: list[int], read: list[int]) -> list[Floats]:
    """For each stack of `forms`, gains Θ that make every form negative on all ``(k, m, Θ m)``.

    The coordinates are `unmeasured` ones k, the `read` ones m that the controller knows,
    and those that it writes. Taking the worst k leaves ``[I; Θ]ᵀ Π [I; Θ] ≺ 0``.
    """
    if sum(form.size for form in forms) < WORTH_COMPILING:
        return list(map(_gains, forms, unmeasured, read))
    from ...linalg.threads import split, workers  # which import Numba
    from .kernels import convex_gains

    def run(low: int, high: int, form: Floats, *sizes: int, gains: Floats, solved: Bools) -> None:
        size = form.shape[1]
        work = np.empty(2 * size * (size + 1))
        settings = _SWEEPS, _LEAST_CURVATURE, _HIGH_GAIN
        convex_gains(low, high, size, *sizes, *settings, form.ravel(), work, gains.ravel(), solved)

    results = []
    with workers() as pool:
        for form, hidden, width in zip(forms, unmeasured, read, strict=True):
            count, size, _ = form.shape
            gains = np.zeros((count, size - hidden - width, width))
            solved = np.zeros(count, bool)
            runs = split(np.full(count, float(size) ** 3), pool.count)
            calls = [(*each, form, hidden, width) for each in runs]
            pool.map(partial(run, gains=gains, solved=solved), calls)
            if not solved.all():
                gains[~solved] = _gains(form[~solved], hidden, width)
            results.append(gains)
    return results


def _gains(form: Floats, unmeasured: int, read: int) -> Floats:
    form = symmetrized(form)
    cross = form[:, :unmeasured, unmeasured:]
    worst = np.linalg.solve(form[:, :unmeasured, :unmeasured], cross)
    Pi = symmetrized(form[:, unmeasured:, unmeasured:] - transposed(cross) @ worst)
    gains = np.zeros((len(Pi), Pi.shape[1] - read, read))
    if not gains.size:
        return gains
    scale = np.ones(Pi.shape[:2])
    for _ in range(_SWEEPS):
        largest = np.abs(Pi).max(2)
        factor = 1 / np.sqrt(np.where(largest > 0, largest, 1.0))
        Pi, scale = Pi * factor[:, :, None] * factor[:, None, :], scale * factor

    # Where the form is convex in what the controller writes, its minimiser is the best choice.
    convex = np.linalg.eigvalsh(Pi[:, read:, read:])[:, 0] > _LEAST_CURVATURE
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
