"""Summing the energy of a free response in few steps, by the ADI iteration.

A step at rate `p` maps the state `w` to ``w⁺ = (p + A)(p − A)⁻¹ w``, which removes the modes with
poles near ``−p``. The energy still to come falls by exactly ``2 p ‖C (p − A)⁻¹ w‖²``. In discrete
time, with ``a = (1 − p) / (1 + p)``, the step is ``(A − a)(I − a A)⁻¹`` and the energy is
``(1 − a²) ‖C (I − a A)⁻¹ w‖²``. Neither kind of step changes which modes are stable.

Real rates hardly shrink a lightly damped mode. Where a few of those are all that is left, a pair of
steps at complex conjugate rates removes each (Li and White, SIAM J. Matrix Anal. Appl. 24, 2002).
"""

import math
from collections.abc import Iterator
from enum import Enum, auto
from itertools import cycle
from typing import NamedTuple

import numpy as np

from .._progress import Progress
from ..linalg.blas import SERIAL_BLAS
from ..linalg.ragged import Floats
from ..linalg.substitution import Substitution
from ..network.interconnect.resolvent import lumped_map, resolvent
from ..network.parts import Parts
from .balance import balanced_parts

# Rates are powers of this, since each needs a factorisation, and are kept for this many steps.
_RATE_RATIO, _RUN = 8.0, 4
# No step shrinks an unstable mode, and in each random state every mode starts with a standard
# normal amplitude. If all states fall below this length, the chance of having missed an unstable
# mode is about the length to the power of their number.
_GONE, _STATES = 1e-5, 3
# Their squared amplitudes in a given direction add up to less than this once in 10⁸ times.
_UNLUCKY = 1e-5
# A response that has shown no energy when its states have shrunk this much is taken no further.
_VANISHED = 1e-140
# No stable system's transient grows this much and still has a norm that can be computed.
_EXPLODED = 1e100
# A pole this many ratios slower than the typical one is on the boundary, to working precision.
_MOST_LEVELS = 15
# Lightly damped modes are first looked for after this many steps, among this many more.
_BEFORE_RITZ, _RITZ_STEPS = 400, 20
# They are looked for at once when the states have grown this much, since one may be unstable.
_GROWN = 1e6
# An unstable mode is aimed at if the residual of its Ritz value is this share of its growth.
_CLEAR = 1e-3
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


class SeriesTerm(NamedTuple):
    """One step's rate, and its ``C (p − A)⁻¹ w`` or ``C (I − a A)⁻¹ w``."""

    rate: complex
    outputs: np.ndarray


class Decay:
    """A sequence of steps, found by `search`, after which nothing is left of any state.

    The steps are those of the balanced system, whose rates are multiples of `unit`.
    """

    def __init__(self, parts: Parts, random: np.random.Generator) -> None:
        self._parts, self.unit = balanced_parts(parts)
        self._nstates, self.discrete = parts.nodes.totals["x"], parts.nodes.discrete
        self._left = random.normal(size=(self._nstates, _STATES))
        self._rates: list[complex] = []  # a complex one stands for itself and its conjugate
        self._resolvents: dict[complex, Substitution] = {}
        self._lumped = lumped_map(self._parts)
        self._energy, self._level, self._typical_rate = 0.0, 0, 1.0
        self._next_ritz, self._shortest = _BEFORE_RITZ, math.inf
        if not self.discrete:
            twice = abs(self._advance(self._advance(self._left)[0])[0])
            if twice.any():
                self._typical_rate = math.exp(np.median(np.log(twice[twice > 0])) / 2)

    @property
    def rates(self) -> np.ndarray:
        """The rate of every step, with both of a conjugate pair."""
        rates = np.array(self._rates, complex)
        return np.append(rates, rates[rates.imag != 0].conj())

    def search(self, most_steps: int, bar: Progress) -> Trend:
        """Step random states, always at the rate of the modes that dominate what is left.

        After `Trend.UNDECIDED`, another call goes on from there.
        """
        while (length := _length(self._left)) > _GONE:
            if length > _EXPLODED or abs(self._level) > _MOST_LEVELS:
                return Trend.PERSISTS
            if len(self._rates) >= most_steps:
                return Trend.UNDECIDED
            rate = self._typical_rate * _RATE_RATIO**self._level
            self._shortest = min(self._shortest, length)
            ritz = len(self._rates) >= self._next_ritz or length > _GROWN * self._shortest
            try:
                history = self._run([rate] * (_RITZ_STEPS if ritz else _RUN), bar)
                if ritz:
                    self._aim_at(_lightly_damped(history, rate), bar)
                    idle = length / 2 < _length(self._left) < 2 * length
                    self._next_ritz = len(self._rates) * (3 if idle else 2) // 2
                    self._shortest = math.inf
            except np.linalg.LinAlgError:
                return Trend.PERSISTS
            self._level += change_of_level(history, _RATE_RATIO)
        return Trend.DECAYS if np.isfinite(length) else Trend.PERSISTS

    def _aim_at(self, rates: list[complex], bar: Progress) -> None:
        """A step at each rate, and more for as long as it makes the states grow fast."""
        for rate in rates:
            while True:
                history = self._run([rate], bar)
                if not _length(history[-1]) > _RATE_RATIO * _length(history[0]):
                    break

    def _run(self, rates: list[complex], bar: Progress) -> list[Floats]:
        """The states before and after each of these steps, which join the sequence."""
        history = [self._left]
        for rate in rates:
            if not _GONE < _length(self._left) <= _EXPLODED:
                return history[-1:] * 3
            self._left, terms = self._step(self._left, rate)
            self._energy += self.term_energies(terms).sum()
            history.append(self._left)
            self._rates.append(rate)
            bar.step("stability")
        return history

    def lasting_pole(self) -> complex:
        """About the pole of the mode that dominates what an unsuccessful search has left."""
        # Off the search's own rates, at one of which the resolvent may not exist.
        rate = math.sqrt(2) * self._typical_rate * _RATE_RATIO**self._level
        history = [self._left / _length(self._left)]
        for _ in range(_RITZ_STEPS):
            history.append(self._step(history[-1], rate)[0])
        factors, residuals = _ritz_values(history)
        factor = factors[np.argmax(abs(factors) - 10 * residuals)]
        # This is the pole ``rate (factor − 1) / (factor + 1)``, as a ratio that may be infinite.
        above, below = rate * (factor - 1), factor + 1
        pole = (below + above) / (below - above) if self.discrete else self.unit * above / below
        return complex(pole.real, abs(pole.imag))

    def feeds_through(self, random: np.random.Generator) -> bool:
        """Whether the system is in continuous time with ``D ≠ 0``, which has no finite norm."""
        n, wiring = self._nstates, self._parts.wiring
        inputs = np.append(np.zeros(n), random.normal(size=wiring.shape[1] - n))
        if self.discrete or not wiring.apply(inputs)[n:].any():
            return False
        # Solving an algebraic loop can leave rounding where no path leads.
        try:
            return bool(wiring.sparse(slice(n, None))[n:].count_nonzero())
        except ValueError:
            return True

    def energies(self, impulses: Floats, bar: Progress) -> Floats:
        """A lower bound on the energy of the response to each column, from the steps so far."""
        return self._summed(impulses, self._rates, bar)

    def slow_energies(self, impulses: Floats) -> Floats:
        """A lower bound on each energy, from one slow step. An integrator makes it enormous."""
        try:
            return self._summed(impulses, [_SLOW * self._typical_rate], Progress())
        except np.linalg.LinAlgError:
            return np.full(impulses.shape[1], math.inf)

    def whole_energies(self, impulses: Floats, share: float, bar: Progress) -> tuple[Floats, float]:
        """Each energy, and a bound on what all of them together lack: at most `share` of their sum.

        The search must have ended with `Trend.DECAYS`.
        """
        w, direct = self.kick(impulses)
        total, rest = (direct**2).sum(0) * self.discrete, 0.0
        for terms, bound in self.terms(w, bar):
            total, rest = total + self.term_energies(terms), bound
            if rest <= share * total.sum():
                break
        return total, float(rest)

    def kick(self, impulses: Floats) -> list[Floats]:
        """``B d`` and ``D d``."""
        states = np.zeros((self._nstates, impulses.shape[1]))
        return np.split(self._lumped(states, impulses), [self._nstates])

    def terms(self, w: Floats, bar: Progress) -> Iterator[tuple[list[SeriesTerm], float]]:
        """The terms of each step from `w`, round after round, and a bound on the energy to come.

        That energy is ``wᵀ X w ≤ ‖X‖ ‖w‖²``, where `X` is the observability Gramian. The random
        states of the search gave off about its trace, and so bound its norm in any units.
        """
        gramian, first = self._energy / _UNLUCKY, _length(w)
        for rate in cycle(self._rates):
            w, terms = self._step(w, rate)
            bar.step("impulses")
            length = _length(w)
            yield terms, gramian * length * length
            if not length > _VANISHED * first:
                return

    def weight(self, rate: complex) -> float:
        """The energy of a term at this rate, over the squares of its outputs."""
        return 4 * rate.real / abs(1 + rate) ** 2 if self.discrete else 2 * rate.real

    def term_energies(self, terms: list[SeriesTerm]) -> Floats:
        """The energy that one step takes from each column."""
        squares = sum(np.einsum("ij,ij->j", outputs, outputs.conj()) for _, outputs in terms)
        return self.unit * self.weight(terms[0].rate) * np.real(np.asarray(squares))

    def _summed(self, impulses: Floats, rates: list[complex], bar: Progress) -> Floats:
        w, direct = self.kick(impulses)
        total = (direct**2).sum(0) * self.discrete
        for rate in rates:
            w, terms = self._step(w, rate)
            total += self.term_energies(terms)
            bar.step("impulses")
        return total

    def _advance(self, w: Floats) -> list[Floats]:
        """``A w`` and ``C w``."""
        ninputs = self._parts.nodes.totals["d"] + self._parts.nodes.totals["u"]
        return np.split(self._lumped(w, np.zeros((ninputs, *w.shape[1:]))), [len(w)])

    def _step(self, w: Floats, p: complex) -> tuple[Floats, list[SeriesTerm]]:
        """``w⁺`` and the terms, for one step at a real rate or for two at a complex one."""
        if self.discrete and p == 1:
            following, outputs = self._advance(w)
            return following, [SeriesTerm(p, outputs)]
        a, weight = (1 - p) / (1 + p) if self.discrete else 1, self.weight(p)
        if (solve := self._resolvents.get(p)) is None:
            alpha, beta = (1, a) if self.discrete else (p, 1)
            solve = resolvent(self._parts, alpha, beta, observed=True)
            if not p.imag:  # the complex ones are many, and each is used once a sweep
                self._resolvents[p] = solve
        v, outputs = np.split(solve(w), [len(w)])
        v *= weight
        v -= w
        v /= a
        w, terms = v, [SeriesTerm(p, outputs)]
        if p.imag:
            # The conjugate step, on the conjugate state. What the pair leaves is real.
            v, outputs = np.split(solve(w := w.conj()), [len(w)])
            w = ((weight * v - w) / a).real
            terms.append(SeriesTerm(p.conjugate(), outputs.conj()))
        return w, terms


def _length(w: Floats) -> float:
    # BLAS would wake its threads for this.
    return math.sqrt(np.einsum("i,i->", w.ravel(), w.ravel()))


def _ritz_values(history: list[Floats]) -> tuple[np.ndarray, Floats]:
    """The factors by which a step multiplies the modes in these states, and their residuals."""
    before, after = np.hstack(history[:-1]), np.hstack(history[1:])
    with SERIAL_BLAS:
        basis, sizes, rotation = np.linalg.svd(before, full_matrices=False)
        kept = sizes > 1e-9 * sizes[0]
        basis, image = basis[:, kept], after @ (rotation[kept].T / sizes[kept])
        factors, vectors = np.linalg.eig(basis.T @ image)
        return factors, np.linalg.norm(image @ vectors - basis @ vectors * factors, axis=0)


def _lightly_damped(history: list[Floats], rate: float) -> list[complex]:
    """The rates that remove the lightly damped modes in these states, or blow up unstable ones."""
    if len(history) <= _RITZ_STEPS or not np.isfinite(history[-1]).all():
        return []
    factors, residuals = _ritz_values(history)
    shrinking = 1 - abs(factors)
    light = (abs(shrinking) < _LIGHT) & (residuals < 3 * abs(shrinking))
    factors = factors[(factors.imag > 0) & (light | (residuals < -_CLEAR * shrinking))]
    poles = rate * (factors - 1) / (factors + 1)
    return (np.maximum(abs(poles.real), _LEAST_DAMPING * abs(poles)) + 1j * poles.imag).tolist()


def change_of_level(history: list[Floats], spacing: float) -> int:
    """How many factors of `spacing` away the dominant modes are, from the last three states.

    Slow modes keep their sign from step to step and fast ones alternate. Sums and differences
    tell them apart, so that a mixture of both does not pass for a mode between them.
    """
    first, second, third = history[-3:]
    slow, middle, fast = (
        _length(mixture)
        for mixture in (first + 2 * second + third, first - third, first - 2 * second + third)
    )
    if not math.isfinite(slow + fast) or not slow + fast:
        return 0
    ratio = max(middle / max(slow, fast), spacing**-4)
    return round(math.log(ratio, spacing)) * (1 if slow > fast else -1)
