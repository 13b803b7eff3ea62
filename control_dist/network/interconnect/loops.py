"""Algebraic loops: solving ``s = G s + drive`` for a sparse `G`, in any units."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...linalg.ragged import Floats, Ints, Sparse, entry_rows, offsets, ranges, tally
from ...linalg.superlu import SparseLU

# Spectral radius of |(I − G)⁻¹| (I + |G|), a condition number that no choice of units changes.
_WORST_CONDITION = 1e12
# The most entries that a sparse result may have: about 0.6 GB.
_MOST_ENTRIES = 50_000_000
_BALANCING_SWEEPS = 100


class TooFullError(ValueError):
    """A sparse result would have too many entries to hold."""


def require_room(entries: float) -> None:
    """Refuse a sparse matrix that is too full to hold."""
    if entries > _MOST_ENTRIES:
        raise TooFullError(
            "feedthrough carries signals so far across this network that its lumped matrices "
            f"would have over {_MOST_ENTRIES:,} entries; work with its subsystems instead"
        )


def bounded_product(left: Sparse, right: Sparse) -> Sparse:
    """The product of two CSR matrices, unless it might be too full to hold."""
    work = np.bincount(entry_rows(left), np.diff(right.indptr)[left.indices], left.shape[0])
    require_room(np.minimum(work, right.shape[1]).sum())
    return left @ right


def _balancing(gain: Sparse) -> Floats:
    """Units for the signals, powers of two, in which the gains are as small as they can be."""
    size = abs(gain)
    flipped = size.T
    units = np.ones(gain.shape[0])
    for _ in range(_BALANCING_SWEEPS):
        excess = np.log2(1 + size @ units / units) - np.log2(1 + flipped @ (1 / units) * units)
        if np.abs(excess).max() < 3:
            break
        # Half of the step that suits one signal alone, because all move at once.
        units = np.clip(units * np.exp2(excess / 4), 1e-100, 1e100)
    return np.exp2(np.round(np.log2(units)))


class AlgebraicLoop:
    """The equations ``s = gain @ s + drive``, factored once.

    If they have no unique solution, ``refusal(k)`` is raised, where signal k is part of the cause.
    """

    def __init__(self, gain: Sparse, refusal: Callable[[int], Exception]) -> None:
        self._gain, self._refusal = gain.copy(), refusal
        self._gain.eliminate_zeros()
        if not self._gain.nnz:
            return
        self._units = units = _balancing(self._gain)
        balanced = self._gain.copy()
        balanced.data *= units[balanced.indices] / units[entry_rows(balanced)]
        identity = sp.eye_array(len(units), format="csr")
        try:
            self._factors = SparseLU(identity - balanced)
        except np.linalg.LinAlgError:
            raise refusal(self._culprit(identity, balanced)) from None
        condition, mode = self._condition(abs(balanced))
        if not condition < _WORST_CONDITION:
            raise refusal(int(np.argmax(mode)))

    def _condition(self, size: Sparse) -> tuple[float, Floats]:
        """An estimate of the condition number by power iteration, and its worst direction."""
        random = np.random.default_rng(0)
        mode, growths = np.ones(size.shape[0]), []
        for _ in range(5):
            mode = np.abs(self._factors.solve((mode + size @ mode) * random.normal(size=len(mode))))
            growths.append(mode.max())
            if not np.isfinite(growths[-1]):
                return np.inf, ~np.isfinite(mode) * 1.0
            mode /= growths[-1]
        # The first steps only forget the starting vector, which depends on the units.
        return sorted(growths[2:])[1], mode

    @staticmethod
    def _culprit(identity: Sparse, gain: Sparse) -> int:
        """The largest element of a null vector of the singular ``I − gain``."""
        try:
            shifted = splu((identity * (1 + 1e-7) - gain).tocsc())
        except RuntimeError:
            return int(gain.indices[np.argmax(np.abs(gain.data))])
        start = np.random.default_rng(0).normal(size=gain.shape[0])
        return int(np.argmax(np.abs(shifted.solve(start))))

    def solve(self, drive: Floats) -> Floats:
        """``(I − gain)⁻¹ drive``."""
        if not self._gain.nnz or not drive.size:
            return drive
        if np.iscomplexobj(drive):
            return self.solve(drive.real) + 1j * self.solve(drive.imag)
        units = self._units if drive.ndim == 1 else self._units[:, None]
        return self._factors.solve(drive / units) * units

    def solve_sparse(self, drive: Sparse) -> Sparse:
        """`solve` for a CSR matrix. A signal that a column cannot reach stays exactly zero."""
        if not self._gain.nnz:
            return drive
        onward = self._cycles[0]
        total = front = self._settle(drive)
        waiting: list[Sparse] = []
        # The gains between cycles form no cycle themselves, so this series ends.
        while (front := bounded_product(onward, front)).nnz:
            front = self._settle(front)
            waiting.append(front.tocoo())
            # Adding each term at once would cost the whole sum's size at every step.
            if sum(term.nnz for term in waiting) > total.nnz or len(waiting) > 200:
                total, waiting = _added(total, waiting), []
        return _added(total, waiting)

    @cached_property
    def _cycles(self) -> tuple[Sparse, Ints, Ints, "AlgebraicLoop"]:
        """The gains between cycles, the signals on cycles, their cycle, and those cycles alone."""
        gain = self._gain
        _, component = connected_components(gain, connection="strong")
        rows = entry_rows(gain)
        inside = component[rows] == component[gain.indices]
        onward, within = gain.copy(), gain.copy()
        onward.data[inside] = 0
        within.data[~inside] = 0
        onward.eliminate_zeros()
        members = np.unique(rows[inside])
        members = members[np.argsort(component[members], kind="stable")]
        cycle = np.unique(component[members], return_inverse=True)[1]
        refusal = self._refusal
        alone = AlgebraicLoop(within[members][:, members], lambda k: refusal(members[k]))
        return onward, members, cycle, alone

    def _settle(self, drive: Sparse) -> Sparse:
        """The solution if the gains between cycles were zero."""
        _, members, cycle, alone = self._cycles
        if not len(members) or not (inner := drive[members]).nnz:
            return drive
        # Cycles do not interact, so each packs the columns that reach it to the left.
        rows, width = entry_rows(inner), drive.shape[1]
        keys, key = np.unique(cycle[rows] * width + inner.indices, return_inverse=True)
        used = tally(keys // width, cycle[-1] + 1)
        require_room(len(members) * used.max())
        first = offsets(used)
        packed = np.zeros((len(members), used.max()))
        packed[rows, key - first[cycle[rows]]] = inner.data
        lengths = used[cycle]
        values = alone.solve(packed)[np.arange(used.max()) < lengths[:, None]]
        columns = (keys % width)[ranges(first[cycle], lengths)]
        solved = sp.csr_array((values, (np.repeat(members, lengths), columns)), drive.shape)
        outside = drive.copy()
        outside.data[np.isin(entry_rows(drive), members)] = 0
        return outside + solved


def _added(total: Sparse, terms: list[Sparse]) -> Sparse:
    """A CSR matrix plus some COO matrices."""
    if not terms:
        return total
    require_room(total.nnz + sum(term.nnz for term in terms))
    data, rows, columns = (
        np.concatenate([getattr(term, field) for term in terms]) for field in ("data", "row", "col")
    )
    return total + sp.csr_array((data, (rows, columns)), total.shape)
