"""What the actuators can do: reading `limits` and `rates`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..linalg.ragged import Bools, Floats
from ..network.parts import Names, Parts
from ..network.reading.graphs import real_array
from ..network.reading.labelled import in_order, is_frame, is_series


@dataclass(frozen=True, eq=False)
class Actuators:
    """For each control, its bounds and the most that it moves in a sample. None need be finite."""

    low: Floats
    high: Floats
    step: Floats

    def __getitem__(self, chosen: Any) -> "Actuators":
        return Actuators(self.low[chosen], self.high[chosen], self.step[chosen])

    @property
    def slow(self) -> Bools:
        """The controls whose rate is limited."""
        return np.isfinite(self.step)

    @property
    def limited(self) -> Bools:
        """The controls with a limit of any kind."""
        return np.isfinite(self.low) | np.isfinite(self.high) | self.slow


def read_actuators(parts: Parts, limits: Any, rates: Any) -> Actuators:
    """The limits of a controller's outputs, in their public order."""
    words = parts.words("zy")
    low, high = _bounds(limits, words, parts.names)
    wrong = ~((low <= high) & (low < np.inf) & (high > -np.inf))
    if wrong.any():
        at = wrong.argmax()
        raise ValueError(
            f"the limits of the control {words[at]!r} are ({low[at]:g}, {high[at]:g}); give "
            "(low, high) with the lower first, and None for a side that has no limit"
        )
    rate = _each(rates, words, parts.names, "rates", np.inf)
    if not (rate > 0).all():
        at = (rate > 0).argmin()
        raise ValueError(
            f"the rate of the control {words[at]!r} is {rate[at]:g}; give the most that it moves "
            "either way in a unit of time, which is positive, or None for no limit"
        )
    if np.isfinite(rate).any() and not parts.dt:
        raise ValueError(
            f"rates limit the move in each sample, but K is not sampled (dt={parts.dt}); design "
            "for the sampled plant, or sample K with K.sample_locally(Ts) or control.c2d"
        )
    return Actuators(low, high, rate * float(parts.dt or 1))


def _bounds(limits: Any, words: list[str], names: Names) -> tuple[Floats, Floats]:
    if is_frame(limits):
        named = set(limits.columns) == {"low", "high"}
        table = limits[["low", "high"]] if named else limits
        limits = table.apply(tuple, axis=1)
    if limits is None:
        low = high = None
    elif isinstance(limits, Mapping) or is_series(limits):
        pairs = in_order(_as_dict(limits), words, "limits", "control", (None, None), names)
        for word, pair in zip(words, pairs, strict=True):
            if pair is not None and not (_is_pair(pair) and not any(map(np.ndim, pair))):
                raise ValueError(
                    f"the limits of the control {word!r} must be (low, high), not {pair!r}"
                )
        low, high = ([None if pair is None else pair[side] for pair in pairs] for side in (0, 1))
    elif _is_pair(limits) and not all(map(_is_pair, limits)):
        low, high = limits
    else:
        # Two pairs could be the lows and the highs, or the limits of two controls.
        raise ValueError(
            "limits must be (low, high) for all controls, or a dict from a control's label to its "
            f"(low, high), such as {{{[*words, 'u'][0]!r}: (-1, 1)}}"
        )
    return _each(low, words, names, "limits", -np.inf), _each(high, words, names, "limits", np.inf)


def _is_pair(value: Any) -> bool:
    listed = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return listed and len(value) == 2


def _as_dict(values: Any) -> Any:
    """A Series as a dict, which may leave out the controls that have no limit."""
    return values.to_dict() if is_series(values) and values.index.is_unique else values


def _each(values: Any, words: list[str], names: Names, what: str, default: float) -> Floats:
    """A number for each control, from one for all, a list, a dict or a Series."""
    values = in_order(_as_dict(values), words, what, "control", default, names)
    if isinstance(values, list | tuple):
        for word, value in zip(words, values, strict=False):
            if np.ndim(value):
                raise ValueError(f"{what} has {value!r} for the control {word!r}; give one number")
        values = [default if value is None else value for value in values]
    array = real_array(default if values is None else values, what)
    if array.ndim and array.shape != (len(words),):
        raise ValueError(
            f"{what} must have one number for all controls, one for each of the {len(words)}, or "
            f"a dict by label; it has the shape {array.shape}"
        )
    return np.broadcast_to(array, len(words)).astype(float)
