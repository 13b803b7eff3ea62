"""Stepping a sparse system through time, with inputs that are linear between samples."""

import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial

from ..linalg.ragged import Floats
from ..linalg.substitution import Substitution
from ..network.interconnect.resolvent import lumped_map, resolvent
from ..network.parts import Parts
from ..network.sampling import held

# The Padé approximation of exp has this many poles and one zero fewer, so that it is of order 11
# and sends infinitely fast modes to zero.
_POLES = 6
# A step is halved until that changes no state by more than this share of its own peak, plus the
# second share of the largest peak. The result that is kept is far more accurate.
_RELATIVE, _ABSOLUTE = 1e-8, 1e-11
# A step whose error is this share of what is allowed may be doubled.
_EASY = 1e-2
_MOST_HALVINGS, _MOST_STEPS = 48, 200_000
# Up to this size the matrix exponential takes over, after about as many steps as it is worth.
_DENSE_STATES, _FEWEST_STEPS, _STEPS_PER_CUBE = 2000, 200, 1e-6
# Factorisations for step lengths not used lately are dropped beyond this many entries: 1 GB.
_MOST_ENTRIES = 50_000_000


def discrete_samples(
    parts: Parts, x: Floats, inputs: Floats, substeps: int
) -> Iterator[tuple[Floats, Floats]]:
    """The state and the outputs at each row of `inputs`, which are `substeps` samples apart."""
    lumped, n = lumped_map(parts), len(x)
    for k, u in enumerate(inputs):
        result = lumped(x, u)
        yield x, result[n:]
        x = result[:n]
        for j in range(1, substeps if k + 1 < len(inputs) else 0):
            x = lumped(x, u + (inputs[k + 1] - u) * j / substeps)[:n]


def continuous_samples(
    parts: Parts, x: Floats, inputs: Floats, interval: float
) -> Iterator[tuple[Floats, Floats]]:
    """The state and the outputs at each row of `inputs`, which are `interval` apart."""
    lumped, flow, n = lumped_map(parts), Flow(parts, interval), len(x)
    previous = None
    for u in inputs:
        drive = lumped(np.zeros(n), u)[:n]
        if previous is not None and n:
            x = flow.advance(x, previous, drive)
        yield x, lumped(x, u)[n:]
        previous = drive


def free_step(parts: Parts, length: float) -> Callable[[Floats], Floats]:
    """``x ↦ exp(A length) x``, where the modes too fast for such a step have died away."""
    terms = [(residue, resolvent(parts, pole, length)) for pole, residue in _partial_fractions()]
    return lambda x: np.sum([(residue * solve(x)).real for residue, solve in terms], 0)


@cache
def _partial_fractions() -> list[tuple[complex, complex]]:
    """The pairs `θ`, `r` with ``exp(z) ≈ Re Σ r / (θ − z)``, one for each conjugate pair."""

    def polynomial(degree: int, sign: int) -> Polynomial:
        order = 2 * _POLES - 1
        return Polynomial(
            [sign**j * math.comb(degree, j) / math.perm(order, j) for j in range(degree + 1)]
        )

    numerator, denominator = polynomial(_POLES - 1, 1), polynomial(_POLES, -1)
    poles = denominator.roots()
    poles = poles[poles.imag > 0]
    residues = -2 * numerator(poles) / denominator.deriv()(poles)
    # A state at rest must stay there, whatever the rounding of the roots.
    residues /= (residues / poles).real.sum()
    return list(zip(poles, residues, strict=True))


def _exponential(A: Floats, interval: float) -> Floats:
    """The map from ``[x; f; the rise of f]`` to the state at the end of the interval."""
    n = len(A)
    # In units of the interval, the second half of the state is f, and its input is the rise.
    ramp = np.block([[A * interval, np.eye(n)], [np.zeros((n, 2 * n))]])
    exponential, integral = (stack[0, :n] for stack in held(ramp[None], 1.0))
    return np.hstack([exponential[:, :n], interval * integral])


class Flow:
    """The solution of ``ẋ = A x + f`` over one interval, in which `f` is linear."""

    def __init__(self, parts: Parts, interval: float) -> None:
        self._parts, self._interval = parts, interval
        self._first_halvings, self._ninputs = 0, parts.nodes.totals["d"] + parts.nodes.totals["u"]
        self._peaks = np.zeros(parts.nodes.totals["x"])
        self._resolvents: dict[int, list[Substitution]] = {}
        self._exact: Floats | None = None

    def advance(self, x: Floats, first: Floats, last: Floats) -> Floats:
        """The state at the end of the interval, where `f` goes from `first` to `last`."""
        if self._exact is None:
            n = len(x)
            steps = (
                _FEWEST_STEPS + int(_STEPS_PER_CUBE * n**3) if n <= _DENSE_STATES else _MOST_STEPS
            )
            if (end := self._in_steps(x, first, last, steps)) is not None:
                return end
            if n > _DENSE_STATES:
                raise ValueError(
                    "the system oscillates tens of thousands of times between two time points, "
                    f"which is too many to follow with {n:,} states; give time points that are "
                    "closer together, or take the fast modes out of the model"
                )
            A = lumped_map(self._parts)(np.eye(n + self._ninputs, n))[:n]
            self._exact = _exponential(A, self._interval)
        return self._exact @ np.concatenate([x, first, last - first])

    def _in_steps(self, x: Floats, first: Floats, last: Floats, most: int) -> Floats | None:
        """`advance` by sparse solves, or None if that takes more than `most` steps.

        Each step is checked by itself. Several long steps in a row would agree, wrongly, that a
        fast oscillation has died away.
        """
        done, rise, halvings = 0.0, last - first, self._first_halvings
        for _ in range(most):
            share, drive = 0.5**halvings, first + done * rise
            coarse = self._step(x, drive, rise, halvings)
            middle = self._step(x, drive, rise, halvings + 1)
            fine = self._step(middle, drive + share / 2 * rise, rise, halvings + 1)
            peaks = np.maximum(self._peaks, np.maximum(abs(x), abs(fine)))
            allowed, change = _RELATIVE * peaks + _ABSOLUTE * peaks.max(), abs(fine - coarse)
            if (change > allowed).any() and halvings < _MOST_HALVINGS:
                halvings += 1
                continue
            easy = halvings > 0 and bool((change <= _EASY * allowed).all())
            if not done:
                self._first_halvings = halvings - easy
            x, self._peaks, done = fine, peaks, done + share
            if done == 1:
                return x
            halvings -= easy and not done % (2 * share)
        return None

    def _step(self, x: Floats, drive: Floats, rise: Floats, halvings: int) -> Floats:
        share = 0.5**halvings
        step, fractions = self._interval * share, _partial_fractions()
        resolvents = self._resolvents.pop(halvings, None) or [
            resolvent(self._parts, pole, step) for pole, _ in fractions
        ]
        self._resolvents[halvings] = resolvents
        if len(self._resolvents) > max(3, _MOST_ENTRIES / sum(one.entries for one in resolvents)):
            del self._resolvents[next(iter(self._resolvents))]
        following = np.zeros_like(x)
        for (pole, residue), solve in zip(fractions, resolvents, strict=True):
            source = x + step / pole * (drive + share / pole * rise)
            following += (residue * solve(source)).real
        return following
