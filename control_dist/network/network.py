"""The `Network` class: subsystems joined over a graph."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import control as ct
from numpy.typing import ArrayLike

from ..linalg.ragged import Sparse, inverse, offsets
from .distortion import distortion
from .interconnect.closing import closed_loop, dense_lft
from .interconnect.feedback import IllPosedError
from .interconnect.matching import reordered_parts, reordered_system, signal_order
from .lazy import LazyStateSpace, adopt, parts_of
from .origin.exponential import DenseExponentialError
from .origin.rebuilding import rebuilt
from .origin.record import origin_of, origin_of_all, remembering
from .parts import KEYWORDS, Parts
from .reading.systems import read_network
from .sampling import read_period, sampled
from .subsystems import subsystems_of

__all__ = ["Network", "Parts", "network_from", "parts_of"]


class Network(LazyStateSpace):
    """Linear subsystems that exchange signals over a graph.

    Node ``i`` is the system ::

        [x⁺; o; z; y] = [A_i B_i; C_i D_i] [x; s; d; u]

    where ``x⁺`` is the next state or the state's derivative. It receives ``s`` from its neighbours
    and sends them ``o``, both stacked by ascending neighbour. ``d`` are its disturbances, ``u``
    its controls, ``z`` its performance outputs and ``y`` its measurements. Any may be empty.

    A network is a `control.StateSpace` with inputs ``[all d, all u]`` and outputs
    ``[all z, all y]``. Its dense matrices are built when first read, and are read-only.

    Parameters
    ----------
    subsystems : list of StateSpace or TransferFunction
        One system a node, with inputs ``[s, d, u]`` and outputs ``[o, z, y]``.
    adjacency : array_like, sparse matrix, DataFrame or networkx graph
        ``adjacency[i][j]`` is 1 where node ``i`` receives from node ``j``, and otherwise 0. A
        graph's nodes are taken in its own order, and an arrow points at the receiver.
    nmeas, ncon : int or list of int, optional
        The length of ``y`` and of ``u`` at each node: one number for all, or one a node.
    widths : int or matrix, optional
        ``widths[i][j]`` is how many numbers node ``i`` receives from node ``j``, or one number
        for all links. A link of width 0 is no link.
    name : str, optional
        The name of the system.

    Raises
    ------
    ValueError
        If sizes, labels or timebases disagree, a number is not finite, the adjacency has a weight
        or a self-link, or an algebraic loop has no unique solution.
    TypeError
        If a subsystem is not a linear system, or the adjacency is not a matrix or a graph.

    See Also
    --------
    couple : Join nodes that have one coupling port each.
    partition : Split a plant into nodes.

    Notes
    -----
    A Series, a dict, a DataFrame or a graph is matched to the nodes by label, in every argument.
    The nodes are named by the adjacency, or else by their systems.

    Signals keep the labels that you gave them. A label that several nodes use gets the node's name
    before it, as in ``pump_flow`` or ``node3_flow``. The others are numbered through the network:
    ``x[0]``, ``d[0]``, ``u[0]``, ``z[0]``, ``y[0]`` and so on.

    Examples
    --------
    Two nodes, each with ``x⁺ = 0.5 x + 0.2 s + d + u`` and ``o = z = y = x``:

    >>> node = ct.ss(0.5, [[0.2, 1, 1]], [[1], [1], [1]], 0, dt=1)
    >>> net = cd.Network([node, node], [[0, 1], [1, 0]], nmeas=1, ncon=1)
    >>> net.A
    array([[0.5, 0.2],
           [0.2, 0.5]])
    >>> net.input_labels
    ['d[0]', 'd[1]', 'u[0]', 'u[1]']
    """

    def __init__(
        self,
        subsystems: Iterable[ct.LTI],
        adjacency: Any,
        nmeas: ArrayLike = 0,
        ncon: ArrayLike = 0,
        *,
        widths: Any = 1,
        name: str | None = None,
    ) -> None:
        parts, origin = read_network(subsystems, adjacency, nmeas, ncon, widths)
        adopt(self, parts, name)
        remembering(self, origin)

    @property
    def nnodes(self) -> int:
        """The number of nodes."""
        return len(parts_of(self).nodes)

    @property
    def nmeas(self) -> int:
        """The number of measurements of all nodes together: the last outputs."""
        return parts_of(self).nodes.totals["y"]

    @property
    def ncon(self) -> int:
        """The number of controls of all nodes together: the last inputs."""
        return parts_of(self).nodes.totals["u"]

    @property
    def subsystems(self) -> Sequence[ct.StateSpace]:
        """Each node's system, from ``[s, d, u]`` to ``[o, z, y]``.

        Every item is a new copy, so changing it does not change the network. The signals of its
        links are labelled by neighbour, as in ``from2[0]`` and ``to2[0]``.
        """
        return subsystems_of(parts_of(self))

    @property
    def assignment(self) -> dict[str, list[list[str]]]:
        """The labels of each node's states and signals, as the five lists that `partition` takes.

        The lists are new, so you can change them and call ``partition(P, nmeas, ncon, **lists)``.
        """
        parts, lists = parts_of(self), {}
        for kind, keyword in KEYWORDS.items():
            words = parts.words(kind)
            words = [words[k] for k in inverse(parts.order[kind])]
            lists[keyword] = [words[a:b] for a, b in pairwise(offsets(parts.nodes.own[kind]))]
        return lists

    @property
    def widths(self) -> Sparse:
        """A new sparse array whose entry ``(i, j)`` is how many numbers ``i`` gets from ``j``."""
        return parts_of(self).nodes.links.matrix()

    @property
    def adjacency(self) -> Sparse:
        """A new sparse array whose entry ``(i, j)`` is 1 where ``i`` receives from ``j``."""
        return self.widths.sign()

    def lft(self, other: Any, nu: int = -1, ny: int = -1) -> ct.StateSpace:
        """Close the loop ``u = K y`` with a controller.

        Parameters
        ----------
        other : Network, StateSpace, TransferFunction or array_like
            The controller ``K``. Signals that have the labels of ``y`` and ``u`` are matched by
            label, local controllers node to node, and any others by position.
        nu, ny : int, optional
            How many of the last inputs and outputs to close, as in `control.StateSpace.lft`. By
            default, as many as the controller has.

        Returns
        -------
        Network or StateSpace
            The closed loop from ``d`` to ``z``, with its labels. Its states are the plant's and
            then the controller's. If ``K`` is a network whose node ``i`` maps the ``y`` of node
            ``i`` to its ``u``, the result is a `Network`, and no dense matrix is formed.

        Raises
        ------
        ValueError
            If the timebases or sizes disagree, or the loop is not well-posed.

        Examples
        --------
        >>> net = cd.models.triangle()
        >>> gain = ct.ss([], [], [], [[-1.0]])
        >>> closed = net.lft(cd.Network([gain] * 3, np.zeros((3, 3))))
        >>> closed.nnodes, closed.input_labels
        (3, ['d[0]', 'd[1]', 'd[2]'])
        """
        # An outer loop may still be designed around the result, through the same dead times.
        return remembering(self._closed_by(other, nu, ny), origin_of_all([self]))

    def _closed_by(self, other: Any, nu: int, ny: int) -> ct.StateSpace:
        whole = nu in (-1, self.ncon) and ny in (-1, self.nmeas)
        fits = isinstance(other, ct.LTI) and other.shape == (self.ncon, self.nmeas)
        order = signal_order(self, other) if whole and fits else None
        if order and isinstance(other, Network):
            other = network_from(reordered_parts(parts_of(other), *order, self))
        elif order:
            other = reordered_system(other, *order)
        if isinstance(other, Network) and whole:
            try:
                closed = closed_loop(parts_of(self), parts_of(other))
            except IllPosedError as error:
                # One node's loop can be singular although the whole network's is not.
                try:
                    return dense_lft(self, other, nu, ny)
                except ValueError:
                    raise error from None
            if closed is not None:
                return network_from(closed.checked())
        return dense_lft(self, other, nu, ny)

    def sample_locally(self, Ts: float, method: str = "zoh") -> "Network":
        """Sample each node by itself, which keeps the graph.

        Each node holds its neighbours' signals over a sample, as it does ``d`` and ``u``, and
        keeps its ``C`` and ``D``. The error vanishes with `Ts`. In contrast `control.c2d` is
        exact, but links each node to more than its neighbours.

        With 'zoh' the result remembers the continuous network, and designs, reports and margins
        are checked on that, sampled exactly. Its matrices, `lft` and simulations are those of the
        sampled nodes. With 'euler' it is a discrete plant in its own right.

        Parameters
        ----------
        Ts : float
            The sampling time.
        method : {'zoh', 'euler'}, optional
            With 'zoh', ``x⁺ = exp(A Ts) x + ∫ exp(A t) dt B [s; d; u]``. With 'euler',
            ``x⁺ = x + Ts (A x + B [s; d; u])``.

        Returns
        -------
        Network
            The discrete-time network, with the same links and labels. A sampled `Controller` is a
            plain network too, since its bound no longer holds.

        Raises
        ------
        ValueError
            If the network is in discrete time, `Ts` is not positive, or `method` is unknown.

        Warns
        -----
        UserWarning
            If the decay rate of a slow mode changes by more than 15%, as where stiff links join
            lightly damped nodes. Above 300 states only the most exposed parts are examined.

        Examples
        --------
        >>> lag = ct.ss(-1, [[1, 1]], [[1], [1]], 0)
        >>> cd.Network([lag, lag], [[0, 1], [1, 0]]).sample_locally(0.1).A.round(4)
        array([[0.9048, 0.0952],
               [0.0952, 0.9048]])
        """
        net, change = locally_sampled(self, Ts, method)
        if change:
            checks = ". Designs are checked on the exact plant, but lft and simulations are not"
            warnings.warn(change + checks * (method == "zoh"), stacklevel=2)
        return net

    def sample(
        self,
        Ts: float,
        method: str = "zoh",
        alpha: float | None = None,
        prewarp_frequency: float | None = None,
        name: str | None = None,
        copy_names: bool = True,
        **kwargs: Any,
    ) -> ct.StateSpace:
        """Sample the whole network exactly. This is what `control.c2d` calls.

        Within a sample a node moves more than its neighbours, but ever less with distance. The
        result links the nodes whose effect is above rounding, and no dense matrix is formed.
        Tuning takes its default `links` from the continuous network.

        Parameters
        ----------
        Ts : float
            The sampling time.
        method : str, optional
            The default is a zero-order hold.
        alpha, prewarp_frequency, name, copy_names, **kwargs : optional
            As for `control.StateSpace.sample`.

        Returns
        -------
        Network or StateSpace
            A network with the same nodes and labels. It is a dense `StateSpace` for any other
            method or labels, and where over 1,000 states are nearly all coupled within a sample.

        Raises
        ------
        ValueError
            If the network is in discrete time, `Ts` is not positive, or a dense result is huge.

        Examples
        --------
        >>> exact = ct.c2d(cd.models.cycle(1000, dt=0), 0.1)
        >>> exact.nnodes, bool(exact.adjacency.sum(1).max() <= 12)
        (1000, True)
        """
        dense = partial(super().sample, Ts, method, alpha, prewarp_frequency, name, copy_names)
        if method != "zoh" or prewarp_frequency is not None or not copy_names or kwargs:
            return dense(**kwargs)
        parts = parts_of(self)
        period = read_period(parts, Ts)
        origin = origin_of(self).sampled(parts, period, exact=True, distorted=False)
        try:
            exact = rebuilt(replace(parts, dt=period), origin, origin.dead_times.orders)
        except DenseExponentialError:
            return dense()
        name = name or self._name_or_default(self.name, "sampled")
        return remembering(network_from(exact, name), origin)


def locally_sampled(net: Network, Ts: float, method: str) -> tuple[Network, str]:
    """`Network.sample_locally` without its warning, and the distortion that this would tell of."""
    parts = sampled(parts_of(net), Ts, method)
    change = distortion(parts_of(net), parts)
    if method == "euler":
        return network_from(parts), change
    origin = origin_of(net).sampled(parts_of(net), float(Ts), exact=False, distorted=bool(change))
    return remembering(network_from(parts), origin), change


def network_from(parts: Parts, name: str | None = None) -> Network:
    """The network made of these parts, which are not checked."""
    net = Network.__new__(Network)
    adopt(net, parts, name)
    return net
