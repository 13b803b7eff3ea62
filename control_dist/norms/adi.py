"""Summing the energy of a free response in few steps, by the ADI iteration.

A step at rate `p` maps the state `w` to ``w⁺ = (p + A)(p − A)⁻¹ w``, which removes the modes with
poles near ``−p``. The energy still to come falls by exactly ``2 p ‖C (p − A)⁻¹ w‖²``. In discrete
time, with ``a = (1 − p) / (1 + p)``, the step is ``(A − a)(I − a A)⁻¹`` and the energy is
``(1 − a²) ‖C (I − a A)⁻¹ w‖²``. Neither kind of step changes which modes are stable.
"""

import math
from enum import Enum, auto

import numpy as np

from .._progress import Progress
from ..linalg.ragged import Floats
from ..linalg.substitution import Substitution
from ..network.interconnect.resolvent import lumped_map, resolvent
from ..network.parts import Parts

# Rates are powers of this, since each needs a factorisation, and are kept for this many steps.
_RATE_RATIO, _RUN = 8.0, 4
# No step shrinks an unstable mode, and in each random state every mode starts with a standard
# normal amplitude. If all states fall below this length, the chance of having missed an unstable
# mode is about the length to the power of their number.
_GONE, _STATES = 1e-5, 3
# No stable system's transient grows this much and still has a norm that can be computed.
_EXPLODED = 1e100
# A pole this many ratios slower than the typical one is on the boundary, to working precision.
_MOST_LEVELS = 15


class Verdict(Enum):
    """What a free response was seen to do."""

    DECAYS = auto()
    PERSISTS = auto()
    UNDECIDED = auto()


class Decay:
    """A sequence of steps, found by `search`, after which nothing is left of any state."""

    def __init__(self, parts: Parts, random: np.random.Generator) -> None:
        self._parts, self._nstates = parts, parts.nodes.totals["x"]
        self._start = random.normal(size=(self._nstates, _STATES))
        self._levels: list[int] = []
        self._resolvents: dict[int, Substitution] = {}
        self._lumped = lumped_map(parts)
        self._typical_rate = 1.0
        if not parts.nodes.discrete:
            twice = abs(self._advance(self._advance(self._start)[0])[0])
            if twice.any():
                self._typical_rate = math.exp(np.median(np.log(twice[twice > 0])) / 2)

    def search(self, most_steps: int, bar: Progress) -> Verdict:
        """Step random states, always at the rate of the modes that dominate what is left."""
        level, history = 0, [self._start]
        while (length := np.linalg.norm(history[-1])) > _GONE:
            if length > _EXPLODED or abs(level) > _MOST_LEVELS:
                return Verdict.PERSISTS
            if len(self._levels) >= most_steps:
                return Verdict.UNDECIDED
            try:
                history.append(self._step(history[-1], level)[0])
            except np.linalg.LinAlgError:
                return Verdict.PERSISTS
            self._levels.append(level)
            bar.step("stability")
            if len(history) > _RUN:
                level, history = level + change_of_level(history, _RATE_RATIO), history[-1:]
        return Verdict.DECAYS if np.isfinite(length) else Verdict.PERSISTS

    def feeds_through(self, random: np.random.Generator) -> bool:
        """Whether the system is in continuous time with ``D ≠ 0``, which has no finite norm."""
        n, wiring = self._nstates, self._parts.wiring
        inputs = np.append(np.zeros(n), random.normal(size=wiring.shape[1] - n))
        if self._parts.nodes.discrete or not wiring.apply(inputs)[n:].any():
            return False
        # Solving an algebraic loop can leave rounding where no path leads.
        try:
            return bool(wiring.sparse(slice(n, None))[n:].count_nonzero())
        except ValueError:
            return True

    def energies(self, impulses: Floats, bar: Progress) -> Floats:
        """The energy of the response to each column of `impulses`."""
        n = self._nstates
        w, direct = np.split(self._lumped(np.zeros((n, impulses.shape[1])), impulses), [n])
        total = (direct**2).sum(0) * self._parts.nodes.discrete
        for level in self._levels:
            w, weight, outputs = self._step(w, level)
            total += weight * np.einsum("ij,ij->j", outputs, outputs)
            bar.step("impulses")
        return total

    def _advance(self, w: Floats) -> list[Floats]:
        """``A w`` and ``C w``."""
        ninputs = self._parts.nodes.totals["d"] + self._parts.nodes.totals["u"]
        return np.split(self._lumped(w, np.zeros((ninputs, *w.shape[1:]))), [len(w)])

    def _step(self, w: Floats, level: int) -> tuple[Floats, float, Floats]:
        """``w⁺``, and the weight and outputs whose squares give the energy of the step."""
        nodes, p = self._parts.nodes, self._typical_rate * _RATE_RATIO**level
        if nodes.discrete and not level:
            following, outputs = self._advance(w)
            return following, 1.0, outputs
        a = (1 - p) / (1 + p)
        if level not in self._resolvents:
            alpha, beta = (1, a) if nodes.discrete else (p, 1)
            self._resolvents[level] = resolvent(self._parts, alpha, beta, observed=True)
        v, outputs = np.split(self._resolvents[level](w), [len(w)])
        if nodes.discrete:
            weight = 4 * p / (1 + p) ** 2
            return (weight * v - w) / a, weight, outputs
        return 2 * p * v - w, 2 * p, outputs


def change_of_level(history: list[Floats], spacing: float) -> int:
    """How many factors of `spacing` away the dominant modes are, from the last three states.

    Slow modes keep their sign from step to step and fast ones alternate. Sums and differences
    tell them apart, so that a mixture of both does not pass for a mode between them.
    """
    first, second, third = history[-3:]
    slow, middle, fast = (
        float(np.linalg.norm(mixture))
        for mixture in (first + 2 * second + third, first - third, first - 2 * second + third)
    )
    if not math.isfinite(slow + fast) or not slow + fast:
        return 0
    ratio = max(middle / max(slow, fast), spacing**-4)
    return round(math.log(ratio, spacing)) * (1 if slow > fast else -1)
