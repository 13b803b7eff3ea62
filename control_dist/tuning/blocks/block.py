"""What every block provides: its parameters, and the controller that they give."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...linalg.ragged import Bools, Floats
from ...network.reading.graphs import real_array

Values = Mapping[str, Floats]


class Parameter(NamedTuple):
    """A parameter between `low` and `high`, which are equal where it is fixed.

    `unit` is its value in a controller of a given gain and rate, with a first axis along the nodes
    and then its own shape. A time constant is positive, and is tuned by its logarithm. Others are
    at `start` in a controller that does nothing, or in the user's own if that `is_given`.
    """

    name: str
    low: Any
    high: Any
    unit: Floats
    is_time: bool = False
    start: float = 0.0
    is_given: bool = False


class Block:
    """A form of local controller. Errors in its arguments are raised where its node is known."""

    def __init__(self, **arguments: Any) -> None:
        self._arguments = arguments

    def __repr__(self) -> str:
        given = (
            f"{name}={value!r}" for name, value in self._arguments.items() if value is not None
        )
        return f"{type(self).__name__}({', '.join(given)})"

    @property
    def _key(self) -> Any:
        """Equal for blocks that can be tuned in one stack."""
        return type(self), *((name, _frozen(value)) for name, value in self._arguments.items())

    def _range(self, name: str) -> tuple[float, float]:
        """The bounds of an argument that is None, a number, or a pair."""
        if (given := self._arguments[name]) is None:
            return -np.inf, np.inf
        try:
            low, high = real_array(with_open_ends(given) if np.ndim(given) else 2 * [given], name)
        except (TypeError, ValueError):
            low = high = np.nan
        return checked_range(name, given, float(low), float(high))

    def _time(self, name: str, label: str, typical: Floats) -> Parameter:
        """A time constant of this `typical` size."""
        low, high = self._range(name)
        if self._arguments[name] is not None and (low < 0 or high <= 0):
            raise ValueError(f"{name} is {self._arguments[name]!r}, but a time must be positive")
        return Parameter(label, max(low, 0.0), high, typical, True)

    def _parameters(self, gains: Floats, rates: Floats) -> list[Parameter]:
        """For a stack of nodes that should have about these signed `gains` at these `rates`.

        Both have an entry for each control and measurement. Raises ValueError if it does not fit.
        """
        raise NotImplementedError

    def _matrices(self, values: Values) -> Floats:
        """A stack of ``[A B; C D]`` in continuous time. Each value has a first axis along it."""
        raise NotImplementedError

    def _constraints(self, values: Values) -> Floats:
        """Logarithms that the search keeps at most 0, with a first axis along the stack."""
        return np.zeros((len(next(iter(values.values()))), 0))

    def _doubts(self, values: Values, rate: float) -> dict[str, Bools]:
        """What may be wrong with tuned values although they meet the goals, and where.

        `rate` is the lowest that matters in the loop.
        """
        return {}

    def _sampled(self, values: Values, shape: tuple[int, int], period: float) -> Floats:
        """The same in the plant's timebase, for `shape` controls and measurements."""
        return tustin(self._matrices(values), shape[0], period)


def _frozen(value: Any) -> Any:
    """An argument as a key, which is the same for equal lists and arrays, NaN included."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else repr(value)


def with_open_ends(bounds: Any) -> list[Any]:
    """The bounds, where None at either end is no limit."""
    low, *middle, high = bounds
    return [-np.inf if low is None else low, *middle, np.inf if high is None else high]


def checked_range(name: str, given: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """The bounds, if they are numbers in the right order."""
    if np.isnan(low).any() or np.isnan(high).any() or np.any((low == high) & np.isinf(low)):
        raise ValueError(f"{name} must be None, a finite number or (low, high), not {given!r}")
    if np.any(low > high):
        raise ValueError(
            f"the bounds of {name} are in the wrong order, {given!r}; give (low, high)"
        )
    return low, high


def tustin(matrices: Floats, outputs: int, period: float) -> Floats:
    """With ``s = 2 (z − 1) / (period (z + 1))``. An integrator still sums its input."""
    if not period or not (n := matrices.shape[1] - outputs):
        return matrices
    (A, B), (C, D) = (np.split(half, [n], 2) for half in np.split(matrices, [n], 1))
    W = np.linalg.inv(np.eye(n) - period / 2 * A)
    top = np.concatenate([2 * W - np.eye(n), period * W @ B], 2)
    return np.concatenate([top, np.concatenate([C @ W, D + period / 2 * C @ W @ B], 2)], 1)


class LoopBlock(Block):
    """One SISO controller from each measurement of a node to the control of the same number."""

    def _parameters(self, gains: Floats, rates: Floats) -> list[Parameter]:
        _, ncon, nmeas = gains.shape
        if ncon != nmeas:
            raise ValueError(
                f"it pairs measurements with controls, and the node has {nmeas} and {ncon}; use "
                "Static or Custom there, or None to leave the node free"
            )
        paired = (each[:, 0, 0] if ncon == 1 else each.diagonal(0, 1, 2) for each in (gains, rates))
        return self._loop_parameters(*paired)

    def _matrices(self, values: Values) -> Floats:
        count = len(next(iter(values.values())))
        loops = self._loop({name: value.ravel() for name, value in values.items()})
        m, n = len(loops) // count, loops.shape[1] - 1
        if m == 1:
            return loops
        at = np.column_stack([np.arange(m * n).reshape(m, n), m * n + np.arange(m)])
        whole = np.zeros((count, m * (n + 1), m * (n + 1)))
        whole[:, at[:, :, None], at[:, None]] = loops.reshape(count, m, n + 1, n + 1)
        return whole

    def _loop_parameters(self, gain: Floats, rate: Floats) -> list[Parameter]:
        """The parameters of loops that have about this `gain` at this `rate`."""
        raise NotImplementedError

    def _loop(self, values: Values) -> Floats:
        """A stack of SISO ``[A B; C D]``."""
        raise NotImplementedError
