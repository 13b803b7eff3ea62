"""Finding the integrators that nodes share through their messages, as in distributed averaging.

No single node has such a pole. It shows once each node is told that its neighbours agree with it,
so that what it hears is a linear function of what it sends, ``s = echo @ o``. That function is read
from the steady states of the whole controller, so the weights and units of the links are free.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Bools, Floats, Sparse, offsets
from ...linalg.superlu import SparseLU
from ...network.nodes import Nodes
from ..integrators import restricted
from .local import LocalControllers, Modal, right_inverse

# Inverse iteration from this many random states finds as many shared integrators at a node.
_PROBES = 6
_ITERATIONS = 4
# Its shift, over the rate of each node.
_SHIFT = 1e-10
# A direction of the steady states that is this much shorter than the longest is a decaying mode.
_FADED = 1e-5
# Agreement must make a node's slowest pole so many times slower.
_SLOWER = 20


def frozen(shape: LocalControllers, modes: Modal, stack: Floats) -> Floats:
    """A `stack` for these nodes with ``A − I`` if sampled, and the held modes cut off."""
    n = shape.nstates
    held = modes.backward @ (modes.forward * modes.held[..., None])
    stack = stack.copy()
    stack[:, :n, :n] -= shape.discrete * np.eye(n)
    stack[:, :n] -= held @ stack[:, :n]
    stack[..., :n] -= stack[..., :n] @ held
    stack[:, :n, :n] -= held * shape.rate[:, None, None] / 2
    return stack


def joined(nodes: Nodes, stacks: list[Floats]) -> Nodes:
    """The nodes with other matrices, given by shape."""
    return replace(
        nodes, matrix=nodes.stacks()[0].scatter(stacks, *map(nodes.axis, ("xoz", "xsd")))
    )


def by_state(nodes: Nodes, shapes: list[LocalControllers], values: list[Floats]) -> Floats:
    """One number for each state, from an array for each shape that broadcasts to its states."""
    found = np.zeros(nodes.totals["x"])
    first = offsets(nodes.own["x"])
    for shape, own in zip(shapes, values, strict=True):
        found[first[shape.members, None] + np.arange(shape.nstates)] = own
    return found


def shifted_pencil(nodes: Nodes, shift: Floats) -> Sparse:
    """The equations ``(shift − A) x − B s = b`` and ``s = o[route]``, for ``[x; s]``."""
    rows = np.append(nodes.rows("x"), nodes.rows("o")[nodes.links.route])
    diagonal = np.append(shift, np.ones(nodes.totals["s"]))
    return sp.diags_array(diagonal) - nodes.matrix[rows][:, nodes.columns("xs")]


def agreed(nodes: Nodes, shapes: list[LocalControllers]) -> list[tuple[Floats, Bools]]:
    """For each shape, the nodes' matrices for the input ``s − echo @ o``, and who has an echo."""
    alone = [(shape.stack, np.zeros(len(shape.stack), bool)) for shape in shapes]
    if not (nodes.totals["s"] and nodes.totals["x"]):
        return alone
    try:
        x, s = _steady_states(nodes, shapes)
    except np.linalg.LinAlgError:
        return alone
    first_x = offsets(nodes.own["x"])
    first_s = offsets(nodes.links.received)
    for k, shape in enumerate(shapes):
        heard = nodes.links.received[shape.members[0]]
        if shape.nstates and heard and shape.messages.shape[1]:
            states = x[first_x[shape.members, None] + np.arange(shape.nstates)]
            alone[k] = _with_echo(shape, states, s[first_s[shape.members, None] + np.arange(heard)])
    return alone


def sharing_an_integrator(nodes: Nodes) -> Bools:
    """Which nodes take part in an integrator that none has by itself."""
    if not (nodes.totals["s"] and nodes.totals["x"]):
        return np.zeros(len(nodes), bool)
    shapes = LocalControllers.of(nodes)
    try:
        # A stiff node's slow poles are no integrators, however far below its fastest they lie.
        slowest = [_own_poles(shape).min(1, initial=np.inf, keepdims=True) for shape in shapes]
        x = _steady_states(nodes, shapes, by_state(nodes, shapes, slowest) / _FADED)[0]
    except np.linalg.LinAlgError:
        return np.zeros(len(nodes), bool)
    lasting = abs(x).max(1) > _FADED * by_state(nodes, shapes, [shape.sizes for shape in shapes])
    return np.bincount(nodes.axis("x").owner, lasting, len(nodes)) > 0


def _own_poles(shape: LocalControllers) -> Floats:
    """The size of each node's poles, apart from those that it holds."""
    held, _, _, motion = shape.exact
    return abs(np.linalg.eigvals(restricted(motion, ~held, shape.rate)))


def _steady_states(
    nodes: Nodes, shapes: list[LocalControllers], fastest: Floats | float = np.inf
) -> list[Floats]:
    """Columns of `x` and `s` that span the slowest modes which no node has by itself."""
    rates = by_state(nodes, shapes, [shape.rate[:, None] for shape in shapes])
    shift = _SHIFT * np.minimum(rates, fastest)
    sizes = by_state(nodes, shapes, [shape.sizes for shape in shapes])
    rest = joined(nodes, [frozen(shape, shape.exact, shape.stack) for shape in shapes])
    factors = SparseLU(shifted_pencil(rest, shift))
    x = sizes[:, None] * np.random.default_rng(0).normal(size=(len(sizes), _PROBES))
    silence = np.zeros((nodes.totals["s"], _PROBES))
    for _ in range(_ITERATIONS):
        x, s = np.split(factors.solve(np.vstack([shift[:, None] * x, silence])), [len(x)])
    return [x, s]


def _with_echo(shape: LocalControllers, x: Floats, s: Floats) -> tuple[Floats, Bools]:
    n = shape.nstates
    heard = slice(n, n + s.shape[1])
    _, lengths, mixtures = np.linalg.svd(x / shape.sizes[..., None], full_matrices=False)
    lengths = np.where(lengths > _FADED * lengths[:, :1], lengths, np.inf)
    basis = mixtures.swapaxes(1, 2) / lengths[:, None]
    sent = shape.messages[..., :n] @ x @ basis
    sent *= abs(sent) > _FADED * abs(shape.messages[..., :n]) @ shape.sizes[..., None]
    echo = s @ basis @ right_inverse(sent)
    law = shape.stack + shape.stack[..., heard] @ echo @ shape.messages
    held, forward, backward, motion = shape.exact
    change = forward @ (law - shape.stack)[:, :n, :n] @ backward
    after = abs(np.linalg.eigvals(restricted(motion + change, ~held, shape.rate)))
    shares = _SLOWER * after.min(1) < _own_poles(shape).min(1)
    # A node that passes messages straight on would hear its own echo again.
    shares &= ~shape.messages[..., heard].any((1, 2))
    return np.where(shares[:, None, None], law, shape.stack), shares
