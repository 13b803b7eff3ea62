"""Choosing the LMIs for a request."""

import warnings
from collections.abc import Callable

from .._errors import InfeasibleError, SynthesisError
from .._progress import progress_bar
from ..controllers.controller import Controller, Guarantee, make_controller
from ..dissipativity.limits import refusing_beyond_memory
from ..dissipativity.search import Session
from ..network.network import Network, parts_of
from ..norms.drift import allowed_drift
from .decentralized.design import decentralized
from .pipeline import PreparedPlant, distributed, loop_free
from .request import Request

# The work grows with the sixth power of a node's states. From here on it is many seconds a node.
_MANY_STATES = 50


def synthesize(net: Network, request: Request) -> Controller:
    """The controller of `h2syn` or `hinfsyn` for any structure but the centralized one."""
    objective, describe = request.objective, parts_of(net).describe
    without_loops = request.loop_free and request.structure == "distributed"
    with refusing_beyond_memory(), progress_bar(f"{objective.name}syn", request.progress) as bar:
        plant = (
            PreparedPlant.loop_free(net, objective)
            if without_loops
            else PreparedPlant.of(net, objective)
        )
        _warn_if_slow(plant, describe)
        session = Session(objective, request.solver, bar, describe, request.deadline)
        try:
            if request.structure == "decentralized":
                result = decentralized(plant, session, request.supply, request.gamma)
            else:
                search = loop_free if without_loops else distributed
                result = search(plant, session).run(request.gamma)
        except SynthesisError:
            if not session.out_of_time:
                _refuse_hidden_modes(net)
            raise
    assert result.feedback is not None
    return make_controller(net, result.feedback, Guarantee.certified(result.certificate))


def _refuse_hidden_modes(net: Network) -> None:
    """Raise InfeasibleError, naming the mode, if one that is not stable reaches no output."""
    try:
        allowed_drift(parts_of(net), allow_drift=False)
    except InfeasibleError as error:
        where = ". h2tune and centralized h2syn take allow_drift; the LMIs cannot"
        message = str(error) + where * ("allow_drift=True" in str(error))
        raise InfeasibleError(message, error.nodes) from None
    except ValueError:  # too many such modes to examine
        return


def _warn_if_slow(plant: PreparedPlant, describe: Callable[[int], str]) -> None:
    node = int(plant.nodes.own["x"].argmax())
    if (states := plant.nodes.own["x"][node]) >= _MANY_STATES:
        delays = states - parts_of(plant.net).nodes.own["x"][node]
        counted = f", counting {delays} that delay its noise" if delays else ""
        warnings.warn(
            f"{describe(node)} has {states} states{counted}, so the LMIs will be slow: their work "
            "grows with the sixth power of that number. Split it with partition(P, nmeas, ncon, "
            "max_states=20), or use structure='centralized'",
            stacklevel=4,
        )
