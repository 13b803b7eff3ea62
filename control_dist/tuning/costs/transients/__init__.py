"""Costs that are read off responses in time."""
