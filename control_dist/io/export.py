"""A controller as C: the checks, and each node as it runs on its own processor."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import control as ct
import numpy as np

from ..controllers.actuators import Actuators, read_actuators
from ..controllers.controller import fixed_states
from ..controllers.limits import labelled_network, running_nodes, warn_of_windup
from ..controllers.windup import LocalControllers
from ..linalg.ragged import Ints, inverse, offsets
from ..network.network import Network, parts_of
from ..network.nodes import Links
from ..network.parts import Parts
from .c99.header import header
from .c99.precision import TYPES, require_in_range, require_no_underflow, rounded_actuators
from .c99.rounds import order_in_words, sending_rounds
from .c99.source import source
from .c99.unit import Run, Unit
from .folder import write_files

# C99 tells macros apart by their first 63 characters, and reserves a leading underscore.
_PREFIX = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,47}")
# With a digit after them, these name devices on Windows.
_DEVICES = re.compile(r"(com|lpt)\d?", re.IGNORECASE)


def export_c(
    K: ct.LTI,
    folder: str | os.PathLike[str],
    *,
    prefix: str = "node",
    dtype: str = "double",
    limits: Any = None,
    rates: Any = None,
) -> list[Path]:
    """Write each node of a sampled controller as C99.

    The code allocates nothing, calls no library and has no global state. For node 3 it is
    ``node3.h`` and ``node3.c``, with the lengths ``NODE3_NSTATES``, ``_NY``, ``_NU``, ``_NS`` and
    ``_NO``, and three functions::

        void node3_send(const double *state, const double *y, double *o);
        void node3_step(double *state, const double *y, const double *s, double *u);
        void node3_start(double *state, const double *y, const double *s, const double *u);

    The state starts at zero. In each sample a node measures `y`, calls ``send``, passes on `o`,
    receives `s`, and calls ``step``, which gives `u` and advances the state. `o` and `s` are
    stacked by ascending neighbour. With a ``K.delay``, the waiting is left to the wire: `s` is what
    was sent that many samples before, and at first zero. While a link is down, repeat its last
    message. To take over from other control, ``start`` sets the state so that the next ``step``
    gives this `u`, as nearly as the node can.

    A node that passes on what it receives has ``send(state, y, s, o)``. If it does so within the
    sample, each header says in which order the nodes must send.

    Parameters
    ----------
    K : Controller, Network, StateSpace or TransferFunction
        A discrete-time controller with no cycle of feedthrough from `s` to `o`, as from `h2tune`
        or ``h2syn(net, loop_free=True)``. A plain system is one node.
    folder : str or path-like
        Where to write. It is made if need be, and files of the same names are replaced. If the
        export fails, the folder is left as it was.
    prefix : str, optional
        What the names of files, functions and macros start with: a letter, then up to 47 letters,
        digits or underscores, all in ASCII.
    dtype : {'double', 'float'}, optional
        The C type of all numbers. 'double' keeps the coefficients exactly.
    limits, rates : optional
        As for `with_limits`. With either, ``step`` saturates and does not wind up. The state grows
        by the last value of each control that has a rate.

    Returns
    -------
    list of pathlib.Path
        The header and the source file of each node in turn.

    Raises
    ------
    ValueError
        If `K` is in continuous time or has algebraic loops, a coefficient is too large or too
        small for `dtype`, or another argument is not valid.
    TypeError
        If `K` is not a linear system.
    OSError
        If the files cannot be written.

    Warns
    -----
    UserWarning
        If a node can wind up in spite of the anti-windup, as for `with_limits`.

    See Also
    --------
    with_limits : What the C does, to simulate it.
    margins : Check the loop before it goes on the plant.

    Examples
    --------
    >>> import tempfile
    >>> K = cd.h2syn(cd.models.power_areas(2), loop_free=True)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in cd.export_c(K, folder, prefix="area")]
    ['area0.h', 'area0.c', 'area1.h', 'area1.c']
    """
    if not isinstance(prefix, str) or not _PREFIX.fullmatch(prefix) or _DEVICES.fullmatch(prefix):
        raise ValueError(
            "prefix must be a letter and then up to 47 letters, digits or underscores, all in "
            f"ASCII, and not 'com' or 'lpt', which name devices on Windows; it is {prefix!r}"
        )
    if not isinstance(dtype, str) or dtype not in TYPES:
        raise ValueError(f"dtype must be 'double' or 'float', not {dtype!r}")
    net = labelled_network(K)
    _require_sampled(parts_of(net))
    actuators = read_actuators(parts_of(net), limits, rates)
    units = sorted(_units(net, actuators, str(K.name), prefix, dtype), key=lambda unit: unit.node)
    files = (
        (f"{unit.symbol}.{suffix}", write(unit))
        for unit in units
        for suffix, write in (("h", header), ("c", source))
    )
    return write_files(Path(folder), files)


def _require_sampled(parts: Parts) -> None:
    nodes = parts.nodes
    if not nodes.discrete and (parts.dt is not None or nodes.totals["x"]):
        raise ValueError(
            f"K is in continuous time (dt={parts.dt}), and C code runs once a sample; sample the "
            "plant with net.sample_locally(Ts), and design for that with h2tune, or with "
            "h2syn(..., loop_free=True)"
        )


def _units(K: Network, actuators: Actuators, name: str, prefix: str, dtype: str) -> Iterator[Unit]:
    """What the C of each node is made from, by shape."""
    parts, (nodes, places), kind = parts_of(K), running_nodes(K), TYPES[dtype]
    delays = fixed_states(K).delays(nodes.links)
    rounds, shapes = sending_rounds(nodes, delays, parts), LocalControllers.of(nodes)
    order, runs = order_in_words(rounds), _runs(nodes.links, delays)
    if actuators.limited.any():
        warn_of_windup(parts, shapes, stacklevel=3)
    sensors = inverse(parts.nodes.axis("du").place[parts.positions("du")])
    y, u = (np.array(words, object) for words in (K.input_labels, K.output_labels))
    first_y, first_u, largest = offsets(nodes.own["d"]), offsets(nodes.own["z"]), np.finfo(kind).max
    for shape in shapes:
        for member, node in enumerate(shape.members.tolist()):
            matrix, who = shape.stack[member], parts.describe(node)
            n, ns, no, ny = (int(nodes.counts[signal][node]) for signal in "xsod")
            require_in_range(matrix, dtype, who)
            require_no_underflow(matrix, n, dtype, who, stacklevel=3)
            x, s, measured = np.split(matrix.astype(kind), [n, n + ns], axis=1)
            relays = bool(s[n : n + no].any())
            gains = np.hstack([x, measured, s])
            # A state that the type cannot hold is out of the node's reach.
            start = np.nan_to_num(shape.start[member]).clip(-largest, largest).astype(kind)
            controls = places[first_u[node] : first_u[node + 1]]
            own, holds = actuators[controls], np.array([each[member] for each in shape.holds])
            control = np.resize(np.arange(len(controls)), holds.shape[1])
            used = holds[0].any(1) & own.limited[control]
            require_in_range(holds[:, used], dtype, who, "an anti-windup gain")
            yield Unit(
                prefix=prefix,
                dtype=dtype,
                controller=name,
                node=node,
                names=parts.names,
                dt=parts.dt,
                y=y[sensors[first_y[node] : first_y[node + 1]]].tolist(),
                u=u[controls].tolist(),
                s=runs["s"][node],
                o=runs["o"][node],
                relays=relays,
                rounds=rounds[node] if rounds else [],
                order=order,
                send=gains[n : n + no, : n + ny + ns * relays],
                step=np.delete(gains, np.s_[n : n + no], axis=0),
                start=start[:, np.r_[ns : ns + ny, :ns, ns + ny : start.shape[1]]],
                actuators=rounded_actuators(own, dtype, who, u[controls].tolist()),
                held=control[used],
                pushes=holds[0, used].astype(kind),
                releases=holds[1, used].astype(kind),
            )


def _runs(links: Links, delays: Ints) -> dict[str, list[list[Run]]]:
    """For `s` and `o`, the links of each node by ascending neighbour."""
    runs: dict[str, list[list[Run]]] = {way: [[] for _ in range(links.count)] for way in "so"}
    table = np.array([links.receiver, links.sender, links.width, delays])
    for receiver, sender, width, delay in table.T.tolist():
        for own, neighbour in (runs["s"][receiver], sender), (runs["o"][sender], receiver):
            own.append(Run(neighbour, own[-1].start + own[-1].length if own else 0, width, delay))
    return runs
