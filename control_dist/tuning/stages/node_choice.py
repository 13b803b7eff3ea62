"""Which nodes are worth a controller, by backward elimination.

All nodes begin with one. Those whose loss costs least are switched off, the others are tuned again,
and so on. Where the goal is damping, all of that happens on one local model.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy.optimize import Bounds

from ...controllers.parameters import Parameters
from ...linalg.ragged import Bools, Floats, Ints, selector
from ...optimise.levenberg import first_step, model_minimum
from ...optimise.problem import begun
from ..costs.poles import Enough
from ..parametrisations.parametrisation import Entries, Parametrisation
from ..safeguards import Safeguards
from ..search.damping import PointModel, damping_problem
from ..search.run import Run, Start
from ..search.search import History, Search
from ..search.settings import SETTINGS

_log = logging.getLogger(__name__)

# The share of the surplus that is switched off at a time.
_BATCH = 0.4
# What is left of a controller whose loss is measured. At zero its integrators would drift.
_FAINT = 0.02
# How often a choice is taken back because no stable design is found for it.
_RETRIES = 3
# The price on a model's moves, as a share of that of a first step. Few nodes need large moves.
_PRICE = 0.1
# A loss is judged by this power of the shortfalls. Squares would give up a mode of one machine.
_POWER = 6


def with_chosen_nodes(search: Search, designed: Callable[[Search], Run | None]) -> Run | None:
    """The best run that is `designed` with controllers at no more than `max_nodes`."""
    request = search.request
    surplus = request.surplus_nodes
    chosen = _by_residues(search, surplus)
    if chosen is not None:
        return designed(_without(search, *chosen))

    off = np.zeros(len(request.kept), bool)
    needed = off.copy()
    ranked = np.flatnonzero(request.candidates)
    batch = ranked[:0]
    retries = _RETRIES
    while True:
        left = surplus - int(off.sum())
        narrower = _without(search, off)
        trial = replace(narrower, request=replace(narrower.request, starts=1), history=History())
        trial = trial.share(SETTINGS.time_share / 2) if left else narrower
        run = designed(trial)
        feasible = run is not None and run.best.merit.feasible
        may_retry = retries and len(batch) and not search.budget.spent()
        if not feasible and may_retry and np.count_nonzero(~needed[ranked]) > left + len(batch):
            retries -= 1
            needed[batch[-1]] = True
            off[batch] = False
        elif not left:
            return run
        elif run is not None:
            losses = _losses(trial.start(run.best.draft), request.random)
            ranked = losses[request.candidates[losses] & ~off[losses]]
        left = surplus - int(off.sum())
        size = left if search.budget.spent() else math.ceil(_BATCH * left)
        still_on = ranked[~off[ranked]]
        batch = still_on[np.argsort(needed[still_on], kind="stable")][:size]
        off[batch] = True
        _log.debug("nodes %s get no controller", batch)


def _without(search: Search, off: Bools, start: Parameters | None = None) -> Search:
    request = search.request.without_nodes(off.copy())
    return replace(search, request=request, drafts=search.drafts.for_request(request, start))


def _by_residues(search: Search, surplus: int) -> tuple[Bools, Parameters] | None:
    """The nodes that damping needs least and values for the blocks, if a local model can tell."""
    request = search.request
    if not search.drafts.whole_forms:
        return None
    start = search.start(next(iter(search.drafts)))
    if not start.structure.seeks_damping or len(start.structure.draft.fixed.integrators):
        return None
    problem, x = damping_problem(start.structure, start.x)
    at = problem.evaluate(x)
    if at is None:
        return None
    model = PointModel(at)
    bounds = Bounds(problem.low, problem.high)
    price, x, _ = first_step(model, bounds)
    off = np.zeros(len(request.kept), bool)
    while left := surplus - int(off.sum()):
        model.silence(off)
        if not search.budget.spent():
            x = model_minimum(model, x, _PRICE * price, bounds)[0]
        moves = model.moves(x)
        # One at a time, since of two machines that do the same only one can be spared.
        for _ in range(math.ceil(_BATCH * left)):
            on = np.flatnonzero(request.candidates & ~off)
            left_short = model.shortfalls_after(moves.sum(0) - moves[on])
            node = on[np.lexsort((abs(moves[on]).sum(1), (left_short**_POWER).sum(1)))[0]]
            off[node] = True
            moves[node] = 0
    model.silence(off)
    x = model_minimum(model, model.x, _PRICE * price, bounds)[0]
    each = zip(start.structure.draft.forms, problem.parametrisation.values(x), strict=True)
    return off, Parameters([form.parameters(values) for form, values in each], len(off))


class _Volumes:
    """A controller whose unknowns are a factor on all that each node gives out."""

    def __init__(self, form: Parametrisation, x: Floats) -> None:
        nodes = form.pattern.nodes
        rows = form.places[0]
        self._entries = form.entries(x).values
        self._gives = rows >= nodes.totals["x"]
        self._node = selector(nodes.axis("xoz").owner[rows], len(nodes))

    def entries(self, volumes: Floats) -> Entries:
        def pull_back(by_entries: Floats, _: Floats) -> Floats:
            return (by_entries * self._entries * self._gives) @ self._node

        factors = np.where(self._gives, self._node @ volumes, 1)
        return Entries(self._entries * factors, np.zeros(0), pull_back)


def _losses(start: Start, random: np.random.Generator) -> Ints:
    """All nodes, from the one whose controller does least for the goals.

    Each is turned down in turn if that is affordable. Otherwise, and among those whose loss is
    unstable, the slope counts where all controllers are turned partly down.
    """
    structure = start.structure
    problem, x = structure.problem(start.x)
    volumes = cast(Any, _Volumes(problem.parametrisation, x))
    terms = tuple(term for term in problem.terms if not isinstance(term.cost, Enough))
    problem = replace(problem, parametrisation=volumes, terms=terms, safeguards=Safeguards())
    count = len(structure.draft.nodes)
    slopes = np.zeros(count)
    for volume in 0.5, 0.8, 0.95:
        if found := begun(problem, np.full(count, volume), random):
            at = found[1]
            weights = np.append(np.exp(10 * (at.soft - at.merit.soft)), at.hard > 0)
            slopes = at.gradient(weights * (weights > 1e-3))
            break
    values = np.zeros(count)
    if count * structure.size <= SETTINGS.rescue_work and not problem.noisy:
        for node in range(count):
            found = begun(problem, np.where(np.arange(count) == node, _FAINT, 1.0), random)
            merit = found and found[1].merit
            values[node] = merit.soft + 3 * max(merit.hard, 0) if merit else math.inf
    return np.lexsort((-slopes, values))
