"""Finding the nodes of a plant from its couplings."""
