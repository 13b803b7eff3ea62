"""A user's own form of controller as a block."""

from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np

from ...linalg.dense.realization import Realization
from ...linalg.ragged import Floats
from ...network.reading.graphs import real_array
from .block import Block, Parameter, Values, checked_range, tustin, with_open_ends
from .companion import companion

# python-control drops the poles of a transfer function that is zero, so zeros move by this much.
_NUDGE = 1e-30


class BlockError(ValueError):
    """A block has failed for one `member` of a stack."""

    member = 0


class Custom(Block):
    """Give a node any form that a function of some numbers returns.

    The function is called once for each parameter and node at each step, so a large network should
    be in `groups`. It must be smooth, and always give the same number of states.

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

    def _parameters(self, gains: Floats, rates: Floats) -> list[Parameter]:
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
            unit, is_time = np.full(len(gains), abs(start) or min(high - low, 1) or 1), low > 0
            found.append(Parameter(name, low, high, unit, bool(is_time), start, True))
        if not found:
            raise ValueError("it has no parameter; name each with its start, as in k=1")
        return found

    def _sampled(self, values: Values, shape: tuple[int, int], period: float) -> Floats:
        stack: list[Floats] = []
        table = np.column_stack(list(values.values()))
        rows, members, copies = np.unique(table, True, True, axis=0)
        for member, numbers in zip(members, rows.tolist(), strict=True):
            own = {name: number or _NUDGE for name, number in zip(values, numbers, strict=True)}
            try:
                stack.append(self._matrix(own, shape, period))
                if stack[-1].shape != stack[0].shape:
                    states = [len(matrix) - shape[0] for matrix in (stack[0], stack[-1])]
                    raise ValueError(
                        "its system changes shape, from {} states to {}".format(*states)
                    )
            except ValueError as cause:
                spelled = ", ".join(
                    f"{name}={number:.6g}" for name, number in zip(values, numbers, strict=True)
                )
                error = BlockError(
                    f"with {spelled}, {cause}; mend the function, or bound its parameters"
                )
                error.member = member
                raise error from cause.__cause__
        return np.array(stack)[copies.ravel()]

    def _matrix(self, values: dict[str, float], shape: tuple[int, int], period: float) -> Floats:
        try:
            system = self._function(**values)
            if not isinstance(system, ct.StateSpace | ct.TransferFunction):
                system = ct.ss([], [], [], real_array(system, "its matrix"))
        except Exception as error:
            raise ValueError(f"its function fails with {type(error).__name__}: {error}") from error
        if (system.noutputs, system.ninputs) != shape:
            raise ValueError(
                f"its system has the shape {system.noutputs, system.ninputs}, but the node has "
                f"{shape[0]} controls and {shape[1]} measurements"
            )
        sampled = system.isdtime(strict=True)
        if sampled and not (period and (system.dt is True or np.isclose(system.dt, period))):
            raise ValueError(f"its system has dt={system.dt}, but the plant dt={period:g}")
        is_ss = isinstance(system, ct.StateSpace)
        matrix = Realization.of(system).matrix() if is_ss else companion(system)
        if not np.isfinite(matrix).all():
            raise ValueError("its system holds NaN or inf")
        return matrix if sampled else tustin(matrix[None], shape[0], period)[0]
