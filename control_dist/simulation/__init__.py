"""Time responses of a given system. Internal."""
