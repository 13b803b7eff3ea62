"""Joining nodes into one system, and closing loops. Internal."""
