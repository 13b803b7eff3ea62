"""Units for a dense plant in which every signal matters about equally."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ...linalg.dense.balancing import power_of_two
from ...linalg.dense.lyapunov import Smith, UnstableError, margins
from ...linalg.dense.poles import poles_of
from ...linalg.dense.realization import Realization
from ...linalg.probing import DIRECTION, unamplified
from ...linalg.ragged import Floats

# The Gramians are discounted by this share of the plant's typical rate.
_DISCOUNT = 0.1
# The crossover is sought, among so many rates, if the response is this far above the feedthrough.
_FAR_ABOVE, _MOST_RATES = 100.0, 30
# An effect counts for at least this share of what it would be if none of its terms cancelled.
_CANCELLED = 1e-10


class Regularization(NamedTuple):
    """The least cost on the controls and the least noise on the sensors.

    As much cost is put on what the sensors see, and as much noise enters with the controls. That
    reaches every pole on the boundary, but no slow mode of a weight that feedback cannot touch.
    """

    cost: float = 0.0
    noise: float = 0.0


@dataclass(frozen=True, eq=False)
class Scaled:
    """A plant in its own units: those of `u`, `y` and `z`, and in continuous time ``1 / rate``.

    All units are powers of two, so this is exactly the user's plant. A typical pole is `bandwidth`
    away from standstill. The unit of `z` is `amplification` times that over a short time.
    """

    plant: Realization
    u: Floats
    y: Floats
    z: float
    rate: float
    bandwidth: float
    amplification: float = 1.0
    at_crossover: bool = False

    def regularized(self, extra: Regularization) -> Realization:
        """The plant with more `z` and `d`, which come first."""
        plant, nmeas, ncon = self.plant, len(self.y), len(self.u)
        if not any(extra):
            return plant
        (z, y, d, u), (cost, noise), both = self.signals(plant), np.sqrt(extra), nmeas + ncon
        B = np.hstack([noise * plant.B[:, u], 0 * plant.C[y].T, plant.B])
        C = np.vstack([cost * plant.C[y], 0 * plant.B[:, u].T, plant.C])
        D = np.pad(plant.D, (both, 0))
        D[nmeas:both, D.shape[1] - ncon :] = _shortfall(plant.D[z, u].T, extra.cost)
        D[len(D) - nmeas :, ncon:both] = _shortfall(plant.D[y, d], extra.noise)
        return replace(plant, B=B, C=C, D=D)

    def signals(self, plant: Realization) -> tuple[slice, slice, slice, slice]:
        """Where `z`, `y`, `d` and `u` lie in this plant, regularized or not."""
        nz, nd = len(plant.D) - len(self.y), plant.D.shape[1] - len(self.u)
        return slice(nz), slice(nz, None), slice(nd), slice(nd, None)

    def restored(self, controller: Realization) -> Realization:
        """A controller of the scaled plant, in the user's units."""
        controller = controller.rescaled(np.ones(len(controller.A)), 1 / self.y, 1 / self.u)
        return replace(controller, A=controller.A * self.rate, B=controller.B * self.rate)


def _shortfall(factor: Floats, least: float) -> Floats:
    """The root of what ``factor @ factor.T`` lacks for its eigenvalues to be at `least`."""
    vectors, values, _ = np.linalg.svd(factor)
    squares = np.pad(values**2, (0, len(factor) - len(values)))
    return vectors * np.sqrt(np.maximum(least - squares, 0)) @ vectors.T


def scalings(plant: Realization, nmeas: int, ncon: int) -> Iterator[Scaled]:
    """The plant scaled by its discounted Gramians, which do not depend on the user's units.

    Integrators and slow weights give the open loop a vast gain that feedback removes. For such a
    plant the units of the crossover frequency come first, and then those of its typical pole.
    """
    plant = plant.balanced()
    poles = poles_of(plant.A)
    speeds = abs(poles - plant.discrete)
    # Rounding moves a chain of integrators a little; that says nothing of the plant's bandwidth.
    moving = speeds[speeds > 1e-7 * min(speeds.max(initial=0), 1)]
    bandwidth = float(np.exp(np.median(np.log(moving)))) if len(moving) else 1.0
    growth = max(-margins(poles, plant.discrete).min(initial=0), 0)
    if (crossover := _crossover(plant, nmeas, ncon, max(bandwidth, growth))) is not None:
        yield replace(next(_at_bandwidth(plant, nmeas, ncon, crossover, growth)), at_crossover=True)
    yield from _at_bandwidth(plant, nmeas, ncon, bandwidth, growth)


def _crossover(plant: Realization, nmeas: int, ncon: int, lowest: float) -> float | None:
    """The rate at which the response through the states has fallen to the feedthrough.

    That is from `d` to `z`, or else the slower of the regulator and the filter. It is None if
    there is no feedthrough, or if the response is not far above it even at the `lowest` rate.
    """
    nz, nd = len(plant.D) - nmeas, plant.D.shape[1] - ncon
    z, y, d, u = slice(nz), slice(nz, None), slice(nd), slice(nd, None)
    # Each u and y has its own unit, so each is compared with its own feedthrough.
    paths = [((z, d), None)] if plant.D[z, d].any() else [((z, u), 0), ((y, d), 1)]

    def excess(rate: float) -> float:
        shifted = (plant.discrete + rate * DIRECTION) * np.eye(len(plant.A)) - plant.A
        response, ratios = plant.C @ np.linalg.solve(shifted, plant.B), []
        for path, axis in paths:
            through, direct = (np.sum(abs(M[path]) ** 2, axis) for M in (response, plant.D))
            ratios += np.extract((through > 0) & (direct > 0), np.sqrt(through / direct)).tolist()
        return min(ratios, default=0.0)

    with contextlib.suppress(np.linalg.LinAlgError):
        if excess(_DISCOUNT * lowest) > _FAR_ABOVE:
            rates = lowest * 4.0 ** np.arange(_MOST_RATES)
            return next((r for r in rates if r * plant.discrete > 1 or excess(r) < 2), None)
    return None


def _at_bandwidth(
    plant: Realization, nmeas: int, ncon: int, bandwidth: float, growth: float
) -> Iterator[Scaled]:
    """The units for frequencies near `bandwidth`, of a plant whose worst pole has this `growth`.

    A string-unstable chain amplifies by orders of magnitude that a controller may remove. For such
    a plant the Gramians of a time too short for that come first.
    """
    rate = 1.0 if plant.discrete else float(power_of_two(np.array(bandwidth)))
    plant, bandwidth = replace(plant, A=plant.A / rate, B=plant.B / rate), min(bandwidth / rate, 1)
    B_d, C_z = plant.B[:, : plant.D.shape[1] - ncon], plant.C[: len(plant.D) - nmeas]
    at = cache(lambda discount: _discounted(plant, growth / rate + discount))

    def norm(equations: Smith) -> float:
        return np.sqrt(abs(np.sum(C_z @ equations.controllability_gramian(B_d @ B_d.T) * C_z)))

    least = _DISCOUNT * max(bandwidth, growth / rate)
    longest, short = at(np.float64(least)), unamplified(at, norm, least)
    yield (first := _scaled(plant, nmeas, ncon, short or longest, rate, bandwidth))
    if short not in (None, longest):
        second = _scaled(plant, nmeas, ncon, longest, rate, bandwidth)
        yield replace(second, amplification=second.z / first.z)


def _scaled(
    plant: Realization, nmeas: int, ncon: int, equations: Smith, rate: float, bandwidth: float
) -> Scaled:
    nz, nd = len(plant.D) - nmeas, plant.D.shape[1] - ncon
    B_d, B_u, C_z, C_y = plant.B[:, :nd], plant.B[:, nd:], plant.C[:nz], plant.C[nz:]
    P, X = (
        equations.controllability_gramian(B_d @ B_d.T),
        equations.observability_gramian(C_z.T @ C_z),
    )
    size = power_of_two(np.sqrt(_effects(B_d, X, plant.D[:nz, :nd]).sum()) or 1.0)
    # Each u moves z, and d moves each y, about as much as d moves z.
    u = size / _root(_effects(B_u, X, plant.D[:nz, nd:]), B_u)
    y = _root(_effects(C_y.T, P, plant.D[nz:, :nd].T), C_y.T)
    B_u, C_y = B_u * u, C_y / y[:, None]
    controllability = np.diag(P + equations.controllability_gramian(B_u @ B_u.T))
    observability = np.diag(X / size**2 + equations.observability_gramian(C_y.T @ C_y))
    diagonals = controllability, observability
    controllability, observability = _floored(*diagonals), _floored(*diagonals[::-1])
    states = power_of_two(controllability**0.25 / observability**0.25)
    inputs, outputs = np.append(np.ones(nd), u), np.append(np.full(nz, size), y)
    plant = plant.rescaled(states, inputs, outputs)
    return Scaled(plant, u, y, float(size), rate, bandwidth)


def _discounted(plant: Realization, discount: float) -> Smith:
    """The equations of the plant with all its poles moved inwards until it is stable."""
    identity = np.eye(len(plant.A))
    # Computed poles of a nearly defective matrix can be far from the true ones.
    for extra in discount * 10.0 ** np.arange(16):
        A = plant.A / (1 + extra) if plant.discrete else plant.A - extra * identity
        with contextlib.suppress(UnstableError):
            return Smith(A, plant.discrete)
    return Smith(-identity, False)


def _effects(columns: Floats, gramian: Floats, direct: Floats) -> Floats:
    """The energy of the response to each column."""
    uncancelled = (np.sqrt(abs(np.diag(gramian))) @ abs(columns)) ** 2
    through_states = np.maximum((columns * (gramian @ columns)).sum(0), _CANCELLED * uncancelled)
    return through_states + (direct**2).sum(0)


def _root(effects: Floats, columns: Floats) -> Floats:
    """The root of each effect, or the column's length where it has none."""
    sizes = np.where(effects > 0, np.sqrt(effects), np.linalg.norm(columns, axis=0))
    return power_of_two(np.where(sizes > 0, sizes, 1))


def _floored(own: Floats, other: Floats) -> Floats:
    """One Gramian's diagonal, with a small entry for the states that it misses."""
    fallback = np.divide(_CANCELLED, other, np.ones_like(other), where=other > 0)
    return np.where(own * abs(other) > _CANCELLED**2, own, np.maximum(own, fallback))
