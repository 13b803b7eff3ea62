"""Norms of a given system, exact and estimated. Internal."""
