"""One entrance to all solvers."""

import time

import numpy as np

from .._progress import Progress
from . import external, interior
from .outcome import Aim, Outcome, Status
from .problem import Problem


def solve(
    problem: Problem, aim: Aim, solver: str | None, progress: Progress, deadline: float = np.inf
) -> Outcome:
    """Solve with the named cvxpy solver, or with our own.

    At the `deadline`, a value of `time.monotonic`, the outcome is `timed_out`, and has the best
    feasible point so far if there is one.
    """
    if not len(problem.cost):
        return _without_unknowns(problem)
    if time.monotonic() >= deadline:
        return Outcome(Status.FAILED, np.zeros(len(problem.cost)), "out of time", timed_out=True)
    if solver is None:
        return interior.solve(problem, aim, progress, deadline)
    outcome = external.solve(problem, aim, solver, deadline)
    progress.step(outcome.detail)
    return outcome


def _without_unknowns(problem: Problem) -> Outcome:
    failing = 1.0 * (problem.lowest_eigenvalues(problem.constant) <= 0)
    if failing.any():
        return Outcome(Status.INFEASIBLE, np.zeros(0), "no unknowns", blamed=problem.blame(failing))
    return Outcome(Status.SOLVED, np.zeros(0), "no unknowns", problem.offset)
