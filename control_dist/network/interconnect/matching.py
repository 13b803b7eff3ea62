"""Which of a plant's measurements and controls each signal of a controller is."""

import re
from dataclasses import replace

import control as ct
import numpy as np

from ...linalg.ragged import Ints, inverse
from ..labels import Numbered, index_of, labels_of, signal_labels, spelled_out
from ..lazy import LazyStateSpace, parts_of
from ..parts import Parts
from ..reading.labelled import listed

_DEFAULT_LABEL = re.compile(r"[a-z]\[\d+\]")


def signal_order(plant: ct.StateSpace, K: ct.LTI) -> tuple[Ints, Ints] | None:
    """For each `y` and each `u` of the plant, its place in `K`. None if all are in place.

    Signals that have the plant's labels are matched by label. Otherwise, local controllers that fit
    the plant's nodes are matched node to node, and any other controller by position.
    """
    by_node = _by_node(plant, K)
    plant_inputs, plant_outputs = signal_labels(plant)
    inputs, outputs = signal_labels(K)
    y, u = by_node or (np.arange(K.ninputs), np.arange(K.noutputs))
    if by_node is None or not _is_numbered(parts_of(K), "du"):
        y = _by_label(inputs, plant_outputs[len(plant_outputs) - len(inputs) :], y, "measurement")
    if by_node is None or not _is_numbered(parts_of(K), "zy"):
        u = _by_label(outputs, plant_inputs[len(plant_inputs) - len(outputs) :], u, "control")
    return None if (np.diff(y) > 0).all() and (np.diff(u) > 0).all() else (y, u)


def _is_numbered(parts: Parts, kinds: str) -> bool:
    """Whether nobody chose the labels of these signals."""
    return all(isinstance(piece, Numbered) for kind in kinds for piece in parts.labels[kind])


def _by_node(plant: ct.StateSpace, K: ct.LTI) -> tuple[Ints, Ints] | None:
    """The order in which node i of `K` serves node i of the plant, if their sizes agree."""
    if not (isinstance(plant, LazyStateSpace) and isinstance(K, LazyStateSpace)):
        return None
    # A design has the signals of its own plant, even where this one deals them to other nodes.
    if getattr(K, "evidence", None) is not None:
        return None
    outer, own = parts_of(plant), parts_of(K)
    orders = []
    for kind, kinds in (("y", "du"), ("u", "zy")):
        axis = own.nodes.axis(kinds)
        positions = own.positions(kinds)
        # Signals that were given an order of their own are not those of separate subsystems.
        if not np.array_equal(axis.sizes, outer.nodes.own[kind]) or (np.diff(positions) < 0).any():
            return None
        orders.append(inverse(axis.place)[outer.order[kind]])
    return orders[0], orders[1]


def _by_label(own: tuple[str, ...], wanted: tuple[str, ...], otherwise: Ints, noun: str) -> Ints:
    """The place in `own` of each of `wanted`, or `otherwise` where the labels say nothing."""
    position = index_of(own)
    if len(own) != len(wanted):
        return otherwise
    if len(position) == len(own) and position.keys() == set(wanted):
        return np.array([position[label] for label in wanted], np.int64)
    for label, place in zip(wanted, otherwise.tolist(), strict=True):
        if position.get(label, place) != place and not _DEFAULT_LABEL.fullmatch(label):
            known = set(wanted)
            raise ValueError(
                f"the controller has the {noun} {label!r} in another place than the plant, but "
                f"cannot be matched by label, since the plant has no {noun} called "
                f"{listed(word for word in own if word not in known)}; give it the plant's labels, "
                f"which are {listed(wanted)}"
            )
    return otherwise


def reordered_parts(parts: Parts, y: Ints, u: Ints, plant: ct.StateSpace) -> Parts:
    """A controller's parts with the inputs `y` as its `d`, and the outputs `u` as its `z`.

    They take the labels of the `plant`, so that matching them again changes nothing.
    """
    inputs, outputs = signal_labels(plant)
    none = np.zeros(0, np.int64)
    d = parts.nodes.axis("du").place[parts.positions("du")[y]]
    z = parts.nodes.axis("zy").place[parts.positions("zy")[u]]
    labels = {
        "d": outputs[len(outputs) - len(y) :],
        "z": inputs[len(inputs) - len(u) :],
        "u": (),
        "y": (),
    }
    return replace(
        parts,
        nodes=parts.nodes.pooled(),
        labels=parts.labels | labels,
        order=parts.order | {"d": d, "z": z, "u": none, "y": none},
    )


def reordered_system(K: ct.LTI, y: Ints, u: Ints) -> ct.LTI:
    """A plain system with the inputs `y` and the outputs `u`."""
    inputs, outputs = signal_labels(K)
    names = {
        "name": K.name,
        "inputs": spelled_out(tuple(inputs[k] for k in y)),
        "outputs": spelled_out(tuple(outputs[k] for k in u)),
    }
    entries = np.ix_(u, y)
    if isinstance(K, ct.TransferFunction):
        moved = ct.tf(K.num_array[entries].tolist(), K.den_array[entries].tolist(), K.dt, **names)
        moved.nstates = K.nstates
        return moved
    states = spelled_out(labels_of(K)[0])
    matrices = K.A, K.B[:, y], K.C[u], K.D[entries]
    return ct.ss(*matrices, K.dt, states=states, remove_useless_states=False, **names)
