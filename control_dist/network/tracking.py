"""The generalized plant for following set-points."""

from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Ints, selector
from .generalized import PhysicalModel
from .parts import Parts


def tracking_plant(
    G: ct.LTI, *, disturbances: Any = None, measured: Any = None, set_points: bool = False
) -> ct.StateSpace:
    """Add a set-point to each output of a physical model.

    The result has inputs ``[r, disturbances, u]`` and outputs ``[e, effort, measurements]``::

        e      = r − G [disturbances; u]
        effort = u

    The controller measures ``e``, so a gain has its usual sign under ``u = K y``.

    Parameters
    ----------
    G : StateSpace, Network or TransferFunction
        The model, in either timebase. Each of its outputs is to follow a set-point.
    disturbances : str, int or list, optional
        The inputs of `G` that are not controls: indices, labels, or base names such as ``"feed"``
        for ``feed[0]``, ``feed[1]``. They keep their names and units. With none, a disturbance
        ``load[i]`` adds to each control.
    measured : str, int or list, optional
        Those of the `disturbances` that are also sensors, for feedforward. They are the last
        measurements, under their own names.
    set_points : bool, optional
        Whether the controller also measures each ``r[i]``, after the errors, as the weights `b`
        and `c` of `blocks.PID` need. `partition` gives it to the node of its error.

    Returns
    -------
    StateSpace or Network
        The generalized plant. It measures each error, each set-point if asked, and each of
        `measured`. A `Network` gives a `Network` with the same nodes and links, and no dense matrix
        is formed.

    Raises
    ------
    ValueError
        If `disturbances` names no input, one twice or all, or `measured` is not among them.
    TypeError
        If `G` is not a linear system.

    See Also
    --------
    dead_time : Add dead times to the model first.
    partition : Split the result into nodes. By default it pairs error ``i`` with control ``i``.

    Notes
    -----
    The set-points are ``r[i]``, and the performance outputs ``e[i]`` and ``effort[i]``. States and
    controls keep their labels. The measured error of the output ``level`` is ``e_level``, and that
    of an output with the default label stays ``y[i]``.

    Examples
    --------
    >>> tank = ct.ss(-1, [[1, -1]], 1, 0, inputs=["pump", "demand"], outputs="level")
    >>> P = cd.tracking_plant(tank, disturbances="demand", measured="demand")
    >>> P.input_labels, P.output_labels
    (['r[0]', 'demand', 'pump'], ['e[0]', 'effort[0]', 'e_level', 'demand'])
    """
    model = PhysicalModel(G, disturbances, measured)
    d, u, y, inner = model.d, model.u, model.y, model.inner
    sensed = model.picking(inner, model.sensed)
    copies = np.arange(len(y) if set_points else 0)
    blank = sp.csr_array((len(copies), sensed.shape[1]))
    matrix = sp.vstack(
        [model.dynamics, -model.readings, model.controls(), -model.readings, blank, sensed],
        format="csr",
    )
    rows = inner + np.append(np.arange(len(y)), len(y) + len(u) + np.arange(len(y) + len(copies)))
    columns = np.append(np.tile(np.arange(len(y)), 2), copies)
    from_r = sp.csr_array((np.ones(len(rows)), (rows, columns)), (matrix.shape[0], len(y)))
    from_u = matrix[:, inner + len(d) :]
    # The set-points come first, and reach no input of the model.
    inputs = np.arange(len(d) + len(u))
    if len(d):
        feed = selector(len(y) + inputs, len(y) + len(inputs))
        from_d = matrix[:, inner : inner + len(d)]
    else:
        # A load acts as its control does, but it is no effort.
        is_effort = np.isin(np.arange(matrix.shape[0]), inner + len(y) + np.arange(len(u)))
        from_d = sp.diags_array(1.0 * ~is_effort) @ from_u
        width = len(y) + 2 * len(u)
        feed = selector(len(y) + inputs, width) + selector(len(y) + len(u) + inputs, width)
        d = u.called(_numbered("load", len(u)), u.words)

    gauges = [word if word == f"y[{k}]" else f"e_{word}" for k, word in enumerate(y.words)]
    r = y.called(_numbered("r", len(y)), (d + u).words)
    feedforward = r[copies] + model.d[model.sensed]
    sensors = y.called(gauges, feedforward.words) + feedforward
    return model.generalized(
        sp.hstack([matrix[:, :inner], from_r, from_d, from_u], format="csr"),
        feed,
        d=r + d,
        z=(y + u).called(_numbered("e", len(y)) + _numbered("effort", len(u)), sensors.words),
        y=sensors,
    )


def measured_set_points(parts: Parts) -> tuple[Ints, Ints]:
    """The places in `y` of the errors whose set-points are measured too, and of those."""
    inputs = set(parts.words("d"))
    found = [k for k, word in enumerate(parts.words("y")) if is_set_point(word) and word in inputs]
    return np.arange(len(found)), np.array(found, np.int64)


def is_set_point(label: str) -> bool:
    """Whether a label is of the kind that `tracking_plant` gives to set-points."""
    return label.startswith("r[")


def _numbered(base: str, count: int) -> list[str]:
    return [f"{base}[{k}]" for k in range(count)]
