"""The exact H2 norm."""

import math
from typing import NamedTuple

import control as ct
import numpy as np
import scipy.linalg as la

from ..linalg.blas import blas_for
from ..linalg.dense.lyapunov import Lyapunov, UnstableError
from ..linalg.dense.realization import Realization
from .drift import without_drift

# A bound exceeds the norm by this share, so that other programs' rounding stays below it too.
_HAIR = 1e-6
# It also allows for this many times the difference between two computations of the norm.
_SAFETY = 100
# A pole and a zero of a transfer function cancel if they are this close.
_CANCELLATION = 1e-12


class Norm(NamedTuple):
    """An H2 norm, a bound that covers its rounding, and the worst pole's margin of stability."""

    value: float
    bound: float
    margin: float


def h2norm(sys: ct.StateSpace | ct.TransferFunction, *, allow_drift: bool = False) -> float:
    """Compute the H2 norm of a system exactly.

    The square of the norm is ``trace(C P Cᵀ + D Dᵀ)``, where ``A P Aᵀ − P + B Bᵀ = 0`` in
    discrete time and ``A P + P Aᵀ + B Bᵀ = 0`` in continuous time. Unlike `control.norm`, this
    stays finite for poles close to the boundary of stability. Time grows with the cube of the
    number of states, so use `estimate_h2norm` beyond a few thousand.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        The system, from all its inputs to all its outputs. As in `control.norm`, ``dt=None``
        counts as continuous time.
    allow_drift : bool, optional
        Leave out the modes on the boundary of stability that no output observes, such as a common
        angle. An unstable mode always counts.

    Returns
    -------
    float
        The norm. It is ``inf`` if the system is unstable, or continuous with ``D ≠ 0``. Every
        eigenvalue of `A` counts, even one that no input reaches or no output sees, and so does
        a pole that only rounding separates from the boundary.

    Raises
    ------
    TypeError
        If `sys` is not a linear system.
    ValueError
        If it holds NaN or inf, is not causal, or is a network too large for dense matrices.

    Examples
    --------
    >>> round(cd.h2norm(ct.ss(0.999995, 1, 1, 0, dt=1)), 2)
    316.23
    >>> round(cd.h2norm(ct.tf(2, [1, 2])), 6)
    1.0
    """
    if isinstance(sys, ct.TransferFunction):
        entries = np.ndindex(sys.noutputs, sys.ninputs)
        return math.hypot(*(_entry_norm(sys[row, column]) for row, column in entries))
    if not isinstance(sys, ct.StateSpace):
        raise TypeError(f"h2norm takes a StateSpace or TransferFunction, not {type(sys).__name__}")
    system = Realization.of(sys)
    return _norm_and_margin(without_drift(system) if allow_drift else system)[0]


def measure(system: Realization, allow_drift: bool = False) -> Norm:
    """The norm of `system`, computed twice: rounding treats the system and its dual differently."""
    system = without_drift(system) if allow_drift else system
    (value, margin), (other, _) = _norm_and_margin(system), _norm_and_margin(system.dual())
    if math.isinf(value + other):
        return Norm(math.inf, math.inf, 0.0)
    bound = value * (1 + _HAIR) + _SAFETY * abs(value - other)
    return Norm(value, math.nextafter(bound, math.inf), margin)


def _norm_and_margin(system: Realization) -> tuple[float, float]:
    if not system.discrete and system.D.any():
        return math.inf, 0.0
    system = system.balanced()
    try:
        with blas_for(len(system.A)):
            equations = Lyapunov(system.A, system.discrete)
            dynamic = equations.norm(system.B, system.C)
    except UnstableError:
        return math.inf, 0.0
    return math.hypot(dynamic, la.norm(system.D.ravel())), equations.margin


def _entry_norm(entry: ct.TransferFunction) -> float:
    """The norm of one entry, in companion form: `control.ss` drops poles that are far apart."""
    if not all(np.isfinite(part[0][0]).all() for part in (entry.num, entry.den)):
        raise ValueError("the transfer function holds NaN or inf; give finite coefficients")
    discrete = entry.isdtime(strict=True)
    if len(entry.num[0][0]) > len(entry.den[0][0]):
        if discrete:
            raise ValueError("the transfer function is not causal; delay it until it is proper")
        return math.inf
    value = _norm_and_margin(_companion(entry, discrete))[0]
    if math.isinf(value):
        value = _norm_and_margin(_companion(entry.minreal(_CANCELLATION), discrete))[0]
    return value


def _companion(entry: ct.TransferFunction, discrete: bool) -> Realization:
    numerator, denominator = (
        np.asarray(part[0][0], float) / entry.den[0][0][0] for part in (entry.num, entry.den)
    )
    n = len(denominator) - 1
    numerator = np.pad(numerator, (n + 1 - len(numerator), 0))
    A = np.eye(n, k=-1)
    A[:1] = -denominator[1:]
    C = numerator[1:] - numerator[0] * denominator[1:]
    return Realization(A, np.eye(n, 1), C[None], numerator[:1, None], discrete)
