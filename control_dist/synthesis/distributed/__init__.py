"""The LMIs of a distributed controller, and its construction. Internal."""
