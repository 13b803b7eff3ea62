"""From a vector to the matrix of every node, and gradients back."""
