"""Checking that a user's controller belongs to a plant."""

import control as ct

from ..network.network import Network
from ..network.parts import Timebase
from ..network.reading import shared_timebase


def controller_timebase(plant: ct.StateSpace, K: ct.StateSpace, name: str) -> Timebase:
    """The timebase of the closed loop. Raises ValueError, naming `K`, if it does not fit."""
    exact = isinstance(plant, Network)
    nmeas, ncon = (plant.nmeas, plant.ncon) if exact else (plant.noutputs, plant.ninputs)
    spare = nmeas - K.ninputs, ncon - K.noutputs
    if any(spare) if exact else min(spare) < 0:
        raise ValueError(
            f"{name} has {K.ninputs} inputs and {K.noutputs} outputs, but the plant has "
            f"{'' if exact else 'at most '}{nmeas} measurements and {ncon} controls; give a "
            "controller from the plant's y to its u"
        )
    return shared_timebase(plant.dt, K.dt, "the plant", name)
