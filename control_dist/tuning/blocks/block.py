"""What every block provides: its parameters, and the controller that they give."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from ...linalg.ragged import Bools, Floats
from ...network.reading.graphs import real_array
from .sampling import tustin, zero_order_hold

Values = Mapping[str, Floats]


class Parameter(NamedTuple):
    """A parameter between `low` and `high`, which are equal where it is fixed.

    `unit` is its value in a controller of a given gain and rate, with a first axis along the nodes
    and then its own shape. A time constant is positive, and is tuned by its logarithm. Others are
    at `start` in a controller that does nothing, or in the user's own if that `is_given`. One that
    `is_share` is fixed at 1, and each node puts its own share in its place. One that
    `is_gain` is tuned as a time is, but is as doubtful as any gain when it ends very large.
    """

    name: str
    low: Any
    high: Any
    unit: Floats
    is_time: bool = False
    start: Any = 0.0
    is_given: bool = False
    is_share: bool = False
    is_gain: bool = False


class Site(NamedTuple):
    """The kind of node at which a block stands."""

    ncon: int
    nmeas: int
    # The places of the measurements that are not set-points.
    errors: tuple[int, ...]
    # The place of each error's set-point, if all are measured.
    set_points: tuple[int, ...] = ()
    # The sampling time, or 0.
    period: float = 0.0
    # The mean share of the nodes.
    share: float = 1.0

    def resized(self, ncon: int, nmeas: int) -> "Site":
        """The site of a part of a block, which measures no set-point."""
        return self._replace(ncon=ncon, nmeas=nmeas, errors=tuple(range(nmeas)), set_points=())


class Scales(NamedTuple):
    """For a stack of nodes, each with an entry for every control and measurement.

    A block should have about these signed `gains` at these `rates`. The plant's response has its
    sharpest peaks at the `resonances`.
    """

    gains: Floats
    rates: Floats
    resonances: Floats


class Block:
    """A form of local controller. Errors in its arguments are raised where its node is known.

    Its matrices are ``[A B; C D]``, whose first `_width` outputs are its message, and whose first
    `_width` inputs are the sum of those that it hears.
    """

    # NumPy then leaves ``matrix * block`` to the block.
    __array_ufunc__ = None
    _site: Site
    _width = 0
    # Whether it always hears differences, since its nodes have to agree.
    _agrees = False
    # The user's share: one number, or one for each node.
    _share: Any = 1
    # Whether it acts on each measurement by itself, and whether it then reads the set-point too.
    _is_loop = False
    _weighs = False
    # Whether it has a gain to tune, which a filter has not.
    _has_gain = True
    # Its numbers of outputs and inputs, if it fits no others.
    _shape: tuple[int, int] | None = None

    def __init__(self, **arguments: Any) -> None:
        self._arguments = arguments

    def __repr__(self) -> str:
        given = (
            f"{name}={value!r}" for name, value in self._arguments.items() if value is not None
        )
        return f"{type(self).__name__}({', '.join(given)})"

    def __mul__(self, other: Any) -> "Block":
        return _joined(self, "*", other)

    def __rmul__(self, other: Any) -> "Block":
        return _joined(other, "*", self)

    def __add__(self, other: Any) -> "Block":
        return _joined(self, "+", other)

    def __radd__(self, other: Any) -> "Block":
        return _joined(other, "+", self)

    @property
    def _name(self) -> str:
        """What the table of parameters calls it."""
        return type(self).__name__

    @property
    def _key(self) -> Any:
        """Equal for blocks that can be tuned in one stack."""
        return type(self), *((name, frozen(value)) for name, value in self._arguments.items())

    def _at(self, site: Site) -> Self:
        """The block for nodes of this kind. Raises ValueError if it does not fit them."""
        placed = copy.copy(self)
        placed._site = site
        return placed

    def _range(self, name: str) -> tuple[float, float]:
        """The bounds of an argument that is None, a number, or a pair."""
        return read_range(name, self._arguments[name])

    def _time(self, name: str, label: str, typical: Floats) -> Parameter:
        """A time constant of this `typical` size."""
        return positive(name, self._arguments[name], typical, "a time")._replace(name=label)

    def _parameters(self, scales: Scales) -> list[Parameter]:
        """Those of a stack of nodes. Raises ValueError if an argument is wrong."""
        raise NotImplementedError

    def _matrices(self, values: Values) -> Floats:
        """A stack of ``[A B; C D]`` in continuous time. Each value has a first axis along it."""
        raise NotImplementedError

    def _sampled(self, values: Values) -> Floats:
        """The same in the plant's timebase. Without parameters, the stack has one matrix."""
        return self._in_timebase(self._matrices(values), self._site.ncon + self._width)

    def _constraints(self, values: Values) -> list[Floats]:
        """Logarithms that the search keeps at most 0, each with a first axis along the stack."""
        return []

    def _doubts(self, values: Values, rate: float) -> dict[str, Bools]:
        """What may be wrong with tuned values although they meet the goals, and where.

        `rate` is the lowest that matters in the loop.
        """
        return {}

    def _in_timebase(self, matrices: Floats, outputs: int) -> Floats:
        """Tustin's form would pass a message straight on, so a block with messages is held."""
        if not self._site.period:
            return matrices
        method = zero_order_hold if self._width else tustin
        return method(matrices, outputs, self._site.period)

    def _reading(self, matrices: Floats, places: tuple[int, ...]) -> Floats:
        """The matrices whose last inputs are the node's measurements at these `places`."""
        nmeas = self._site.nmeas
        if places == tuple(range(nmeas)):
            return matrices
        first = matrices.shape[2] - len(places)
        wide = np.zeros((*matrices.shape[:2], first + nmeas))
        wide[:, :, np.append(np.arange(first), first + np.array(places))] = matrices
        return wide


def _joined(left: Any, operator: str, right: Any) -> Block:
    # A combination is a block itself, so it cannot be imported before this module is.
    from .combination import joined

    return joined(left, operator, right)


def frozen(value: Any) -> Any:
    """An argument as a key, which is the same for equal lists and arrays, NaN included."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, Mapping):
        value = list(value.items())
    return tuple(map(frozen, value)) if isinstance(value, list | tuple) else repr(value)


def numbered(names: Iterable[str]) -> list[str]:
    """The names, of which one that recurs gets ``_2``, ``_3``."""
    found: list[str] = []
    for name in names:
        label = name
        count = 1
        while label in found:
            count += 1
            label = f"{name}_{count}"
        found.append(label)
    return found


def read_range(name: str, given: Any) -> tuple[float, float]:
    """The bounds of what is None, a number, or a pair."""
    if given is None:
        return -np.inf, np.inf
    try:
        low, high = real_array(with_open_ends(given) if np.ndim(given) else 2 * [given], name)
    except (TypeError, ValueError):
        low = high = np.nan
    return checked_range(name, given, float(low), float(high))


def positive(name: str, given: Any, typical: Floats, noun: str) -> Parameter:
    """A parameter that is tuned by its logarithm, from its `typical` size."""
    low, high = read_range(name, given)
    if -np.inf < low < 0 or high <= 0:
        raise ValueError(f"{name} is {given!r}, but {noun} must be positive")
    return Parameter(name, max(low, 0.0), high, typical, True)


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


class LoopBlock(Block):
    """One SISO controller from each error of a node to the control of the same number."""

    _is_loop = True
    # Whether its `rate` is the plant's resonance, and not the loop's.
    _is_at_resonance = False

    def _at(self, site: Site) -> Self:
        if site.ncon != len(site.errors):
            raise ValueError(
                f"it pairs measurements with controls, and the node has {len(site.errors)} and "
                f"{site.ncon}; use Static or Custom there, or None to leave the node free"
            )
        if self._weighs and not site.set_points:
            raise ValueError(
                "a weight b or c needs the set-point of each error as a measurement; build the "
                "plant with tracking_plant(G, set_points=True), or leave both weights at 1"
            )
        return super()._at(site)

    def _parameters(self, scales: Scales) -> list[Parameter]:
        errors = self._site.errors
        pairs = (0, errors[0]) if len(errors) == 1 else (range(len(errors)), errors)
        rates = scales.resonances if self._is_at_resonance else scales.rates
        return self._loop_parameters(scales.gains[:, *pairs], rates[:, *pairs])

    def _sampled(self, values: Values) -> Floats:
        site = self._site
        loops = self._sampled_loop({name: value.ravel() for name, value in values.items()})
        if site.ncon > 1:
            loops = side_by_side(loops, site.ncon, loops.shape[1] - 1 - bool(self._width))
        return self._reading(loops, site.errors + site.set_points * self._weighs)

    def _loop_parameters(self, gain: Floats, rate: Floats) -> list[Parameter]:
        """The parameters of loops that have about this `gain` at this `rate`."""
        raise NotImplementedError

    def _loop(self, values: Values) -> Floats:
        """A stack of ``[A B; C D]`` from the error, and then from any set-point, to the control."""
        raise NotImplementedError

    def _sampled_loop(self, values: Values) -> Floats:
        return self._in_timebase(self._loop(values), 1 + bool(self._width))


def side_by_side(loops: Floats, count: int, nstates: int) -> Floats:
    """Each `count` matrices of a stack as one, with each kind of signal in the loops' order."""
    states = np.arange(count * nstates).reshape(count, nstates)
    rows, columns = (
        np.hstack([states, np.arange(count * nstates, count * size).reshape(-1, count).T])
        for size in loops.shape[1:]
    )
    whole = np.zeros((len(loops) // count, rows.size, columns.size))
    whole[:, rows[:, :, None], columns[:, None]] = loops.reshape(-1, count, *loops.shape[1:])
    return whole
