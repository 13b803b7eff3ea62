"""What a tuned controller is made of: its links, its order, its delays and its integrators."""
