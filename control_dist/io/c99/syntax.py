"""Small pieces of C: loops, tables and numbers."""

from typing import Any

import numpy as np

from ...linalg.ragged import Floats

_WIDTH = 100


def each(count: int | str, statement: str) -> list[str]:
    """A loop over ``k``, or nothing if `count` is 0."""
    return [f"for (int k = 0; k < {count}; k++) {statement};"] if count else []


def index(start: int) -> str:
    """The ``k``-th place from `start`."""
    return f"{start} + k" if start else "k"


def indented(lines: list[str]) -> list[str]:
    """The lines, one level deeper."""
    return [f"    {line}" for line in lines]


def clip(value: str, low: str, high: str) -> list[str]:
    """The lines that keep a value within those bounds that are not empty."""
    sides = ("<", low), (">", high)
    return [f"if ({value} {sign} {bound}) {value} = {bound};" for sign, bound in sides if bound]


def table(dtype: str, name: str, values: Floats) -> list[str]:
    """The lines that declare a constant matrix."""
    head = f"static const {dtype} {name}[{len(values)}][{values.shape[1]}] = {{"
    return [head, *(line for row in values for line in initialiser(row)), "};"]


def initialiser(row: Floats) -> list[str]:
    """A row's initialiser."""
    words = [number(value) for value in row]
    each = (_WIDTH - 10) // (max(map(len, words)) + 2)
    lines = [", ".join(words[first : first + each]) for first in range(0, len(words), each)]
    return ("    {" + ",\n     ".join(lines) + "},").split("\n")


def number(value: Any) -> str:
    """A NumPy scalar, with as many digits as give it back exactly."""
    if not value:
        return "0"
    return f"{value.item():.8e}f" if value.dtype == np.float32 else repr(value.item())
