"""What goals are made of, each with its gradient: energies, peaks and poles."""
