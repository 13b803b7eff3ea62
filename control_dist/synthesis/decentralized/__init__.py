"""Controllers that do not talk, under a fixed supply. Internal."""
