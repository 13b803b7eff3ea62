"""Norms, certificates and responses. Internal."""
