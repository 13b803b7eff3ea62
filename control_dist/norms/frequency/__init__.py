"""Frequency responses, and the stability margins read from them. Internal."""
