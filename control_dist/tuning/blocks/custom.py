"""A user's own form of controller as a block."""

from collections.abc import Callable
from typing import Any, Self

import control as ct
import numpy as np

from ...linalg.dense.realization import Realization
from ...linalg.ragged import Floats
from ...network.reading.graphs import real_array
from .block import Block, Parameter, Scales, Site, Values, checked_range, with_open_ends
from .companion import companion
from .fixed import require_period

# python-control drops the poles of a transfer function that is zero, so zeros move by this much.
_NUDGE = 1e-30


class BlockError(ValueError):
    """A block has failed for one `member` of a stack."""

    member = 0


class Custom(Block):
    """Give a node any form that a function of some numbers returns.

    The function is called once for each parameter and node at each step, so a large network should
    be in `groups`. It must be smooth, and always give the same number of states.

    A system with `w` more inputs and outputs than the node has measurements and controls
    sends messages. Its first `w` outputs are its message, and its first `w` inputs the sum of those
    that it hears, or with ``diffusive=True`` of their differences from its own. It is sampled with
    a zero-order hold, so that no message passes straight on.

    Parameters
    ----------
    function : callable
        ``function(**values)`` gives a `StateSpace`, a `TransferFunction` or a matrix, from the
        node's `y` to its `u`. It is in continuous time, or has the plant's `dt`.
    **parameters : float or (float, float, float)
        Each parameter's start, or ``(low, start, high)``.

    Examples
    --------
    >>> def notch(k, w):
    ...     return ct.tf([k, 0, k * w**2], [1, w, w**2])
    >>> cd.blocks.Custom(notch, k=-1, w=(1, 5, 20))
    Custom(notch, k=-1, w=(1, 5, 20))
    """

    _reads: tuple[int, ...]

    def __init__(self, function: Callable[..., Any], **parameters: Any) -> None:
        if not callable(function):
            raise TypeError(f"Custom takes a function first, not {type(function).__name__}")
        self._function, self._arguments = function, parameters

    def __repr__(self) -> str:
        name = getattr(self._function, "__name__", "function")
        return super().__repr__().replace("(", f"({name}" + ", " * bool(self._arguments), 1)

    @property
    def _key(self) -> Any:
        return id(self._function), super()._key

    def _at(self, site: Site) -> Self:
        placed = super()._at(site)
        starts = {p.name: p.start for p in self._parameters(Scales(*np.ones((3, 1, 1, 1))))}
        try:
            system = self._system(starts)
        except ValueError as cause:
            raise _failure(starts, cause) from cause.__cause__
        placed._width = max(system.noutputs - site.ncon, 0)
        only_errors = system.ninputs - placed._width == len(site.errors)
        placed._reads = site.errors if only_errors else tuple(range(site.nmeas))
        return placed

    def _parameters(self, scales: Scales) -> list[Parameter]:
        found = []
        for name, given in self._arguments.items():
            try:
                ends = with_open_ends(given if np.ndim(given) else (None, given, None))
                low, start, high = real_array(ends, name).reshape(3)
            except (TypeError, ValueError):
                low = start = high = np.nan
            if not np.isfinite(start):
                raise ValueError(f"{name} must be a start, or (low, start, high), not {given!r}")
            if not checked_range(name, given, low, high)[0] <= start <= high:
                raise ValueError(
                    f"{name} is {given!r}, in the wrong order; give (low, start, high)"
                )
            unit, is_time = (
                np.full(len(scales.gains), abs(start) or min(high - low, 1) or 1),
                low > 0,
            )
            found.append(Parameter(name, low, high, unit, bool(is_time), start, True))
        if not found:
            raise ValueError("it has no parameter; name each with its start, as in k=1")
        return found

    def _sampled(self, values: Values) -> Floats:
        stack: list[Floats] = []
        table = np.column_stack(list(values.values()))
        rows, members, copies = np.unique(table, True, True, axis=0)
        for member, numbers in zip(members, rows.tolist(), strict=True):
            own = dict(zip(values, numbers, strict=True))
            try:
                stack.append(self._matrix(own))
                if stack[-1].shape != stack[0].shape:
                    outputs = self._width + self._site.ncon
                    states = [len(matrix) - outputs for matrix in (stack[0], stack[-1])]
                    raise ValueError(
                        "its system changes shape, from {} states to {}".format(*states)
                    )
            except ValueError as cause:
                error = _failure(own, cause)
                error.member = member
                raise error from cause.__cause__
        return self._reading(np.array(stack)[copies.ravel()], self._reads)

    def _system(self, values: dict[str, float]) -> ct.StateSpace | ct.TransferFunction:
        try:
            system = self._function(**{name: number or _NUDGE for name, number in values.items()})
            if isinstance(system, ct.StateSpace | ct.TransferFunction):
                return system
            return ct.ss([], [], [], real_array(system, "its matrix"))
        except Exception as error:
            raise ValueError(f"its function fails with {type(error).__name__}: {error}") from error

    def _matrix(self, values: dict[str, float]) -> Floats:
        system = self._system(values)
        site = self._site
        shape = system.noutputs, system.ninputs
        if shape != (self._width + site.ncon, self._width + len(self._reads)):
            raise ValueError(
                f"its system has the shape {shape}, but the node has {site.ncon} controls and "
                f"{site.nmeas} measurements, and a message adds as many outputs as inputs"
            )
        sampled = system.isdtime(strict=True)
        if sampled:
            require_period(system.dt, site.period)
        is_ss = isinstance(system, ct.StateSpace)
        matrix = Realization.of(system).matrix() if is_ss else companion(system, self._width > 0)
        if not np.isfinite(matrix).all():
            raise ValueError("its system holds NaN or inf")
        return matrix if sampled else self._in_timebase(matrix[None], shape[0])[0]


def _failure(values: dict[str, float], cause: ValueError) -> BlockError:
    spelled = ", ".join(f"{name}={number:.6g}" for name, number in values.items())
    return BlockError(f"with {spelled}, {cause}; mend the function, or bound its parameters")
