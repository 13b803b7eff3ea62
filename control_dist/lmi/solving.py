"""One entrance to all solvers."""

import numpy as np

from .._progress import Progress
from ..linalg.ragged import Groups, ranges
from . import external, interior
from .outcome import Aim, Outcome, Status
from .problem import Problem


def solve(problem: Problem, aim: Aim, solver: str | None, progress: Progress) -> Outcome:
    """Solve with the named cvxpy solver, or with our own."""
    if not len(problem.cost):
        return _without_unknowns(problem)
    if solver is None:
        return interior.solve(problem, aim, progress)
    outcome = external.solve(problem, aim, solver)
    progress.step(outcome.detail)
    return outcome


def _without_unknowns(problem: Problem) -> Outcome:
    failing = np.zeros(len(problem.sizes))
    for members in Groups(problem.sizes):
        size = problem.sizes[members[0]]
        blocks = problem.constant[ranges(problem.starts[members], problem.sizes[members] ** 2)]
        failing[members] = (np.linalg.eigvalsh(blocks.reshape(len(members), size, size)) <= 0).any(
            1
        )
    if failing.any():
        return Outcome(Status.INFEASIBLE, np.zeros(0), "no unknowns", blamed=problem.blame(failing))
    return Outcome(Status.SOLVED, np.zeros(0), "no unknowns", problem.offset)
