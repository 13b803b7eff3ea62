"""Compiled loops over packs of blocks. They work on offsets, so one kernel serves every shape."""
