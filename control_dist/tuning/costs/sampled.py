"""The cost as the mean energy of the response to random impulses, in linear time.

The mean over impulses `d` of random signs is the squared norm (Hutchinson, Commun. Stat. Simul.
Comput. 18, 1989). Each energy is summed by the ADI iteration of `norms.adi`, and one sweep back
gives the exact gradient of that sum. A round keeps its impulses and its steps.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...linalg.memory import require_memory
from ...linalg.ragged import Bools, Floats, Ints, Sparse, inverse, selector
from ...linalg.shifted.pencil import Pencil, elimination_order
from ...linalg.simd.lanes import LANES
from ...norms.adi import Trend
from ..parametrisations.metric import Moments
from ..parametrisations.pattern import Pairs
from ..scenarios.loop import LoopEquations
from ..scenarios.scenario import Channel, Scenario
from .interface import EnergyCost, Pieces, Resources, norm_pieces
from .modes import nearest_mode
from .shifts import MOST_STEPS, Found, Shifts
from .spectrum import ClosedLoop
from .sweeps import Steps, Sweeps


@dataclass(frozen=True)
class ProbeSettings:
    """How many probes and steps a sampled norm takes."""

    # The probes at first.
    first_probes: int = 16
    # The probes at last.
    most_probes: int = 64
    # Up to this many disturbances, the last rounds take an impulse on each.
    few_disturbances: int = 160
    # The steps that a loop may need at any time.
    usual_steps: int = 300
    # It may also need this multiple of those of the last round.
    growth: int = 3
    # So many steps bring out a mode that is not stable.
    telling_steps: int = 100
    # The cost sums no more steps than this. Later ones show that lightly damped modes are stable.
    summed_steps: int = 500
    # Nor, once the loop is stable, does it sum the last steps that together add this share of it.
    tail: float = 1e-4
    # Lower discounts are tried in this order, as shares of the last one.
    shares: tuple[float, ...] = 0.0, 0.2, 0.5, 0.75, 0.9


_SETTINGS = ProbeSettings()
# Bytes for each entry of the factors: two patterns, some twenty shifts twice, and the lanes.
_BYTES_PER_ENTRY = 600


class SampledEnergy(EnergyCost):
    """`scale` times the norm of a `channel`."""

    sampled = True

    def __init__(
        self, scenario: Scenario, channel: Channel, scale: float, resources: Resources, steps: bool
    ) -> None:
        self._loop, self._settling = (loop := scenario.loop), steps
        self._scale, self._resources, (rows, columns) = scale, resources, scenario.places
        kept, weights = _without_copies(loop, channel)
        fixed = loop.F.tocoo()
        self._fixed = fixed.data[needed := kept[fixed.row]]
        self._places = np.append(fixed.row[needed], rows), np.append(fixed.col[needed], columns)
        order = elimination_order(self._matrix(np.ones(len(rows))))
        order = np.concatenate([some := order[kept[order]], np.flatnonzero(~kept)])
        self._place, self._is_state = inverse(order), (some < loop.nstates).astype(float)
        self._B, self._weights = channel.B[some], weights[some]
        by_row = np.argsort(self._place[rows], kind="stable")
        self._tuned = self._place[rows][by_row], self._place[columns][by_row]
        self._from_rows = inverse(by_row)
        self._sweeps = self._analysed(self._places, self._weights, loop.read)
        # The metric alone needs these, so they are analysed when it first asks.
        self._dual_sweeps = cache(
            lambda: self._analysed(self._places[::-1], 0 * self._weights, loop.written)
        )
        self._nprobes = _SETTINGS.first_probes
        self._allowed = _SETTINGS.usual_steps
        self._needed = 0
        self._level = 0
        self._probes: list[Floats] = []
        self._steps = Steps(np.zeros(0), np.zeros(0, np.int64), np.zeros((0, 3)))
        self._found_for: tuple[Floats, float] = np.zeros(0), math.nan

    def _analysed(self, places: Pairs, weights: Floats, taped: Ints) -> Sweeps:
        pencil = Pencil(self._place[places[0]], self._place[places[1]], self._is_state, _allow)
        return Sweeps(pencil, weights, self._place[taped], self._resources)

    def _values(self, entries: Floats) -> Floats:
        return np.append(self._fixed, entries)

    def _matrix(self, entries: Floats) -> Sparse:
        return sp.csr_array((self._values(entries), self._places), self._loop.F.shape)

    def _search(self, entries: Floats, *arguments: Any, **options: Any) -> Found:
        shifts = Shifts(self._sweeps, self._loop.discrete, self._resources, self._level)
        return shifts.search(self._values(entries), *arguments, **options)

    def _stepping(self, entries: Floats, discount: float, found: Found) -> Self:
        """The cost with the steps that were `found` for these entries and this discount."""
        assert found.steps is not None
        return self._with(
            discount=discount,
            _steps=found.steps.first(_SETTINGS.summed_steps),
            _needed=len(found.steps.which),
            _level=found.level,
            _found_for=(entries, discount),
        )

    def resampled(self, loop: ClosedLoop, random: np.random.Generator) -> Self | None:
        cost, entries = self, loop.entries
        if self._found_for[1] != self.discount or not np.array_equal(self._found_for[0], entries):
            allowed = min(max(_SETTINGS.growth * self._needed, self._allowed), MOST_STEPS)
            found = self._search(entries, self.discount, allowed, random, not self._needed)
            if found.steps is None:
                return None
            cost = self._stepping(entries, self.discount, found)
        values, steps = self._values(entries), cost._steps
        probes = _impulses(self._B, self._nprobes, random)
        sweeps = self._sweeps.quickest(values, steps, probes[0])
        # Fast modes add little to a step response, so the tail may be all that sees them grow.
        if not (self.discount or self._settling):
            some = (
                probes
                if self._B.shape[1] <= self._nprobes
                else probes[: _SETTINGS.first_probes // LANES]
            )
            tails = np.cumsum(sweeps.energies_and_gradient(values, steps, some, None)[0][::-1])
            steps = steps.first(max(int(np.count_nonzero(tails > _SETTINGS.tail * tails[-1])), 2))
        return cost._with(_probes=probes, _sweeps=sweeps, _steps=steps)

    def with_more_samples(self) -> Self | None:
        width = self._B.shape[1]
        most = width if width <= _SETTINGS.few_disturbances else _SETTINGS.most_probes
        return self._with(_nprobes=2 * self._nprobes) if self._nprobes < most else None

    def at(self, loop: ClosedLoop, gradient: bool = True) -> Pieces | None:
        entries = loop.entries
        sweep = self._values(entries), self._steps
        tuned = self._tuned if gradient else None
        if self._settling:
            rest = self._at_rest(entries)
            finals = [rest.solve(batch) for batch in self._probes]
            starts = [final * self._is_state[:, None] for final in finals]
            energies, by_row, slopes = self._sweeps.energies_and_gradient(
                *sweep, starts, tuned, by_impulse=True
            )
            for final, slope in zip(finals if gradient else [], slopes, strict=False):
                adjoint = rest.solve(slope, "T")
                by_row += np.einsum("ij,ij->i", adjoint[self._tuned[0]], final[self._tuned[1]])
        else:
            energies, by_row, _ = self._sweeps.energies_and_gradient(*sweep, self._probes, tuned)
        if not np.isfinite(energies.sum() + by_row.sum()):
            return None
        pieces = norm_pieces(float(energies.sum()), lambda: by_row[self._from_rows], self._scale)
        return pieces._replace(detail=(entries, energies))

    def _at_rest(self, entries: Floats) -> Any:
        """The factors that give every variable's final value after a step."""
        places, size = tuple(self._place[[*self._places]]), len(self._is_state)
        F = sp.csc_array((self._values(entries), places), (size, size))
        try:
            E = sp.diags_array(np.maximum(1 - self._is_state, self._loop.discrete), format="csc")
            return splu(E - F, "COLAMD")
        except RuntimeError:
            raise np.linalg.LinAlgError from None

    def moments(
        self, pieces: Pieces, written: Pairs, read: Pairs, random: np.random.Generator
    ) -> Moments:
        entries, energies = pieces.detail
        steps = self._steps
        table, duration = steps.coefficients.copy(), 1.0
        if not self._loop.discrete:
            if energies.any():  # a step's weight is twice its rate
                duration = math.exp(-np.average(np.log(table[1:, 0]), weights=energies[1:]))
            table[0, 0] = 1 / duration
        sweep = self._values(entries), steps._replace(coefficients=table)
        weighted = np.flatnonzero(self._weights)
        outputs = selector(weighted, len(self._weights), np.sqrt(self._weights[weighted])).T
        duals, impulses = (_impulses(B, _SETTINGS.first_probes, random) for B in (outputs, self._B))
        if self._settling:
            rest = self._at_rest(entries)
            impulses = [rest.solve(batch) * self._is_state[:, None] for batch in impulses]
        dual_sweeps = self._dual_sweeps().in_precision(self._sweeps.dtype)
        R = dual_sweeps.products(*sweep, duals, tuple(self._place[[*written]]))
        S = self._sweeps.products(*sweep, impulses, tuple(self._place[[*read]]))
        return Moments(duration * R / (energies.sum() or 1), S, duration, self.sampled)

    def with_lower_discount(self, loop: ClosedLoop, random: np.random.Generator) -> Self:
        """The poles are not known, so this finds what decays within the steps that are allowed."""
        entries, rate = loop.entries, loop.scenario.model.rate
        if math.isinf(self.discount):
            discount = 0.0
            while discount <= (100 if self._loop.discrete else 1e12 * rate):
                found = self._search(entries, discount, self._allowed, random, True)
                if found.steps is not None:
                    return self._stepping(entries, discount, found)
                discount = 3 * discount or rate / 10
            raise np.linalg.LinAlgError
        trends = []
        for share in _SETTINGS.shares:
            found = self._search(entries, share * self.discount, self._allowed, random)
            if found.steps is not None:
                return self._stepping(entries, share * self.discount, found)
            trends.append(found.trend)
        # The loop may be stable and only lightly damped.
        if trends[0] is Trend.UNDECIDED:
            return self._with(_allowed=min(2 * self._allowed, MOST_STEPS))
        return self

    def worst_mode(self, loop: ClosedLoop, random: np.random.Generator) -> tuple[complex, Floats]:
        found = self._search(
            loop.entries, 0.0, self._allowed, random, fewest=_SETTINGS.telling_steps
        )
        left = found.remainder[self._sweeps.homes[self._place[: self._loop.nstates]]]
        return nearest_mode(replace(self._loop, F=self._matrix(loop.entries)), left.astype(float))


def _impulses(B: Sparse, count: int, random: np.random.Generator) -> list[Floats]:
    """Batches of columns whose outer products add up to ``B Bᵀ``, or do so on average."""
    width = B.shape[1]
    if width <= count:
        return [B @ np.eye(width, LANES, -first) for first in range(0, max(width, 1), LANES)]
    signs = np.array([-1.0, 1.0]) / math.sqrt(count)
    return [B @ random.choice(signs, (width, LANES)) for _ in range(count // LANES)]


def _without_copies(loop: LoopEquations, channel: Channel) -> tuple[Bools, Floats]:
    """Which variables the steps need, and their weights.

    Most outputs are a multiple of one other variable, which can carry their weight.
    """
    F, weights = loop.F, np.bincount(channel.outputs, channel.gains**2, len(loop))
    kept = (np.diff(F.indptr) != 1) | (abs(channel.B).sum(1) > 0)
    for used in slice(loop.nstates), F.indices, loop.read, loop.written:
        kept[used] = True
    entries = F.indptr[:-1][~kept]
    moved = np.bincount(F.indices[entries], F.data[entries] ** 2 * weights[~kept], len(loop))
    return kept, weights + moved


def _allow(entries: int) -> None:
    remedy = "use structure='decentralized', or fewer links, a smaller width or a lower order"
    require_memory(_BYTES_PER_ENTRY * entries, "tuning this network", remedy)
