"""A controller of a chosen structure, by minimising the true H2 norm."""

from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..controllers.controller import Controller
from .driver import tuned
from .goals.h2 import H2
from .plants.reading import Models
from .request import read_request


def h2tune(
    net: Models,
    *,
    blocks: Any = None,
    groups: Any = None,
    diffusive: bool = False,
    start: Any = None,
    nodes: Any = None,
    survive: str | bool | None = None,
    max_links: int | None = None,
    structure: str | None = None,
    links: Any = None,
    width: Any = None,
    order: Any = None,
    delay: Any = 0,
    integral: Any = None,
    allow_drift: bool = False,
    time_limit: float | None = None,
    seed: int | np.random.Generator | None = 0,
    progress: bool | None = None,
    starts: int | None = None,
    executor: Executor | None = None,
) -> Controller:
    """Design one controller per node by minimising the true H2 norm.

    This is ``tune(net, goals.H2(), ...)``. Each node starts with the LQG controller of itself
    alone. These are made to stabilise the network, tuned together, and then given messages and
    tuned again. The result is a local optimum, and usually close to the centralized one. Ctrl-C
    stops the search and returns the best controller so far.

    Parameters
    ----------
    net : Network, Uncertain, list or dict
        The plant, in either timebase. For several models with the same nodes and signals, one
        controller stabilises all of them and minimises the worst norm.
    blocks, groups, diffusive, start, nodes, survive, max_links : optional
        The controller's form, its start, what may change, and what to survive, as for `tune`.
    structure, links, width, order, delay, integral : optional
        Its links, its states and its integrators, as for `tune`.
    allow_drift, time_limit, seed, progress, starts, executor : optional
        As for `tune`.

    Returns
    -------
    Controller
        It holds its delays and integrators, and no node passes a message straight on. Its `gamma`
        is the norm of ``net.lft(K)``, checked apart from the search. `evidence` is 'computed' up
        to 1,500 closed-loop states, and 'estimated' beyond.

    Raises
    ------
    TypeError, ValueError
        If an argument is wrong, the norm is infinite under every such controller, or the network
        does not fit in memory.
    InfeasibleError
        If no output observes a mode that is unstable, or that drifts without `allow_drift`, or a
        failure cannot be survived.
    SynthesisError
        If no stabilising controller was found. It names the mode that stayed unstable.

    Warns
    -----
    UserWarning
        If no controller was found that keeps the loop stable with all its links down, its norm is
        far above a centralized optimum that is cheap to find, or sensor noise leaves a PI loop
        without its P.

    See Also
    --------
    tune : Ask for damping, margins or a peak gain too.
    h2syn : A controller with a proven bound, from LMIs.

    Examples
    --------
    >>> net = cd.models.power_areas(4)
    >>> K = cd.h2tune(net)
    >>> print(K.evidence, f"{K.gamma / cd.h2syn(net, structure='centralized').gamma:.2f}")
    computed 1.00
    """
    return tuned(read_request(soft=H2(), **locals()))
