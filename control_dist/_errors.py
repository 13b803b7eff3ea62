"""The exceptions of a failed design."""

from collections.abc import Iterable
from typing import Any


class SynthesisError(RuntimeError):
    """A design or an analysis gave no result that could be verified, or none fit to install.

    Attributes
    ----------
    controller : Controller or None
        The design that was refused, if there was one.
    """

    controller: Any = None


class InfeasibleError(SynthesisError):
    """The conditions of a design or an analysis have no solution, or a search found none.

    The LMI conditions are only sufficient and a search is local, so a controller may exist all
    the same.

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
    controller : Controller or None
        Where `tune` could not meet a hard goal, its best attempt, with its `report`.
    """

    def __init__(self, message: str, nodes: Iterable[int] = ()) -> None:
        super().__init__(message)
        self.nodes = [int(node) for node in nodes]
