"""A plant that is a function of parameters, each of which lies in a range."""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._warnings import ignoring
from ..controllers.robustness import Values, spell_value, spell_values
from ..linalg.ragged import Floats
from ..network.network import Network, parts_of
from ..network.reading.graphs import real_array
from .box import Box

MOST_PARAMETERS = 100  # An entry of an array counts as one.
_CACHED_STATES = 20_000  # In all the plants that are kept.
_SIGNALS = {"d": "disturbances", "u": "controls", "z": "performance outputs", "y": "measurements"}


class Uncertain:
    """The plants that `uncertain` describes.

    A *point* is a flat vector of the parameters that vary. `centre` is the nominal point, and
    `nominal` the plant there.
    """

    def __init__(self, function: Callable[..., Network], ranges: dict[str, Any]) -> None:
        if not callable(function):
            raise TypeError(
                f"uncertain needs a function that returns a Network, not {type(function).__name__}"
                "; write one whose arguments are the parameters"
            )
        if not ranges:
            raise ValueError("uncertain needs at least one range, such as mass=(0.8, 1.2)")
        read = {name: _read_range(name, given) for name, given in ranges.items()}
        low, nominal, high = np.hstack([ends.reshape(3, -1) for ends in read.values()])
        self._varies = low < high
        if self._varies.sum() > MOST_PARAMETERS:
            raise ValueError(
                f"the ranges have {self._varies.sum():,} parameters, but at most {MOST_PARAMETERS} "
                "are allowed; let those that move together share one, or give a list of models"
            )
        self._function = function
        self._shapes = {name: ends.shape[1:] for name, ends in read.items()}
        self._all_nominal = nominal
        self._box = Box(low[self._varies], high[self._varies])
        self.centre = nominal[self._varies]
        self.nominal = self._called(self.centre)
        # Most mistakes show at the ends, and are better reported now than during a search.
        self.at(self._box.low)
        self.at(self._box.high)

    def __repr__(self) -> str:
        low, high = map(self.values, self._box)
        ranges = [f"{name}=({spell_value(low[name])}, {spell_value(high[name])})" for name in low]
        return f"uncertain({getattr(self._function, '__name__', 'function')}, {', '.join(ranges)})"

    def box(self, factor: float = 1.0) -> Box:
        """The ranges, widened by `factor` about the nominal values."""
        if factor == 1:
            return self._box
        return Box(*(self.centre + factor * (end - self.centre) for end in self._box))

    def factor(self, point: Floats) -> float:
        """The least widening of the ranges that takes in `point`."""
        step = point - self.centre
        room = np.where(step > 0, self._box.high, self._box.low) - self.centre
        with np.errstate(divide="ignore"):
            return float(abs(step[step != 0] / room[step != 0]).max(initial=0))

    def values(self, point: Floats) -> Values:
        """The function's arguments at a point."""
        flat = self._all_nominal.copy()
        flat[self._varies] = point
        values = Values()
        for name, shape in self._shapes.items():
            own, flat = np.split(flat, [math.prod(shape)])
            values[name] = own.reshape(shape) if shape else float(own[0])
        return values

    def extremes(self, most: int, random: np.random.Generator) -> Floats:
        """Corners at which each array is at one of its ends as a whole, as with all lines open."""
        sizes = [math.prod(shape) for shape in self._shapes.values()]
        owner = np.repeat(np.arange(len(sizes)), sizes)[self._varies]
        ends = Box(np.zeros(len(sizes)), np.ones(len(sizes))).corners(most, random)
        return self._box.at(ends[:, owner])

    def point(self, values: Values) -> Floats:
        """The inverse of `values`."""
        return np.concatenate([np.ravel(values[name]) for name in self._shapes])[self._varies]

    def call(self, values: dict[str, Any]) -> Any:
        """What the user's function returns, unchecked."""
        return self._function(**values)

    def at(self, point: Floats) -> Network:
        """The plant at a point. Raises ValueError if there is none with the nominal signals."""
        # The call at the nominal values has given the function's warnings once.
        with ignoring():
            plant = self._called(point)
        if change := _difference(plant, self.nominal):
            raise ValueError(
                f"the plant at {spell_values(self.values(point))} has {change} at the nominal "
                "values; the function must give the same nodes, signals and timebase for all values"
            )
        return plant

    def cached(self) -> "Uncertain":
        """A copy that keeps its latest plants, for one call that returns to the same points."""

        @functools.lru_cache(_CACHED_STATES // (self.nominal.nstates + 30) + 1)
        def at(key: bytes) -> Network:
            return self.at(np.frombuffer(key))

        twin = copy.copy(self)
        vars(twin)["at"] = lambda point: at(np.asarray(point, float).tobytes())
        return twin

    def _called(self, point: Floats) -> Network:
        try:
            plant = self.call(self.values(point))
        except Exception as error:
            raise ValueError(
                f"the plant's function raised {type(error).__name__} at "
                f"{spell_values(self.values(point))}: {error}; it must take each range as a "
                "keyword, and give a plant for all values in the ranges"
            ) from error
        if not isinstance(plant, Network):
            raise _NoNetworkError(
                f"the plant's function returned {type(plant).__name__} at "
                f"{spell_values(self.values(point))}, but must return a Network; use partition, "
                "as in partition(tracking_plant(G), nmeas, ncon)"
            )
        return plant


class _NoNetworkError(TypeError, ValueError):
    """The function's result has the wrong type, which may depend on the values."""


def uncertain(function: Callable[..., Network], /, **ranges: Any) -> Uncertain:
    """The plants ``function(**values)``, for all values in the ranges.

    Parameters
    ----------
    function : callable
        Takes each parameter as a keyword, and returns a `Network`. The nodes, signals and
        timebase must be the same for all values. States and links may come and go.
    **ranges : tuple
        ``(low, high)`` or ``(low, nominal, high)``, of numbers or of arrays. The nominal value is
        by default the middle. Each entry of an array varies by itself, or is fixed if its ends are
        equal. At most 100 numbers may vary.

    Returns
    -------
    Uncertain
        It is taken wherever several models are, and by `robust_stability`. Its `nominal` is the
        plant at the nominal values.

    Raises
    ------
    ValueError
        If a range is empty or not finite, or there are too many parameters. Also, here or in a
        later call, if the function raises or its signals change. The message has the values.
    TypeError
        If the function does not return a `Network`.

    See Also
    --------
    robust_stability : Prove that all these plants are stable under a controller.

    Examples
    --------
    >>> def tank(gain, lag):
    ...     return cd.partition(cd.tracking_plant(ct.tf(gain, [lag, 1])), 1, 1)
    >>> cd.uncertain(tank, gain=(1, 2), lag=(3, 4, 8))
    uncertain(tank, gain=(1, 2), lag=(3, 8))
    """
    return Uncertain(function, ranges)


def _read_range(name: str, given: Any) -> Floats:
    """The low, nominal and high values, stacked."""
    listed = isinstance(given, Sequence | np.ndarray) and not isinstance(given, str)
    if not listed or getattr(given, "ndim", 1) == 0 or len(given) not in (2, 3):
        raise ValueError(
            f"the range of {name} must be (low, high) or (low, nominal, high), not {given!r}; "
            "give a fixed value to the function itself, as functools.partial does"
        )
    ends = [real_array(end, f"the range of {name}") for end in given]
    try:
        ends = list(np.broadcast_arrays(*ends))
    except ValueError:
        shapes = " and ".join(str(end.shape) for end in ends)
        raise ValueError(f"the ends of {name} have the shapes {shapes}; give them one") from None
    low, high = ends[0], ends[-1]
    with np.errstate(all="ignore"):
        nominal = ends[1] if len(ends) == 3 else low / 2 + high / 2
        faults = {
            "is not finite; give finite ends": ~np.isfinite(high - low) | ~np.isfinite(nominal),
            "is empty; give the low end first": low > high,
            "leaves out its nominal value; give (low, nominal, high)": (
                (nominal < low) | (nominal > high)
            ),
            "is empty; give a fixed value to the function itself": (low == high).all()
            & (low == low),
        }
    for fault, where in faults.items():
        if where.any():
            entry = tuple(np.argwhere(where)[0].tolist())
            shown = ", ".join(spell_value(end[entry]) for end in ends)
            raise ValueError(f"the range ({shown}) of {name}{list(entry) or ''} {fault}")
    if not low.size:
        raise ValueError(f"the range of {name} is empty, since its arrays have no entries")
    return np.array([low, nominal, high])


def _difference(plant: Network, nominal: Network) -> str | None:
    """How the signals of `plant` differ from the nominal ones, in words."""
    own, usual = parts_of(plant), parts_of(nominal)
    if own.dt != usual.dt and None not in (own.dt, usual.dt):
        return f"dt={own.dt}, but dt={usual.dt}"
    if plant.nnodes != nominal.nnodes:
        return f"{plant.nnodes} nodes, but {nominal.nnodes}"
    for kind, signals in _SIGNALS.items():
        if len(own.order[kind]) != len(usual.order[kind]):
            return f"{len(own.order[kind])} {signals}, but {len(usual.order[kind])}"
        if own.labels[kind] != usual.labels[kind]:
            for word, expected in zip(own.words(kind), usual.words(kind), strict=True):
                if word != expected:
                    return f"{word!r} among its {signals}, but {expected!r}"
    for kind in "uy":
        for k in np.flatnonzero(own.owner(kind) != usual.owner(kind)):
            here, there = own.owner(kind)[k], usual.owner(kind)[k]
            return (
                f"{own.words(kind)[k]!r} at {own.describe(here)} (partition can be told its "
                f"{_SIGNALS[kind]}), but at {usual.describe(there)}"
            )
    return None
