"""Stability margins at the plant's controls, one loop at a time."""

import math
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import control as ct
import numpy as np
import scipy.sparse as sp

from .._progress import progress_bar
from .._table import Table
from ..controllers.fit import controller_timebase, dense_loop, share_nodes
from ..linalg.ragged import Axis, Ints
from ..network.conversion import as_network, as_node, state_space
from ..network.interconnect.feedback import IllPosedError
from ..network.labels import index_of
from ..network.network import Network, network_from, parts_of
from ..network.parts import Parts
from ..norms.drift import corrected_parts, network_drift
from ..norms.estimate import estimate_h2norm
from ..norms.exact import h2norm
from ..norms.frequency.loop_margins import disk_and_delay

# Up to this many closed-loop states, a dense test of stability takes under a second.
_DENSE_STATES = 500
# A disk margin this close to 2 is 2 but for the sweep's error, as for every passive loop.
_PASSIVE = 2e-6


class Margin(NamedTuple):
    """One control's loop. `margins` describes the fields."""

    name: str
    disk: float
    gain: float
    phase: float
    delay: float


def margins(net: ct.LTI, K: ct.LTI, controls: Any = None) -> Table[Margin]:
    """Tabulate the stability margins at each control, opened alone with all other loops closed.

    With `S` the sensitivity at a control, its balanced disk margin is ``α = 1 / ‖S − ½‖∞``, as
    from `control.disk_margins`. The frequency sweep refines itself around resonances, and is
    right to about 1e-4. A large network takes one sparse factorisation for each frequency.

    Parameters
    ----------
    net : Network or StateSpace
        The plant, whose last inputs and outputs are those of the controller.
    K : Controller, Network, StateSpace or TransferFunction
        The controller, with ``u = +K y``.
    controls : int, str, slice or list of int or str, optional
        The controls to open, by their labels or their positions in `u`. By default, all. Time
        grows with their number times the size of the network.

    Returns
    -------
    Table
        A table that prints as text, or as HTML in a notebook. It is a sequence of named tuples,
        which can also be looked up by name. ``pandas.DataFrame(table)`` makes a data frame. Each
        row has:

        - `name`, the control's label;
        - `disk`, the disk margin `α`;
        - `gain`, the factor ``(2 + α) / (2 − α)`` by which that control's gain may rise or fall,
          which is ``inf`` from ``α = 2`` on;
        - `phase`, the shift ``2 atan(α / 2)`` that it tolerates, in degrees;
        - `delay`, the classical delay margin, in the plant's unit of time: the least phase lag to
          −1 over frequency among the gain crossovers, and ``inf`` without one. If the loop gain
          is above 1 at the highest frequency, it is at most one sample, or 0 in continuous time.

    Raises
    ------
    ValueError
        If the closed loop is unstable or ill-posed, `K` does not fit the plant, or `controls`
        names no control. A mode on the stability boundary that no output sees may drift.
    TypeError
        If the plant or the controller is not a linear system.
    SynthesisError
        If a loop is too close to instability for its stability or its response to be resolved.

    See Also
    --------
    compare : Tabulate the norms of some controllers.
    hinfsyn : Prove stability under changes in several loops at once.

    Examples
    --------
    >>> net = cd.models.power_areas(4)
    >>> table = cd.margins(net, cd.h2syn(net))
    >>> len(table), table[0].name
    (4, 'u[0]')

    An integrator under unit feedback crosses over at 1 rad/s, with 90° to spare:

    >>> (row,) = cd.margins(ct.tf(1, [1, 0]), ct.tf(-1, 1))
    >>> print(f"{row.disk:.3f} {row.gain} {row.phase:.1f} {row.delay:.3f}")
    2.000 inf 90.0 1.571
    """
    plant, K = state_space(net), state_space(K)
    dt = controller_timebase(plant, K, "K")
    plant = as_network(plant, K.ninputs, K.noutputs)
    labels = plant.input_labels[plant.ninputs - plant.ncon :]
    chosen = _chosen(labels, controls)
    sensitivity = _stable(_closed(_opened(parts_of(plant)), K, dt))
    channels, back = np.unique(chosen, return_inverse=True)
    with progress_bar("Margins", None) as bar:
        disks, delays = disk_and_delay(sensitivity, channels, bar)
    rows = [
        _row(labels[k], disk, delay)
        for k, disk, delay in zip(chosen, disks[back].tolist(), delays[back].tolist(), strict=True)
    ]
    cells = [tuple(f"{figure:#.4g}".rstrip(".") for figure in row[1:]) for row in rows]
    notes = ["Each margin is for a change at that control alone."]
    if dt:
        unit = "samples" if dt is True else f"the plant's unit of time, where a sample is {dt:g}"
        notes.append(f"Delays are in {unit}.")
    return Table(rows, ("control", "disk", "gain factor", "phase (deg)", "delay"), cells, notes)


def _row(name: str, disk: float, delay: float) -> Margin:
    disk = 2.0 if abs(disk - 2) < _PASSIVE else disk
    gain = (2 + disk) / (2 - disk) if disk < 2 else math.inf
    return Margin(name, disk, gain, math.degrees(2 * math.atan(disk / 2)), delay)


def _chosen(labels: list[str], controls: Any) -> Ints:
    """The positions in `u` of the controls that were asked for."""
    everything, index = np.arange(len(labels)), index_of(labels)
    items: Iterable[Any]
    if controls is None or isinstance(controls, slice):
        items = everything[controls or slice(None)]
    else:
        several = isinstance(controls, Iterable) and not isinstance(controls, str)
        items = controls if several else [controls]
    positions = []
    for item in items:
        if isinstance(item, bool) or not isinstance(item, str | Integral):
            raise TypeError(f"controls must hold labels or positions in u, not {item!r}")
        position = index.get(item) if isinstance(item, str) else int(item)
        if position is None or not -len(labels) <= position < len(labels):
            raise ValueError(
                f"controls has {item!r}, which is not one of the plant's {len(labels)} controls; "
                "give positions in u, or the last of its input_labels"
            )
        positions.append(position)
    if not positions:
        raise ValueError("there is no loop to open; controls and the plant need at least one")
    return everything[positions]


def _opened(parts: Parts) -> Network:
    """The plant from ``[v, u]`` to ``[v + u, z, y, y]``, driven by ``v + u`` and with no `d`.

    `z` and the first `y` are there to tell a mode that drifts unobserved from an unstable one.
    """
    nodes, own = parts.nodes, parts.nodes.own
    ncon, outputs = nodes.totals["u"], Axis(own["u"], own["z"], own["y"])
    matrix = nodes.matrix[:, nodes.columns("xsuu")]
    identity = sp.eye_array(ncon, format="csr")
    sums = sp.hstack([sp.csr_array((ncon, matrix.shape[1] - 2 * ncon)), identity, identity])
    observed = sp.vstack([sums, matrix[nodes.rows("zy")]], format="csr")[outputs.by_owner]
    matrix = sp.vstack([matrix[nodes.rows("xo")], observed, matrix[nodes.rows("y")]], format="csr")
    nodes = replace(nodes, matrix=matrix, own=own | {"d": own["u"], "z": outputs.sizes})
    order = parts.order | {"d": parts.order["u"], "z": outputs.place[parts.positions("uzy")]}
    return network_from(replace(Parts.plain(nodes, parts.dt, parts.names), order=order), "opened")


def _closed(opened: Network, K: ct.StateSpace, dt: Any) -> Parts:
    """The closed loop, which is a network if `K` is on the plant's nodes."""
    try:
        if share_nodes(opened, K) and isinstance(closed := opened.lft(K), Network):
            return parts_of(closed)
        return Parts.plain(as_node(replace(dense_loop(opened, K), discrete=bool(dt))), dt)
    except (IllPosedError, np.linalg.LinAlgError) as error:
        raise ValueError(f"the closed loop is ill-posed, so it has no margins: {error}") from None


def _stable(loop: Parts) -> Parts:
    """`loop` with any drifting modes made stable, which leaves its response as it is."""
    loop = corrected_parts(loop, network_drift(loop).correction)
    nodes, none = loop.nodes, np.zeros(len(loop.nodes), np.int64)
    # Without inputs and outputs, a norm is 0 if the loop is stable and otherwise infinite.
    free = replace(nodes, matrix=nodes.part("xo", "xs"), own=nodes.own | {"d": none, "z": none})
    system = network_from(Parts.plain(free, loop.dt), "free response")
    if h2norm(system) if system.nstates <= _DENSE_STATES else estimate_h2norm(system)[0]:
        raise ValueError(
            "the closed loop is unstable, so it has no margins; check that K is for this plant, "
            "and that its sign is that of u = +K y"
        )
    return loop
