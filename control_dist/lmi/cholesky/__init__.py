"""Supernodal Cholesky factorisation of the solver's Schur complement. Internal."""
