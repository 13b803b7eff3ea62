"""Quasi-Newton descent on a plain vector.

SciPy's BFGS and L-BFGS-B use a strong Wolfe search, which stalls at kinks and at points where the
function is infinite, and take no preconditioner. PyGRANSO has the weak search, but needs PyTorch.
Neither lets a noisy function draw new samples between rounds.
"""
