"""Wiring a controller to a plant by the labels of its signals."""

from dataclasses import replace

import control as ct
import numpy as np

from ..linalg.ragged import Ints
from ..network.labels import index_of, labels_of, spelled_out
from ..network.network import Network, network_from, parts_of
from .controller import Controller, controller_from


def in_plant_order(plant: ct.StateSpace, K: ct.StateSpace) -> ct.StateSpace:
    """`K` with its signals in the order of the plant's last outputs and inputs.

    That is `K` itself unless its inputs, or its outputs, have the plant's labels in another order.
    Any other labels say nothing, and leave the signals to be matched by position.
    """
    _, plant_inputs, plant_outputs = labels_of(plant)
    states, inputs, outputs = labels_of(K)
    y = _order(inputs, plant_outputs[len(plant_outputs) - len(inputs) :])
    u = _order(outputs, plant_inputs[len(plant_inputs) - len(outputs) :])
    if (np.diff(y) > 0).all() and (np.diff(u) > 0).all():
        return K
    inputs, outputs = tuple(inputs[k] for k in y), tuple(outputs[k] for k in u)
    if not isinstance(K, Network):
        matrices = K.A, K.B[:, y], K.C[u], K.D[np.ix_(u, y)]
        labels = map(spelled_out, (states, inputs, outputs))
        named = dict(zip(("states", "inputs", "outputs"), labels, strict=True))
        return ct.ss(*matrices, K.dt, name=K.name, remove_useless_states=False, **named)
    parts = parts_of(K)
    nodes, none = parts.nodes.pooled(), np.zeros(0, np.int64)
    d = parts.nodes.axis("du").place[parts.positions("du")[y]]
    z = parts.nodes.axis("zy").place[parts.positions("zy")[u]]
    parts = replace(
        parts,
        nodes=nodes,
        labels=parts.labels | {"d": inputs, "z": outputs, "u": (), "y": ()},
        order=parts.order | {"d": d, "z": z, "u": none, "y": none},
    )
    if isinstance(K, Controller):
        return controller_from(parts, K._guarantee, K._fixed, K.name, K._record)
    return network_from(parts, K.name)


def _order(own: tuple[str, ...], wanted: tuple[str, ...]) -> Ints:
    if own == wanted or len(own) != len(wanted) or set(own) != set(wanted):
        return np.arange(len(own))
    position = index_of(own)
    return np.array([position[label] for label in wanted])
