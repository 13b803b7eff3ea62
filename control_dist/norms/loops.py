"""The closed loop of a plant and any controller, between chosen signals, as sparse parts.

The inputs are among ``d``, test signals added to ``u``, and test signals added to ``y``. The
outputs are among ``z``, ``y`` and ``u``, and the last two include their test signals. So the loop
from ``u`` to ``u`` is the sensitivity ``(I − K G)⁻¹``, and from ``y`` to ``y``, ``(I − G K)⁻¹``.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import control as ct
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..controllers.derivative import differentiates, ideal_loop
from ..linalg.ragged import Ints, Sparse, inverse, selector, tally
from ..network.conversion import as_node, sparse_parts
from ..network.interconnect.closing import closed_loop
from ..network.interconnect.feedback import IllPosedError
from ..network.labels import Labels, Numbered
from ..network.network import Network, network_from, parts_of
from ..network.nodes import Links, Nodes
from ..network.parts import Parts
from ..network.reading.systems import shared_timebase
from .drift import corrected_parts

# All signals of some kinds, such as "zu", or for each kind their positions in the public order.
Signals: TypeAlias = str | Mapping[str, ArrayLike]
# The nodes are kept apart unless that gives their matrices so many times the entries.
_FILL = 5


def loop_parts(
    plant: Network,
    K: ct.LTI,
    inputs: Signals = "d",
    outputs: Signals = "z",
    correction: Sparse | None = None,
) -> Parts:
    """The loop under ``u = K y``, wired by position, with `correction` added to the plant's `A`.

    Its `d` are the `inputs` and its `z` the `outputs`, in the order given. Its states are the
    plant's and then the controller's. It has the plant's nodes if `K` is on them and few entries
    fill in, and is otherwise one node that sends to itself. Raises `IllPosedError` if it is not
    well-posed. `K` may differentiate, and then it is a ValueError if the loop between these signals
    is not proper.
    """
    opened = tapped(parts_of(plant), inputs, outputs)
    if differentiates(K):
        return with_correction(_under_derivatives(opened, K), correction)
    controller = sparse_parts(K)
    loop = None
    # One node's loop can be singular although the whole network's is not.
    with contextlib.suppress(IllPosedError):
        loop = (
            None if _would_fill(opened.nodes, controller.nodes) else closed_loop(opened, controller)
        )
    return with_correction(loop or joined(opened, controller), correction).checked()


def _would_fill(plant: Nodes, K: Nodes) -> bool:
    """Whether closing each node's own loop would join all its links to each other, at length.

    So it does at a hub that passes its `u` on, or that measures what it receives.
    """
    if len(plant) != len(K):
        return False
    passed_on = tally(plant.axis("o").owner[plant.part("o", "u").nonzero()[0]], len(K))
    measured = tally(plant.axis("y").owner[plant.part("y", "s").nonzero()[0]], len(K))
    entries = passed_on @ (K.links.received + measured) + measured @ K.links.sent
    return bool(entries > _FILL * (plant.matrix.nnz + K.matrix.nnz))


def _under_derivatives(plant: Parts, K: ct.TransferFunction) -> Parts:
    """The loop under an improper controller, as one dense node."""
    try:
        loop = Parts.plain(as_node(ideal_loop(network_from(plant), K)), 0)
    except np.linalg.LinAlgError:
        raise IllPosedError(
            "the derivatives of K close an algebraic loop that has no unique solution"
        ) from None
    states = (*plant.labels["x"], Numbered("xi", loop.nodes.totals["x"] - plant.nodes.totals["x"]))
    return replace(loop, labels=plant.labels | {"x": states, "u": (), "y": ()})


def signals_at(plant: Parts, kinds: str, positions: Ints) -> dict[str, Ints]:
    """Positions among several kinds stacked, as the positions within each kind."""
    starts = np.cumsum([0, *(plant.nodes.totals[kind] for kind in kinds)])
    which = np.searchsorted(starts, positions, "right") - 1
    return {kind: positions[which == k] - starts[k] for k, kind in enumerate(kinds)}


def with_correction(loop: Parts, correction: Sparse | None) -> Parts:
    """A closed loop with `correction` added to the `A` of its plant."""
    if correction is None:
        return loop
    added = sp.csr_array(correction, copy=True)
    added.resize(2 * (loop.nodes.totals["x"],))
    return corrected_parts(loop, added)


def tapped(plant: Parts, inputs: Signals, outputs: Signals) -> Parts:
    """The plant whose `d` are these inputs and whose `z` are these outputs."""
    nodes, (height, width) = plant.nodes, plant.nodes.matrix.shape
    nmeas, ncon = nodes.totals["y"], nodes.totals["u"]
    # One more column for each test signal on y, and one more row for each u.
    matrix = sp.block_array(
        [
            [nodes.matrix, selector(nodes.rows("y"), height).T],
            [selector(nodes.columns("u"), width), sp.csr_array((ncon, nmeas))],
        ],
        format="csr",
    )
    columns = {"d": nodes.columns("d"), "u": nodes.columns("u"), "y": width + np.arange(nmeas)}
    rows = {"z": nodes.rows("z"), "y": nodes.rows("y"), "u": height + np.arange(ncon)}
    tests = {kind: (Numbered(f"test_{kind}", nodes.totals[kind]),) for kind in "uy"}
    d, d_own, d_order, d_labels = _picked(
        replace(plant, labels=plant.labels | tests), inputs, columns
    )
    z, z_own, z_order, z_labels = _picked(plant, outputs, rows)
    matrix = matrix[np.concatenate([nodes.rows("xo"), z, rows["y"]])]
    matrix = matrix[:, np.concatenate([nodes.columns("xs"), d, columns["u"]])]
    return replace(
        plant,
        nodes=replace(nodes, matrix=matrix, own=nodes.own | {"d": d_own, "z": z_own}),
        labels=plant.labels | {"d": d_labels, "z": z_labels},
        order=plant.order | {"d": d_order, "z": z_order},
    )


def _picked(
    plant: Parts, signals: Signals, places: dict[str, Ints]
) -> tuple[Ints, Ints, Ints, Labels]:
    """The places of some signals sorted by node, each node's count, their order and labels."""
    found, owners = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    labels: Labels = ()
    for kind in signals:
        if isinstance(signals, str):
            chosen, labels = np.arange(len(places[kind])), labels + plant.labels[kind]
        else:
            chosen, words = np.asarray(signals[kind], np.int64).ravel(), plant.words(kind)
            labels += tuple(words[k] for k in chosen)
        found.append(places[kind][plant.order[kind][chosen]])
        owners.append(plant.owner(kind)[chosen])
    owner = np.concatenate(owners)
    by_node = np.argsort(owner, kind="stable")
    return np.concatenate(found)[by_node], tally(owner, len(plant.nodes)), inverse(by_node), labels


def joined(plant: Parts, controller: Parts) -> Parts:
    """The loop as one node that sends to itself, in which no signal has been eliminated.

    Its states are the plant's and the controller's, each in the order of its nodes. Its messages
    are the plant's `s`, the controller's `s`, and then `u` and `y` in the public order.
    """
    dt = shared_timebase(plant.dt, controller.dt, "the plant", "the controller")
    P, K = plant.nodes, controller.nodes
    below, beside = P.matrix.shape
    messages = [
        P.rows("o")[P.links.route],
        below + K.rows("o")[K.links.route],
        below + K.rows("zy")[controller.positions("zy")],
        P.rows("y")[plant.order["y"]],
    ]
    rows = [P.rows("x"), below + K.rows("x"), *messages, P.rows("z")]
    columns = [
        *(P.columns("x"), beside + K.columns("x"), P.columns("s"), beside + K.columns("s")),
        P.columns("u")[plant.order["u"]],
        beside + K.columns("du")[controller.positions("du")],
        P.columns("d"),
    ]
    both = sp.block_diag([P.matrix, K.matrix], format="csr")
    sizes = P.totals | {"x": P.totals["x"] + K.totals["x"], "u": 0, "y": 0}
    first, none = np.zeros(1, np.int64), np.zeros(0, np.int64)
    nodes = Nodes(
        both[np.concatenate(rows)][:, np.concatenate(columns)],
        {kind: np.array([sizes[kind]]) for kind in "xduzy"},
        Links(1, first, first, np.array([sum(map(len, messages))])),
        bool(dt),
    )
    states = np.append(plant.order["x"], P.totals["x"] + controller.order["x"])
    return Parts(
        nodes,
        dt,
        plant.labels | {"x": plant.labels["x"] + controller.labels["x"], "u": (), "y": ()},
        plant.order | {"x": states, "u": none, "y": none},
    )
