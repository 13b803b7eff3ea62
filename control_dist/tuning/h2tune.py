"""A controller of a chosen structure, by minimising the true H2 norm."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..controllers.controller import Controller
from ..network.network import Network
from .goals.h2 import H2
from .request import read_request
from .stages.driver import tuned


def h2tune(
    net: Network | Sequence[Network],
    *,
    structure: str = "distributed",
    links: Any = None,
    width: Any = 2,
    order: Any = None,
    delay: int = 0,
    integral: Any = None,
    allow_drift: bool = False,
    time_limit: float | None = None,
    seed: int | np.random.Generator | None = 0,
    progress: bool | None = None,
) -> Controller:
    """Design one controller a node by minimising the true H2 norm.

    Each node starts with the LQG controller of itself alone. These are made to stabilise the
    network, tuned together, and then given messages and tuned again. The result is a local
    optimum, and usually close to the centralized one. Time grows linearly with the network.
    Ctrl-C stops the search and returns the best controller so far.

    Parameters
    ----------
    net : Network or list of Network
        The plant, in either timebase. For several models with the same nodes and signals, one
        controller stabilises all of them and minimises the worst norm.
    structure : {'distributed', 'decentralized'}, optional
        Whether the nodes' controllers exchange messages.
    links : array_like, sparse matrix, DataFrame or networkx graph, optional
        ``links[i][j]`` is 1 where node ``i`` may receive from node ``j``. Any nodes may be joined.
        The default is the plant's graph, both ways.
    width : int or matrix, optional
        The most numbers in a message: one for all links, or one for each.
    order : int or list of int, optional
        The most states at a node, delays and integrators aside. 0 is a static gain. By default a
        node gets about as many as its plant has, or one to relay messages with.
    delay : int, optional
        The samples that every message takes. Only in discrete time.
    integral : float or list of float, optional
        A weight for each measurement, or one for all. Where it is not zero, the controller
        integrates the measurement over time, so that constant disturbances leave no error in it.
        The search adds the weighted integrals to `z`, but `gamma` leaves them out.
    allow_drift : bool, optional
        Leave alone the modes on the boundary of stability that no output observes, such as a
        common angle.
    time_limit : float, optional
        Seconds after which the best stabilising controller so far is checked and returned.
    seed : int, numpy.random.Generator or None, optional
        The same seed gives the same controller, unless the time limit ends the search.
    progress : bool, optional
        Whether to show a progress bar. By default long work does, at a terminal or in a notebook.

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
        If no output observes a mode that is unstable, or that drifts without `allow_drift`.
    SynthesisError
        If no stabilising controller was found. It names the mode that stayed unstable.

    See Also
    --------
    h2syn : A controller with a proven bound, from LMIs.
    refine : Tune a controller that you have.

    Examples
    --------
    >>> net = cd.models.power_areas(4)
    >>> K = cd.h2tune(net)
    >>> print(K.evidence, f"{K.gamma / cd.h2syn(net, structure='centralized').gamma:.2f}")
    computed 1.00
    """
    options = locals()
    return tuned(read_request(options.pop("net"), [H2()], **options))
