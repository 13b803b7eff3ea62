"""Sparse LU factors of one matrix at many shifts, on a pattern that is analysed once."""
