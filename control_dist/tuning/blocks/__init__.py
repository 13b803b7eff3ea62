"""From a few parameters to a local controller: one file for each block."""
