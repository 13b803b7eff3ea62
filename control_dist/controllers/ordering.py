"""Putting a controller's signals in the order of a plant's."""

import control as ct

from ..network.interconnect.matching import reordered_parts, reordered_system, signal_order
from ..network.network import Network, network_from, parts_of
from .controller import Controller, controller_from


def in_plant_order(plant: ct.StateSpace, K: ct.LTI) -> ct.LTI:
    """`K` with its signals in the order of the plant's last outputs and inputs."""
    order = signal_order(plant, K)
    if order is None:
        return K
    if not isinstance(K, Network):
        return reordered_system(K, *order)
    parts = reordered_parts(parts_of(K), *order, plant)
    if isinstance(K, Controller):
        return controller_from(parts, K._guarantee, K._fixed, K.name, K._record)
    return network_from(parts, K.name)
