"""Reading any linear system as a `StateSpace`, a network or its nodes."""

from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp

from ..linalg.dense.realization import Realization
from .network import Network, parts_of
from .nodes import Links, Nodes
from .origin.record import is_sampled_whole
from .parts import Names, Parts
from .reading.systems import as_state_space


def has_counts(system: Any) -> bool:
    """Whether a system knows its `y` and `u`.

    One from `control.c2d` that has none takes them from a controller, as a plain system does.
    """
    if not isinstance(system, Network):
        return False
    return bool(system.nmeas or system.ncon) or not is_sampled_whole(system)


def as_network(system: Any, nmeas: int = 0, ncon: int = 0) -> Network:
    """The network itself, or any other linear system as a single node."""
    if has_counts(system) or (isinstance(system, Network) and not (nmeas or ncon)):
        return system
    return Network([as_state_space(system, "the system")], np.zeros((1, 1)), nmeas, ncon)


def as_node(system: Realization) -> Nodes:
    """A dense system as a network of one node, from `d` to `z`."""
    sizes = {"x": len(system.A), "d": system.D.shape[1], "z": len(system.D), "u": 0, "y": 0}
    own = {kind: np.array([size]) for kind, size in sizes.items()}
    return Nodes(sp.csr_array(system.matrix()), own, Links.none(1), system.discrete)


def state_space(sys: object) -> ct.StateSpace:
    """`sys` as a `StateSpace`, if it is a linear system."""
    if isinstance(sys, ct.TransferFunction):
        realized = as_state_space(sys, "the system")
        realized.name = sys.name
        return realized
    if not isinstance(sys, ct.StateSpace):
        raise TypeError(
            f"expected a Network, StateSpace or TransferFunction, not {type(sys).__name__}"
            + "; use control.linearize first" * isinstance(sys, ct.NonlinearIOSystem)
            + "; this call takes one plant, such as its .nominal" * hasattr(sys, "nominal")
        )
    return sys


def sparse_parts(sys: ct.StateSpace) -> Parts:
    """The parts of a network, or of any other system as a network of one node."""
    if isinstance(sys, Network):
        return parts_of(sys)
    return Parts.plain(as_node(Realization.of(sys)), sys.dt)


def node_names(sys: ct.InputOutputSystem) -> Names:
    """The names of a network's nodes, by which `chosen_positions` knows their own labels."""
    return parts_of(sys).names if isinstance(sys, Network) else None


def dense_system(parts: Parts) -> Realization:
    """The dense matrices, in the public order."""
    lumped = parts.wiring.dense()[np.ix_(parts.positions("xzy"), parts.positions("xdu"))]
    return Realization.split(lumped, parts.nodes.totals["x"], parts.nodes.discrete)
