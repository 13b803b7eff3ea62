"""Setting controllers of one plant side by side."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import control as ct
import numpy as np

from .._errors import SynthesisError
from .._progress import progress_bar
from ..network.conversion import state_space
from ..network.interconnect.feedback import IllPosedError
from ..network.network import Network
from ..norms.estimate import estimate_h2norm
from ..norms.exact import measure
from ..synthesis.centralized.design import centralized
from ..synthesis.controller import Controller
from ..synthesis.fit import controller_timebase, dense_loop, share_nodes
from .table import Comparison, Row

# Dense methods take seconds at these sizes: of the closed loop, and of the plant.
_EXACT_STATES, _OPTIMUM_STATES, _DENSE_SIGNALS = 1000, 500, 4000


def compare(
    net: ct.StateSpace,
    controllers: Mapping[str, ct.LTI] | Iterable[ct.LTI] | ct.LTI,
    *,
    progress: bool | None = None,
) -> Comparison:
    """Tabulate what some controllers achieve on a plant, and what they need.

    Norms are exact up to 1,000 closed-loop states. Beyond that they come from `estimate_h2norm`,
    to 1%, and the table says so. The centralized optimum is computed for up to 500 plant states.

    Parameters
    ----------
    net : Network or StateSpace
        The plant, whose last inputs and outputs are those of the controllers.
    controllers : dict, list or StateSpace
        Controllers from `y` to `u`, with ``u = +K y``. Any linear system will do, such as the
        result of `control.h2syn`. A dict's keys name the rows; otherwise their own names do.
    progress : bool, optional
        Whether to show a progress bar. By default long work does, at a terminal or in a notebook.

    Returns
    -------
    Comparison
        A table that prints as text, or as HTML in a notebook. It is a sequence of named tuples,
        which can also be looked up by name, and `optimum` is the centralized norm or None.
        ``pandas.DataFrame(table)`` makes a data frame. Each row has:

        - `name`;
        - `norm`, the closed loop's H2 norm, which is ``inf`` if it is unstable or ill-posed;
        - `standard_error`, which is 0 unless the norm was estimated;
        - `bound`, the controller's `gamma`, or None if it has none that holds for this plant;
        - `ratio`, the norm over the optimum, or None if that is unknown or zero;
        - `states`, of all local controllers together;
        - `sent`, how many numbers cross a link in each sample. A controller that is not on the
          plant's nodes is sent all of `y`, and sends all of `u`.

    Raises
    ------
    TypeError
        If the plant or a controller is not a linear system.
    ValueError
        If there is no controller, or the sizes or timebase of one do not fit the plant.
    SynthesisError
        If a norm could not be estimated; see `estimate_h2norm`.

    Examples
    --------
    >>> net = cd.models.triangle()
    >>> nothing = ct.ss([], [], [], np.zeros((3, 3)))
    >>> table = cd.compare(net, {"ours": cd.h2syn(net), "none": nothing})
    >>> print(f"{table['ours'].ratio:.2f}", table["none"].norm)
    1.00 inf
    """
    net, named = state_space(net), _named(controllers)
    for name, K in named:
        controller_timebase(net, K, f"controller {name!r}")
    if len(sizes := {(K.ninputs, K.noutputs) for _, K in named}) > 1:
        raise ValueError(
            f"the controllers differ in their numbers of inputs and outputs, {sorted(sizes)}; "
            "compare those that use the same y and u"
        )
    with progress_bar("Comparison", progress, len(named) + 1) as bar:
        optimum, why_not = _optimum(net, *sizes.pop())
        bar.step()
        rows = []
        for name, K in named:
            norm, error = _norm(net, K, progress)
            gamma = K.gamma if isinstance(K, Controller) else math.inf
            bound = gamma if norm - 3 * error <= gamma < math.inf else None
            ratio = norm / optimum if optimum else None
            rows.append(Row(name, norm, error, bound, ratio, K.nstates, _sent(net, K)))
            bar.step()
    return Comparison(rows, optimum, why_not)


def _named(controllers: Any) -> list[tuple[str, ct.StateSpace]]:
    if isinstance(controllers, Mapping):
        named = [(str(name), state_space(K)) for name, K in controllers.items()]
    else:
        several = isinstance(controllers, Iterable) and not isinstance(controllers, ct.LTI)
        systems = map(state_space, controllers if several else [controllers])
        named = [(K.name, K) for K in systems]
    if not named:
        raise ValueError("there is no controller to compare; give at least one")
    return named


def _fits(net: ct.StateSpace, states: int, most_states: int) -> bool:
    return states <= most_states and net.ninputs + net.noutputs <= _DENSE_SIGNALS


def _optimum(net: ct.StateSpace, nmeas: int, ncon: int) -> tuple[float | None, str]:
    """The centralized optimum, or why there is none."""
    if not _fits(net, net.nstates, _OPTIMUM_STATES):
        return None, "the plant is too large for dense Riccati equations"
    try:
        gamma = centralized(net, nmeas, ncon).gamma
    except (SynthesisError, ValueError) as error:
        return None, str(error)
    return (gamma if gamma > np.finfo(float).tiny else 0.0), ""


def _norm(net: ct.StateSpace, K: ct.StateSpace, progress: bool | None) -> tuple[float, float]:
    """The closed loop's norm and its standard error."""
    try:
        if share_nodes(net, K) and not _fits(net, net.nstates + K.nstates, _EXACT_STATES):
            return estimate_h2norm(net.lft(K), progress=progress)
        return measure(dense_loop(net, K)).value, 0.0
    except (IllPosedError, np.linalg.LinAlgError):
        return math.inf, 0.0


def _sent(net: ct.StateSpace, K: ct.StateSpace) -> int:
    between = int(K.widths.sum()) if isinstance(K, Network) else 0
    plant_nodes, own_nodes = (sys.nnodes if isinstance(sys, Network) else 1 for sys in (net, K))
    return between + (K.ninputs + K.noutputs) * (plant_nodes != own_nodes)
