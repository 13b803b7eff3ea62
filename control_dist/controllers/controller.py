"""The result of a design: a network of local controllers, with its proven bound."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import control as ct
import numpy as np
import scipy.sparse as sp

from ..network.labels import by_kind
from ..network.lazy import adopt
from ..network.network import Network, parts_of
from ..network.nodes import Nodes
from ..network.parts import Parts
from ..network.reading.systems import read_network
from .failures import failed, read_failure
from .fixed import FixedStates
from .parameters import Parameters
from .report import Report

# The proof is a `Certificate`, which this layer only carries.
Proof: TypeAlias = Any

# Default labels for the kinds x, d, u, z and y, of which a controller has no u or y.
_PREFIXES = ("xi", "y", "", "u", "")


@dataclass(frozen=True)
class Guarantee:
    """What is known of a controller's closed loop. `Controller` describes the fields."""

    gamma: float = math.inf
    evidence: str | None = None
    objective: str = "h2"
    certificate: Proof = None

    @classmethod
    def certified(cls, certificate: Proof) -> "Guarantee":
        """The bound that a certificate proves."""
        return cls(certificate.gamma, "certificate", certificate.objective, certificate)


@dataclass(frozen=True)
class TuningRecord:
    """What a search leaves beside the matrices. `groups` has the label of each node's group.

    The nodes that are `diffusive` hear the differences of their neighbours' messages from theirs.
    """

    report: Report | None = None
    parameters: Parameters | None = None
    groups: tuple[str, ...] | None = None
    diffusive: tuple[int, ...] = ()


class Controller(Network):
    """A network of local controllers, from the plant's ``y`` to its ``u``, with ``u = +K y``.

    Each design returns one. Its ``subsystems[i]`` has inputs ``[s, y]`` and outputs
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

    _guarantee = Guarantee()
    _fixed = FixedStates()
    _record = TuningRecord()

    def __init__(
        self,
        subsystems: Iterable[ct.LTI],
        adjacency: Any,
        *,
        widths: Any = 1,
        name: str | None = None,
    ) -> None:
        parts, _ = read_network(subsystems, adjacency, 0, 0, widths, _PREFIXES)
        adopt(self, parts, name)

    @property
    def gamma(self) -> float:
        """An upper bound on the closed-loop norm with its own plant, as firm as `evidence` says."""
        return self._guarantee.gamma

    @property
    def evidence(self) -> str | None:
        """What `gamma` rests on.

        With 'certificate' it is a proven bound. With 'computed' it is the norm itself, rounded up.
        With 'estimated' it is an estimate from random probes plus four standard errors, and no
        proof. With 'searched' it is the highest norm that was found in a plant's ranges, and no
        proof either. It is None for a controller built by hand.
        """
        return self._guarantee.evidence

    @property
    def objective(self) -> str:
        """The norm that `gamma` is for: 'h2' or 'hinf'."""
        return self._guarantee.objective

    @property
    def delay(self) -> Any:
        """The samples that messages take: one number, or a sparse array like `widths`.

        The nodes' states include the waiting messages.
        """
        delay, links = self._fixed.delay, parts_of(self).nodes.links
        if np.ndim(delay):
            return sp.csr_array((delay, (links.receiver, links.sender)), 2 * (links.count,))
        return delay

    @property
    def certificate(self) -> Proof:
        """The proof of `gamma`, or None where `evidence` is not 'certificate'."""
        return self._guarantee.certificate

    @property
    def report(self) -> Report | None:
        """How a tuned controller meets its soft and then its hard goals, as from `assess`.

        Its `stopped` is 'converged', 'time limit' or 'interrupted'. Other controllers have None.
        """
        return self._record.report

    @property
    def parameters(self) -> Parameters:
        """The parameters of each node's block, by the node's index or name.

        Each is a dict, such as ``K.parameters[0]["kp"]``. The whole prints as a table whose
        numbers are exactly those of the controller. It is empty without blocks.
        """
        return self._record.parameters or Parameters([], self.nnodes, parts_of(self).names)

    def without(self, links: Any = (), nodes: Any = ()) -> "Controller":
        """Give the controller that is left when some links are down and some nodes are off.

        A link that is down repeats its last message, which for stability and norms is the same as
        zero. The other links keep their delays.

        Parameters
        ----------
        links : list of pairs, optional
            Each is ``(receiver, sender)``, as in `adjacency`, by the nodes' indices or names.
        nodes : list of int or str, optional
            The nodes whose controllers are off. They have no states and no links, and `u` is zero.

        Returns
        -------
        Controller
            It has the same inputs and outputs, and neither a `gamma` nor a `report`.

        Raises
        ------
        ValueError
            If there is no such link or node.

        Examples
        --------
        >>> K = cd.h2syn(cd.models.triangle())
        >>> K.widths.nnz, K.without(links=[(0, 1)]).widths.nnz, K.without(nodes=[2]).widths.nnz
        (6, 5, 2)
        """
        own = parts_of(self)
        parts, fixed = failed(own, self._fixed, read_failure(own, links, nodes))
        return controller_from(parts.checked(), Guarantee(objective=self.objective), fixed)

    def sample(self, Ts: float, *args: Any, **kwargs: Any) -> ct.StateSpace:
        """Sample the whole controller, as `control.StateSpace.sample` does.

        Parameters
        ----------
        Ts : float
            The sampling time.
        *args, **kwargs
            The method and the other arguments of `control.c2d`.

        Returns
        -------
        StateSpace
            One dense controller. `sample_locally` keeps the nodes and their links.

        Examples
        --------
        >>> cd.Controller([ct.tf(1, [1, 1])], [[0]]).sample(0.5).dt
        0.5
        """
        return ct.StateSpace.sample(self, Ts, *args, **kwargs)

    def __repr__(self) -> str:
        notes = ["H-infinity"] * (self.objective == "hinf")
        notes += [str(self.evidence)] * (self.evidence in ("estimated", "searched"))
        marks = f" ({', '.join(notes)})" if notes else ""
        return f"{super().__repr__()[:-1]}, gamma={self.gamma:.6g}{marks}>"


def fixed_states(K: ct.StateSpace) -> FixedStates:
    """The delays and integrators that a design put into a controller."""
    return K._fixed if isinstance(K, Controller) else FixedStates()


def tuning_record(K: ct.StateSpace) -> TuningRecord:
    """The report, the parameters and the groups of a tuned controller."""
    return K._record if isinstance(K, Controller) else TuningRecord()


def controller_from(
    parts: Parts,
    guarantee: Guarantee,
    fixed: FixedStates | None = None,
    name: str | None = None,
    record: TuningRecord | None = None,
) -> Controller:
    """The controller made of these parts, which are not checked."""
    controller = Controller.__new__(Controller)
    adopt(controller, parts, name)
    controller._guarantee, controller._fixed = guarantee, fixed or FixedStates()
    controller._record = record or TuningRecord()
    return controller


def make_controller(
    plant: ct.StateSpace, nodes: Nodes, guarantee: Guarantee, fixed: FixedStates | None = None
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
    return controller_from(parts, guarantee, fixed)
