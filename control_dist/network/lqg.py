"""The generalized plant of a linear-quadratic-Gaussian problem."""

from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Axis, Sparse, entry_rows, inverse
from .labels import Labels, labels_of, spelled_out
from .network import Network, network_from, parts_of
from .nodes import Nodes
from .parts import Parts
from .reading.systems import as_state_space, system_matrix
from .reading.weights import read_weight, weight_factor
from .subsystems import state_space

# The signals of the physical plant to which each weight refers.
_WEIGHTED = {"Q": ("x", "state"), "R": ("du", "input"), "W": ("x", "state"), "V": ("zy", "output")}


def lqg_plant(G: ct.LTI, *, Q: Any = 1, R: Any = 1, W: Any = 1, V: Any = 1) -> ct.StateSpace:
    """Add a quadratic cost and noise to a physical model.

    The result has inputs ``[w, v, u]`` and outputs ``[z, y]``::

        x⁺ = A x + B u + W^½ w
        z  = [Q^½ x; R^½ u]
        y  = C x + D u + V^½ v

    where ``x⁺`` is the next state or the state's derivative. The squared H2 norm of a closed loop
    is then the mean of ``xᵀ Q x + uᵀ R u`` under white noise.

    Parameters
    ----------
    G : StateSpace, Network or TransferFunction
        The model from ``u`` to ``y``, in either timebase. All its inputs become controls, and all
        its outputs measurements. A transfer function is realized first, and `Q` and `W` then
        refer to the states of the result.
    Q, R : float, array_like or sparse matrix, optional
        The weights on the states and on the inputs. Each is one number for all, a diagonal, or a
        symmetric positive semidefinite matrix. To weight the outputs, use ``Q = G.C.T @ G.C``.
    W, V : float, array_like or sparse matrix, optional
        The covariances of the noise on the states and on the outputs, in the same forms. In
        continuous time they are intensities, as in `control.lqe`. For noise that enters with the
        inputs, use ``W = G.B @ G.B.T``.

    Returns
    -------
    StateSpace or Network
        The generalized plant, with ``nmeas = G.noutputs`` and ``ncon = G.ninputs``. A `Network`
        gives a `Network` with the same nodes and links, and no dense matrix is formed.

    Raises
    ------
    ValueError
        If a weight has the wrong size or labels, is not finite, symmetric and positive
        semidefinite, or joins signals of two nodes of a `Network`.
    TypeError
        If `G` is not a linear system, or a weight does not hold real numbers.

    See Also
    --------
    partition : Split the result into nodes.

    Notes
    -----
    States, controls and measurements keep their labels. The noise on the state ``level`` is called
    ``w_level`` and its weighted value ``z_level``; the noise on the output ``gauge`` is
    ``v_gauge``. A Series, a dict or a DataFrame is matched to the signals by label, and what a
    dict leaves out is zero.

    The root of a matrix that is not diagonal is its Cholesky factor with pivoting, so one signal
    of ``w``, ``v`` or ``z`` then stands for a mixture of those that the matrix connects.

    Examples
    --------
    >>> G = ct.ss(-1, 1, 1, 0, states="level", inputs="pump", outputs="gauge")
    >>> P = cd.lqg_plant(G, Q=4, V=0.01)
    >>> P.input_labels, P.output_labels
    (['w_level', 'v_gauge', 'pump'], ['z_level', 'z_pump', 'gauge'])
    >>> P.D
    array([[0. , 0. , 0. ],
           [0. , 0. , 1. ],
           [0. , 0.1, 0. ]])
    """
    if isinstance(G, tuple):
        raise TypeError(
            "G must be a system, not a tuple; use control.ss(A, B, C, D), or for sparse matrices "
            "partition((A, B, C, D), C.shape[0], B.shape[1], dt=dt)"
        )
    G = as_state_space(G, "G")
    parts = parts_of(G) if isinstance(G, Network) else None
    words = dict(zip(("x", "du", "zy"), labels_of(G), strict=True))
    roots = {}
    for (what, (kinds, noun)), value in zip(_WEIGHTED.items(), (Q, R, W, V), strict=True):
        weight = read_weight(value, what, words[kinds], noun)
        if parts:
            _require_local(weight, what, parts)
        roots[what] = weight_factor(weight, what, words[kinds], noun)
    x, u, y = words.values()
    labels: dict[str, Labels] = {
        "x": x,
        "d": _new_labels([f"w_{word}" for word in x] + [f"v_{word}" for word in y], u),
        "u": u,
        "z": _new_labels([f"z_{word}" for word in x + u], y),
        "y": y,
    }
    if parts:
        return network_from(_generalized_network(parts, roots, labels))
    return state_space(
        _generalized(sp.csr_array(system_matrix(G, "G")), len(x), roots).toarray(),
        len(x),
        dt=G.dt,
        states=spelled_out(x),
        inputs=spelled_out(labels["d"] + u),
        outputs=spelled_out(labels["z"] + y),
    )


def _new_labels(new: list[str], kept: tuple[str, ...]) -> Labels:
    """The `new` labels, changed where they would displace one of the user's."""
    return tuple(spelled_out((*kept, *new))[len(kept) :])


def _require_local(weight: Sparse, what: str, parts: Parts) -> None:
    kinds, noun = _WEIGHTED[what]
    owner = parts.nodes.axis(kinds).owner[parts.positions(kinds)]
    rows, columns = entry_rows(weight), weight.indices
    if (between := owner[rows] != owner[columns]).any():
        at = between.argmax()
        first, second = (
            f"{parts.words(kinds)[k]!r} of {parts.describe(owner[k])}"
            for k in (rows[at], columns[at])
        )
        raise ValueError(
            f"{what} joins the {noun} {first} to {second}, but each node of a Network needs its "
            "own weights; set that entry to zero, or call lqg_plant on control.ss(G) and "
            "partition the result"
        )


def _generalized(matrix: Sparse, inner: int, roots: dict[str, Sparse]) -> Sparse:
    """`matrix` with the columns of `d` and the rows of `z` put in after the first `inner`.

    Those first rows and columns are the states', followed by the links' if there are any.
    """
    Q, R, W, V = (roots[what].copy() for what in "QRWV")
    for root in (Q, W):
        root.resize((root.shape[0], inner))
    first, last = matrix[:inner], matrix[inner:]
    return sp.block_array(
        [
            [first[:, :inner], W.T, None, first[:, inner:]],
            [Q, None, None, None],
            [None, None, None, R],
            [last[:, :inner], None, V.T, last[:, inner:]],
        ],
        format="csr",
    )


def _generalized_network(
    parts: Parts, roots: dict[str, Sparse], labels: dict[str, Labels]
) -> Parts:
    nodes = parts.nodes.pooled()
    order = {
        kinds: parts.nodes.axis(kinds).place[parts.positions(kinds)] for kinds in ("x", "du", "zy")
    }
    by_node = {what: inverse(order[kinds]) for what, (kinds, _) in _WEIGHTED.items()}
    roots = {what: roots[what][at][:, at] for what, at in by_node.items()}
    n, inner = nodes.totals["x"], nodes.totals["x"] + nodes.totals["s"]
    matrix = _generalized(nodes.matrix, inner, roots)

    # A node's `d` is its w and then its v, and its `z` is its weighted x and then its weighted u.
    x, u, y = (nodes.own[kind] for kind in "xdz")
    d, z = Axis(x, y), Axis(x, u)
    rows, columns = (np.arange(size) for size in matrix.shape)
    rows[inner : inner + z.length] = inner + z.by_owner
    columns[inner : inner + d.length] = inner + d.by_owner
    own = {"x": x, "d": d.sizes, "u": u, "z": z.sizes, "y": y}
    return replace(
        parts,
        nodes=Nodes(matrix[rows][:, columns], own, nodes.links, nodes.discrete),
        labels=labels,
        order={
            "x": order["x"],
            "d": d.place[np.append(order["x"], n + order["zy"])],
            "u": order["du"],
            "z": z.place[np.append(order["x"], n + order["du"])],
            "y": order["zy"],
        },
    )
