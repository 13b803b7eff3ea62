"""Controllers whose nodes send once a sample, and so have no algebraic loop. Internal."""
