"""Summing the energy of a free response in few steps, by the ADI iteration.

A step at rate `p` maps the state `w` to ``w⁺ = (p + A)(p − A)⁻¹ w``, which removes the modes with
poles near ``−p``. The energy still to come falls by exactly ``2 p ‖C (p − A)⁻¹ w‖²``. In discrete
time, with ``a = (1 − p) / (1 + p)``, the step is ``(A − a)(I − a A)⁻¹`` and the energy is
``(1 − a²) ‖C (I − a A)⁻¹ w‖²``. Neither kind of step changes which modes are stable.

Real rates hardly shrink a lightly damped mode. Where a few of those are all that is left, a pair of
steps at complex conjugate rates removes each (Li and White, SIAM J. Matrix Anal. Appl. 24, 2002).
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
# Lightly damped modes are first looked for after this many steps, among this many more.
_BEFORE_RITZ, _RITZ_STEPS = 400, 20
# A mode is lightly damped if a step shrinks it by less than this share.
_LIGHT = 0.02
# A rate nearer than this to the axis could let rounding shrink an undamped mode.
_LEAST_DAMPING = 1e-6
# A share of the typical rate that is far below any pole that a plant means to be stable.
_SLOW = 1e-12


class Trend(Enum):
    """What a free response was seen to do."""

    DECAYS = auto()
    PERSISTS = auto()
    UNDECIDED = auto()


Verdict = Trend


class Decay:
    """A sequence of steps, found by `search`, after which nothing is left of any state."""

    def __init__(self, parts: Parts, random: np.random.Generator) -> None:
        self._parts, self._nstates = parts, parts.nodes.totals["x"]
        self._start = random.normal(size=(self._nstates, _STATES))
        self._rates: list[complex] = []  # a complex one stands for itself and its conjugate
        self._resolvents: dict[complex, Substitution] = {}
        self._lumped = lumped_map(parts)
        self._typical_rate = 1.0
        if not parts.nodes.discrete:
            twice = abs(self._advance(self._advance(self._start)[0])[0])
            if twice.any():
                self._typical_rate = math.exp(np.median(np.log(twice[twice > 0])) / 2)

    def search(self, most_steps: int, bar: Progress) -> Trend:
        """Step random states, always at the rate of the modes that dominate what is left."""
        level, w, next_ritz = 0, self._start, _BEFORE_RITZ
        while (length := np.linalg.norm(w)) > _GONE:
            if length > _EXPLODED or abs(level) > _MOST_LEVELS:
                return Trend.PERSISTS
            if len(self._rates) >= most_steps:
                return Trend.UNDECIDED
            rate, ritz = self._typical_rate * _RATE_RATIO**level, len(self._rates) >= next_ritz
            try:
                history = self._run(w, [rate] * (_RITZ_STEPS if ritz else _RUN), bar)
                w = history[-1]
                if ritz:
                    w = self._run(w, _lightly_damped(history, rate), bar)[-1]
                    idle = length / 2 < np.linalg.norm(w) < 2 * length
                    next_ritz = len(self._rates) * (3 if idle else 2) // 2
            except np.linalg.LinAlgError:
                return Trend.PERSISTS
            level += change_of_level(history, _RATE_RATIO)
        return Trend.DECAYS if np.isfinite(length) else Trend.PERSISTS

    def _run(self, w: Floats, rates: list[complex], bar: Progress) -> list[Floats]:
        """The states before and after each of these steps, which join the sequence."""
        history = [w]
        for rate in rates:
            if not _GONE < np.linalg.norm(history[-1]) <= _EXPLODED:
                return history[-1:] * 3
            history.append(self._step(history[-1], rate)[0])
            self._rates.append(rate)
            bar.step("stability")
        return history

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
        return self._summed(impulses, self._rates, bar)

    def slow_energies(self, impulses: Floats) -> Floats:
        """A lower bound on each energy, from one slow step. An integrator makes it enormous."""
        try:
            return self._summed(impulses, [_SLOW * self._typical_rate], Progress())
        except np.linalg.LinAlgError:
            return np.full(impulses.shape[1], math.inf)

    def _summed(self, impulses: Floats, rates: list[complex], bar: Progress) -> Floats:
        n = self._nstates
        w, direct = np.split(self._lumped(np.zeros((n, impulses.shape[1])), impulses), [n])
        total = (direct**2).sum(0) * self._parts.nodes.discrete
        for rate in rates:
            w, energies = self._step(w, rate)
            total += energies
            bar.step("impulses")
        return total

    def _advance(self, w: Floats) -> list[Floats]:
        """``A w`` and ``C w``."""
        ninputs = self._parts.nodes.totals["d"] + self._parts.nodes.totals["u"]
        return np.split(self._lumped(w, np.zeros((ninputs, *w.shape[1:]))), [len(w)])

    def _step(self, w: Floats, p: complex) -> tuple[Floats, Floats]:
        """``w⁺`` and the energies, for one step at a real rate or for two at a complex one."""
        discrete = self._parts.nodes.discrete
        if discrete and p == 1:
            following, outputs = self._advance(w)
            return following, _energies(outputs)
        a = (1 - p) / (1 + p) if discrete else 1
        weight = 4 * p.real / abs(1 + p) ** 2 if discrete else 2 * p.real
        if (solve := self._resolvents.get(p)) is None:
            alpha, beta = (1, a) if discrete else (p, 1)
            solve = resolvent(self._parts, alpha, beta, observed=True)
            if not p.imag:  # the complex ones are many, and each is used once a sweep
                self._resolvents[p] = solve
        v, outputs = np.split(solve(w), [len(w)])
        w, energies = (weight * v - w) / a, weight * _energies(outputs)
        if p.imag:
            # The conjugate step, on the conjugate state. What the pair leaves is real.
            v, outputs = np.split(solve(w := w.conj()), [len(w)])
            w, energies = ((weight * v - w) / a).real, energies + weight * _energies(outputs)
        return w, energies


def _energies(outputs: np.ndarray) -> Floats:
    return np.einsum("ij,ij->j", outputs, outputs.conj()).real


def _lightly_damped(history: list[Floats], rate: float) -> list[complex]:
    """The rates that remove those lightly damped modes which Ritz values of these states find."""
    before, after = np.hstack(history[:-1]), np.hstack(history[1:])
    if len(history) <= _RITZ_STEPS or not np.isfinite(after).all():
        return []
    basis, sizes, rotation = np.linalg.svd(before, full_matrices=False)
    kept = sizes > 1e-9 * sizes[0]
    basis, image = basis[:, kept], after @ (rotation[kept].T / sizes[kept])
    factors, vectors = np.linalg.eig(basis.T @ image)
    residuals = np.linalg.norm(image @ vectors - basis @ vectors * factors, axis=0)
    shrinking = abs(1 - abs(factors))
    factors = factors[(factors.imag > 0) & (shrinking < _LIGHT) & (residuals < 3 * shrinking)]
    poles = rate * (factors - 1) / (factors + 1)
    return (np.maximum(abs(poles.real), _LEAST_DAMPING * abs(poles)) + 1j * poles.imag).tolist()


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
