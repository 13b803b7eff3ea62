"""Watching a user's function for what samples would miss.

No number of calls finds an ``if`` that matters on a millionth of the box, or a bump as narrow. So
the function is called with numbers that carry their intervals, and notice every operation that is
not rational there. In a first call they are floats, which any library takes. In a second they are
objects, which also see into `math` and survive ``np.array``, and that call may fail. What is done
after ``float``, or in an array of floats, is left to `tracing`.
"""

import contextlib
import itertools
import numbers
import operator
import sys
import traceback
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..._warnings import ignoring
from ...linalg.ragged import Floats
from ..box import Box
from ..plant import Uncertain
from .operations import (
    EQUALITIES,
    HARMLESS_MATH,
    PIECEWISE,
    Interval,
    dips,
    enclosure,
    may_spike,
    objection,
)
from .tracing import hidden_step

_POWERS = {"square": 2, "reciprocal": -1}


def irrational_step(plant: Uncertain, box: Box) -> str | None:
    """The first operation of the function that is not rational throughout the box, if any."""
    low, high = map(plant.values, box)
    intervals = {name: Interval(low[name], high[name]) for name in low}

    def call(watch: _FloatWatch, point: Floats) -> None:
        values = plant.values(point)
        plant.call({name: watch.over(values[name], intervals[name]) for name in values})

    floats, objects = _FloatWatch(), _ObjectWatch()
    first, second = (
        partial(call, floats, point) for point in box.spread(2, np.random.default_rng(0))
    )
    with ignoring(), np.errstate(all="ignore"):
        try:
            hidden = hidden_step(first, second, (_Float, _Array))
        except Exception:
            return floats.seen[0] if floats.seen else "an operation that takes only plain floats"
        if not floats.seen:
            with contextlib.suppress(Exception), _profiled(objects):
                call(objects, plant.centre)
    return next(iter(floats.seen + objects.seen), hidden)


class _FloatWatch:
    """Makes watched floats and arrays, and keeps the objections that they have `seen`."""

    def __init__(self) -> None:
        self.seen: list[str] = []
        self._has_dipped = False

    def over(self, value: Any, interval: Interval) -> Any:
        """`value` as a watched number, unless it is of another kind or cannot vary."""
        is_real = isinstance(value, float | np.ndarray) and np.result_type(value) == np.float64
        return self._watched(value, interval) if is_real and not interval.is_constant else value

    def _watched(self, value: Any, interval: Interval) -> Any:
        result: Any = _Float(value) if isinstance(value, float) else value.view(_Array)
        result.watch = self
        result.interval = interval
        return result

    def result(self, name: str, operands: tuple[Any, ...], value: Any, whole: bool = True) -> Any:
        """The watched `value` of an operation, which unless `whole` reduces an array."""
        if name == "multiply" and len(operands) == 2 and operands[0] is operands[1]:
            name, operands = "square", operands[:1]
        if name in _POWERS:
            name, operands = "power", (*operands, _POWERS[name])
        if any(np.asarray(_plain(each)).dtype.kind not in "biufc" for each in operands):
            return value
        intervals = [_interval(each) for each in operands]
        intervals = [Interval() if np.iscomplexobj(each.low) else each for each in intervals]
        if step := objection(name, intervals):
            self.note(step, name)
        if self._has_dipped and may_spike(name, intervals):
            self.note("a division by nearly zero")
        self._has_dipped |= dips(name, intervals)
        return self.over(value, enclosure(name, intervals) if whole else Interval())

    def note(self, step: str, name: str = "") -> None:
        """Keep an objection to the operation `name`."""
        # A toolbox asks whether a gain is zero only to take a shorter way to the same system.
        if name not in EQUALITIES or not _is_in_toolbox():
            self.seen.append(step)


class _ObjectWatch(_FloatWatch):
    """Makes watched objects. `in_math` names the function of `math` that is running."""

    in_math = ""

    def _watched(self, value: Any, interval: Interval) -> Any:
        if not np.ndim(value):
            return _Object(float(value), self, interval)
        entries = np.broadcast(value, *interval)
        objects = [self.over(float(entry), Interval(*ends)) for entry, *ends in entries]
        return np.array(objects, object).reshape(value.shape)

    def note(self, step: str, name: str = "") -> None:
        # Objects stay watched where libraries only check or trim their arguments.
        if name not in EQUALITIES and not _is_in_toolbox():
            self.seen.append(step)


def _is_in_toolbox() -> bool:
    """Whether the user's function is in a call of python-control or of this package."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    inner = itertools.takewhile(lambda frame: frame.f_code is not Uncertain.call.__code__, frames)
    modules = {frame.f_globals.get("__name__", "") for frame in inner} - {__name__}
    return any(module.partition(".")[0] in ("control", "control_dist") for module in modules)


@contextlib.contextmanager
def _profiled(watch: Any) -> Iterator[None]:
    """Keep `in_math` up to date. Only a profiler is told when a function of C is called."""

    def profile(_: Any, event: str, function: Any) -> None:
        if event.startswith("c_") and getattr(function, "__module__", "") in ("math", "cmath"):
            watch.in_math = function.__name__ if event == "c_call" else ""

    previous: Any = sys.getprofile()
    sys.setprofile(profile)
    try:
        yield
    finally:
        sys.setprofile(previous if callable(previous) else None)
        if hasattr(previous, "enable"):
            previous.enable()


def _plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    if isinstance(value, _Object):
        return value.value
    if isinstance(value, _Float):
        return float(value)
    return value.view(np.ndarray) if isinstance(value, _Array) else value


def _interval(value: Any) -> Interval:
    if isinstance(value, _Float | _Array | _Object):
        return value.interval
    if type(value) in (list, tuple) and value:
        pairs = [np.broadcast_arrays(*_interval(item), _plain(item))[:2] for item in value]
        return Interval(*map(np.array, zip(*pairs, strict=True)))
    return Interval(value, value)


class _Dispatched:
    """What NumPy's functions do with watched floats and arrays."""

    watch: _FloatWatch
    interval: Interval

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **more: Any) -> Any:
        for target in more.get("out", ()):
            if isinstance(target, _Array):
                operands = tuple(each.copy() if each is target else each for each in operands)
                target.interval = Interval()
        more = {key: _plain(value) for key, value in more.items()}
        value = getattr(ufunc, method)(*_plain(operands), **more)
        return self.watch.result(ufunc.__name__, operands, value, method == "__call__")

    def __array_function__(self, function: Any, _: Any, arguments: Any, more: Any) -> Any:
        if function.__name__ in PIECEWISE:
            self.watch.note(function.__name__)
        value = function(*_plain(arguments), **{key: _plain(item) for key, item in more.items()})
        return self.watch.over(value, Interval())


class _Array(_Dispatched, np.ndarray):
    def __array_finalize__(self, source: Any) -> None:
        self.watch = source.watch if isinstance(source, _Array) else _FloatWatch()
        self.interval = Interval()

    def __getitem__(self, key: Any) -> Any:
        key = _plain(key)
        ends = (np.broadcast_to(end, self.shape)[key] for end in self.interval)
        return self.watch.over(_plain(self)[key], Interval(*ends))

    def __setitem__(self, key: Any, value: Any) -> None:
        self.interval = Interval()
        _plain(self)[_plain(key)] = _plain(value)

    def __iter__(self) -> Any:
        return (self[k] for k in range(len(self)))

    def tolist(self) -> Any:
        return [item.tolist() if isinstance(item, np.ndarray) else item for item in self]


class _Float(_Dispatched, float):
    __hash__ = float.__hash__

    def __bool__(self) -> bool:
        return bool(self != 0)


class _Object:
    def __init__(self, value: float, watch: _ObjectWatch, interval: Interval) -> None:
        self.value = value
        self.watch = watch
        self.interval = interval

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # python-control asks whether a gain is a float, while NumPy and math look at the true type.
        return float

    def __float__(self) -> float:
        if self.watch.in_math not in HARMLESS_MATH:
            self.watch.note(self.watch.in_math)
        return self.value

    def __bool__(self) -> bool:
        return bool(self.value)

    def __hash__(self) -> int:
        return hash(self.value)

    def __format__(self, form: str) -> str:
        return format(self.value, form)

    def __getattr__(self, name: str) -> Any:
        # NumPy applies a function such as exp to an array of objects by the method of that name.
        function = getattr(np, name, None)
        if not isinstance(function, np.ufunc):
            raise AttributeError(name)
        return lambda *others: self.watch.result(
            name, (self, *others), function(self.value, *_plain(others))
        )


def _method(function: Callable[..., Any], name: str, reflected: bool) -> Callable[..., Any]:
    """A method of numbers, which reports itself under the name of NumPy's function."""

    def call(self: Any, *others: Any) -> Any:
        if not all(isinstance(other, numbers.Number) for other in others):
            return NotImplemented
        operands = (*others, self) if reflected else (self, *others)
        return self.watch.result(name, operands, function(*_plain(operands)))

    return call


_BINARY = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power"}
_BINARY |= {"mod": "remainder", "floordiv": "floor"}
_OTHERS = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal", "eq": "equal"}
_OTHERS |= {"ne": "not_equal", "neg": "negative", "pos": "positive", "abs": "absolute"}
_ROUNDINGS = "round", "int", "trunc", "floor", "ceil", "divmod"
for _kind in _Float, _Object:
    for _short, _name in (_BINARY | _OTHERS).items():
        setattr(_kind, f"__{_short}__", _method(getattr(operator, _short), _name, False))
    for _short, _name in _BINARY.items():
        setattr(_kind, f"__r{_short}__", _method(getattr(operator, _short), _name, True))
    for _name in _ROUNDINGS:
        setattr(_kind, f"__{_name}__", _method(getattr(float, f"__{_name}__"), _name, False))
