"""The linear fractional form of a loop, and the proof that it is stable in a box."""
