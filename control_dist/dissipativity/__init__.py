"""Storage, supply, the objective, and certificates with their check. Internal."""
