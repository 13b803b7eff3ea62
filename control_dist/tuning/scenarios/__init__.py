"""From the nodes' matrices to one closed loop."""
