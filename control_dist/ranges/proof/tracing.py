"""Finding where a user's function decides on a parameter that it has made a plain number.

After ``float(p)``, or in an array of floats, a parameter is no longer watched. So the function's
own lines are traced at two points. What a comparison, or a function such as ``exp``, reads there
must be the same at both.
"""

import dis
import gc
import math
import sys
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import zip_longest
from types import CodeType, FrameType
from typing import Any, NamedTuple

import numpy as np

from .operations import HARMLESS_MATH, PIECEWISE, QUESTIONS, RATIONAL

_LIBRARIES = {"control", "control_dist", "networkx", "numpy", "pandas", "scipy", "slycot"}
_LIBRARIES |= sys.stdlib_module_names
_UFUNCS = {name for name, value in vars(np).items() if isinstance(value, np.ufunc)}
_FUNCTIONS = {name for name, value in vars(math).items() if callable(value)} | _UFUNCS | PIECEWISE
_SMOOTH = RATIONAL | QUESTIONS | HARMLESS_MATH | {"square", "reciprocal", "true_divide", "invert"}
_IRRATIONAL = (_FUNCTIONS | {"int"}) - _SMOOTH
_CONVERSIONS = {"float", "float64", "double", "complex", "item", "astype"}
_SIZES = {"shape", "size", "ndim"}


class _Step(NamedTuple):
    """An operation that is not rational, the variables it reads, and whether it `converts` them."""

    name: str
    variables: tuple[str, ...]
    converts: bool


def hidden_step(
    first: Callable[[], Any], second: Callable[[], Any], watched: tuple[type, ...]
) -> str | None:
    """The first such operation that reads other numbers in two calls, which are not `watched`."""
    for one, other in zip_longest(_readings(first, watched), _readings(second, watched)):
        if one != other:
            return str((one or other)[0])
    return None


def _readings(call: Callable[[], Any], watched: tuple[type, ...]) -> list[tuple[str, list[Any]]]:
    readings = []

    def trace(frame: FrameType, event: str, _: Any) -> Any:
        if frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
            return None
        for step in _steps(frame.f_code).get(frame.f_lineno, []) if event == "line" else ():
            values = [
                frame.f_locals.get(name, frame.f_globals.get(name)) for name in step.variables
            ]
            readings.append((step.name, list(_numbers(values, () if step.converts else watched))))
        return trace

    previous, collects = sys.gettrace(), gc.isenabled()
    gc.disable()  # A collection would run strangers' callbacks in the middle of the function.
    sys.settrace(trace)
    try:
        call()
    finally:
        sys.settrace(previous)
        if collects:
            gc.enable()
    return readings


def _numbers(value: Any, skipped: tuple[type, ...], depth: int = 4) -> Iterator[bytes]:
    """The floats in a variable."""
    if isinstance(value, skipped):
        return
    if isinstance(value, float | np.ndarray):
        yield np.asarray(value).tobytes() * (np.asarray(value).dtype.kind in "fc")
    elif isinstance(value, list | tuple | dict) and depth:
        for item in value.values() if isinstance(value, dict) else value:
            yield from _numbers(item, skipped, depth - 1)


@lru_cache(maxsize=256)
def _steps(code: CodeType) -> dict[int, list[_Step]]:
    """The operations of a function that are not rational, by their lines."""
    program = [each for each in dis.get_instructions(code) if None not in _span(each)]
    calls = [each for each in program if each.opname.startswith("CALL")]
    steps: dict[int, list[_Step]] = {}
    for own in program:
        if own.opname == "COMPARE_OP":
            name, whole = "a comparison", own
        elif own.opcode in dis.hasname and own.argval in _IRRATIONAL:
            name, whole = own.argval, next((call for call in calls if _holds(call, own)), own)
        else:
            continue
        inner = [each for each in program if _holds(whole, each) and each.opname.startswith("LOAD")]
        words = [word for each in inner for word in _names(each)]
        # How many parameters there are does not depend on their values.
        around = zip(["", *words], words, [*words[1:], ""], strict=False)
        variables = tuple(word for a, word, b in around if a != "len" and b not in _SIZES)
        step = _Step(name, variables, not _CONVERSIONS.isdisjoint(words))
        steps.setdefault(_span(whole)[0], []).append(step)
    return steps


def _names(load: dis.Instruction) -> list[str]:
    """From Python 3.13 on, one instruction may load two variables."""
    loaded = load.argval if isinstance(load.argval, tuple) else [load.argval]
    return [name for name in loaded if isinstance(name, str)]


def _span(instruction: dis.Instruction) -> tuple[Any, ...]:
    """The line and the column at which its source begins, and those at which it ends."""
    at = instruction.positions or dis.Positions()
    return at.lineno, at.col_offset, at.end_lineno, at.end_col_offset


def _holds(outer: dis.Instruction, inner: dis.Instruction) -> bool:
    return _span(outer)[:2] <= _span(inner)[:2] and _span(inner)[2:] <= _span(outer)[2:]
