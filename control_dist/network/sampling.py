"""Sampling each node of a network by itself."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Floats, Groups, entry_rows
from .parts import Parts
from .reading.graphs import real_array

# With |A h| ≤ 1/2, the first term left out of the series is below 1e-17.
_TAYLOR_TERMS = 14


def held(A: Floats, period: float) -> tuple[Floats, Floats]:
    """``exp(A period)`` and its integral from 0 to `period`, for a stack of matrices.

    SciPy's `expm` loops over a stack. This scales and squares ``exp(A h) − I`` instead, which
    also keeps slow modes accurate beside fast ones, and zeros exact.
    """
    identity = np.eye(A.shape[1])
    halvings = np.maximum(np.frexp(np.abs(A).sum(2).max(1, initial=0) * period)[1] + 1, 0)
    step = np.ldexp(period, -halvings)[:, None, None]
    scaled, series = A * step, identity
    for term in range(_TAYLOR_TERMS, 0, -1):
        series = identity + scaled @ series / (term + 1)
    change, integral = scaled @ series, series * step
    for done in range(halvings.max()):
        active = halvings > done
        doubling = 2 * identity + change[active]
        change[active] = change[active] @ doubling
        integral[active] = integral[active] @ doubling
    return identity + change, integral


def read_period(parts: Parts, Ts: float) -> float:
    """The time at which a continuous network is to be sampled."""
    if parts.nodes.discrete:
        raise ValueError(f"only a continuous-time network can be sampled; this has dt={parts.dt}")
    if isinstance(Ts, bool) or real_array(Ts, "Ts").ndim or not 0 < Ts < np.inf:
        raise ValueError(f"the sampling time must be one positive number, not {Ts!r}")
    return float(Ts)


def sampled(parts: Parts, Ts: float, method: str) -> Parts:
    """The network whose nodes hold `s`, `d` and `u` for `Ts` at a time."""
    period = read_period(parts, Ts)
    nodes = parts.nodes
    if method not in ("zoh", "euler"):
        raise ValueError(f"method must be 'zoh' or 'euler', not {method!r}")
    n = nodes.totals["x"]
    states = nodes.axis("x")
    A, B = nodes.matrix[:n, :n], nodes.matrix[:n, n:]
    with np.errstate(over="ignore", invalid="ignore"):
        if method == "euler":
            A, B = sp.eye_array(n, format="csr") + period * A, period * B
        else:
            groups = Groups(states.sizes)
            pairs = [held(stack, period) for stack in groups.gather(A, states, states)]
            A, hold = (
                groups.scatter(stacks, states, states) for stacks in zip(*pairs, strict=True)
            )
            B = hold @ B
    update = sp.hstack([A, B], format="csr")
    if (overflows := ~np.isfinite(update.data)).any():
        row = entry_rows(update)[overflows.argmax()]
        raise ValueError(
            f"the state of {parts.describe(states.owner[row])} overflows within one sample of "
            f"{period:g}; choose a shorter sampling time"
        )
    matrix = sp.vstack([update, nodes.matrix[n:]], format="csr")
    return replace(parts, nodes=replace(nodes, matrix=matrix, discrete=True), dt=period)
