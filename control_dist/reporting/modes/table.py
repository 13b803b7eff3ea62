"""The modes of a network: how well each is damped, where it lives, and which controls reach it."""

import math
from collections.abc import Container, Iterable
from numbers import Integral, Real
from typing import Any, NamedTuple

import control as ct
import numpy as np
import scipy.sparse as sp
from matplotlib.axes import Axes

from ..._table import Table, printable
from ...controllers.fit import share_nodes, wired
from ...linalg.ragged import Ints, selector
from ...network.conversion import as_network, state_space
from ...network.interconnect.feedback import IllPosedError
from ...network.labels import index_of
from ...network.network import Network, parts_of
from ...network.origin.finite import finite_model
from ...network.parts import Parts
from ...network.reading.labelled import named_models
from ...norms.given import least_orders
from ...norms.loops import loop_parts
from ...norms.modal import component_modes, damping_ratios, in_s, read_band
from ...ranges.plant import Uncertain
from ..plotting import plot_network
from .pole_map import plot_poles


class ByLabel(dict[str, Any]):
    """Values by label, the largest first. A label that is `known` but absent has the value 0."""

    def __init__(self, items: Iterable[tuple[str, Any]], known: Container[str]) -> None:
        super().__init__(items)
        self._known = known

    def __missing__(self, label: str) -> float:
        if label not in self._known:
            raise KeyError(label)
        return 0.0


class ModeRow(NamedTuple):
    """One mode. `modes` describes the fields."""

    pole: complex
    frequency: float
    damping: float
    model: int | str
    participation: dict[str, float]
    residues: dict[str, complex]


class _Examined(NamedTuple):
    """One model's modes, and its `network` with the node of each state that has one."""

    rows: list[ModeRow]
    network: Network
    node_of: dict[str, int]


class ModeTable(Table[ModeRow]):
    """The modes of all models, the least damped first."""

    def __init__(self, models: dict[Any, _Examined], damping: float | None) -> None:
        self._models = models
        self._damping = damping
        self._modes = sorted((row for each in models.values() for row in each.rows), key=_worst)
        several = len(models) > 1
        headings = ("mode", "damping", "rad/s", "Hz", *several * ("model",), "state", "control")
        cells = [
            (
                f"{row.damping:.2%}",
                f"{row.frequency:#.4g}".rstrip("."),
                f"{row.frequency / (2 * math.pi):#.4g}".rstrip("."),
                *several * (printable(str(row.model)),),
                printable(next(iter(row.participation))),
                printable(next((name for name, size in row.residues.items() if size), "none")),
            )
            for row in self._modes
        ]
        notes = [
            "The state takes the largest part in the mode, and the control has the largest residue."
        ]
        if not cells:
            notes = ["No oscillating or unstable mode is within the limits that were given."]
        names = [str(number) for number in range(len(cells))]
        super().__init__(self._modes, headings, cells, notes, names)

    def plot(
        self, mode: int | None = None, *, pos: Any = None, ax: Axes | None = None
    ) -> ct.ControlPlot:
        """Draw the poles of the table, or the nodes' shares in the mode of this number.

        `pos` and `ax` are those of `plot_network`.
        """
        if mode is None:
            return plot_poles(self._modes, list(self._models), self._damping, ax)
        if isinstance(mode, bool) or not isinstance(mode, Integral):
            raise TypeError(f"mode must be the number of a row of the table, not {mode!r}")
        if not -len(self) <= int(mode) < len(self):
            raise IndexError(f"the table has {len(self)} modes, so there is no mode {mode}")
        row = self._modes[int(mode)]
        _, network, node_of = self._models[row.model]
        shares = np.zeros(network.nnodes)
        for state, share in row.participation.items():
            if state in node_of:
                shares[node_of[state]] += 100 * share
        # Rounded shares get a linear scale, on which the few nodes that matter stand out.
        shares[shares.argmin()] *= shares.min() > 1
        plot = plot_network(network, values=shares, label="participation (%)", pos=pos, ax=ax)
        title = (
            f"Mode {int(mode) % len(self)}: {row.frequency:.4g} rad/s, {row.damping:.2%} damping"
        )
        plot.axes[0, 0].set_title(title)
        return plot


def modes(net: Any, K: Any = None, *, band: Any = None, damping: float | None = None) -> ModeTable:
    """Tabulate the oscillating or unstable modes, the least damped first.

    It tells which modes are poor, which states swing in each, and which controls can move it.

    Parameters
    ----------
    net : Network, StateSpace, or a list or dict of them
        The plant, or its models. Without `K`, all inputs of a plain `StateSpace` count as controls
        and all outputs as measurements. Of an `uncertain` plant the nominal one is taken.
    K : Controller, StateSpace, TransferFunction or array_like, optional
        A controller that closes the loop ``u = +K y``. By default the loop is open.
    band : (float, float), optional
        Only the modes with natural frequencies in this range, in radians per unit of time.
    damping : float, optional
        Only the modes with a damping ratio below this: 0.05 for 5%.

    Returns
    -------
    ModeTable
        A table that prints as text, or as HTML in a notebook. It is a sequence of named tuples,
        with one for each conjugate pair and each real unstable pole. Each row has:

        - `pole`, in `z` for a sampled plant;
        - `frequency`, the natural frequency ``|s|``, where ``s = log(z) / dt`` if sampled;
        - `damping`, the ratio ``−Re s / |s|``;
        - `model`, the index or name of its model;
        - `participation`, each state's share ``|w_k v_k|`` of the left and right eigenvectors,
          scaled to a sum of 1;
        - `residues`, for each control the complex residue `R` from it to its node's measurement.
          Adding a small ``ΔK(s)`` to that loop moves the pole by ``R ΔK(pole)``. A node with
          as many measurements as controls pairs them in order. At any other node a control has
          the largest of its residues.

        The last two are dicts by label, the largest first. What is cut off from the mode by the
        structure of the plant is not listed, and reads as 0.

        The table's ``plot()`` draws its poles, and ``plot(k)`` the nodes' shares in mode `k`.

    Raises
    ------
    ValueError
        If `K` does not fit the plant, the loop is ill-posed, or over 3,200 states act on each
        other. States that only drive the others, or only follow them, do not count.
    TypeError
        If the plant or the controller is not a linear system.

    See Also
    --------
    goals.Poles : Ask `tune` for more damping.

    Notes
    -----
    A pole at ``s = 0``, such as that of a grid's common angle, neither oscillates nor grows, and
    is not listed. Time grows with the cube of the number of states that act on each other.

    A sampled plant is taken as exactly sampled. A dead time has infinitely many poles, so it is
    replaced by an approximant that is right wherever the loop through it has gain.

    Examples
    --------
    >>> spring = ct.ss([[0, 1], [-4, -0.2]], [[0], [1]], [[0, 1]], 0, inputs="force")
    >>> (mode,) = cd.modes(spring)
    >>> print(f"{mode.frequency:.2f} {mode.damping:.3f} {mode.residues['force']:.3f}")
    2.00 0.050 0.500+0.025j

    The residue is nearly real, so a negative gain moves the pole to the left:

    >>> print(f"{cd.modes(spring, -1)[0].damping:.3f}")
    0.300
    """
    limits = read_band(band, "band")
    if damping is not None and (
        isinstance(damping, bool) or not isinstance(damping, Real) or not -1 < float(damping) <= 1
    ):
        raise ValueError(f"damping must be a ratio of at most 1, as 0.05 for 5%, not {damping!r}")
    examined = {}
    for name, given in named_models(net).items():
        model = given.nominal if isinstance(given, Uncertain) else given
        if K is None:
            plant = state_space(model)
            network = as_network(plant, plant.noutputs, plant.ninputs)
            controller = None
        else:
            network, controller = wired(model, K)
        orders = None if controller is None else least_orders(network, controller)
        found = _examine(finite_model(network, orders), controller, name, limits, damping)
        examined[name] = found._replace(network=network)
    return ModeTable(examined, damping)


def _examine(
    network: Network, K: Any, name: Any, band: tuple[float, float], damping: float | None
) -> _Examined:
    plant = parts_of(network)
    controls, measurements = _local_pairs(plant)
    if K is None:
        system = plant
        first_input = plant.nodes.totals["d"]
        first_output = plant.nodes.totals["z"]
    else:
        try:
            system = loop_parts(network, K, "u", "y")
        except IllPosedError as error:
            raise ValueError(f"the closed loop is ill-posed, so it has no modes: {error}") from None
        first_input = first_output = 0
    states = np.array(system.words("x"), object)
    labels = np.array(plant.words("u"), object)
    known_states = frozenset(states)
    known_controls = frozenset(labels)

    rows = []
    for found in component_modes(system, first_input + controls, first_output + measurements):
        s = in_s(found.poles, float(system.dt or 0))
        ratios = damping_ratios(s)
        wanted = (band[0] <= abs(s)) & (abs(s) <= band[1])
        for k in np.flatnonzero(wanted & (ratios < (math.inf if damping is None else damping))):
            participation = _ranked(states[found.states], found.participation[k], known_states)
            residues = _ranked(labels[controls[found.pairs]], found.residues[k], known_controls)
            figures = complex(found.poles[k]), float(abs(s[k])), float(ratios[k])
            rows.append(ModeRow(*figures, name, participation, residues))

    owners = system.owner("x") if share_nodes(network, K) else plant.owner("x")
    node_of = {state: int(owners[k]) for state, k in index_of(list(states[: len(owners)])).items()}
    return _Examined(rows, network, node_of)


def _local_pairs(plant: Parts) -> tuple[Ints, Ints]:
    """The controls and the measurements between which residues are found."""
    own = plant.nodes.own
    at_node = [selector(plant.owner(kind), len(plant.nodes)) for kind in "uy"]
    controls, measurements = sp.coo_array(at_node[0] @ at_node[1].T).coords
    places = [plant.nodes.axis(kind).local[plant.order[kind]] for kind in "uy"]
    square = (own["u"] == own["y"])[plant.owner("u")[controls]]
    paired = ~square | (places[0][controls] == places[1][measurements])
    return controls[paired].astype(np.int64), measurements[paired].astype(np.int64)


def _ranked(labels: np.ndarray, values: np.ndarray, known: Container[str]) -> ByLabel:
    """The values by label, the largest first. A label that recurs keeps its largest."""
    order = np.argsort(-abs(values), kind="stable")
    ranked = ByLabel((), known)
    for label, value in zip(labels[order], values[order].tolist(), strict=True):
        ranked.setdefault(label, value)
    return ranked


def _worst(row: ModeRow) -> tuple[float, float]:
    """Real unstable poles all have the damping −1, and the fastest of them comes first."""
    return row.damping, -row.frequency
