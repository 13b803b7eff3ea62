"""Units of time and of the states in which a sparse system's numbers are of like size.

All factors are powers of two, so the change rounds nothing.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..linalg.dense.balancing import power_of_two
from ..linalg.ragged import Floats, inverse
from ..network.parts import Parts

_MOST_SWEEPS, _SETTLED = 200, 1.1
# These first products with `A` only forget the starting vector, which depends on the units.
_FORGETTING, _PRODUCTS = 4, 12


def balanced_parts(parts: Parts) -> tuple[Parts, float]:
    """The system in new units, and its unit of rate: ``G(s) = G_new(s / rate)``.

    This is Osborne's iteration, on all states and messages at once. It leaves alone a coupling
    that is weaker than the system's own rate, so it does not spread along a one-way chain.
    """
    nodes, n, route = parts.nodes, parts.nodes.totals["x"], parts.nodes.links.route
    size, (height, width) = n + len(route), nodes.matrix.shape
    rate = 1.0 if nodes.discrete else float(power_of_two(fastest_rate(parts)))
    per_time = np.where(np.arange(height) < n, 1 / rate, 1.0)
    graph = abs(sp.diags_array(per_time, shape=(height, height)) @ nodes.matrix).tocsr()
    graph = graph[np.append(np.arange(n), n + route)][:, :size]
    reverse, scale = graph.T.tocsr(), np.ones(size)
    for _ in range(_MOST_SWEEPS):
        # All move at once, so each goes half way.
        change = ((1 + graph @ scale / scale) / (1 + reverse @ (1 / scale) * scale)) ** 0.25
        if not (np.isfinite(change).all() and (abs(np.log(change)) > math.log(_SETTLED)).any()):
            break
        scale *= change
    scale = power_of_two(scale)
    rows = np.concatenate([scale[:n], scale[n:][inverse(route)], np.ones(height - size)])
    columns = np.append(scale, np.ones(width - size))
    return replace(parts, nodes=nodes.rescaled(per_time / rows, columns)), rate


def fastest_rate(parts: Parts) -> float:
    """About the largest modulus of a pole, by power iteration, or 1 if all are zero."""
    n, wiring = parts.nodes.totals["x"], parts.wiring
    x: Floats = np.random.default_rng(0).normal(size=n)
    growths = []
    for _ in range(_PRODUCTS):
        x = wiring.apply(np.append(x, np.zeros(wiring.shape[1] - n)))[:n]
        growths.append(abs(x).max(initial=0))
        if not 0 < growths[-1] < math.inf:
            return 1.0
        x /= growths[-1]
    return math.exp(np.log(growths[_FORGETTING:]).mean())
