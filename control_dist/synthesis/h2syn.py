"""The entrance to synthesis: check the arguments, and choose the conditions."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import control as ct
import numpy as np

from .._progress import progress_bar
from ..dissipativity.search import Session
from ..lmi.external import solver_name
from ..network.conversion import as_network
from ..network.network import Network, parts_of
from ..network.reading.systems import as_state_space
from .centralized.design import centralized
from .controller import Controller
from .decentralized.design import decentralized
from .pipeline import distributed, without_loops

_STRUCTURES = ("distributed", "decentralized", "centralized")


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
        If no controller could be verified.
    ValueError, TypeError
        If an argument is wrong, the plant does not suit the options, or a node is too large.

    See Also
    --------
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
    _check_options(structure, gamma, supply, loop_free)
    solver = solver_name(solver)
    gamma = None if gamma is None else float(gamma)
    plant = as_state_space(P, "the plant")
    nmeas, ncon = _count(plant, nmeas, "nmeas"), _count(plant, ncon, "ncon")
    with progress_bar("h2syn", progress) as bar:
        one_node = not isinstance(plant, Network) and solver is None and supply is None
        if structure == "centralized" or one_node:
            return centralized(plant, nmeas, ncon, gamma)
        net = as_network(plant, nmeas, ncon)
        session = Session(solver, bar, parts_of(net).describe)
        if structure == "decentralized":
            return decentralized(net, session, supply, gamma)
        return (without_loops if loop_free else distributed)(net, session, gamma)


def _check_options(structure: Any, gamma: Any, supply: Any, loop_free: Any) -> None:
    if not isinstance(structure, str) or structure not in _STRUCTURES:
        raise ValueError(f"structure must be one of {_STRUCTURES}, not {structure!r}")
    if gamma is not None:
        if isinstance(gamma, bool) or not isinstance(gamma, Real):
            raise TypeError(f"gamma must be a number, or None to minimise it, not {gamma!r}")
        if math.isnan(gamma) or gamma <= 0:
            raise ValueError(f"gamma must be positive, or None to minimise it, not {gamma!r}")
    if supply is not None:
        if structure != "decentralized":
            raise ValueError("supply is for structure='decentralized'; pass that, or leave it out")
        if not isinstance(supply, Mapping) and not (
            isinstance(supply, str) and supply == "passive"
        ):
            raise (ValueError if isinstance(supply, str) else TypeError)(
                "supply must be None, 'passive', or a dict from each edge (i, j) to a matrix, "
                f"not {supply!r}"
            )
    if not isinstance(loop_free, Integral | np.bool_):
        raise TypeError(f"loop_free must be True or False, not {loop_free!r}")


def _count(plant: ct.StateSpace, given: Any, name: str) -> int:
    """`nmeas` or `ncon`, which a network has of its own."""
    if given is not None and (isinstance(given, bool) or not isinstance(given, Integral)):
        raise TypeError(f"{name} must be a whole number for the whole plant, not {given!r}")
    if isinstance(plant, Network):
        own: int = getattr(plant, name)
        if given not in (None, own):
            raise ValueError(f"{name}={given}, but the network has {own} in all; leave {name} out")
        return own
    if given is None:
        raise ValueError(f"a plain system needs {name}: call h2syn(P, nmeas, ncon)")
    most, kind = (plant.noutputs, "outputs") if name == "nmeas" else (plant.ninputs, "inputs")
    if not 0 <= int(given) <= most:
        raise ValueError(f"{name}={given}, but the plant has {most} {kind}; give 0 to {most}")
    return int(given)
