"""The exact H2 norm."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import control as ct
import numpy as np
import scipy.linalg as la

from .._errors import SynthesisError
from ..linalg.blas import blas_for
from ..linalg.dense.balancing import power_of_two
from ..linalg.dense.intervals import interval_norm
from ..linalg.dense.lyapunov import Lyapunov, Smith, UnstableError, margins, state_deviations
from ..linalg.dense.poles import poles_of, shown_unstable
from ..linalg.dense.realization import Realization
from ..linalg.dense.residuals import Energy, checked_energies
from ..linalg.ragged import Floats
from ..network.reading.transfer import realize
from .drift import without_drift

# A bound exceeds the norm by this share, so that other programs' rounding stays below it too.
ROUNDING_ALLOWANCE = 1e-6
# The relative error allowed in a squared norm, where more digits are quick and where slow.
_SOUGHT, _ACCEPTED = 1e-10, 2e-7
# There, a squared norm may also be off by this share of the terms that cancel in it.
_CANCELLED = 1e-18
# Interval arithmetic takes a fraction of a second up to the first size. Its limit is on the
# bits times the cube of the states, and stands for a minute or so, or a second in a search.
_QUICK_STATES, _MOST_WORK, _QUICK_WORK = 40, 5e9, 1e8
# A decay that takes more squarings than this may be due to rounding alone, and is examined.
_DOUBTFUL_SQUARINGS = 35
# Sizes further apart than this may have underflowed in a Gramian.
_VAST = 1e16
# A pole and a zero of a transfer function cancel if they are this close.
_CANCELLATION = 1e-12


class Norm(NamedTuple):
    """A norm, a bound that covers its rounding, and the worst pole's margin of stability."""

    value: float
    bound: float
    margin: float


def h2norm(sys: ct.StateSpace | ct.TransferFunction, *, allow_drift: bool = False) -> float:
    """Compute the H2 norm of a system exactly.

    The square of the norm is ``trace(C P Cᵀ + D Dᵀ)``, where ``A P Aᵀ − P + B Bᵀ = 0`` in
    discrete time and ``A P + P Aᵀ + B Bᵀ = 0`` in continuous time. Unlike `control.norm`, this
    stays finite for poles close to the boundary of stability. Stability and the value are checked
    by the equations' residuals, and more digits are used where that check fails. Time grows with
    the cube of the number of states, so use `estimate_h2norm` beyond a few thousand.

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
    SynthesisError
        If the system is too ill-conditioned for double precision, and too large for more digits.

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
    return _norm_and_error(without_drift(system) if allow_drift else system)[0]


def measure(system: Realization, allow_drift: bool = False, *, quick: bool = False) -> Norm:
    """The H2 norm of `system`. Raises `SynthesisError` if it cannot be had reliably.

    A search that has other candidates asks for a `quick` answer, and is refused sooner.
    """
    system = without_drift(system) if allow_drift else system
    value, bound = norm_and_bound(system, quick)
    if math.isinf(value):
        return Norm(math.inf, math.inf, 0.0)
    with blas_for(len(system.A)):
        margin = margins(poles_of(system.A), system.discrete).min(initial=math.inf)
    return Norm(value, bound, max(float(margin), 0.0))


def norm_and_bound(system: Realization, quick: bool = False) -> tuple[float, float]:
    """The H2 norm, and a bound that covers its rounding. Raises as `measure` does."""
    value, error = _norm_and_error(system, quick)
    return value, math.nextafter(value * (1 + ROUNDING_ALLOWANCE) + error, math.inf)


def is_stable(system: Realization, quick: bool) -> bool:
    """Whether every pole is stable, and not by rounding alone. Raises as `measure` does."""
    return math.isfinite(_norm_and_error(system.part(slice(0), slice(None)), quick)[0])


def _norm_and_error(system: Realization, quick: bool = False) -> tuple[float, float]:
    if not np.isfinite(system.matrix()).all() or (not system.discrete and system.D.any()):
        return math.inf, 0.0
    n, stable = len(system.A), False
    direct = float(la.norm(system.D.ravel()))
    if not n:
        return direct, 0.0
    share, floor = (_SOUGHT, 0.0) if n <= _QUICK_STATES else (_ACCEPTED, _CANCELLED)
    with blas_for(n), np.errstate(all="ignore"):
        system = system.balanced()
        for scaled in _scalings(system):
            # In these units no square overflows.
            b, c = (power_of_two(abs(M).max(initial=0) or 1.0) for M in (scaled.B, scaled.C))
            try:
                for value, error, terms in _energies(
                    scaled.A, scaled.B / b, scaled.C / c, system.discrete
                ):
                    if not (system.B.any() and system.C.any()):
                        return direct, 0.0
                    square, stable = max(value, 0) + (direct / b / c) ** 2, True
                    if error <= share * square + floor * terms:
                        norm = math.hypot(math.sqrt(max(value, 0)) * b * c, direct)
                        return norm, float(error / (math.sqrt(square + error) or 1.0) * b * c)
            except UnstableError:
                return math.inf, 0.0
        bits = int((_QUICK_WORK if quick else _MOST_WORK) / n**3)
        precise = interval_norm(system.A, system.B, system.C, system.discrete, bits)
    if precise is None:
        raise SynthesisError(
            f"the {'norm' if stable else 'stability'} of this system cannot be computed reliably: "
            f"it is too ill-conditioned for double precision, and its {n:,} states are too many "
            "for more digits; lower its gains, or realize it in better coordinates"
        )
    return math.hypot(precise, direct), 0.0


def _scalings(system: Realization) -> Iterator[Realization]:
    """`system`, and then, if its states differ vastly in size, the same with those evened out."""
    yield system
    if len(system.A) > _QUICK_STATES:
        scale = state_deviations(system.A, system.B, system.discrete)
        if scale.max() > _VAST * scale.min():
            yield system.rescaled(scale)


def _energies(A: Floats, B: Floats, C: Floats, discrete: bool) -> Iterator[Energy]:
    """The results of each solver that shows stability. Raises `UnstableError` if poles deny it."""

    def solved(equations: Smith | Lyapunov) -> Iterator[Energy]:
        energies = checked_energies(equations, B, C)
        return (energy for energy in energies if math.isfinite(energy.value + energy.error))

    try:
        smith = Smith(A, discrete)
    except UnstableError:
        smith = None
    clear = smith is not None and len(smith.powers) <= _DOUBTFUL_SQUARINGS
    if smith is not None and clear:
        yield from solved(smith)
    if shown_unstable(A, discrete):
        raise UnstableError
    if smith is not None and not clear:
        yield from solved(smith)
    if len(A) > _QUICK_STATES:
        with contextlib.suppress(UnstableError):
            yield from solved(Lyapunov(A, discrete))


def _entry_norm(entry: ct.TransferFunction) -> float:
    """The norm of one entry of a transfer function, whose cancelled poles do not count."""
    if not all(np.isfinite(part[0][0]).all() for part in (entry.num, entry.den)):
        raise ValueError("the transfer function holds NaN or inf; give finite coefficients")
    if len(entry.num[0][0]) > len(entry.den[0][0]):
        if entry.isdtime(strict=True):
            raise ValueError("the transfer function is not causal; delay it until it is proper")
        return math.inf
    value = _norm_and_error(Realization.of(realize(entry)))[0]
    if math.isinf(value):
        value = _norm_and_error(Realization.of(realize(entry.minreal(_CANCELLATION))))[0]
    return value
