"""A sparse Cholesky factor: its numbers, and the threads' work on them."""

import numpy as np

from ...linalg.ragged import Floats, Ints, ranges
from ...linalg.simd.lanes import aligned_zeros
from ...linalg.simd.products import TILE_COLUMNS, TILE_ROWS
from ...linalg.threads import Workers
from . import supernodes
from .schedule import Schedule
from .supernodes import Panels


class Factor:
    """Write a matrix's lower triangle to `values`, `factorise` it there, and then `solve`."""

    def __init__(self, panels: Panels, pool: Workers) -> None:
        self.panels, self._pool = panels, pool
        widths, heights = np.diff(panels.first_column), np.diff(panels.row_start)
        self.values = aligned_zeros(panels.value_start[-1] + TILE_ROWS)
        within = ranges(0, widths)
        # Where each column starts in `values`, at the height of its panel's first row.
        self.column_start: Ints = np.repeat(panels.value_start[:-1], widths)
        self.column_start += within * np.repeat(heights, widths)
        self._pivots, self._scales = self.column_start + within, np.zeros(len(within))

        schedule, tallest = (
            Schedule(panels, pool.count),
            int(heights.max()) + TILE_ROWS * TILE_COLUMNS,
        )
        self._batches = schedule.factor_batches()
        self._runs, self._trunk = schedule.solve_runs(), schedule.trunk
        rows, self._copied = schedule.private_rows()
        self._private = panels._replace(rows=rows)
        self._scratch = [
            (aligned_zeros(tallest), np.zeros(tallest, np.int64)) for _ in range(pool.count)
        ]

    def factorise(self, damping: float) -> None:
        """Factor the matrix plus `damping` times its diagonal."""
        diagonal = self.values[self._pivots]
        added = damping * np.abs(diagonal)
        self.values[self._pivots] = diagonal + added
        floor = added / 2

        def run(thread: int, *call: object) -> None:
            supernodes.factor(
                *call, self.panels, floor, self._scales, *self._scratch[thread], self.values
            )

        for batch in self._batches:
            self._pool.map_on_threads(run, batch)

    def solve(self, rhs: Floats, position: Ints) -> Floats:
        """Solve for unknowns that have these positions in the matrix."""
        x = np.zeros(len(rhs) + len(self._copied))
        x[position] = rhs

        def run(thread: int, chosen: Ints, forward: bool) -> None:
            work = self._scratch[thread][0]
            supernodes.substitute(
                len(chosen), chosen, forward, self._private, self._scales, work, self.values, x
            )

        self._pool.map_on_threads(run, [(chosen, True) for chosen in self._runs])
        np.add.at(x, self._copied, x[len(rhs) :])
        run(0, self._trunk, True)
        run(0, self._trunk, False)
        x[len(rhs) :] = x[self._copied]
        self._pool.map_on_threads(run, [(chosen, False) for chosen in self._runs])
        return x[position]
