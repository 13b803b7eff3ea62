"""What keeps a controller from winding up while its controls are at their limits."""
