"""A controller as C: the checks, and each node as it runs on its own processor."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import control as ct
import numpy as np

from ..controllers.controller import fixed_states
from ..linalg.ragged import Floats, Sparse, entry_rows, offsets
from ..network.conversion import as_network
from ..network.network import Network, parts_of
from ..network.parts import Parts
from .c99 import Unit, header, source
from .folder import write_files

# C99 tells macros apart by their first 63 characters, and reserves a leading underscore.
_PREFIX = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,47}")
# With a digit after them, these name devices on Windows.
_DEVICES = re.compile(r"(com|lpt)\d?", re.IGNORECASE)
_TYPES: dict[str, Any] = {"double": np.float64, "float": np.float32}


def export_c(
    K: ct.LTI, folder: str | os.PathLike[str], *, prefix: str = "node", dtype: str = "double"
) -> list[Path]:
    """Write each node of a loop-free controller as C99.

    The code allocates nothing, calls no library and has no global state. For node 3 it is
    ``node3.h`` and ``node3.c``, with the lengths ``NODE3_NSTATES``, ``_NY``, ``_NU``, ``_NS`` and
    ``_NO``, and two functions::

        void node3_send(const double *state, const double *y, double *o);
        void node3_step(double *state, const double *y, const double *s, double *u);

    The state starts at zero. In each sample a node measures `y`, calls ``send``, passes on `o`,
    receives `s`, and calls ``step``, which gives `u` and advances the state. `o` and `s` are
    stacked by ascending neighbour. With a ``K.delay``, the waiting is left to the wire: `s` is what
    was sent that many samples before, and at first zero.

    Parameters
    ----------
    K : Controller, Network, StateSpace or TransferFunction
        A discrete-time controller with no feedthrough from `s` to `o`, as from `h2tune` or
        ``h2syn(net, loop_free=True)``. A plain system is one node.
    folder : str or path-like
        Where to write. It is made if need be, and files of the same names are replaced. If the
        export fails, the folder is left as it was.
    prefix : str, optional
        What the names of files, functions and macros start with: a letter, then up to 47 letters,
        digits or underscores, all in ASCII.
    dtype : {'double', 'float'}, optional
        The C type of all numbers. 'double' keeps the coefficients exactly.

    Returns
    -------
    list of pathlib.Path
        The header and the source file of each node in turn.

    Raises
    ------
    ValueError
        If `K` is in continuous time or has algebraic loops, a coefficient is too large for
        `dtype`, or `prefix` or `dtype` is not valid.
    TypeError
        If `K` is not a linear system.
    OSError
        If the files cannot be written.

    See Also
    --------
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
    if not isinstance(dtype, str) or dtype not in _TYPES:
        raise ValueError(f"dtype must be 'double' or 'float', not {dtype!r}")
    net = as_network(K)
    _require_deployable(parts_of(net), dtype)
    files = (
        (f"{unit.symbol}.{suffix}", write(unit))
        for unit in _units(net, K.name, prefix, dtype)
        for suffix, write in (("h", header), ("c", source))
    )
    return write_files(Path(folder), files)


def _require_deployable(parts: Parts, dtype: str) -> None:
    nodes = parts.nodes
    if not nodes.discrete and (parts.dt is not None or nodes.totals["x"]):
        raise ValueError(
            f"K is in continuous time (dt={parts.dt}), and C code runs once a sample; sample the "
            "plant with net.sample_locally(Ts), and design for that with h2tune, or with "
            "h2syn(..., loop_free=True)"
        )
    relayed = nodes.part("o", "s").nonzero()[0]
    if len(relayed):
        sent = relayed[0]
        raise ValueError(
            f"K has algebraic loops: {parts.describe(nodes.axis('o').owner[sent])} passes on what "
            "it receives within the same sample, so the nodes cannot run one by one; design with "
            "h2tune(net) or h2syn(net, loop_free=True), or use refine(net, K, loop_free=True)"
        )
    sizes = abs(nodes.matrix.data)
    overflows = ~(sizes <= float(np.finfo(_TYPES[dtype]).max))
    if overflows.any():
        entry = overflows.argmax()
        node = nodes.axis("xozy").owner[entry_rows(nodes.matrix)[entry]]
        raise ValueError(
            f"{parts.describe(node)} has a coefficient of size {sizes[entry]:.3g}, which overflows "
            f"a {dtype}; use dtype='double', or choose units that bring its signals nearer to 1"
        )


def _units(K: Network, name: str, prefix: str, dtype: str) -> Iterator[Unit]:
    """What the C of each node is made from."""
    parts, delay = parts_of(K), fixed_states(K).delay
    counts, incoming = parts.nodes.counts, K.widths
    outgoing = incoming.T.tocsr()
    for node, local in enumerate(K.subsystems):
        ns, no = int(counts["s"][node]), int(counts["o"][node])
        matrix = np.block([[local.A, local.B], [local.C, local.D]])
        n = local.nstates - delay * ns
        if delay * ns:
            matrix = _without_delay(matrix, n, ns, no, delay, parts.describe(node))
        matrix = matrix.astype(_TYPES[dtype])
        x, s, y = np.split(matrix, [n, n + ns], axis=1)
        yield Unit(
            symbol=f"{prefix}{node}",
            dtype=dtype,
            controller=str(name),
            node=node,
            names=parts.names,
            dt=parts.dt,
            delay=delay,
            y=local.input_labels[ns:],
            u=local.output_labels[no:],
            s=_runs(incoming, node),
            o=_runs(outgoing, node),
            nstates=n,
            send=np.hstack([x, y])[n : n + no],
            step=np.delete(np.hstack([x, y, s]), np.s_[n : n + no], axis=0),
        )


def _runs(widths: Sparse, node: int) -> list[tuple[int, int, int]]:
    """Each neighbour, with the start and the length of its part of a node's messages."""
    row = slice(*widths.indptr[node : node + 2])
    neighbours, lengths = widths.indices[row], widths.data[row]
    return list(zip(neighbours.tolist(), offsets(lengths).tolist(), lengths.tolist(), strict=False))


def _without_delay(matrix: Floats, n: int, ns: int, no: int, delay: int, who: str) -> Floats:
    """A node's ``[A B; C D]`` without the shift register that follows its first `n` states.

    The register's last stage becomes the input `s`.
    """
    register = np.arange(n, n + delay * ns)
    s = np.arange(ns) + n + delay * ns
    shift = np.zeros((len(register), matrix.shape[1]))
    shift[register - n, np.append(s, register[:-ns])] = 1
    rest = np.delete(matrix, register, axis=0)
    passed_over = np.append(register[:-ns], s)
    if (
        not np.array_equal(matrix[register], shift)
        or rest[:, passed_over].any()
        or rest[n : n + no, register[-ns:]].any()
    ):
        raise ValueError(
            f"the last states of {who} are not just messages that wait {delay} samples, so the "
            "waiting cannot be left to the wire; export Controller(K.subsystems, K.adjacency, "
            "widths=K.widths), which keeps those states in the nodes"
        )
    return np.delete(rest, passed_over, axis=1)
