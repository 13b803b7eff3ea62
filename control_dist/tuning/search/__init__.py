"""Finding the best controller on a list of finite models: starts, runs, and their order."""
