"""What a controller is, whoever designed it."""
