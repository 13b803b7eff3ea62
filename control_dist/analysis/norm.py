"""The exact H2 norm."""

import math
from typing import NamedTuple

import control as ct
import numpy as np

from .._ragged import Floats
from .lyapunov import EPSILON, Lyapunov, UnstableError
from .realization import Realization

# A bound exceeds the norm by this share, so that other programs' rounding stays below it too.
_HAIR = 1e-7
# A pole and a zero of a transfer function cancel if they are this close.
_CANCELLATION = 1e-12


class Norm(NamedTuple):
    """An H2 norm, a bound that covers its rounding, and the worst pole's margin of stability."""

    value: float
    bound: float
    margin: float


_INFINITE = Norm(math.inf, math.inf, 0.0)


def h2norm(sys: ct.StateSpace | ct.TransferFunction) -> float:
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
    return measure(Realization.of(sys)).value


def measure(system: Realization) -> Norm:
    """The norm of `system`, from both of its Gramians."""
    if not system.discrete and system.D.any():
        return _INFINITE
    system = system.balanced()
    try:
        equations = Lyapunov(system.A, system.discrete)
    except UnstableError:
        return _INFINITE
    # Taking out the sizes of B and C keeps their squares within range.
    (B, B_size), (C, C_size) = _normalized(system.B), _normalized(system.C)
    P, X = equations.reached(B @ B.T, polish=True), equations.seen(C.T @ C, polish=True)

    # The two forms are equal; trust the one in which less cancels.
    forms = [
        (((abs(side) @ abs(gramian)) * abs(side)).sum(), ((side @ gramian) * side).sum())
        for side, gramian in ((C, P), (B.T, X))
    ]
    (terms, square), (_, other) = sorted(forms)
    rounding = 8 * EPSILON * (terms + abs(system.A * equations.slope(P, X)).sum())
    value, bound = (
        math.hypot(math.sqrt(max(part, 0)) * B_size * C_size, *system.D.ravel())
        for part in (square, square + 2 * abs(square - other) + rounding)
    )
    return Norm(value, math.nextafter(bound * (1 + _HAIR), math.inf), float(equations.margin))


def _normalized(matrix: Floats) -> tuple[Floats, float]:
    size = float(abs(matrix).max(initial=0)) or 1.0
    return matrix / size, size


def _entry_norm(entry: ct.TransferFunction) -> float:
    """The norm of one entry, in companion form: `control.ss` drops poles that are far apart."""
    if not all(np.isfinite(part[0][0]).all() for part in (entry.num, entry.den)):
        raise ValueError("the transfer function holds NaN or inf; give finite coefficients")
    discrete = entry.isdtime(strict=True)
    if len(entry.num[0][0]) > len(entry.den[0][0]):
        if discrete:
            raise ValueError("the transfer function is not causal; delay it until it is proper")
        return math.inf
    value = measure(_companion(entry, discrete)).value
    if math.isinf(value):
        value = measure(_companion(entry.minreal(_CANCELLATION), discrete)).value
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
