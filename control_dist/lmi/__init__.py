"""Block-sparse linear matrix inequalities and their solvers. Internal."""
