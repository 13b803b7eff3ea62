"""Our sparse Cholesky factorisation beside the libraries that install from wheels.

    python benchmarks/cholesky.py [--grids FOLDER]

Each works on the solver's own Schur complement, from the tenth iteration of `h2syn`. An iteration
is one numerical factorisation and two solves, on a pattern that has been analysed before, if the
library can do that. A library gets its own order of elimination and ours, and the quicker counts.
Those that are not installed are left out: ``pip install cvxopt qdldl pypardiso``.
"""

import argparse
import statistics
import time
from collections.abc import Callable, Iterator
from unittest import mock

import numpy as np
import scipy.sparse as sp
from networks import network
from scipy.sparse.linalg import splu

import control_dist as cd
from control_dist.linalg.ragged import cells
from control_dist.linalg.threads import workers
from control_dist.lmi.cholesky.factor import Factor
from control_dist.lmi.cholesky.supernodes import Panels

ITERATION, ROUNDS = 10, 5
# Larger than the solver's, since the others cannot pin a pivot that rounding has spoilt.
DAMPING = 1e-9

Solve = Callable[[np.ndarray], np.ndarray]
Factorisation = Callable[[], Solve]


def schur_complement(net: cd.Network) -> tuple[Panels, np.ndarray]:
    """The layout of the factor, and the matrix in it."""
    factorise, copies = Factor.factorise, []

    def watch(factor: Factor, damping: float) -> None:
        copies.append(
            (factor.panels, factor.values.copy()) if len(copies) == ITERATION - 1 else None
        )
        factorise(factor, damping)

    with mock.patch.object(Factor, "factorise", watch):
        cd.h2syn(net, progress=False)
    return copies[ITERATION - 1]


def as_sparse(panels: Panels, values: np.ndarray) -> sp.csc_array:
    panel, column, row = cells(np.diff(panels.first_column), np.diff(panels.row_start))
    places = panels.rows[panels.row_start[panel] + row], panels.first_column[panel] + column
    lower = sp.csc_array((values[: len(panel)], places))
    lower.eliminate_zeros()
    return sp.csc_array(lower + lower.T - (1 - DAMPING) * sp.diags_array(lower.diagonal()))


def superlu(H: sp.csc_array) -> Iterator[Factorisation]:
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    for order in "MMD_AT_PLUS_A", "NATURAL":
        yield lambda order=order: splu(H, order, **options).solve


def qdldl(H: sp.csc_array) -> Iterator[Factorisation]:
    from qdldl import Solver

    upper = sp.csc_matrix(sp.triu(H))
    solver = Solver(upper, upper=True)

    def factorise() -> Solve:
        solver.update(upper, upper=True)
        return solver.solve

    yield factorise  # it takes no order


def cholmod(H: sp.csc_array) -> Iterator[Factorisation]:
    from cvxopt import cholmod, matrix, spmatrix

    lower = sp.tril(H, format="coo")
    A = spmatrix(lower.data, lower.row.tolist(), lower.col.tolist())
    for order in {}, {"p": matrix(range(H.shape[0]))}:
        cholmod.options.update(supernodal=1, nmethods=1 if order else 0)
        factor = cholmod.symbolic(A, **order)

        def solve(rhs: np.ndarray, factor: object = factor) -> np.ndarray:
            cholmod.solve(factor, x := matrix(rhs))
            return np.ravel(x)

        yield lambda factor=factor, solve=solve: cholmod.numeric(A, factor) or solve


def pardiso(H: sp.csc_array) -> Iterator[Factorisation]:
    from pypardiso import PyPardisoSolver

    upper = sp.csr_matrix(sp.triu(H))
    for given in False, True:
        solver = PyPardisoSolver(mtype=2)
        solver.iparm[[0, 1, 4]] = 1, 2, given  # no defaults, so no refinement; METIS
        solver.perm = np.arange(1, H.shape[0] + 1, dtype=np.int32)

        def call(phase: int, rhs: np.ndarray, solver: PyPardisoSolver = solver) -> np.ndarray:
            solver.set_phase(phase)
            return solver._call_pardiso(upper, rhs)  # the public calls analyse every time

        def factorise(call: Callable[..., np.ndarray] = call) -> Solve:
            call(22, np.zeros(H.shape[0]))
            return lambda rhs: call(33, rhs)

        call(11, np.zeros(H.shape[0]))
        yield factorise


def milliseconds(factorise: Factorisation, H: sp.csc_array) -> float:
    """The median time of an iteration whose solution is right."""
    scale, times = np.sqrt(H.diagonal()), []
    rhs = H @ (np.random.default_rng(0).standard_normal(len(scale)) / scale)
    while len(times) < ROUNDS and sum(times) < 5:
        start = time.perf_counter()
        solve = factorise()
        x, _ = solve(rhs), solve(rhs)
        times.append(time.perf_counter() - start)
    np.testing.assert_allclose((H @ x - rhs) / scale, 0, atol=1e-8)
    return 1e3 * statistics.median(times)


def compare(name: str, grids: str | None) -> None:
    panels, values = schur_complement(network(name, grids))
    H = as_sparse(panels, values)
    print(f"{name}: {H.shape[0]:,} unknowns, {H.nnz:,} entries; milliseconds an iteration")
    with workers() as pool:
        factor, position = Factor(panels, pool), np.arange(H.shape[0])

        def ours() -> Solve:
            factor.values[:] = values
            factor.factorise(DAMPING)
            return lambda rhs: factor.solve(rhs, position)

        print(f"    {'ours':10}{milliseconds(ours, H):8.0f}", flush=True)
    for library in superlu, qdldl, cholmod, pardiso:
        try:
            least = min(milliseconds(factorise, H) for factorise in library(H))
        except ImportError:
            print(f"    {library.__name__:10} is not installed")
        else:
            print(f"    {library.__name__:10}{least:8.0f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--grids", metavar="FOLDER", help="where the grids are")
    folder = parser.parse_args().grids
    for case in ["cycle10000"] + (["pegase9241"] if folder else []):
        compare(case, folder)
