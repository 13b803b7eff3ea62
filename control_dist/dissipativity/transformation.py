"""Changes to a network that make its LMIs easier, each with the way back for a solution."""

from dataclasses import dataclass
from typing import Protocol

from ..network.nodes import Nodes
from .inequality import Proof


@dataclass(frozen=True)
class Solution:
    """A proof for some nodes under ``u = feedback · y``. In analysis there is no feedback."""

    proof: Proof
    feedback: Nodes | None = None


class Transformation(Protocol):
    """A change of the nodes that can be undone on a solution."""

    def apply(self, nodes: Nodes) -> Nodes:
        """The changed nodes."""

    def invert(self, nodes: Nodes, solution: Solution) -> Solution:
        """A solution for `nodes`, from one for ``apply(nodes)``."""


@dataclass(frozen=True)
class Chain:
    """`nodes` after some transformations, each kept with the nodes that it was applied to."""

    nodes: Nodes
    steps: tuple[tuple[Transformation, Nodes], ...] = ()

    def apply(self, *transformations: Transformation) -> "Chain":
        """A longer chain."""
        nodes, steps = self.nodes, self.steps
        for transformation in transformations:
            nodes, steps = transformation.apply(nodes), (*steps, (transformation, nodes))
        return Chain(nodes, steps)

    def invert(self, solution: Solution) -> Solution:
        """A solution for the original nodes."""
        for transformation, nodes in reversed(self.steps):
            solution = transformation.invert(nodes, solution)
        return solution
