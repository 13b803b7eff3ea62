"""The solver's linear algebra through compiled kernels and a sparse factor."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..linalg.ragged import Floats, Ints, offsets, owners, ranges, stacked, tally
from ..linalg.simd.lanes import aligned_zeros
from ..linalg.threads import Workers, split
from .cholesky import symbolic
from .cholesky.elimination import plan_elimination
from .cholesky.factor import Factor
from .cholesky.supernodes import Panels
from .kernels import blocks as dense
from .kernels import terms as sparse
from .kernels.packs import Terms, filled, grouped_terms, in_lanes, lay_out, members_of_packs
from .problem import Problem

_THETA = 0.8  # see `negative_part`


class _Part:
    """The packs that have one number of lanes, and their share of the algebra's flat arrays."""

    def __init__(
        self, problem: Problem, terms: Terms, members: Ints, threads: int, before: "_Part | None"
    ) -> None:
        self.members, self.blocks = members, filled(members)
        self.packs, self.factors = packs, _ = lay_out(problem, terms, members)
        lengths = packs.lanes * np.array([packs.starts[-1], len(members), packs.term_start[-1]])
        begins = np.zeros(3, np.int64) if before is None else before.ends
        self.ends: Ints = begins + lengths
        self._entries, self._slots, self._terms = map(slice, begins, self.ends)

        # Small blocks cost more than their arithmetic, hence the additions.
        sizes, counts, heights = packs.sizes, np.diff(packs.term_start), np.diff(packs.vector_start)
        self.cubic_runs = split(2 * sizes**2 * (sizes + 6.0), threads)
        self.linear_runs = split(packs.lanes * sizes**2, threads)
        self.term_runs = split(30.0 * counts + 2 * sizes**2, threads)
        room = int((2 * np.maximum(sizes, heights) ** 2 + sizes + counts).max()) + 1
        self.work = [self.shaped(aligned_zeros(room * packs.lanes)) for _ in range(threads)]

    def shaped(self, numbers: Floats) -> Floats:
        return in_lanes(numbers, self.packs.lanes)

    def entries(self, *sets: Floats) -> list[Floats]:
        return [self.shaped(blocks[self._entries]) for blocks in sets]

    def slots(self, numbers: Floats) -> Floats:
        return self.shaped(numbers[self._slots])

    def terms(self, numbers: Floats) -> Floats:
        return self.shaped(numbers[self._terms])


class CompiledAlgebra:
    """See `Algebra`. A slot is one lane of one pack."""

    def __init__(self, problem: Problem, pool: Workers) -> None:
        self._problem, self._pool = problem, pool
        (self._position, panels), terms = pool.map(
            lambda plan: plan(problem), [(plan_elimination,), (grouped_terms,)]
        )
        position = self._position[terms.variable]
        earliest = np.minimum.reduceat(np.append(position, position[-1]), terms.variable_start[:-1])

        def prepare_factor() -> tuple[Ints, Ints]:
            self._factor = Factor(panels, pool)
            return _row_table(terms, position, panels)

        tasks = [(prepare_factor,), (lambda: self._pack(terms, earliest),)]
        table, rows = pool.map(lambda task: task(), tasks)[0]
        column = self._factor.column_start[position]
        self._places = [_places(part.members, terms, column, table, rows) for part in self._parts]
        self._share_assembly(terms, position, panels)

    def _pack(self, terms: Terms, rank: Ints) -> None:
        problem, part = self._problem, None
        self._parts: list[_Part] = []
        for members in members_of_packs(problem, terms, rank):
            if len(members):
                self._parts.append(part := _Part(problem, terms, members, self._pool.count, part))
        self._factors = stacked(*(part.factors for part in self._parts))
        self._factors_transposed = self._factors.T
        self._products = aligned_zeros(self._factors.shape[0])
        self._block = np.concatenate([part.blocks.ravel() for part in self._parts])
        self._live = np.concatenate([part.members.ravel() >= 0 for part in self._parts])
        self._slot = np.empty(len(problem.sizes), np.int64)
        self._slot[self._block[self._live]] = np.flatnonzero(self._live)

        # A slot's entries lie at `first` and then every `stride` numbers.
        first, stride, begin = [], [], 0
        for part in self._parts:
            lanes = part.packs.lanes
            first.append((begin + lanes * part.packs.starts[:-1, None] + np.arange(lanes)).ravel())
            stride.append(np.full(part.members.size, lanes))
            begin = self._length = int(part.ends[0])
        self._first, self._stride = np.concatenate(first), np.concatenate(stride)
        sizes, slot = problem.sizes, self._slot
        self.diagonal = _progressions(self._first[slot], self._stride[slot] * (sizes + 1), sizes)

    def _share_assembly(self, terms: Terms, position: Ints, panels: Panels) -> None:
        """Give each thread a run of the factor's panels, and the packs that add to them."""
        counts, panel = np.diff(terms.variable_start), panels.panel_of[position]
        work = np.bincount(panel, np.repeat(2.0 * counts + 20, counts), len(panels.row_start) - 1)
        self._assembly, block = [], owners(counts)
        for low, high in split(work + np.diff(panels.value_start) / 2, self._pool.count):
            touches = tally(block[(low <= panel) & (panel < high)], len(counts)) > 0
            touching = [np.flatnonzero(touches[part.blocks].any(1)) for part in self._parts]
            self._assembly.append((*panels.value_start[[low, high]].tolist(), touching))

    def _on_packs(
        self, kernel: Callable[..., Any], runs: str, arguments: Callable[[_Part, int], Any]
    ) -> list[Any]:
        """Run a kernel on every pack. Its `arguments` depend on the part and on the thread."""

        def run(thread: int, part: _Part, low: int, high: int) -> Any:
            return kernel(low, high, *arguments(part, thread))

        calls = [(part, *each) for part in self._parts for each in getattr(part, runs)]
        return self._pool.map_on_threads(run, calls)

    def _on_matrices(
        self, kernel: Callable[..., Any], arguments: Callable[[_Part], Any]
    ) -> list[Any]:
        def with_layout(part: _Part, thread: int) -> Any:
            return part.packs.sizes, part.packs.starts, part.work[thread], *arguments(part)

        return self._on_packs(kernel, "cubic_runs", with_layout)

    def _entries(self) -> Ints:
        """Where each entry of the `Problem`'s layout lies in ours."""
        areas, slot = self._problem.sizes**2, self._slot
        return _progressions(self._first[slot], self._stride[slot], areas)

    def _by_slot(self, numbers: Floats | float) -> Floats:
        """Each block's number in its slot, and zero in the spare ones."""
        return (numbers[self._block] if isinstance(numbers, np.ndarray) else numbers) * self._live

    def zeros(self) -> Floats:
        return aligned_zeros(self._length)

    def identity(self, factors: Floats) -> Floats:
        out, sizes = self.zeros(), self._problem.sizes[self._block]
        diagonal = _progressions(self._first, self._stride * (sizes + 1), sizes)
        out[diagonal] = np.repeat(factors[self._block], sizes)
        return out

    def pack(self, blocks: Floats) -> Floats:
        out = self.zeros()
        out[self._entries()] = blocks
        return out

    def unpack(self, blocks: Floats) -> Floats:
        return blocks[self._entries()]

    def add(self, keep: float, out: Floats, factors: Floats | float, blocks: Floats) -> None:
        spread = self._by_slot(factors)

        def arguments(part: _Part, _: int) -> Any:
            total, added = part.entries(out, blocks)
            return part.packs.starts, float(keep), total, part.slots(spread), added

        self._on_packs(dense.add, "linear_runs", arguments)

    def inner(self, a: Floats, b: Floats) -> Floats:
        out = np.empty(len(self._block))
        self._on_packs(
            dense.inner,
            "linear_runs",
            lambda part, _: (part.packs.starts, *part.entries(a, b), part.slots(out)),
        )
        return out[self._slot]

    def apply(self, y: Floats, out: Floats) -> None:
        factors = self._factors @ y
        self._on_packs(
            sparse.apply,
            "term_runs",
            lambda part, _: (part.packs, part.terms(factors), *part.entries(out)),
        )

    def adjoint(self, blocks: Floats) -> Floats:
        self._on_packs(
            sparse.adjoint,
            "term_runs",
            lambda part, _: (part.packs, *part.entries(blocks), part.terms(self._products)),
        )
        return self._factors_transposed @ self._products

    def invert(self, blocks: Floats, out: Floats) -> None:
        if not all(self._on_matrices(dense.invert, lambda part: part.entries(blocks, out))):
            raise np.linalg.LinAlgError("a block is not positive definite")

    def subtract_sandwich(
        self, factor: float, base: Floats, weight: float, *product: Floats, out: Floats
    ) -> None:
        self._on_matrices(
            dense.subtract_sandwich,
            lambda part: (float(factor), float(weight), *part.entries(base, *product, out)),
        )

    def longest_steps(self, blocks: Floats, direction: Floats, limit: float) -> Floats:
        steps = self._by_slot(limit)
        self._on_matrices(
            dense.longest_steps, lambda part: (*part.entries(blocks, direction), part.slots(steps))
        )
        return steps[self._slot]

    def negative_part(
        self,
        blocks: Floats,
        metric: Floats,
        inverse: Floats,
        small: float,
        work: Floats,
        out: Floats,
    ) -> None:
        # Where −1/t is a block's lowest eigenvalue, each eigenvalue λ rises by
        # (1 − θ) / (t + θ t² λ). That serves as well, and needs no eigenvectors.
        t = self.longest_steps(inverse, blocks, 1 / small)
        work[:] = inverse
        self.add(1, work, _THETA * t, blocks)
        self.invert(work, out)
        self.subtract_sandwich(0, inverse, -1, inverse, out, inverse, out=work)
        self.add(0, out, np.where(t < 1 / small, (1 - _THETA) / t, 0), work)

    def factor(self, left: Floats, right: Floats, damping: float) -> None:
        H = self._factor.values

        def assemble(thread: int, low: int, high: int, touching: list[Ints]) -> None:
            H[low:high] = 0
            for part, places, packs in zip(self._parts, self._places, touching, strict=True):
                layout = part.packs, places, part.work[thread]
                sparse.assemble(
                    low, high, len(packs), packs, *layout, *part.entries(left, right), H
                )

        self._pool.map_on_threads(assemble, self._assembly)
        self._factor.factorise(damping)

    def solve(self, rhs: Floats) -> Floats:
        return self._factor.solve(rhs, self._position)


def _progressions(first: Ints, stride: Ints, counts: Ints) -> Ints:
    """All of ``first + stride * arange(count)``, end to end."""
    places = ranges(0, counts)
    places *= np.repeat(stride, counts)
    places += np.repeat(first, counts)
    return places


def _row_table(terms: Terms, position: Ints, panels: Panels) -> tuple[Ints, Ints]:
    """See `Places`. The table has a row for each run of a block's unknowns in one panel."""
    panel, counts = panels.panel_of[position], np.diff(terms.variable_start)
    block = owners(counts)
    opens = (np.diff(panel, prepend=-1) != 0) | (np.diff(block, prepend=-1) != 0)
    panel, block = panel[opens], block[opens]
    start, first = offsets(counts[block]), terms.variable_start[block]
    rows, place = np.empty(start[-1], np.int32), np.zeros(len(panels.panel_of), np.int32)
    symbolic.locate(len(panel), panel, first, start, position, panels, place, rows)
    return start[np.cumsum(opens) - 1], rows


def _places(members: Ints, terms: Terms, column: Ints, table: Ints, rows: Ints) -> sparse.Places:
    """`column` and `table`, given block by block, in the order of these packs."""
    counts = np.diff(terms.variable_start)[members[:, 0]]
    pack = owners(counts)
    at = terms.variable_start[filled(members)][pack] + ranges(0, counts)[:, None]
    column = np.where((members < 0)[pack], -1, column[at])
    return sparse.Places(
        members.shape[1] * offsets(counts), column.ravel(), table[at].ravel(), rows
    )
