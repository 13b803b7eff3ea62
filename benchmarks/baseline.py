"""The baseline: Clarabel, called directly, on the LMIs that `h2syn` solves."""

import time

import clarabel
import numpy as np
import scipy.sparse as sp

import control_dist as cd
from control_dist.dissipativity.objective import H2
from control_dist.dissipativity.scaling import Units, balanced_units
from control_dist.linalg.ragged import cells
from control_dist.synthesis.distributed.conditions import Conditions
from control_dist.synthesis.pipeline import PreparedPlant


def clarabel_solve(net: cd.Network, scaled: bool, method: str) -> tuple[float, str, float]:
    """The seconds of Clarabel's set-up and solve alone, its status, and the bound it claims."""
    nodes = PreparedPlant.of(net).nodes
    units = balanced_units(nodes) if scaled else Units.given(nodes)
    problem = Conditions(units.apply(nodes)).problem

    _, row, column = cells(problem.sizes, problem.sizes)
    lower = row >= column
    weights = np.where(row == column, 1, np.sqrt(2))[lower]
    A = sp.csc_matrix(sp.diags_array(-weights) @ problem.linear_map()[lower])
    A.eliminate_zeros()
    quadratic = sp.csc_matrix((len(problem.cost),) * 2)
    cones = [clarabel.PSDTriangleConeT(size) for size in problem.sizes.tolist() if size]

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, method
    settings.tol_gap_rel = 1e-2  # the gap at which h2syn stops
    settings.chordal_decomposition_enable = False  # the blocks are dense, and the search is slow
    constant = weights * problem.constant[lower]
    start = time.perf_counter()
    result = clarabel.DefaultSolver(quadratic, problem.cost, A, constant, cones, settings).solve()
    seconds = time.perf_counter() - start
    scale = H2.norm_per_cost(units.d, units.rate, len(nodes))
    bound = scale * np.sqrt(max(result.obj_val + problem.offset, 0))
    return seconds, str(result.status), float(bound)
