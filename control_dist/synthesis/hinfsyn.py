"""H-infinity synthesis."""

import control as ct

from ..controllers.controller import Controller
from ..dissipativity.objective import HINF
from ..network.conversion import as_network
from .acceptance import accepted, require_checkable
from .centralized.design import centralized
from .request import Request
from .routes import synthesize


def hinfsyn(
    P: ct.LTI,
    nmeas: int | None = None,
    ncon: int | None = None,
    *,
    structure: str = "distributed",
    gamma: float | None = None,
    loop_free: bool = False,
    solver: str | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Controller:
    """Design an H-infinity controller with one local controller a node, and prove a bound for it.

    The controller is ``u = +K y``. The closed loop ``P.lft(K)`` is well-posed and stable, and its
    H-infinity norm from ``d`` to ``z`` is at most ``K.gamma``. That is checked, apart from the
    solver, for the very controller that is returned. Unlike `control.hinfsyn`, this returns the
    controller alone.

    Parameters
    ----------
    P : Network or StateSpace
        The plant, from ``[d, u]`` to ``[z, y]``, in discrete or continuous time. A plain system is
        a network of one node, and gets a centralized controller.
    nmeas, ncon : int, optional
        The numbers of measurements and controls of a plain system. A `Network` knows its own.
    structure : {'distributed', 'decentralized', 'centralized'}, optional
        Whether local controllers talk to their neighbours or to nobody, or a single controller
        sees everything. The first two solve LMIs in time linear in the network. The third solves
        dense Riccati equations, and its ``gamma`` is the true norm.
    gamma : float, optional
        A bound that must be met. By default the bound is minimised, to within about 1%.
    loop_free : bool, optional
        In discrete time, make each node send once a sample, and nothing that depends on what it
        receives in that sample. Otherwise each sample takes a linear solve across the network.
    solver : str, optional
        The name of a cvxpy solver, such as 'CLARABEL' or 'SCS'. By default the built-in solver.
    time_limit : float, optional
        Seconds after which the search stops, and its best point so far is checked and returned.
    progress : bool, optional
        Whether to show a progress bar. By default, for long work at a terminal or in a notebook.

    Returns
    -------
    Controller
        The controller, with its ``gamma`` and its ``certificate``. Its ``objective`` is 'hinf'.

    Raises
    ------
    InfeasibleError
        If the conditions have no solution, or none below `gamma`. They are only sufficient.
    SynthesisError
        If no controller could be verified, or none within `time_limit`. Also, with the design as
        its `controller`: if the loop is unstable or has over 1.1 times ``K.gamma`` with the exact
        dead times and sampling that the plant remembers; or if it has over 1.02 times the norm of
        no controller, unless `gamma` was given.
    ValueError, TypeError
        If an argument is wrong, the plant does not suit the options, or a node is too large.

    Warns
    -----
    UserWarning
        If a singular plant takes very fast poles, or a node is so large that the LMIs will be slow.

    See Also
    --------
    h2syn : The same for the H2 norm.
    analyze : Bound the H-infinity norm of a given network.

    Examples
    --------
    >>> net = cd.models.triangle(control_weight=0.1, noise=0.01)
    >>> K = cd.hinfsyn(net)
    >>> print(f"{K.gamma:.2f}", K.objective, K.certificate.verify(net.lft(K)))
    0.24 hinf True
    """
    request = Request.read(
        HINF,
        P,
        nmeas,
        ncon,
        structure=structure,
        gamma=gamma,
        loop_free=loop_free,
        solver=solver,
        time_limit=time_limit,
        progress=progress,
    )
    require_checkable(request)
    if request.centralized:
        plant = request.plant, request.nmeas, request.ncon
        K = centralized(*plant, request.gamma, objective=HINF.name, deadline=request.deadline)
    else:
        K = synthesize(as_network(request.plant, request.nmeas, request.ncon), request)
    return accepted(K, request)
