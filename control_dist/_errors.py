"""The exceptions of a failed design."""

from collections.abc import Iterable


class SynthesisError(RuntimeError):
    """A design or an analysis gave no result that could be verified."""


class InfeasibleError(SynthesisError):
    """The conditions of a design or an analysis were shown to have no solution.

    The LMI conditions are only sufficient, so a controller may exist all the same.

    Parameters
    ----------
    message : str
        What has no solution, and what to try.
    nodes : iterable of int, optional
        The nodes most to blame.

    Attributes
    ----------
    nodes : list of int
        Indices of the nodes most to blame, worst first.
    """

    def __init__(self, message: str, nodes: Iterable[int] = ()) -> None:
        super().__init__(message)
        self.nodes = [int(node) for node in nodes]
