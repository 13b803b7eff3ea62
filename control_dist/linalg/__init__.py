"""Numerical linear algebra, and the machine's threads and memory. Internal."""
