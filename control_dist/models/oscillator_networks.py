"""Ready-made networks: coupled oscillators, power areas and transmission grids."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..linalg.ragged import Floats, Sparse
from ..network.network import Network
from ..network.parts import Names, describe_node
from ..network.reading.graphs import per_node, read_count, read_graph, weighted_by
from ..network.reading.labelled import first_names, labels_in
from .equations import Equations
from .matpower import read_case

__all__ = ["cycle", "oscillators", "power_areas", "power_grid", "triangle"]


def _not_negative(values: ArrayLike, count: int, what: str, names: Names) -> Floats:
    array = per_node(values, count, what, names)
    if (wrong := ~(np.isfinite(array) & (array >= 0))).any():
        node = int(wrong.argmax())
        raise ValueError(
            f"{what} is {array[node]:g} for {describe_node(node, names)}; it must be finite and "
            "not negative"
        )
    return array


def _undirected(count: int, first: ArrayLike, second: ArrayLike, weights: ArrayLike) -> Sparse:
    """The symmetric matrix of some edges. Parallel edges add."""
    one_way = sp.csr_array((np.asarray(weights, float), (first, second)), (count, count))
    return one_way + one_way.T


def oscillators(
    m: ArrayLike,
    b: ArrayLike,
    k: Any,
    *,
    dt: float = 0.1,
    method: str = "euler",
    control_weight: ArrayLike = 0.0,
    noise: ArrayLike = 0.0,
) -> Network:
    """Build a network of masses joined by springs, or of generators and loads joined by lines.

    Node ``i`` obeys ::

        m_i θ̈_i + b_i θ̇_i = u_i + d_i − Σ_j k[i][j] (θ_i − θ_j)

    with state ``(θ, θ̇)``, ``z = (θ, θ̇)`` and ``y = θ``. A node with ``m = 0`` is a load: its
    state and its ``z`` are ``θ`` alone.

    Parameters
    ----------
    m, b : float or list of float
        Inertia and damping: one number for all, or one a node. Here and below, a Series or a dict
        is matched to the nodes of `k` by label.
    k : array_like, sparse matrix, DataFrame or networkx graph
        The stiffness between each pair of nodes, as a matrix or a graph is to `couple`.
    dt : float, optional
        The sampling time, or 0 for continuous time.
    method : {'euler', 'zoh'}, optional
        How each node is sampled; see `Network.sample_locally`. Euler's rule, as in the paper,
        defines a discrete plant in its own right.
    control_weight : float or list of float, optional
        Where it is not zero, ``control_weight * u`` is a further entry of ``z``.
    noise : float or list of float, optional
        Where it is not zero, the node has a second disturbance ``n``, and ``y = θ + noise * n``.

    Returns
    -------
    Network
        One node an oscillator. Each sends its ``θ`` to its neighbours.

    Raises
    ------
    ValueError
        If a parameter is negative or has the wrong size or labels, or a load has no damping.

    Examples
    --------
    >>> net = cd.models.oscillators(m=[1, 0], b=2, k=[[0, 1], [1, 0]])
    >>> [node.nstates for node in net.subsystems]
    [2, 1]
    """
    stiffness, names = read_graph(weighted_by(k, "weight", "copy {name} to it"), "k")
    count = read_count(stiffness.shape[0], "the number of nodes", least=1)
    given = {"m": m, "b": b, "control_weight": control_weight, "noise": noise}
    if labels_in(k) is None:
        names = first_names(given.values(), count)
    m, b, weight, noise = (_not_negative(v, count, what, names) for what, v in given.items())
    mass, load = m > 0, m == 0
    if (undamped := load & (b == 0)).any():
        node = int(undamped.argmax())
        raise ValueError(f"{describe_node(node, names)} has m = 0, so it needs damping b > 0")

    nodes = Equations(count, x=1 + mass, d=1 + (noise > 0), u=1, z=1 + mass + (weight > 0), y=1)
    gain = 1 / np.where(mass, m, b)
    nodes.add("x0", mass, x1=1)
    nodes.add("x1", mass, x1=-b * gain, v=gain, d0=gain, u=gain)
    nodes.add("x0", load, v=gain, d0=gain, u=gain)
    for output in ("w", "z0", "y"):
        nodes.add(output, x0=1)
    nodes.add("z1", mass, x1=1)
    nodes.add("z2", mass & (weight > 0), u=weight)
    nodes.add("z1", load & (weight > 0), u=weight)
    nodes.add("y", noise > 0, d1=noise)
    return nodes.network(stiffness, dt, method, names)


def triangle(*, dt: float = 0.1, control_weight: float = 0.0, noise: float = 0.0) -> Network:
    """Build three oscillators, each joined to the other two.

    These are `oscillators` with ``m = (3, 1, 2)``, ``b = (2, 1, 4)`` and ``k = 1``.

    Parameters
    ----------
    dt : float, optional
        The length of the Euler steps, or 0 for continuous time.
    control_weight : float, optional
        If it is not zero, ``control_weight * u`` is a third entry of each ``z``.
    noise : float, optional
        The size of the noise on each measurement.

    Returns
    -------
    Network
        Three nodes of two states.

    Raises
    ------
    ValueError
        If a parameter is negative.

    Examples
    --------
    >>> net = cd.models.triangle()
    >>> net.nnodes, net.nstates, net.nmeas, net.ncon
    (3, 6, 3, 3)
    """
    return oscillators(
        [3, 1, 2], [2, 1, 4], 1 - np.eye(3), dt=dt, control_weight=control_weight, noise=noise
    )


def cycle(
    L: int,
    seed: int | np.random.Generator | None = 0,
    *,
    dt: float = 0.1,
    control_weight: float = 0.0,
    noise: float = 0.0,
) -> Network:
    """Build a ring of random oscillators.

    These are `oscillators` with ``m ~ U(1, 2)``, ``b ~ U(2, 3)`` and ``k ~ U(1, 2)``, drawn in
    that order, `L` of each. Spring ``i`` joins node ``i`` to node ``i + 1``.

    Parameters
    ----------
    L : int
        The number of nodes. Two nodes are joined by both springs, and one node by none.
    seed : int or Generator, optional
        The seed of `numpy.random.default_rng`.
    dt : float, optional
        The length of the Euler steps, or 0 for continuous time.
    control_weight : float, optional
        If it is not zero, ``control_weight * u`` is a third entry of each ``z``.
    noise : float, optional
        The size of the noise on each measurement.

    Returns
    -------
    Network
        `L` nodes of two states.

    Raises
    ------
    ValueError
        If `L` is not a positive whole number, or a parameter is negative.

    Examples
    --------
    >>> cd.models.cycle(1000).nstates
    2000
    """
    L = read_count(L, "L", least=1)
    random = np.random.default_rng(seed)
    m, b, k = (random.uniform(low, low + 1, L) for low in (1, 2, 1))
    springs = _undirected(L, np.arange(L), (np.arange(L) + 1) % L, k)
    return oscillators(m, b, springs, dt=dt, control_weight=control_weight, noise=noise)


def power_areas(n: int = 4, *, dt: float = 0.1) -> Network:
    """Build the load-frequency control problem of up to five power areas.

    The state of an area is its angle, frequency, mechanical power and valve position::

        θ̇ = ω
        2 H ω̇ = P_m − D ω − d − Σ_j P_ij (θ − θ_j)
        T_t Ṗ_m = P_v − P_m
        T_g Ṗ_v = u − P_v − ω / R

    with ``z = (10 θ, 10 ω, u)`` and ``y = (θ, ω)``. An area's disturbances are its load ``d`` and
    then a noise of size 0.001 on each measurement. Areas 0 to 3 form a chain, and area 4 is tied
    to areas 1 and 3. The physical parameters are those of the Hycon2 benchmark of Riverso and
    Ferrari-Trecate; the weights and the noise are not part of it.

    Parameters
    ----------
    n : int, optional
        The number of areas, from 1 to 5.
    dt : float, optional
        The time at which each area is sampled with a zero-order hold, or 0 for continuous time.

    Returns
    -------
    Network
        One node an area. Each sends its ``θ`` to its neighbours.

    Raises
    ------
    ValueError
        If `n` is not from 1 to 5, or `dt` is negative.

    Examples
    --------
    >>> cd.models.power_areas(3).adjacency.toarray()
    array([[0, 1, 0],
           [1, 0, 1],
           [0, 1, 0]])
    """
    n = read_count(n, "n", least=1)
    if n > 5:
        raise ValueError(f"the benchmark has 5 areas, so n cannot be {n}")
    H, R, D, T_t, T_g = np.array(
        [
            [12, 10, 8, 8, 10],
            [0.05, 0.0625, 0.08, 0.08, 0.05],
            [0.7, 0.9, 0.9, 0.7, 0.86],
            [0.65, 0.4, 0.3, 0.6, 0.8],
            [0.1, 0.1, 0.1, 0.1, 0.15],
        ]
    )[:, :n]
    ties = _undirected(5, [0, 1, 2, 1, 3], [1, 2, 3, 4, 4], [4, 2, 2, 3, 3])[:n, :n]
    areas = Equations(n, x=4, d=3, u=1, z=3, y=2)
    areas.add("x0", x1=1)
    areas.add("x1", x1=-D / (2 * H), x2=1 / (2 * H), v=1 / (2 * H), d0=-1 / (2 * H))
    areas.add("x2", x2=-1 / T_t, x3=1 / T_t)
    areas.add("x3", x1=-1 / (R * T_g), x3=-1 / T_g, u=1 / T_g)
    areas.add("w", x0=1)
    areas.add("z0", x0=10)
    areas.add("z1", x1=10)
    areas.add("z2", u=1)
    areas.add("y0", x0=1, d1=1e-3)
    areas.add("y1", x1=1, d2=1e-3)
    return areas.network(ties, dt, "zoh")


def power_grid(case: Mapping[str, Any], *, dt: float = 0) -> Network:
    """Build swing dynamics on the topology of a power-flow case.

    A line of reactance ``x``, per unit on 100 MVA, has stiffness ``k = 1 / max(|x|, 1e-5)``. Each
    bus obeys ::

        0.1 θ̇ = d − Σ_j k_ij (θ − θ_j) + c (δ − θ)

    The last term is for a bus with generators. They act as one machine of rating
    ``S = max(Pmax / 100, 0.1)``, where ``Pmax`` is their total in MW::

        m δ̈ + δ̇ = u − c (δ − θ),    m = 10 S / 377,    c = S / 0.3

    Such a bus has the state ``(θ, δ, δ̇)``, ``z = (δ, δ̇, u)``, and ``y = δ`` with a noise of size
    0.001 as its second disturbance. Any other bus has the state ``θ``, and no ``u``, ``z`` or
    ``y``. A case has no dynamic data, so these dynamics are a benchmark, not a model of that grid.

    Parameters
    ----------
    case : dict
        A MATPOWER case with the tables ``bus``, ``branch`` and ``gen``, as PYPOWER, pandapower
        or `scipy.io.loadmat` gives it. Reactances are per unit on its ``baseMVA``, by default 100.
        A table may be a DataFrame with MATPOWER's column names. Branches and generators that are
        out of service are left out, as are isolated buses (type 4) and generators whose ``Pmax``
        is not positive. A ``Pmax`` of 99,999 or more, or ``Inf``, stands for no limit, and the
        larger of ``mBase`` and ``|Pg|`` is taken instead.
    dt : float, optional
        The time at which each bus is sampled by itself with a zero-order hold. By default the
        model is in continuous time, since lines are so stiff that this distorts it. For an exact
        model in discrete time, use ``control.c2d(power_grid(case), dt)``.

    Returns
    -------
    Network
        One node a bus, in the order of the ``bus`` table, and named after its number. Each sends
        its ``θ`` to its neighbours.

    Raises
    ------
    ValueError
        If a table is missing or too narrow, a bus number is repeated or unknown, or a line in
        service has no reactance.
    TypeError
        If `case` is not a dict.

    Examples
    --------
    >>> from pypower.api import case39
    >>> net = cd.models.power_grid(case39())
    >>> net.nnodes, net.ncon
    (39, 10)
    """
    grid = read_case(case)
    count, machine = len(grid.numbers), grid.capacity > 0
    rating = np.maximum(grid.capacity, 0.1)
    m, c, damping = 10 * rating / 377, rating / 0.3, 0.1
    buses = Equations(count, x=1 + 2 * machine, d=1 + machine, u=machine, z=3 * machine, y=machine)
    buses.add("x0", v=1 / damping, d0=1 / damping)
    buses.add("w", x0=1)
    buses.add("x0", machine, x0=-c / damping, x1=c / damping)
    buses.add("x1", machine, x2=1)
    buses.add("x2", machine, x0=c / m, x1=-c / m, x2=-1 / m, u=1 / m)
    buses.add("z0", machine, x1=1)
    buses.add("z1", machine, x2=1)
    buses.add("z2", machine, u=1)
    buses.add("y", machine, x1=1, d1=1e-3)
    lines = _undirected(count, grid.start, grid.end, 1 / grid.reactance)
    return buses.network(lines, dt, "zoh", tuple(f"bus {n}" for n in grid.numbers.tolist()))
