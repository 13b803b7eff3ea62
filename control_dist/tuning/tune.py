"""A controller of a chosen form that meets an engineer's requirements."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..controllers.controller import Controller
from .driver import tuned
from .goals.goal import Goal
from .plants.reading import Models
from .request import read_request


def tune(
    net: Models,
    soft: Goal | Sequence[Goal],
    hard: Goal | Sequence[Goal] = (),
    *,
    blocks: Any = None,
    groups: Any = None,
    diffusive: bool = False,
    start: Any = None,
    nodes: Any = None,
    survive: str | bool | None = None,
    max_links: int | None = None,
    max_nodes: int | None = None,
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
    """Design one controller per node that meets some goals, and does its best on others.

    The search lowers the worst `soft` value, and keeps every `hard` value at most 1. It needs no
    start, and tries several where the problem is small. Its result is a local optimum, which is
    checked apart from the search. Ctrl-C stops it and returns the best controller so far.

    Parameters
    ----------
    net : Network, Uncertain, list or dict
        The plant, in either timebase. For several models with the same nodes and signals, in a
        list or in a dict by name, one controller serves all, and each goal counts by its worst.
        With ``groups='all'`` they may have any numbers of nodes, and the result is for the first.
        It may be from `uncertain`, and then ``K.report.robustness`` has the proof of stability.
    soft : goal or list of goals
        From `control_dist.goals`. With none, any controller that meets the hard goals will do.
    hard : goal or list of goals, optional
        Those that must be met, by the intact network.
    blocks : block, list or dict, optional
        From `control_dist.blocks`: one for all nodes that have a control and a measurement, or one
        for each node, where None leaves the node free. A linear system is a block with nothing to
        tune. With links, a block that has no messages of its own sends mixtures of its `y` and its
        state, and adds multiples of what it hears to its `u`.
    groups : 'all' or list, optional
        A label for each node. The nodes of a group share one controller, which sends the same
        message on all its links and adds up those that it receives.
    diffusive : bool, optional
        Whether a node of a group, or one whose block has messages, hears ``Σ (m_j − m)``, where
        ``m`` is its own message, in place of ``Σ m_j``. A `Consensus` block always does.
    start : Controller, optional
        A controller to start from, which need not be stable. Its integrators, delays, states and
        links are kept, unless other arguments ask for more or for others. If it is for more or
        fewer nodes, they are matched by name, or else by index. A new node starts as a copy of a
        neighbour, and is linked as the plant is.
    nodes : list of int or str, optional
        Only these nodes' controllers change, and only they get new links. The others keep the
        matrices of `start`, less their links to nodes that have left. The search on a large network
        works on a piece around these nodes, and the whole loop is checked.
    survive : {'links', 'nodes', False}, optional
        With 'links' the loop stays stable with all links down, and with those between any two
        nodes down, one way or both. With 'nodes' it also does with any one controller off. Other
        combinations of failures are not covered. By default the loop stays stable with all links
        down, if the search finds any such controller. False asks for nothing.
    max_links : int, optional
        The search chooses at most so many one-way links, from among `links`.
    max_nodes : int, optional
        The search chooses at most so many nodes to get a controller. The others give zero, have no
        links, and are not in ``K.parameters``. Nodes that keep a controller from `start` count.
    structure : {'distributed', 'decentralized'}, optional
        Whether the nodes' controllers exchange messages. By default they do, unless there are
        `blocks` without messages and no `links`.
    links : array_like, sparse matrix, DataFrame or networkx graph, optional
        ``links[i][j]`` is 1 where node ``i`` may receive from node ``j``. Any nodes may be joined.
        The default is the plant's graph, both ways.
    width : int or matrix, optional
        The most numbers in a message: one for all links, or one for each. By default it is 2, or
        that of `start`.
    order : int or list of int, optional
        The most states at a node without a block, delays and integrators aside. 0 is a static
        gain. By default a node gets about as many as its plant has, or one to relay messages with.
    delay : int or matrix, optional
        The samples that a message takes: one for all links, or one for each. Only in discrete time.
    integral : float or list of float, optional
        A weight for each measurement, or one for all but the measured set-points and disturbances
        of a `tracking_plant`. Where it is not zero, the controller integrates the measurement over
        time, so that constant disturbances leave no error in it.
        A soft `H2` or `Gain` on all of `z` has the weighted integrals among its outputs during
        the search, but not in the report.
    allow_drift : bool, optional
        Leave alone the modes on the boundary of stability that no output observes, such as a
        common angle.
    time_limit : float, optional
        Seconds after which the best stabilising controller so far is checked and returned.
    seed : int, numpy.random.Generator or None, optional
        The same seed gives the same controller, unless the time limit ends the search.
    progress : bool, optional
        Whether to show a progress bar. By default long work does, at a terminal or in a notebook.
    starts : int, optional
        How many starts to try. By default the search goes on until several end at the best value,
        or until they have taken some seconds of work. ``K.report.starts`` tells how each ended.
    executor : concurrent.futures.Executor, optional
        Where the starts are run and the models are checked, such as a pool of processes or a Dask
        client's ``get_executor()``. The result does not depend on it.

    Returns
    -------
    Controller
        Its `report` has each goal's value, and its `parameters` those of its blocks. `gamma` is
        the H2 or H-infinity norm where the only soft goal is ``H2()`` or ``Gain()``, and is
        otherwise infinite. No node passes a message straight on, unless `start` does.

    Raises
    ------
    TypeError, ValueError
        If an argument is wrong, a goal has no value under any such controller, or the network is
        too large for a goal or for the memory.
    InfeasibleError
        If a hard goal is not met, with the best attempt as its `controller`. Also if a
        failure cannot be survived, or no output observes a mode that is not stable.
    SynthesisError
        If no stabilising controller was found. It names the mode that stayed unstable.

    Warns
    -----
    UserWarning
        If no controller was found that keeps the loop stable with all its links down, or if the
        goals have let its gains run off to zero or to very large values.

    See Also
    --------
    assess : Judge any controller by the same goals.
    h2tune : The same search, with the H2 norm as its only goal.
    replicate : Copy the controllers of groups to another network.

    Examples
    --------
    A PI loop for a lag with a dead time, as quick as a peak sensitivity of 1.4 allows:

    >>> G = cd.dead_time(ct.tf(2, [10, 1]), 1)
    >>> net = cd.partition(cd.tracking_plant(G), 1, 1)
    >>> quick, robust = cd.goals.Step(inputs="r", outputs="e"), cd.goals.Sensitivity(1.4)
    >>> K = cd.tune(net, quick, robust, blocks=cd.blocks.PID(kd=0))
    >>> print(f"ki = {K.parameters[0]['ki']:.1f}, peak {K.report[1].achieved:.2f}")
    ki = 0.2, peak 1.40
    """
    return tuned(read_request(**locals()))
