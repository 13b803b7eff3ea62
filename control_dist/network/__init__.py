"""Subsystems, their graph, and their interconnection. Internal."""
