"""Reading arguments that refer to the nodes or the signals of a given network."""

from typing import Any

import numpy as np

from ...linalg.ragged import Floats, Ints
from ..parts import Parts
from .graphs import channel_widths, linked_pairs, read_counts, read_graph_on, real_array
from .labelled import in_order

SIGNAL_NOUNS = {
    "x": "state",
    "d": "disturbance",
    "u": "control",
    "z": "performance output",
    "y": "measurement",
}


def read_pairs(parts: Parts, graph: Any, what: str) -> tuple[Ints, Ints]:
    """The receiver and the sender of each link of an adjacency, sorted by receiver and sender."""
    matrix = read_graph_on(graph, what, len(parts.nodes), parts.names)
    return linked_pairs(
        matrix, what, parts.names, "clear the diagonal", "a link is there or it is not"
    )


def read_widths(
    parts: Parts, widths: Any, receiver: Ints, sender: Ints, what: str, graph: str = "links"
) -> Ints:
    """The width of each link of the argument `graph`, from one number or a matrix."""
    return channel_widths(widths, receiver, sender, len(parts.nodes), parts.names, what, graph)


def read_node_counts(parts: Parts, values: Any, what: str) -> Ints:
    """A whole number for each node, from one for all, a list, a Series or a dict."""
    return read_counts(values, len(parts.nodes), what, parts.names)


def read_signal_values(parts: Parts, kind: str, values: Any, what: str) -> Floats:
    """A finite number for each signal of a kind, in the public order.

    `values` is one for all, a list, a Series or a dict. What a dict leaves out is zero.
    """
    words, noun = parts.words(kind), SIGNAL_NOUNS[kind]
    array = real_array(in_order(values, words, what, noun, 0, parts.names), what)
    if array.ndim and array.shape != (len(words),):
        raise ValueError(
            f"{what} must be one number, or a list with one for each of the {len(words)} {noun}s; "
            f"its shape is {array.shape}"
        )
    array = np.broadcast_to(array, len(words)).copy()
    if (wrong := ~np.isfinite(array)).any():
        at = wrong.argmax()
        raise ValueError(f"{what} is {array[at]:g} for the {noun} {words[at]!r}; it must be finite")
    return array
