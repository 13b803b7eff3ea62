"""Limits that keep a search from controllers which meet the goals, and which nobody could use."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..linalg.ragged import Floats
from .parametrisations.parametrisation import Parametrisation
from .scenarios.model import Model


@dataclass(frozen=True)
class SafeguardSettings:
    """How far a search may go from its start."""

    # Poles that no goal sees may drift, but only to this share of their first margin.
    margin_share: float = 1e-3
    # In discrete time they keep this margin if they can. Nearer the circle, control.norm gives inf.
    discrete_margin: float = 2e-5
    # They cannot if that is over this share of the plant's typical rate.
    slow: float = 1e-2
    # The guard of the margin holds this multiple of the least.
    guarded: float = 5.0
    # Free controls or exact sensors reward ever higher gains. The fastest pole may grow so much.
    speedup: float = 1e4
    # Feedthrough from u to y can put the optimum where the algebraic loop is singular.
    worst_condition: float = 1e4
    # A free gain of this size in natural units has a price, unless the start has a higher one.
    high_gain: float = 3e3
    # What is sent gets this share of that, since the receiver's gain multiplies it.
    sent: float = 1e-2


_SETTINGS = SafeguardSettings()


@dataclass(frozen=True, eq=False)
class Safeguards:
    """A loop has no value beyond the first three. A guard holds the `guarded_margin`.

    An unknown that exceeds its `ceilings` adds the squared logarithm of that ratio to the cost.
    """

    least_margin: float = 0.0
    most_speed: float = math.inf
    worst_condition: float = math.inf
    guarded_margin: float = 0.0
    ceilings: Floats | None = None

    def from_start(
        self, margin: float, speed: float, condition: float, model: Model
    ) -> "Safeguards":
        """The limits for a search whose start has these figures."""
        settings = _SETTINGS
        least = settings.margin_share * margin
        roomy = min(margin, settings.slow * model.rate) > settings.discrete_margin
        if model.plant.discrete and roomy:
            least = settings.discrete_margin
        least = least if least < math.inf else 0.0
        return replace(
            self,
            least_margin=least,
            most_speed=settings.speedup * speed,
            worst_condition=max(settings.worst_condition, 2 * condition),
            guarded_margin=least and min(settings.guarded * least, math.sqrt(least * margin)),
        )

    def allow(self, margin: float, speed: float, condition: float) -> bool:
        return (
            margin >= self.least_margin
            and speed <= self.most_speed
            and condition <= self.worst_condition
        )

    def price(self, x: Floats) -> tuple[float, Floats | float]:
        """What high gains add to the cost, and its gradient."""
        if self.ceilings is None or not (abs(x) > self.ceilings).any():
            return 0.0, 0.0
        excess = np.log(np.maximum(abs(x) / self.ceilings, 1))
        return float(excess @ excess), 2 * excess / np.where(excess > 0, x, 1)


def gain_ceilings(parametrisation: Parametrisation, x: Floats, rate: float) -> Floats:
    """The size from which each free entry has a price. Singular plants reward endless gains."""
    nodes, rows = parametrisation.pattern.nodes, parametrisation.pattern.rows
    kind = np.searchsorted(np.cumsum([nodes.totals[k] for k in "xo"]), rows, "right")
    ceilings = np.array([1 if nodes.discrete else rate, _SETTINGS.sent, 1]) * _SETTINGS.high_gain
    np.maximum.at(ceilings, kind, abs(x))
    # Messages take over from a start's high gains only if they may grow as large.
    ceilings[1] = max(ceilings[1], abs(x[kind == 2]).max(initial=0))
    return ceilings[kind]
