"""The C of one node: what it is made from, its header and its source."""
