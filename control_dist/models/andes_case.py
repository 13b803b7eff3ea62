"""A grid from ANDES, read through the attributes of its `System`.

ANDES is under the GPL, so this package never imports it.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.ragged import Sparse, selector
from ..network.network import Network
from ..network.partitioning import partition


def from_andes(system: Any) -> Network:
    """Linearise a grid of ANDES, with a node for each exciter.

    The model is linearised where it stands, with all its devices, so stabilisers that are in
    service stay in the loop. As in ANDES's own eigenvalue analysis, the power flow is solved and
    the dynamic models are initialised first if that has not been done.

    Parameters
    ----------
    system : andes.System
        The case, as from ``andes.load`` or ``andes.run``.

    Returns
    -------
    Network
        The grid in continuous time, in the case's own per-unit system. Each exciter in service
        has a node, named by its ``idx``. The node's control adds to the exciter's input ``vi``,
        as a stabiliser's signal does, and its measurement is the speed ``omega`` of the exciter's
        machine. They and the states have ANDES's names, such as ``'omega GENROU 1'``. Each
        machine in service has a disturbance ``'torque GENROU 1'`` and a performance output
        ``'speed GENROU 1'``.

    Raises
    ------
    TypeError
        If `system` is not a system of ANDES.
    ValueError
        If the power flow does not converge, the dynamic models do not start at rest, or no
        exciter is in service.

    See Also
    --------
    control_dist.modes : Find the poorly damped modes, and the exciters that reach them.

    Notes
    -----
    The common angle of the machines drifts, so designs need ``allow_drift=True``.

    Examples
    --------
    >>> def poorest_mode(path):
    ...     import andes
    ...     return cd.modes(cd.models.from_andes(andes.load(path)))[0]
    """
    if not all(hasattr(system, name) for name in ("dae", "PFlow", "TDS", "Exciter", "SynGen")):
        raise TypeError(
            f"from_andes needs a System of ANDES, not {type(system).__name__}; "
            "andes.load(path) reads one from a file"
        )
    _initialise(system)
    dae = system.dae
    names = [*dae.x_name, *dae.y_name]
    exciters = _in_service(system.Exciter)
    if not exciters:
        raise ValueError(
            "the case has no exciter in service, so there is nowhere to put a stabiliser; load "
            "its dynamic data too, as with andes.load(raw_file, addfile=dyr_file)"
        )
    machines = [int(model.omega.a[k]) for model, k in _in_service(system.SynGen)]
    driven = [dae.n + int(model.vi.a[k]) for model, k in exciters]
    measured = [int(model.omega.a[k]) for model, k in exciters]

    rows = [[dae.fx, dae.fy], [dae.gx, dae.gy]]
    A = sp.block_array([[_sparse(block) for block in row] for row in rows], format="csr")
    E = _without_unused_rates(A, np.append(dae.Tf, np.zeros(dae.m)))
    B = selector(np.array(machines + driven), len(E)).T
    C = selector(np.array(machines + measured), len(E))
    devices = [names[k].removeprefix("omega ") for k in machines]
    labels = {
        "states": names,
        "inputs": [f"torque {device}" for device in devices] + [names[k] for k in driven],
        "outputs": [f"speed {device}" for device in devices] + [names[k] for k in measured],
    }
    one_each = {str(model.idx.v[k]): 1 for model, k in exciters}
    return partition(
        (_with_idle_variables_fixed(A, E), B, C, 0),
        len(exciters),
        len(exciters),
        controls=one_each,
        measurements=one_each,
        E=E,
        labels=labels,
    )


def _initialise(system: Any) -> None:
    """Bring the system to its operating point, and its Jacobians up to date."""
    if not system.is_setup:
        system.setup()
    if not system.PFlow.converged and not system.PFlow.run():
        raise ValueError(
            "the power flow of the case does not converge, so it has no operating point; correct "
            "the case until system.PFlow.run() succeeds"
        )
    if not system.TDS.initialized:
        system.TDS.init()
    if system.TDS.test_ok is False:
        raise ValueError(
            "the dynamic models of the case do not start at rest, so it has no operating point; "
            "system.TDS.init() logs the equations that do not hold"
        )
    system.j_update(system.exist.pflow_tds)


def _in_service(group: Any) -> list[tuple[Any, int]]:
    """The model of each device of a group that is in service, and its place in that model."""
    return [
        (model, k)
        for model in group.models.values()
        for k in range(model.n)
        if getattr(model, "ue", model.u).v[k]
    ]


def _sparse(matrix: Any) -> Sparse:
    """A sparse matrix of KVXOPT in SciPy's form."""
    values, rows, columns = (np.array(part).ravel() for part in (matrix.V, matrix.I, matrix.J))
    return sp.csr_array((values, (rows.astype(int), columns.astype(int))), matrix.size)


def _with_idle_variables_fixed(A: Sparse, E: np.ndarray) -> Sparse:
    """`A` with ``0 = −v`` for each algebraic `v` whose equation is empty."""
    idle = (E == 0) & (abs(A).sum(1) == 0)
    return sp.csr_array(A - sp.diags_array(idle.astype(float)))


def _without_unused_rates(A: Sparse, E: np.ndarray) -> np.ndarray:
    """`E` with a zero for each equation that only defines a rate which nothing reads.

    A filter of second order whose time constants are zero leaves ``0 = u − y`` and ``ẏ = v``.
    That has index 2, although `y` is just `u`.
    """
    reads = sp.csc_array(A != 0)
    unused = (E == 0) & (np.diff(reads.indptr) == 1)
    E = E.copy()
    E[reads.indices[reads.indptr[:-1][unused]]] = 0
    return E
