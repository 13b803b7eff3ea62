"""Synthesis through every cvxpy solver that is installed."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import control as ct
import cvxpy as cp
import numpy as np
import pytest
import scs

import control_dist as cd


def takes_semidefinite_programs(solver):
    X = cp.Variable((3, 3), symmetric=True)
    try:
        cp.Problem(cp.Minimize(cp.trace(X)), [X >> np.eye(3)]).get_problem_data(solver)
    except cp.SolverError:
        return False
    return True


SOLVERS = [name for name in cp.installed_solvers() if takes_semidefinite_programs(name)]
SMALL_GAIN = {edge: np.diag([-1, 1]) for edge in [(0, 1), (0, 2), (1, 2)]}


def test_the_solvers_that_we_depend_on_are_among_them():
    assert {"CLARABEL", "SCS"} <= set(SOLVERS)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("dt", "options"),
    [
        (0.1, {}),
        (0, {}),
        (0.1, {"loop_free": True}),
        (0.1, {"structure": "decentralized", "supply": SMALL_GAIN}),
    ],
)
def test_each_finds_the_bound_of_our_own(solver, dt, options):
    net = cd.models.triangle(control_weight=0.1, noise=0.01, dt=dt)
    K = cd.h2syn(net, solver=solver, **options)
    # Both stop within a gap of 1% in the square, and the others keep a margin as well.
    assert K.gamma == pytest.approx(cd.h2syn(net, **options).gamma, rel=0.02)
    assert ct.norm(ct.ss(net).lft(ct.ss(K)), 2) <= K.gamma


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_searches_for_a_supply(solver):
    net = cd.models.triangle(control_weight=0.1, noise=0.01)
    K = cd.h2syn(net, structure="decentralized", solver=solver)
    # The search is not convex, and the inexact points of SCS can end it some steps early.
    ours, tolerance = cd.h2syn(net, structure="decentralized"), 0.1 if solver == "SCS" else 0.02
    assert K.gamma == pytest.approx(ours.gamma, rel=tolerance)
    assert ct.norm(ct.ss(net).lft(ct.ss(K)), 2) <= K.gamma


@pytest.mark.parametrize("solver", sorted(set(cp.installed_solvers()) - set(SOLVERS)))
def test_the_others_are_refused_by_name(solver):
    with pytest.raises(ValueError, match=f"'{solver}' does not take semidefinite"):
        cd.h2syn(cd.models.triangle(), solver=solver)


def test_designs_on_several_threads_leave_the_warning_filters_alone():
    def design(seed):
        return cd.h2syn(cd.models.cycle(10, seed), solver="CLARABEL").gamma

    alone = [design(seed) for seed in range(6)]
    before = list(warnings.filters)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(design, range(6))) == pytest.approx(alone)
    assert warnings.filters == before


def test_ctrl_c_within_scs_stops_the_design(monkeypatch):
    solve = scs.solve

    def interrupted(*arguments, **options):
        solution = solve(*arguments, **options | {"max_iters": 2})
        solution["info"]["status_val"] = scs.SIGINT
        return solution

    monkeypatch.setattr(scs, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cd.h2syn(cd.models.triangle(), solver="SCS")
