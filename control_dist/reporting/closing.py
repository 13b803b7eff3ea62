"""The closed loop as an engineer looks at it: with the measurements and the controls."""

from typing import Any

import control as ct

from ..controllers.fit import wired
from ..network.conversion import dense_system
from ..network.labels import spelled_out
from ..network.network import Network, network_from
from ..network.subsystems import state_space
from ..norms.loops import loop_parts


def closed_loop(net: ct.LTI, K: Any) -> ct.StateSpace:
    """Close the loop ``u = K y``, and keep ``y`` and ``u`` among the outputs.

    Parameters
    ----------
    net : Network or StateSpace
        The plant, whose last inputs and outputs are those of the controller.
    K : Controller, StateSpace, TransferFunction or array_like
        The controller. Signals that have the plant's labels are matched by label, and others by
        position.

    Returns
    -------
    Network or StateSpace
        The loop from ``d`` to ``[z, y, u]``, with the plant's labels. Its states are the plant's
        and then the controller's. If `K` is on the plant's nodes it is a `Network`, and no dense
        matrix is formed.

    Raises
    ------
    ValueError
        If the timebases or sizes disagree, or the loop is not well-posed or not proper.
    TypeError
        If the plant or the controller is not a linear system.

    See Also
    --------
    Network.lft : The loop from ``d`` to ``z`` alone, whose norm a design bounds.
    compare_steps : The figures of its step responses.

    Examples
    --------
    >>> tank = ct.ss(-1, 1, 1, 0, inputs="pump", outputs="level")
    >>> loop = cd.closed_loop(cd.tracking_plant(tank), ct.tf([2, 1], [1, 0]))
    >>> loop.input_labels, loop.output_labels
    (['r[0]', 'load[0]'], ['e[0]', 'effort[0]', 'e_level', 'pump'])
    >>> print(f"{loop['pump', 'load[0]'].dcgain():.2f}")
    -1.00
    """
    parts = loop_parts(*wired(net, K), "d", "zyu")
    links = parts.nodes.links
    if isinstance(net, Network) and (links.receiver != links.sender).all():
        return network_from(parts)
    loop = dense_system(parts)
    x, d, z = (spelled_out(parts.labels[kind]) for kind in "xdz")
    return state_space(loop.matrix(), len(x), dt=parts.dt, states=x, inputs=d, outputs=z)
