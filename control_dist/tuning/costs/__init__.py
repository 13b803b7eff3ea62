"""The squared norm of a closed loop and its gradient, by dense equations or from probes."""
