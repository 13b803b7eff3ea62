"""A controller as C: the arguments, and the files."""

import os
import re
from pathlib import Path
from typing import Any

import control as ct

from ..controllers.actuators import read_actuators
from ..controllers.running import Running
from ..network.parts import Parts
from .c99.exporter import Exporter
from .c99.header import header
from .c99.precision import TYPES
from .c99.source import source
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
    by_group: bool = False,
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

    An input that is NaN or infinite counts as zero, and the state stands still in that sample.

    Parameters
    ----------
    K : Controller, Network, StateSpace or TransferFunction
        A discrete-time controller with no cycle of feedthrough from `s` to `o`, as from `h2tune`
        or ``h2syn(net, loop_free=True)``. A plain system is one node.
    folder : str or path-like
        Where to write. It is made if need be. The files of an earlier export with this `prefix`
        are replaced or removed, and no others. If the export fails, the folder is left as it was.
    prefix : str, optional
        What the names of files, functions and macros start with: a letter, then up to 47 letters,
        digits or underscores, all in ASCII.
    dtype : {'double', 'float'}, optional
        The C type of all numbers. With 'float' the states may be other than those of `K`, and
        twice as many, so that rounding neither moves a slow pole nor stalls an integrator.
    limits, rates : optional
        As for `with_limits`. With either, ``step`` saturates and does not wind up. The state grows
        by the last value of each control that has a rate.
    by_group : bool, optional
        If true, each group gets one header and one source, such as ``node_all.h``, for any number
        of neighbours. `o` is then the one message that goes to all of them, `s` has theirs in any
        order, and ``int neighbours`` follows it. Shares and limits that differ among the nodes
        come in a last argument, ``settings``.

    Returns
    -------
    list of pathlib.Path
        The header and the source file of each node or group in turn.

    Raises
    ------
    ValueError
        If `K` is in continuous time or has algebraic loops, a coefficient is too large or too
        small for `dtype`, rounding would change the controller, or another argument is not valid.
    TypeError
        If `K` is not a linear system.
    OSError
        If the files cannot be written, or one in the way is write-protected, was edited, or was
        not written by this function.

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
    if by_group not in (True, False):
        raise TypeError(f"by_group must be True or False, not {by_group!r}; tune takes the groups")
    running = Running.of(K)
    _require_sampled(running.parts)
    actuators = read_actuators(running.parts, limits, rates)
    exporter = Exporter(running, actuators, str(K.name), prefix, dtype)
    design = running.anti_windup(actuators)
    units = list(exporter.of_groups(design) if by_group else exporter.of_nodes(design))
    units.sort(key=lambda unit: unit.number)
    files = (
        (f"{unit.symbol}.{suffix}", write(unit))
        for unit in units
        for suffix, write in (("h", header), ("c", source))
    )
    return write_files(Path(folder), prefix, files)


def _require_sampled(parts: Parts) -> None:
    nodes = parts.nodes
    if not nodes.discrete and (parts.dt is not None or nodes.totals["x"]):
        raise ValueError(
            f"K is in continuous time (dt={parts.dt}), and C code runs once a sample; sample the "
            "plant with net.sample_locally(Ts), and design for that with h2tune, or with "
            "h2syn(..., loop_free=True)"
        )
