"""Minimising the true norm over the entries of local controllers. Internal."""
