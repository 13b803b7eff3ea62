"""A controller of a chosen structure, by minimising the true H2 norm."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import SynthesisError
from .._progress import progress_bar
from ..controllers.controller import Controller, FixedStates, Guarantee, make_controller
from ..controllers.fixed import plain_integrators
from ..linalg.ragged import Sparse, inverse
from ..linalg.threads import workers
from ..network.network import Network, parts_of
from ..network.nodes import Nodes
from ..network.parts import Parts
from ..norms.drift import drift_correction
from .budget import Budget, deadline_after
from .check import checked
from .cost import Resources
from .plant import Plant
from .refusals import require_finite_norm, stabilisation_failure
from .search import Search
from .stages import Stages
from .start.units import Units, natural_units
from .structure.delay import with_delay
from .structure.integral import Integrators
from .structure.request import read_request, read_seed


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
    deadline, random = deadline_after(time_limit), read_seed(seed)
    request = read_request(net, structure, links, width, order, delay, integral)
    models = [parts_of(model) for model in request.models]
    corrections = [drift_correction(parts, allow_drift) for parts in models]
    integrators = Integrators.of(models[0], request.integral)
    plants = [_plant(*pair, integrators) for pair in zip(models, corrections, strict=True)]
    require_finite_norm(request, plants)

    with progress_bar("Tuning", progress) as bar:
        search = Search(Budget(bar, deadline))
        with workers() as threads, np.errstate(all="ignore"):
            plants, units = _in_natural_units(plants, len(request.order))
            search.budget.unit = units[0].gain
            stages = Stages(plants, units, request.delay, search, Resources(threads, random))
            try:
                stages.run(request.order, request.links)
            except KeyboardInterrupt:
                if not search.has_result:
                    raise
            if not search.has_result:
                raise stabilisation_failure(stages.closest, request, search.budget.spent)

        def controller(nodes: Nodes) -> Controller:
            nodes = with_delay(integrators.invert(units[0].invert(nodes)), request.delay)
            held = plain_integrators(nodes)[: len(integrators)]
            fixed = FixedStates(request.delay, held, np.zeros(len(held)))
            K = make_controller(request.models[0], nodes, Guarantee(), fixed)
            each = zip(request.models, corrections, strict=True)
            guarantees = [checked(model, K, added, random, bar) for model, added in each]
            return make_controller(request.models[0], nodes, _worst(guarantees), fixed)

        if (best := search.best(controller)) is None:
            raise SynthesisError(
                "no tuned controller passed the final check, so its loop is unstable, or too near "
                "instability to tell; try another seed, or put noise and a weight on every state"
            )
    return best


def _plant(parts: Parts, correction: Sparse, integrators: Integrators) -> Plant:
    by_node = inverse(parts.order["x"])
    plant = Plant.of(parts, correction[by_node][:, by_node])
    integrators.require_controllable(plant, parts)
    return integrators.apply(plant)


def _in_natural_units(plants: list[Plant], count: int) -> tuple[list[Plant], list[Units]]:
    """The plants with their states in their own units, and all else in those of the first."""
    each = [natural_units(plant, count) for plant in plants]
    shared = {kind: each[0].units[kind] for kind in "duzy"}
    pairs = zip(plants, each, strict=True)
    return [plant.in_units(own.units | shared) for plant, own in pairs], each


def _worst(guarantees: list[Guarantee]) -> Guarantee:
    estimated = any(guarantee.evidence == "estimated" for guarantee in guarantees)
    gamma = max(guarantee.gamma for guarantee in guarantees)
    return Guarantee(gamma, "estimated" if estimated else "computed")
