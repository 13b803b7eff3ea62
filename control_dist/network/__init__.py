"""Nodes, their graph, and the ways to build a network. Internal."""
