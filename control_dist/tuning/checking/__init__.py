"""Checking what the search has found, apart from it and on the plants as they were given."""
