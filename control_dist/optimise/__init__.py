"""Two solvers for the least worst case under constraints: SQP, and L-BFGS for many unknowns.

SciPy's SLSQP, BFGS and L-BFGS-B stall at points where a function is infinite, as it is for an
unstable loop. They take no preconditioner, need every constraint's gradient at every step, and let
no noisy function draw new samples. So the steps are taken here, and SciPy solves the subproblems.
"""
