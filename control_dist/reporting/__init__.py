"""Tables and pictures. Internal."""
