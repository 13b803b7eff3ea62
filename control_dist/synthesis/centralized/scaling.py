"""Units for a dense plant in which every signal matters about equally."""

from dataclasses import dataclass, replace

import numpy as np

from ...linalg.dense.lyapunov import Lyapunov, UnstableError, margins
from ...linalg.dense.realization import Realization
from ...linalg.ragged import Floats

# The Gramians are discounted by this share of the plant's typical rate.
_DISCOUNT = 0.1
# An effect counts for at least this share of what it would be if none of its terms cancelled.
_CANCELLED = 1e-10


@dataclass(frozen=True, eq=False)
class Scaled:
    """A plant in its own units: those of `u` and `y`, and in continuous time ``1 / rate``.

    `reached` and `seen` are each state's variance and effect in those units. A typical pole is
    `pace` away from standstill.
    """

    plant: Realization
    u: Floats
    y: Floats
    rate: float
    pace: float
    reached: Floats
    seen: Floats

    def restored(self, controller: Realization) -> Realization:
        """A controller of the scaled plant, in the user's units."""
        controller = controller.rescaled(np.ones(len(controller.A)), 1 / self.y, 1 / self.u)
        return replace(controller, A=controller.A * self.rate, B=controller.B * self.rate)


def scaled(plant: Realization, nmeas: int, ncon: int) -> Scaled:
    """Scale `plant` by its discounted Gramians, which do not depend on the user's units."""
    plant = plant.balanced()
    poles = np.linalg.eigvals(plant.A)
    speeds = abs(poles - plant.discrete)
    # Rounding moves a chain of integrators a little; that says nothing about the plant's pace.
    moving = speeds[speeds > 1e-7 * min(speeds.max(initial=0), 1)]
    pace = float(np.exp(np.median(np.log(moving)))) if len(moving) else 1.0
    rate = 1.0 if plant.discrete else pace
    plant, pace = replace(plant, A=plant.A / rate, B=plant.B / rate), min(pace / rate, 1)
    growth = max(-margins(poles / rate, plant.discrete).min(initial=0), 0)
    equations = _discounted(plant, growth + _DISCOUNT * max(pace, growth))

    nz, nd = len(plant.D) - nmeas, plant.D.shape[1] - ncon
    B_d, B_u, C_z, C_y = plant.B[:, :nd], plant.B[:, nd:], plant.C[:nz], plant.C[nz:]
    P, X = (
        equations.controllability_gramian(B_d @ B_d.T),
        equations.observability_gramian(C_z.T @ C_z),
    )
    size = np.sqrt(_effects(B_d, X, plant.D[:nz, :nd]).sum()) or 1.0
    # Each u moves z, and d moves each y, about as much as d moves z.
    u = size / _root(_effects(B_u, X, plant.D[:nz, nd:]), B_u)
    y = _root(_effects(C_y.T, P, plant.D[nz:, :nd].T), C_y.T)
    B_u, C_y = B_u * u, C_y / y[:, None]
    reached = np.diag(P + equations.controllability_gramian(B_u @ B_u.T))
    seen = np.diag(X / size**2 + equations.observability_gramian(C_y.T @ C_y))
    reached, seen = _floored(reached, seen), _floored(seen, reached)
    states = (reached / seen) ** 0.25
    inputs, outputs = np.append(np.ones(nd), u), np.append(np.full(nz, size), y)
    plant = plant.rescaled(states, inputs, outputs)
    return Scaled(plant, u, y, rate, pace, reached / states**2, seen * states**2)


def _discounted(plant: Realization, discount: float) -> Lyapunov:
    """The equations of the plant with all its poles moved inwards until it is stable."""
    identity = np.eye(len(plant.A))
    # Computed poles of a nearly defective matrix can be far from the true ones.
    for extra in discount * 10.0 ** np.arange(16):
        try:
            A = plant.A / (1 + extra) if plant.discrete else plant.A - extra * identity
            return Lyapunov(A, plant.discrete)
        except UnstableError:
            continue
    return Lyapunov(-identity, False)


def _effects(columns: Floats, gramian: Floats, direct: Floats) -> Floats:
    """The energy of the response to each column."""
    uncancelled = (np.sqrt(abs(np.diag(gramian))) @ abs(columns)) ** 2
    through_states = np.maximum((columns * (gramian @ columns)).sum(0), _CANCELLED * uncancelled)
    return through_states + (direct**2).sum(0)


def _root(effects: Floats, columns: Floats) -> Floats:
    """The root of each effect, or the column's length where it has none."""
    sizes = np.where(effects > 0, np.sqrt(effects), np.linalg.norm(columns, axis=0))
    return np.where(sizes > 0, sizes, 1)


def _floored(own: Floats, other: Floats) -> Floats:
    """One Gramian's diagonal, with a small entry for the states that it misses."""
    fallback = np.divide(_CANCELLED, other, np.ones_like(other), where=other > 0)
    return np.where(own * abs(other) > _CANCELLED**2, own, np.maximum(own, fallback))
