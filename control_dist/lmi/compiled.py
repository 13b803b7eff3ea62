"""The solver's linear algebra through compiled kernels and a sparse factor."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..linalg.ragged import Floats, ranges
from ..linalg.threads import Workers, split
from .cholesky import supernodes
from .cholesky.elimination import plan_elimination
from .cholesky.schedule import factor_batches
from .kernels import blocks as dense
from .kernels import terms
from .problem import Problem


class CompiledAlgebra:
    """See `Algebra`."""

    def __init__(self, problem: Problem, pool: Workers) -> None:
        self._pool = pool
        self._position, self._panels = plan_elimination(problem)
        panels, block, vectors = self._panels, problem.term_block, problem.vectors
        variable = self._position[problem.variable]
        order = np.argsort(block * len(problem.cost) + variable, kind="stable")
        self._terms = terms.Terms(
            problem.sizes,
            problem.starts,
            problem.vector_start,
            vectors.indptr.astype(np.uint32),
            vectors.indices.astype(np.uint32),
            vectors.data,
            problem.term_start,
            variable[order].astype(np.uint32),
            problem.first[order].astype(np.uint32),
            problem.second[order].astype(np.uint32),
            problem.weight[order],
        )
        self._term_variable = problem.variable[order]
        self._products = np.empty(len(order))
        self._layout = problem.sizes, problem.starts, int(problem.sizes.max())
        self._entries = int(problem.starts[-1])

        # Small blocks cost more than their arithmetic, hence the additions.
        term_count, vector_count = np.diff(problem.term_start), np.diff(problem.vector_start)
        self._block_runs = split(problem.sizes**2 * (problem.sizes + 12.0), pool.count)
        self._term_runs = split(20.0 * term_count + problem.sizes**2, pool.count)
        panel = panels.panel_of[variable]
        work = np.bincount(panel, 4.0 * term_count[block] + 50, len(panels.first_column) - 1)
        self._assembly = [
            (low, high, np.unique(block[(low <= panel) & (panel < high)]))
            for low, high in split(work, pool.count)
        ]
        self._room = int(max(vector_count.max(), problem.sizes.max())), int(term_count.max())

        widths, heights = np.diff(panels.first_column), np.diff(panels.row_start)
        self._factor_batches = factor_batches(panels, pool.count)
        self._update_room = supernodes.PANEL_WIDTH * int(heights.max())
        self._factor = np.empty(panels.value_start[-1])
        self._pivots = panels.value_start[panels.panel_of]
        self._pivots += ranges(0, widths) * (widths[panels.panel_of] + 1)

    def _on_blocks(self, kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        calls = [(*run, *self._layout, *arguments) for run in self._block_runs]
        return self._pool.map(kernel, calls)

    def _on_terms(self, kernel: Callable[..., Any], given: Floats, out: Floats) -> Floats:
        self._pool.map(kernel, [(*run, self._terms, given, out) for run in self._term_runs])
        return out

    def apply(self, y: Floats) -> Floats:
        return self._on_terms(terms.apply, self._ordered(y), np.empty(self._entries))

    def adjoint(self, blocks: Floats) -> Floats:
        products = self._on_terms(terms.adjoint, blocks, self._products)
        return np.bincount(self._term_variable, products, len(self._position))

    def invert(self, blocks: Floats) -> Floats:
        out = np.empty(self._entries)
        if not all(self._on_blocks(dense.invert, blocks, out)):
            raise np.linalg.LinAlgError("a block is not positive definite")
        return out

    def sandwich(self, left: Floats, middle: Floats, right: Floats) -> Floats:
        out = np.empty(self._entries)
        self._on_blocks(dense.sandwich, left, middle, right, out)
        return out

    def longest_step(self, blocks: Floats, direction: Floats, limit: float) -> float:
        return min(self._on_blocks(dense.longest_step, blocks, direction, limit))

    def negative_part(self, blocks: Floats, metric: Floats) -> Floats:
        out = np.zeros(self._entries)
        self._on_blocks(dense.negative_part, blocks, metric, out)
        return out

    def factor(self, left: Floats, right: Floats, damping: float) -> None:
        L, panels = self._factor, self._panels
        calls = [
            (low, high, self._terms, panels, touching, *self._room, left, right, L)
            for low, high, touching in self._assembly
        ]
        self._pool.map(terms.assemble, calls)
        added = damping * np.abs(L[self._pivots])
        L[self._pivots] += added
        rest = panels, added / 2, self._update_room, L
        for batch in self._factor_batches:
            self._pool.map(supernodes.factor, [(*call, *rest) for call in batch])

    def solve(self, rhs: Floats) -> Floats:
        x = self._ordered(rhs)
        supernodes.solve(self._panels, self._factor, x)
        return x[self._position]

    def _ordered(self, y: Floats) -> Floats:
        ordered = np.empty_like(y)
        ordered[self._position] = y
        return ordered
