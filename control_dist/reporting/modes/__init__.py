"""The table of oscillating and unstable modes, and its pictures."""
