"""Fitting a user's controller to a plant."""

import control as ct

from ..linalg.dense.realization import Realization
from ..network.interconnect.closing import aligned
from ..network.network import Network, parts_of
from ..network.parts import Timebase
from ..network.reading.systems import shared_timebase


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


def share_nodes(plant: ct.StateSpace, K: ct.StateSpace) -> bool:
    """Whether `K` is a network whose node i serves node i of `plant`."""
    networks = isinstance(plant, Network) and isinstance(K, Network)
    return networks and aligned(parts_of(plant), parts_of(K)) is not None


def dense_loop(plant: ct.StateSpace, K: ct.StateSpace) -> Realization:
    """The closed loop. Raises `IllPosedError` or `numpy.linalg.LinAlgError` if it is ill-posed."""
    if share_nodes(plant, K):
        return Realization.of(plant.lft(K))
    # python-control's own test for an ill-posed loop depends on the units.
    return Realization.of(plant).closed_by(Realization.of(K))
