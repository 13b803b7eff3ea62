"""Controller design. Internal."""
