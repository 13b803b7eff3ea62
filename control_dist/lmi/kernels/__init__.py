"""Compiled loops. They work on flat arrays and offsets, so one kernel serves every shape."""
