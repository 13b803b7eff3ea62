"""Matching a controller's signals to a plant's nodes, and closing the loop."""

from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ...linalg.ragged import Axis, inverse
from ..labels import labels_of, spelled_out
from ..nodes import Nodes
from ..parts import Parts
from ..reading.graphs import real_array
from ..reading.labelled import as_words, is_frame, positions_of
from ..reading.systems import as_state_space, shared_timebase
from .feedback import close_loops

_LARGE_FEEDTHROUGH = 1e4


def aligned(plant: Parts, controller: Parts) -> Nodes | None:
    """The controller's nodes, with the plant's `y` as `d` and its `u` as `z`, in its node order.

    Signals are matched by public position, as in a dense LFT. The result is None unless each of
    them then stays within one node.
    """
    nodes = controller.nodes
    if len(nodes) != len(plant.nodes):
        return None
    chosen = {}
    for kind, kinds in (("y", "du"), ("u", "zy")):
        positions = controller.positions(kinds)
        if not np.array_equal(nodes.axis(kinds).owner[positions], plant.owner(kind)):
            return None
        chosen[kind] = positions[inverse(plant.order[kind])]
    rows = np.concatenate([nodes.rows("xo"), nodes.rows("zy")[chosen["u"]]])
    columns = np.concatenate([nodes.columns("xs"), nodes.columns("du")[chosen["y"]]])
    none, own = np.zeros(len(nodes), np.int64), plant.nodes.own
    sizes = {"x": nodes.own["x"], "d": own["y"], "z": own["u"], "u": none, "y": none}
    return replace(nodes, matrix=nodes.matrix[rows][:, columns], own=sizes)


def closed_loop(plant: Parts, controller: Parts) -> Parts | None:
    """The network under ``u = K y``, or None if the controller is not on the plant's nodes."""
    dt = shared_timebase(plant.dt, controller.dt, "the plant", "the controller")
    local = aligned(plant, controller)
    if local is None:
        return None
    nodes = replace(close_loops(plant.nodes, local), discrete=bool(dt))
    states = np.concatenate([plant.order["x"], plant.nodes.totals["x"] + controller.order["x"]])
    place, none = Axis(plant.nodes.own["x"], local.own["x"]).place, np.zeros(0, np.int64)
    return Parts(
        nodes,
        dt,
        plant.labels | {"x": plant.labels["x"] + controller.labels["x"], "u": (), "y": ()},
        plant.order | {"x": place[states], "u": none, "y": none},
        plant.names,
    )


def _evened(
    plant: ct.StateSpace, other: ct.StateSpace, nu: int, ny: int
) -> tuple[ct.StateSpace, ct.StateSpace]:
    """The two with `u` in units that even out their feedthroughs.

    python-control calls a loop ill-posed if either is very large, whatever their product.
    """
    first_u = plant.ninputs - nu
    D_yu = np.abs(plant.D[plant.noutputs - ny :, first_u:]).max(initial=0)
    gain = np.abs(other.D[:nu, :ny]).max(initial=0)
    if max(D_yu, gain) < _LARGE_FEEDTHROUGH:
        return plant, other
    ratio = np.sqrt(gain / D_yu) if gain and D_yu else gain or 1 / D_yu
    unit = 2.0 ** np.round(np.log2(ratio))
    columns = np.where(np.arange(plant.ninputs) >= first_u, unit, 1.0)
    rows = np.where(np.arange(other.noutputs) < nu, 1 / unit, 1.0)[:, None]
    return (
        ct.ss(plant.A, plant.B * columns, plant.C, plant.D * columns, plant.dt),
        ct.ss(other.A, other.B, rows * other.C, rows * other.D, other.dt),
    )


def _gain_in_order(plant: ct.StateSpace, frame: Any) -> Any:
    """A static gain, matched by label to the plant's last inputs and outputs."""
    (_, inputs, outputs), (nu, ny) = labels_of(plant), frame.shape
    rows = positions_of(as_words(frame.index), inputs[-nu:], "the gain's rows", "control")
    columns = as_words(frame.columns)
    return frame.iloc[
        rows, positions_of(columns, outputs[-ny:], "the gain's columns", "measurement")
    ]


def dense_lft(plant: ct.StateSpace, other: Any, nu: int, ny: int) -> ct.StateSpace:
    """python-control's LFT, with the labels that it drops."""
    if is_frame(other):
        other = _gain_in_order(plant, other)
    if not isinstance(other, ct.InputOutputSystem):
        other = ct.ss([], [], [], np.atleast_2d(real_array(other, "the controller")))
    other = as_state_space(other, "the controller")
    shared_timebase(plant.dt, other.dt, "the plant", "the controller")
    most_u, most_y = min(other.noutputs, plant.ninputs), min(other.ninputs, plant.noutputs)
    nu, ny = most_u if nu == -1 else nu, most_y if ny == -1 else ny
    if not (0 <= nu <= most_u and 0 <= ny <= most_y):
        raise ValueError(f"nu can be 0 to {most_u} and ny 0 to {most_y}, not {nu} and {ny}")
    closed = ct.StateSpace.lft(*_evened(plant, other, nu, ny), nu, ny)
    (x, inputs, outputs), (xi, its_inputs, its_outputs) = labels_of(plant), labels_of(other)
    if closed.nstates == len(x + xi):  # python-control can be set to drop useless states
        closed.set_states(spelled_out(x + xi))
    closed.set_inputs(spelled_out(inputs[: len(inputs) - nu] + its_inputs[ny:]))
    closed.set_outputs(spelled_out(outputs[: len(outputs) - ny] + its_outputs[nu:]))
    return closed
