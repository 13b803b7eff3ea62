"""The plant as it was given: what a model remembers of it, and the models that are closer to it."""
