"""The result of a design: a network of local controllers, with its proven bound."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import control as ct

from ..network.labels import by_kind
from ..network.lazy import adopt
from ..network.network import Network, parts_of
from ..network.nodes import Nodes
from ..network.parts import Parts
from ..network.reading.systems import read_network

if TYPE_CHECKING:
    from ..dissipativity.certificate import Certificate

# Default labels for the kinds x, d, u, z and y, of which a controller has no u or y.
_PREFIXES = ("xi", "y", "", "u", "")


class Controller(Network):
    """A network of local controllers, from the plant's ``y`` to its ``u``, with ``u = +K y``.

    `h2syn` and `refine` return one. Its ``subsystems[i]`` has inputs ``[s, y]`` and outputs
    ``[o, u]``, where ``s`` and ``o`` are the messages of the links in `widths`. Its signals have
    the order and the labels of the plant's. A centralized controller has one node.

    One that you build yourself has no proof: its `gamma` is infinite.

    Parameters
    ----------
    subsystems : list of StateSpace or TransferFunction
        One local controller a node, with inputs ``[s, y]`` and outputs ``[o, u]``.
    adjacency : array_like, sparse matrix, DataFrame or networkx graph
        ``adjacency[i][j]`` is 1 where node ``i`` receives from node ``j``, and otherwise 0.
    widths : int or matrix, optional
        How many numbers each link carries.
    name : str, optional
        The name of the system.

    Raises
    ------
    ValueError, TypeError
        As for `Network`.

    Examples
    --------
    >>> net = cd.models.triangle()
    >>> K = cd.h2syn(net)
    >>> K.input_labels, K.output_labels
    (['y[0]', 'y[1]', 'y[2]'], ['u[0]', 'u[1]', 'u[2]'])
    >>> bool(cd.h2norm(net.lft(K)) < K.gamma)
    True
    """

    _gamma: float = math.inf
    _certificate: "Certificate | None" = None

    def __init__(
        self,
        subsystems: Iterable[ct.LTI],
        adjacency: Any,
        *,
        widths: Any = 1,
        name: str | None = None,
    ) -> None:
        adopt(self, read_network(subsystems, adjacency, 0, 0, widths, _PREFIXES), name)

    @property
    def gamma(self) -> float:
        """A proven upper bound on the closed-loop H2 norm with the plant it was designed for."""
        return self._gamma

    @property
    def certificate(self) -> "Certificate | None":
        """The proof of `gamma`, or None where `gamma` is the norm itself, computed directly."""
        return self._certificate

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, gamma={self.gamma:.6g}>"


def controller_from(
    parts: Parts, gamma: float, certificate: "Certificate | None", name: str | None = None
) -> Controller:
    """The controller made of these parts, which are not checked."""
    controller = Controller.__new__(Controller)
    adopt(controller, parts, name)
    controller._gamma, controller._certificate = float(gamma), certificate
    return controller


def make_controller(
    plant: ct.StateSpace, nodes: Nodes, gamma: float, certificate: "Certificate | None" = None
) -> Controller:
    """The controller of `plant` whose `nodes` take the plant's `y` as `d`, and give `u` as `z`.

    With one node for each of the plant's, their signals are in the plant's node order. A single
    node for a whole plant has them in its public order.
    """
    nmeas, ncon = nodes.totals["d"], nodes.totals["z"]
    parts = Parts.plain(nodes, plant.dt, prefixes=_PREFIXES)
    if isinstance(plant, Network) and (plant.nmeas, plant.ncon) == (nmeas, ncon):
        source = parts_of(plant)
        labels = source.labels
        if len(nodes) == plant.nnodes:
            order = parts.order | {"d": source.order["y"], "z": source.order["u"]}
            parts = replace(parts, order=order, names=source.names)
    else:
        labels = by_kind(plant, nmeas, ncon)
    parts = replace(parts, labels=parts.labels | {"d": labels["y"], "z": labels["u"]})
    return controller_from(parts, gamma, certificate)
