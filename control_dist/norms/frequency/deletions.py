"""What deleting a few variables does to a stable loop, for thousands of such sets at once.

Let `Z` be the inverse of the loop's pencil. Deleting the variables `c` multiplies its determinant
by ``det Z_cc``. So the poles that are left are stable if that does not wind around zero along the
boundary of stability: Nyquist's criterion. The response becomes ``G − G_zc Z_cc⁻¹ G_cd``.

``det Z_cc`` has only the poles of the intact loop, which its ADI steps have removed. So it varies
no faster than the phase of the all-pass function of those steps, and that phase spaces the samples.
"""

import math
import time
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._progress import Progress
from ...linalg.blas import SERIAL_BLAS
from ...linalg.ragged import Bools, Floats, Ints, cells, offsets, owners, tally
from ...linalg.shifted.selected import SelectedInverse
from ...network.parts import Parts
from ..balance import balanced_parts
from .grid import AllPass, between, divisible
from .response import Complexes, split_point, system_pencil

# A step that hits a pole removes it at once, so each rate counts so many times more.
_REPEATS = 6
# The samples are refined in bands of so many intervals, each with so many samples at most.
_BAND, _MOST_SAMPLES, _MOST_HALVINGS = 32, 160, 12
# A determinant below these shares of its neighbour may be rounding, and is zero.
_DOUBTFUL, _ZERO = 1e-6, 1e-10
# The probes at each frequency: as many as make so much work, within these limits.
_PROBE_WORK, _FEWEST_PROBES, _MOST_PROBES = 400_000, 4, 32


class Verdicts(NamedTuple):
    """An entry for each set of variables. Nothing is known of one that is `doubtful`.

    A `marginal` one leaves a pole on the boundary. `least` is the least ``|det Z_cc|``, and
    `change` estimates the squared H2 norm's gain, as a share of the intact one.
    """

    stable: Bools
    doubtful: Bools
    marginal: Bools
    least: Floats
    change: Floats


class Deletions:
    """The loop without each set of `variables`, which count its states and then its messages.

    The sets follow one another, and have these `sizes`.
    """

    def __init__(
        self, loop: Parts, variables: Ints, sizes: Ints, random: np.random.Generator
    ) -> None:
        loop, self._unit = balanced_parts(loop)
        n, self._discrete, self._random = loop.nodes.totals["x"], loop.nodes.discrete, random
        matrix, size, starts = system_pencil(loop), n + loop.nodes.totals["s"], offsets(sizes)
        self._B, self._C, self._D = (
            -matrix[:size, size:],
            -matrix[size:, :size],
            -matrix[size:, size:],
        )
        owner, row, column = cells(sizes, sizes)
        self._inverse = SelectedInverse(
            matrix[:size, :size],
            1.0 * (np.arange(size) < n),
            variables[starts[owner] + row],
            variables[starts[owner] + column],
        )
        self._states = tally(owners(sizes), len(sizes), variables < n)
        self._groups = []
        for k in np.unique(sizes):
            members = np.flatnonzero(sizes == k)
            entries = offsets(sizes**2)[members, None, None] + np.arange(k * k).reshape(k, k)
            self._groups.append((members, entries, variables[starts[members, None] + np.arange(k)]))

    def judged(
        self,
        rates: Complexes,
        norms: bool,
        deadline: float,
        bar: Progress,
        cutoff: float = math.inf,
    ) -> Verdicts:
        """The verdicts, given the `rates` of ADI steps that leave nothing of the intact loop.

        After the `deadline`, the changes of the norm get the fewest probes.
        """
        allpass = AllPass(-np.append(rates, np.repeat(np.union1d(rates, self._unit), _REPEATS)))
        grid, count = allpass.grid(math.pi), len(self._states)
        turn, squares, least = np.zeros(count), np.zeros((2, count)), np.full(count, math.inf)
        doubtful, marginal = np.zeros((2, count), bool)
        most = int(np.clip(_PROBE_WORK / self._inverse.entries, _FEWEST_PROBES, _MOST_PROBES))

        def sampled(frequencies: Floats) -> Complexes:
            probes = norms * (most if time.monotonic() < deadline else _FEWEST_PROBES)
            bar.step("failures", len(frequencies))
            samples = []
            for at in frequencies:
                require_time(cutoff)
                samples.append(self._sample(at, probes, allpass.delay(at)))
            return np.array(samples)

        with SERIAL_BLAS, np.errstate(all="ignore"):
            for at in _bands(grid):
                samples = sampled(at)
                low, high = np.sort([abs(samples[:-1, 0]), abs(samples[1:, 0])], 0)
                marginal |= (low <= _ZERO * high).any(0)
                floor = _DOUBTFUL * high
                for halvings in range(_MOST_HALVINGS + 1):
                    lags, values = allpass.lag(at), samples[:, 0]
                    distance = _distances(values)
                    unclear = ~(distance > _errors(lags, values) + floor)
                    # Near a zero the norm's integrand has a peak, which needs samples too.
                    peaked = norms & (abs(np.diff(values, axis=0)) > distance / 2)
                    wanted = (unclear | peaked)[:, ~marginal].any(1)
                    split = np.flatnonzero(wanted & divisible(at))
                    if not len(split) or halvings == _MOST_HALVINGS or len(at) > _MOST_SAMPLES:
                        break
                    new = between(at[split], at[split + 1])
                    at = np.insert(at, split + 1, new)
                    samples = np.insert(samples, split + 1, sampled(new), 0)
                    floor = np.insert(floor, split + 1, floor[split], 0)
                doubtful |= unclear.any(0)
                turn += np.angle(values[1:] / values[:-1]).sum(0)
                least = np.minimum(least, distance.min(0))
                squares += np.trapezoid(samples[:, 1:].real, lags, axis=0)
            # The two integrals share their errors, which matters where little is left.
            change = np.nan_to_num(squares[0] / squares[1])
        # Each unstable pole takes half a turn, and one at infinity a quarter.
        stable = (abs(turn) < math.pi / 4) & ~marginal
        return Verdicts(stable, doubtful & ~marginal, marginal, least, change)

    def _sample(self, frequency: float, probes: int, delay: float) -> Complexes:
        """Rows of determinants, changes of the squared norm and that norm, both per unit of lag."""
        base, rest = split_point(1j * frequency / self._unit, self._discrete)
        Z, results = self._inverse.at(base, rest), np.zeros((3, len(self._states)), complex)
        if probes:
            d, z = (self._probes(count, probes) for count in self._D.shape[::-1])
            reached = self._inverse.solve(self._B @ d)
            response = self._C @ reached + self._D @ d
            results[2] = np.vdot(response, response)
            seen = self._inverse.solve(self._C.T @ np.hstack([response.conj(), z]), True)
        for members, entries, variables in self._groups:
            blocks = Z[entries]
            results[0, members] = determinants = np.linalg.det(blocks)
            if probes:
                blocks[~(abs(determinants) > 0)] = np.eye(variables.shape[1])
                lost = np.linalg.solve(blocks, reached[variables])
                along, across = np.split(seen[variables], [d.shape[1]], 2)
                square = (across @ across.conj().mT) * (lost @ lost.conj().mT)
                results[1, members] = (square.sum((1, 2)) - 2 * (along * lost).sum((1, 2))).real
        # A stable pole in place of each deleted state keeps the determinant finite at infinity.
        results[0] *= (base + rest + (not self._discrete)) ** self._states
        results[1:] *= (2 / (1 + frequency**2) if self._discrete else 1) / (math.pi * delay)
        return results

    def _probes(self, length: int, count: int) -> Complexes:
        """Columns `P` for which ``P Pᴴ`` is the identity, or is so on average."""
        if length <= count:
            return np.eye(length)
        phases = np.array([1, 1j, -1, -1j]) / math.sqrt(count)
        return phases[self._random.integers(4, size=(length, count))]


def require_time(cutoff: float) -> None:
    """Raise TimeoutError once the monotonic clock is past the `cutoff`."""
    if time.monotonic() > cutoff:
        raise TimeoutError


def _bands(grid: Floats) -> list[Floats]:
    """Pieces of the grid that share their ends."""
    ends = np.linspace(0, len(grid) - 1, 2 + len(grid) // _BAND).astype(int)
    return [grid[first : last + 1] for first, last in pairwise(ends)]


def _distances(values: Complexes) -> Floats:
    """How near to zero the chord between each two samples comes."""
    first, step = values[:-1], np.diff(values, axis=0)
    share = np.nan_to_num(-(first * step.conj()).real / abs(step) ** 2).clip(0, 1)
    return abs(first + share * step)


def _errors(lags: Floats, values: Complexes) -> Floats:
    """Four times as much as the curve strays from each chord, going by its second differences."""
    steps = np.diff(lags)[:, None]
    bends = abs(np.diff(np.diff(values, axis=0) / steps, axis=0)) / (steps[1:] + steps[:-1])
    bends = np.vstack([bends[:1], bends, bends[-1:]])
    return steps**2 * np.maximum(bends[1:], bends[:-1])
