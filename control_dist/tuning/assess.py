"""Judging any controller by some goals."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import control as ct
import numpy as np

from .._progress import progress_bar
from ..controllers.fit import fitted, wired
from ..controllers.report import Report
from ..network.conversion import sparse_parts
from ..network.network import Network, network_from
from .arguments import naming, read_executor, read_goals
from .goals.goal import Goal
from .plants.inspection import inspected, report_of
from .plants.plant import Inspection
from .plants.reading import Models, read_plants, require_known_models


def assess(
    net: ct.LTI | Models,
    K: Any,
    goals: Goal | Sequence[Goal],
    *,
    executor: Executor | None = None,
) -> Report:
    """Tabulate how well a controller meets some goals.

    No value comes from a search, and no peak from a grid of frequencies alone. A mode on the
    boundary of stability that no output observes, such as a common angle, may drift.

    Parameters
    ----------
    net : Network, StateSpace, Uncertain, list or dict
        The plant, whose last inputs and outputs are those of the controller, or several models.
    K : Controller, linear system or array_like
        The controller, with ``u = +K y``. Signals that have the plant's labels are matched by
        label, and others by position.
    goals : goal or list of goals
        From `control_dist.goals`.
    executor : concurrent.futures.Executor, optional
        Where several models are judged. The result does not depend on it.

    Returns
    -------
    Report
        A table that prints as text, or as HTML in a notebook, and whose ``plot()`` draws each goal
        against its limit. It is a sequence of named tuples. Each row has:

        - `goal`, as it was written;
        - `value`, which is at most 1 where the goal is met. It is ``inf`` if the loop is not
          stable, or the outputs of a `Step` do not settle at zero;
        - `achieved`, in the goal's own units, such as a damping ratio;
        - `met`;
        - `model`, the number or the name of the worst one;
        - `evidence`, 'computed' from dense matrices or 'estimated' with random probes. A worst
          case in ranges is 'searched', and no bound;
        - `worst`, the dict of those values in the ranges, or None.

        With ranges, the report's `robustness` is that of `robust_stability`, up to a factor of 1.

    Raises
    ------
    TypeError, ValueError
        If `K` does not fit the plant, or a goal names an unknown signal, is infinite under every
        controller, or cannot be found at this size.

    See Also
    --------
    tune : Design for these goals.

    Examples
    --------
    >>> net = cd.partition(cd.tracking_plant(ct.tf(1, [1, 2, 0])), 1, 1)
    >>> (row,) = cd.assess(net, ct.tf(4, 1), cd.goals.Poles(damping=0.7))
    >>> print(f"{row.achieved:.2f} {row.value:.2f}", row.met)
    0.50 1.40 False
    """
    return assessed(net, K, read_goals(goals, "goals"), executor)


def assessed(
    net: Any, K: Any, asked: Sequence[Goal], executor: Executor | None = None, soft: int = 0
) -> Report:
    """`assess`, where the first `soft` goals are marked so."""
    if isinstance(net, ct.LTI):
        net, K = wired(net, K)
    plants = read_plants(net)
    require_known_models(asked, plants)
    K = fitted(plants[0].network, K)
    for plant in plants:
        for goal in asked:
            if goal._counts_on(plant.names):
                with naming(goal, plant.name, len(plants)):
                    goal._check(plant.network, plant.network.nstates + K.nstates)
    if read_executor(executor) and isinstance(K, ct.StateSpace) and not isinstance(K, Network):
        K = network_from(sparse_parts(K))  # a plain StateSpace cannot be pickled
    with progress_bar("Assessment", None) as bar:
        inspection = Inspection(K, asked, bar=bar)
        findings = inspected(plants, inspection, np.random.default_rng(0), executor)
    return report_of(asked, [plant.name for plant in plants], findings, soft)
