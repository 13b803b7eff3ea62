"""The same problem through cvxpy."""

import time
from typing import Any

import numpy as np

from .._warnings import ignoring
from ..linalg.ragged import Groups, ranges
from .outcome import Aim, Outcome, Status
from .problem import Problem

# These solvers end on the boundary, so we ask for a margin, and for small F(y). Both are
# proportional to the gap, and suit a problem whose data and cost a block are near one.
_MARGIN_PER_GAP = 3e-3
_WEIGHT_PER_GAP = 1e-4
_OPTIONS: dict[str, dict[str, Any]] = {
    "CLARABEL": {"chordal_decomposition_enable": False},  # the blocks are dense
    # The problem is scaled already, and with its own rescaling SCS stalls on the loop-free LMIs.
    "SCS": {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 20_000, "adaptive_scale": False},
}
# One constraint for all blocks of a size is far quicker to compile, but cvxpy 1.9 scrambles such a
# stack on its way to CVXOPT. So it goes only to solvers on which it has been tested.
_TAKE_STACKS = {"CLARABEL", "SCS"}
_TIME_LIMIT = {"CLARABEL": "time_limit", "SCS": "time_limit_secs"}
_SCS_INTERRUPTED = -5


def solver_name(solver: object) -> str | None:
    """The name of an installed cvxpy solver, or None for our own."""
    if solver is None:
        return None
    if not isinstance(solver, str):
        raise TypeError(f"solver must be None or the name of a cvxpy solver, not {solver!r}")
    import cvxpy as cp

    installed = cp.installed_solvers()
    if solver.upper() not in installed:
        raise ValueError(
            f"cvxpy has no solver {solver!r}; pass None for the built-in one, or one of "
            f"{', '.join(installed)} that takes semidefinite programs"
        )
    return solver.upper()


def solve(problem: Problem, aim: Aim, solver: str, deadline: float) -> Outcome:
    """Solve with a cvxpy solver."""
    import cvxpy as cp

    linear, y = problem.linear_map(), cp.Variable(len(problem.cost))
    constant = problem.constant - _MARGIN_PER_GAP * aim.gap * problem.identity()
    stacks = solver in _TAKE_STACKS
    constraints = []
    for members in Groups(problem.sizes) if stacks else np.arange(len(problem.sizes))[:, None]:
        if size := int(problem.sizes[members[0]]):
            rows = ranges(problem.starts[members], problem.sizes[members] ** 2)
            shape = (len(members), size, size) if stacks else (size, size)
            blocks = cp.reshape(linear[rows] @ y + constant[rows], shape, "C")
            constraints.append(cp.constraints.PSD(blocks))
    weight = _WEIGHT_PER_GAP * aim.gap * aim.penalty
    cost = problem.cost + weight * (problem.identity() @ linear)
    program = cp.Problem(cp.Minimize(cost @ y), constraints)
    nothing = np.zeros(len(problem.cost))
    options = dict(_OPTIONS.get(solver, {}))
    if solver in _TIME_LIMIT and deadline < np.inf:
        options[_TIME_LIMIT[solver]] = max(deadline - time.monotonic(), 1e-3)
    with ignoring():  # about accuracy, which our own check decides
        try:
            data, chain, inverse_data = program.get_problem_data(
                solver, canon_backend="SCIPY", solver_opts=options
            )
            solution = chain.solve_via_data(program, data, solver_opts=options)
            # SCS catches Ctrl-C and returns it as a status, which cvxpy takes for a failure.
            if solver == "SCS" and solution["info"]["status_val"] == _SCS_INTERRUPTED:
                raise KeyboardInterrupt
            program.unpack_results(solution, chain, inverse_data)
        except cp.SolverError as error:
            if "cannot solve" in str(error):
                raise ValueError(
                    f"solver {solver!r} does not take semidefinite programs; pass None for the "
                    "built-in solver, 'CLARABEL' or 'SCS'"
                ) from None
            return Outcome(
                Status.FAILED, nothing, f"{solver} failed", timed_out=time.monotonic() >= deadline
            )
    detail = f"{solver} ended as {program.status}"
    timed_out = time.monotonic() >= deadline
    if y.value is None or not np.isfinite(y.value).all():
        return Outcome(Status.FAILED, nothing, detail, timed_out=timed_out)
    status = Status.FEASIBLE if timed_out else Status.SOLVED
    return Outcome(status, y.value, detail, timed_out=timed_out)
