"""Plug and play: a start from another network, and a search that changes only some nodes."""
