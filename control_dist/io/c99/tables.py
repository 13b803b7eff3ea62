"""The numbers in the C of one node or one group."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...controllers.windup.design import AntiWindup
from ...controllers.windup.local import LocalControllers
from ...linalg.ragged import Floats, Ints
from ...network.nodes import Nodes
from .precision import TYPES, require_in_range, require_no_underflow
from .realization import MOST_ERROR, realized

# A float state with a pole this near 1 changes by so little that the sum would lose much of it.
_SLOW = 0.01


class Tables(NamedTuple):
    """``o = send @ [x; y; s]`` and ``[change of x; u] = step @ [x; y; s]``.

    `send` has no columns for `s` unless the node `relays`. ``x = start @ [y; s; u]`` gives that
    `u`. `feedback`, `pushes` and `releases` are those of `AntiWindup`, for the controls `held`, and
    ``drives @ [x; y; s]`` is the push before anything is taken back. If the sums are `compensated`,
    each state has a second number for what rounding has left out of it (Kahan's summation).
    """

    send: Floats
    step: Floats
    start: Floats
    relays: bool
    compensated: bool
    feedback: Floats
    held: Ints
    drives: Floats
    pushes: Floats
    releases: Floats


def tables_of(
    nodes: Nodes, shape: LocalControllers, design: AntiWindup, dtype: str, names: list[str]
) -> Iterator[Tables]:
    """Those of each member of `shape` in turn. Errors call node i ``names[i]``."""
    kind = TYPES[dtype]
    largest = np.finfo(kind).max
    n, ns, no, ny = (int(nodes.counts[signal][shape.members[0]]) for signal in "xsod")
    columns = np.r_[:n, n + ns : n + ns + ny, n : n + ns]
    each = zip(shape.members.tolist(), *realized(shape, dtype), strict=True)
    for member, (node, matrix, forward, backward, error) in enumerate(each):
        who = names[node]
        require_in_range(matrix, dtype, who)
        require_no_underflow(matrix, n, dtype, who, stacklevel=4)
        if error > MOST_ERROR:
            raise ValueError(
                f"rounding to a {dtype} could change the response of {who} by {error:.0%}, in any "
                "coordinates that were tried; use dtype='double', or a lower order"
            )
        gains = matrix[:, columns]
        relays = bool(gains[n : n + no, n + ny :].astype(kind).any())
        # A state that the type cannot hold is out of the node's reach.
        start = np.nan_to_num(forward @ shape.start[member]).clip(-largest, largest)
        own = design.take(member)
        used = np.flatnonzero(own.pushes.any(1))
        pushes = own.pushes[used] @ backward
        drives = pushes @ gains[:n]
        for row in np.flatnonzero(own.shared[used]):
            drift, measured = np.split(own.own[used[row]], [n])
            drives[row] = np.concatenate([drift @ backward, measured, np.zeros(ns)])
        windup = [forward @ own.feedback, drives, pushes, own.releases[used] @ forward.T]
        for table in windup:
            require_in_range(table, dtype, who, "an anti-windup gain")
        feedback, drives, pushes, releases = (table.astype(kind) for table in windup)
        compensated = dtype == "float" and (abs(np.linalg.eigvals(gains[:n, :n])) < _SLOW).any()
        yield Tables(
            send=gains[n : n + no, : n + ny + ns * relays].astype(kind),
            step=np.delete(gains, np.s_[n : n + no], axis=0).astype(kind),
            start=start[:, np.r_[ns : ns + ny, :ns, ns + ny : start.shape[1]]].astype(kind),
            relays=relays,
            compensated=bool(compensated or (dtype == "float" and own.shared[used].any())),
            feedback=feedback,
            held=used % max(shape.ncon, 1),
            drives=drives,
            pushes=pushes,
            releases=releases,
        )
