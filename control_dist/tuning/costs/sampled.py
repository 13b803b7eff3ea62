"""The cost as the mean energy of the response to random impulses, in linear time.

The mean over impulses `d` of random signs is the squared norm (Hutchinson, Commun. Stat. Simul.
Comput. 18, 1989). Each energy is summed by the ADI iteration of `norms.adi`, and one sweep back
gives the exact gradient of that sum. A round keeps its impulses and its steps.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...linalg.memory import require_memory
from ...linalg.ragged import Bools, Floats, Ints, Sparse, inverse, selector
from ...linalg.shifted.pencil import Pencil, elimination_order
from ...linalg.simd.lanes import LANES
from ...norms.adi import Trend
from ..scenarios.loop import LoopEquations
from ..scenarios.scenario import Channel, Scenario
from .interface import EnergyCost, Moments, Pairs, Pieces, Resources, norm_pieces
from .modes import nearest_mode
from .shifts import MOST_STEPS, Shifts
from .sweeps import Steps, Sweeps

_FIRST_PROBES, _MOST_PROBES = 16, 64
# Up to this many disturbances, the last rounds take an impulse on each.
_FEW_DISTURBANCES = 160
# Steps that a loop may need: at any time, and as a multiple of those of the last round.
_USUAL_STEPS, _GROWTH = 300, 3
# So many steps bring out a mode that is not stable.
_TELLING_STEPS = 100
# The cost sums no more steps than this. Later ones show that lightly damped modes are stable.
_SUMMED_STEPS = 500
# Nor, once the loop is stable, the last steps that together add this share of it.
_TAIL = 1e-4
# Lower discounts are tried in this order, as shares of the last one.
_SHARES = 0.0, 0.2, 0.5, 0.75, 0.9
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
        self._shifts = Shifts(self._sweeps, loop.discrete, resources)
        self._nprobes, self._allowed = _FIRST_PROBES, _USUAL_STEPS
        self._found_for: tuple[Floats, float] = np.zeros(0), math.nan
        self._steps = Steps(np.zeros(0), np.zeros(0, np.int64), np.zeros((0, 3)))
        self._needed, self._untrimmed = 0, False

    def _analysed(self, places: Pairs, weights: Floats, taped: Ints) -> Sweeps:
        pencil = Pencil(self._place[places[0]], self._place[places[1]], self._is_state, _allow)
        return Sweeps(pencil, weights, self._place[taped], self._resources)

    @cached_property
    def _dual_sweeps(self) -> Sweeps:
        return self._analysed(self._places[::-1], 0 * self._weights, self._loop.written)

    def _values(self, entries: Floats) -> Floats:
        return np.append(self._fixed, entries)

    def _matrix(self, entries: Floats) -> Sparse:
        return sp.csr_array((self._values(entries), self._places), self._loop.F.shape)

    def _search(
        self, entries: Floats, discount: float, most_steps: int, patient: bool = False
    ) -> Trend:
        if self._found_for[1] != discount or not np.array_equal(self._found_for[0], entries):
            found = self._shifts.search(self._values(entries), discount, most_steps, patient)
            if isinstance(found, Trend):
                return found
            self._steps, self._needed = found.first(_SUMMED_STEPS), len(found.which)
            self._found_for = entries, discount
        return Trend.DECAYS

    def resample(self, entries: Floats) -> bool:
        allowed = min(max(_GROWTH * self._needed, self._allowed), MOST_STEPS)
        if self._search(entries, self.discount, allowed, not self._needed) is not Trend.DECAYS:
            return False
        self._probes = self._impulses(self._B, self._nprobes)
        # Fast modes add little to a step response, so the tail may be all that sees them grow.
        self._untrimmed = not (self.discount or self._settling)
        self._sweeps.choose_precision(self._values(entries), self._steps, self._probes[0])
        return True

    def _impulses(self, B: Sparse, count: int) -> list[Floats]:
        """Batches of columns whose outer products add up to ``B Bᵀ``, or do so on average."""
        width = B.shape[1]
        if width <= count:
            return [B @ np.eye(width, LANES, -first) for first in range(0, max(width, 1), LANES)]
        signs = np.array([-1.0, 1.0]) / math.sqrt(count)
        return [
            B @ self._resources.random.choice(signs, (width, LANES)) for _ in range(count // LANES)
        ]

    def increase_precision(self) -> bool:
        width = self._B.shape[1]
        if self._nprobes >= (width if width <= _FEW_DISTURBANCES else _MOST_PROBES):
            return False
        self._nprobes *= 2
        return True

    def at(self, entries: Floats, gradient: bool = True) -> Pieces | None:
        sweep, tuned = (self._values(entries), self._steps), self._tuned if gradient else None
        if not self._settling:
            energies, by_row, _ = self._sweeps.energies_and_gradient(*sweep, self._probes, tuned)
        elif (rest := self._at_rest(entries)) is None:
            return None
        else:
            finals = [rest.solve(batch) for batch in self._probes]
            starts = [final * self._is_state[:, None] for final in finals]
            energies, by_row, slopes = self._sweeps.energies_and_gradient(
                *sweep, starts, tuned, by_impulse=True
            )
            for final, slope in zip(finals if gradient else [], slopes, strict=False):
                adjoint = rest.solve(slope, "T")
                by_row += np.einsum("ij,ij->i", adjoint[self._tuned[0]], final[self._tuned[1]])
        if not np.isfinite(energies.sum() + by_row.sum()):
            return None
        if self._untrimmed:
            energies = self._trim(energies)
        slope, detail = (
            by_row[self._from_rows] if gradient else by_row,
            (entries, energies, self._steps),
        )
        return norm_pieces(float(energies.sum()), slope, self._scale)._replace(detail=detail)

    def _at_rest(self, entries: Floats) -> Any:
        """The factors that give every variable's final value after a step, if it has one."""
        places, size = tuple(self._place[[*self._places]]), len(self._is_state)
        F = sp.csc_array((self._values(entries), places), (size, size))
        try:
            E = sp.diags_array(np.maximum(1 - self._is_state, self._loop.discrete), format="csc")
            return splu(E - F, "COLAMD")
        except RuntimeError:
            return None

    def _trim(self, energies: Floats) -> Floats:
        """Leave out, for the rest of the round, the last steps that add next to nothing."""
        tails = np.cumsum(energies[::-1])
        count = max(int(np.count_nonzero(tails > _TAIL * tails[-1])), 2)
        self._steps, self._untrimmed = self._steps.first(count), False
        return energies[:count]

    def moments(self, pieces: Pieces, written: Pairs, read: Pairs) -> Moments:
        entries, energies, steps = pieces.detail
        table, duration = steps.coefficients.copy(), 1.0
        if not self._loop.discrete:
            if energies.any():  # a step's weight is twice its rate
                duration = math.exp(-np.average(np.log(table[1:, 0]), weights=energies[1:]))
            table[0, 0] = 1 / duration
        sweep = self._values(entries), steps._replace(coefficients=table)
        weighted = np.flatnonzero(self._weights)
        outputs = selector(weighted, len(self._weights), np.sqrt(self._weights[weighted])).T
        duals, impulses = (self._impulses(B, _FIRST_PROBES) for B in (outputs, self._B))
        if self._settling:
            rest = self._at_rest(entries)
            impulses = [rest.solve(batch) * self._is_state[:, None] for batch in impulses]
        self._dual_sweeps.dtype = self._sweeps.dtype
        R = self._dual_sweeps.products(*sweep, duals, tuple(self._place[[*written]]))
        S = self._sweeps.products(*sweep, impulses, tuple(self._place[[*read]]))
        return Moments(duration * R / (energies.sum() or 1), S, duration, self.sampled)

    def next_discount(self, entries: Floats, discount: float, rate: float) -> float:
        """The poles are not known, so this finds what decays within the steps that are allowed."""
        if math.isinf(discount):
            discount = 0.0
            while self._search(entries, discount, self._allowed, True) is not Trend.DECAYS:
                discount = 3 * discount or rate / 10
                if discount > (100 if self._loop.discrete else 1e12 * rate):
                    raise np.linalg.LinAlgError
            return discount
        verdicts = []
        for share in _SHARES:
            verdicts.append(self._search(entries, share * discount, self._allowed))
            if verdicts[-1] is Trend.DECAYS:
                return share * discount
        # The loop may be stable and only lightly damped.
        if verdicts[0] is Trend.UNDECIDED:
            self._allowed = min(2 * self._allowed, MOST_STEPS)
        return discount

    def worst_mode(self, entries: Floats) -> tuple[complex, Floats]:
        self._shifts.search(self._values(entries), 0.0, self._allowed, fewest=_TELLING_STEPS)
        left = self._shifts.remainder[self._sweeps.homes[self._place[: self._loop.nstates]]]
        return nearest_mode(replace(self._loop, F=self._matrix(entries)), left.astype(float))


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
