"""How far the ranges of an uncertain plant may widen under a controller."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._table import printable


class Values(dict[str, Any]):
    """Each range's name with its value: a float, or an array of the range's shape."""

    def listed(self) -> dict[str, Any]:
        """The values with lists for arrays, as they are compared and saved."""
        return {name: np.asarray(value).tolist() for name, value in self.items()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, dict) and self.listed() == Values(other).listed()

    def __ne__(self, other: object) -> bool:
        return not self == other


@dataclass(frozen=True)
class Robustness:
    """The result of `robust_stability`, which describes the fields."""

    lower: float
    upper: float
    worst: Values | None
    evidence: str
    reason: str = ""

    @staticmethod
    def of_all(results: Sequence["Robustness"]) -> "Robustness":
        """That of several plants, which one controller must all keep stable."""
        weakest = min(results, key=lambda result: result.lower)
        nearest = min(results, key=lambda result: result.upper)
        return Robustness(
            weakest.lower, nearest.upper, nearest.worst, weakest.evidence, weakest.reason
        )

    def __repr__(self) -> str:
        return "\n".join(map(printable, self.sentences()))

    def sentences(self) -> list[str]:
        """The result in words."""
        if self.worst is None:
            found = "The search found no unstable plant."
        else:
            found = f"Unstable at {self.upper:.4g} times the ranges: {spell_values(self.worst)}."
        if self.evidence != "certificate":
            return [f"Not proven stable, since {self.reason}.", found]
        # Rounding must not claim more than was proven.
        unit = 10.0 ** (math.floor(math.log10(self.lower)) - 3)
        lower = math.floor(self.lower / unit * (1 + 1e-12)) * unit
        if lower == 1:
            return ["Proven stable for all values in the ranges.", *[found] * bool(self.worst)]
        return [f"Proven stable for {'only ' * (lower < 1)}{lower:.4g} times the ranges.", found]


def spell_values(values: Values) -> str:
    """Values as messages and tables give them: "mass=0.8, load=[0, 1000]"."""
    return ", ".join(f"{name}={spell_value(value)}" for name, value in values.items())


def spell_value(value: Any) -> str:
    """A number or an array, to six digits."""
    return f"[{', '.join(map(spell_value, value))}]" if np.ndim(value) else f"{value:.6g}"
