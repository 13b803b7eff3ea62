"""From a closed loop to a value and its gradient: one file for each goal."""
