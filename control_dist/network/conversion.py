"""Reading a plain system as a network of one node."""

from typing import Any

import numpy as np

from .network import Network
from .reading.systems import as_state_space


def as_network(system: Any, nmeas: int = 0, ncon: int = 0) -> Network:
    """The network itself, or any other linear system as a single node."""
    if isinstance(system, Network):
        return system
    return Network([as_state_space(system, "the system")], np.zeros((1, 1)), nmeas, ncon)
