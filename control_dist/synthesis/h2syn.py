"""H2 synthesis."""

from collections.abc import Mapping
from typing import Any

import control as ct

from ..controllers.controller import Controller
from ..dissipativity.objective import H2
from ..network.conversion import as_network
from .acceptance import accepted, require_checkable
from .centralized.design import centralized
from .request import Request, require_flag
from .routes import synthesize


def h2syn(
    P: ct.LTI,
    nmeas: int | None = None,
    ncon: int | None = None,
    *,
    structure: str = "distributed",
    gamma: float | None = None,
    supply: str | Mapping[tuple[int, int], Any] | None = None,
    loop_free: bool = False,
    solver: str | None = None,
    allow_drift: bool = False,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Controller:
    """Design an H2 controller with one local controller a node, and prove a bound for it.

    The controller is ``u = +K y``. The closed loop ``P.lft(K)`` is well-posed and stable, and its
    H2 norm from ``d`` to ``z`` is at most ``K.gamma``. That is checked, apart from the solver, for
    the very controller that is returned.

    Parameters
    ----------
    P : Network or StateSpace
        The plant, from ``[d, u]`` to ``[z, y]``, in discrete or continuous time. A plain system is
        a network of one node, and gets the optimal controller, as from `control.h2syn`.
    nmeas, ncon : int, optional
        The numbers of measurements and controls of a plain system. A `Network` knows its own.
    structure : {'distributed', 'decentralized', 'centralized'}, optional
        Whether local controllers talk to their neighbours or to nobody, or a single controller
        sees everything. The first two solve LMIs in time linear in the network. The third solves
        dense Riccati equations, and its ``gamma`` is the true norm.
    gamma : float, optional
        A bound that must be met. By default the bound is minimised, to within about 1%.
    supply : None, 'passive' or dict, optional
        For decentralized control: what each node may assume of its neighbours. By default a supply
        is searched for. A dict maps each edge ``(i, j)`` to the symmetric ``X_ij`` of the supply
        ``[o_ij; s_ij]ᵀ X_ij [o_ij; s_ij]``; see `Certificate`. 'passive' takes a multiple of
        ``o_ijᵀ s_ij`` at one end of each edge, and its negative at the other.
    loop_free : bool, optional
        In discrete time, make each node send once a sample, and nothing that depends on what it
        receives in that sample. Otherwise each sample takes a linear solve across the network.
    solver : str, optional
        The name of a cvxpy solver, such as 'CLARABEL' or 'SCS'. By default the built-in solver,
        which is faster and more reliable on these problems.
    allow_drift : bool, optional
        For a centralized design: leave alone the modes on the stability boundary that no output
        observes, such as a common angle. The closed loop is then stable but for those.
    time_limit : float, optional
        Seconds after which the LMI solver stops, and the best point so far is checked and
        returned. Riccati equations are not interrupted.
    progress : bool, optional
        Whether to show a progress bar. By default, for long work at a terminal or in a notebook.

    Returns
    -------
    Controller
        The controller, with its ``gamma`` and its ``certificate``.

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
    h2tune : Minimise the true norm, without the LMIs.
    hinfsyn : The same for the H-infinity norm.
    refine : Lower the true norm of a controller.
    compare : Put controllers side by side.

    Examples
    --------
    >>> net = cd.models.triangle()
    >>> K = cd.h2syn(net)
    >>> print(f"{ct.norm(net.lft(K), 2):.4f} < {K.gamma:.3f}")
    0.1718 < 0.172
    >>> K.subsystems[0].input_labels
    ['from1[0]', 'from2[0]', 'y[0]']
    """
    request = Request.read(
        H2,
        P,
        nmeas,
        ncon,
        structure=structure,
        gamma=gamma,
        supply=supply,
        loop_free=loop_free,
        solver=solver,
        time_limit=time_limit,
        progress=progress,
    )
    require_flag(allow_drift, "allow_drift")
    require_checkable(request)
    if request.centralized:
        counts = request.nmeas, request.ncon
        K = centralized(request.plant, *counts, request.gamma, allow_drift=bool(allow_drift))
        return accepted(K, request, bool(allow_drift))
    if allow_drift:
        raise ValueError(
            "allow_drift needs structure='centralized', since the LMIs prove every mode stable; "
            "for local controllers use h2tune(net, allow_drift=True)"
        )
    net = as_network(request.plant, request.nmeas, request.ncon)
    return accepted(synthesize(net, request), request)
