"""The generalized plant of a linear-quadratic-Gaussian problem."""

from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Sparse, entry_rows, selector
from .generalized import PhysicalModel, Ports
from .reading.labelled import labels_in
from .reading.weights import read_weight, weight_factor


def lqg_plant(
    G: ct.LTI,
    *,
    Q: Any = 1,
    R: Any = 1,
    W: Any = None,
    V: Any = 1,
    disturbances: Any = None,
    measured: Any = None,
) -> ct.StateSpace:
    """Add a quadratic cost and noise to a physical model.

    The result has inputs ``[d, w, v, u]`` and outputs ``[z, y]``::

        x⁺ = A x + B [d; u] + W^½ w
        z  = [Q^½ x; R^½ u]
        y  = C x + D [d; u] + V^½ v

    where ``x⁺`` is the next state or the state's derivative. The squared H2 norm of a closed loop
    is then the mean of ``xᵀ Q x + uᵀ R u`` under white noise.

    Parameters
    ----------
    G : StateSpace, Network or TransferFunction
        The model from ``u`` to ``y``, in either timebase. Its inputs become controls, but for
        the `disturbances`, and its outputs measurements. A transfer function is realized first,
        and `Q` and `W` then refer to the states of the result.
    Q, R : float, array_like or sparse matrix, optional
        The weights on the states and the controls. Each is one number for all, a diagonal, or a
        symmetric positive semidefinite matrix. To weight the outputs, use ``Q = G.C.T @ G.C``.
    W, V : float, array_like or sparse matrix, optional
        The covariances of the noise on the states and on the outputs, in the same forms. In
        continuous time they are intensities, as in `control.lqe`. For noise that enters with the
        inputs, use ``W = G.B @ G.B.T``. `W` is 1 by default, but with `disturbances` there is no
        ``w`` unless it is given. `V` also covers the `measured` disturbances, after the outputs;
        if it has only the outputs' size, they are measured exactly.
    disturbances : str, int or list, optional
        The inputs ``d`` of `G` that are not controls: indices, labels, or base names such as
        ``"load"`` for ``load[0]``, ``load[1]``. They keep their names and units, so an H2 design
        takes each for white noise of variance 1.
    measured : str, int or list, optional
        Those of the `disturbances` that are also sensors, for feedforward. They are the last
        measurements, under their own names.

    Returns
    -------
    StateSpace or Network
        The generalized plant, with a measurement for each output of `G` and each of `measured`.
        A `Network` gives a `Network` with the same nodes and links, and no dense matrix is formed.

    Raises
    ------
    ValueError
        If a weight has the wrong size or labels, is not finite, symmetric and positive
        semidefinite, or joins signals of two nodes of a `Network`. If `disturbances` names no
        input, one twice or all, or `measured` is not among them.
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
    model = PhysicalModel(G, disturbances, measured)
    x, d, u, inner = model.x, model.d, model.u, model.inner
    y = model.y + d[model.sensed].called(d[model.sensed].words, model.y.words)
    noisy = x[np.arange(0)] if W is None and len(d) else x
    Q, R = (
        _root(Q, "Q", x, "state", model),
        _root(R, "R", u, "control" if len(d) else "input", model),
    )
    W = _root(1 if W is None else W, "W", noisy, "state", model)
    V = _root(V, "V", model.y if _only_for(model.y, V) else y, "output", model)

    matrix = sp.vstack(
        [
            model.dynamics,
            Q @ model.picking(0, np.arange(len(x))),
            R @ model.controls(),
            model.readings,
            model.picking(inner, model.sensed),
        ],
        format="csr",
    )
    W.resize((len(noisy), matrix.shape[0] - len(y)))
    V.resize((len(y), len(y)))
    from_noise, first_u = sp.block_diag([W.T, V.T], format="csr"), inner + len(d)
    noises = [f"w_{word}" for word in noisy.words] + [f"v_{word}" for word in y.words]
    physical = np.append(np.arange(len(d)), len(d) + len(noises) + np.arange(len(u)))
    return model.generalized(
        sp.hstack([matrix[:, :first_u], from_noise, matrix[:, first_u:]], format="csr"),
        selector(physical, len(physical) + len(noises)),
        d=d + (noisy + y).called(noises, (d + u).words),
        z=(x + u).called((f"z_{word}" for word in (x + u).words), y.words),
        y=y,
    )


def _only_for(outputs: Ports, V: Any) -> bool:
    """Whether `V` is a diagonal or a matrix for just these outputs."""
    if (labels := labels_in(V)) is not None:
        return not isinstance(V, dict) and len(labels) == len(outputs)
    if isinstance(V, list | tuple):
        return len(V) == len(outputs)
    return getattr(V, "shape", ())[:1] == (len(outputs),)


def _root(value: Any, what: str, ports: Ports, noun: str, model: PhysicalModel) -> Sparse:
    """A factor of a weight on `ports`, which in a network must not join two nodes."""
    weight = read_weight(value, what, ports.words, noun, model.names)
    rows, columns = entry_rows(weight), weight.indices
    if model.parts and (between := ports.owner[rows] != ports.owner[columns]).any():
        at = between.argmax()
        first, second = (
            f"{ports.words[k]!r} of {model.parts.describe(ports.owner[k])}"
            for k in (rows[at], columns[at])
        )
        raise ValueError(
            f"{what} joins the {noun} {first} to {second}, but each node of a Network needs its "
            "own weights; set that entry to zero, or call lqg_plant on control.ss(G) and "
            "partition the result"
        )
    return weight_factor(weight, what, ports.words, noun)
