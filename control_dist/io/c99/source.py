"""The text of one node's source file."""

from typing import Any

import numpy as np

from ...linalg.ragged import Floats
from .unit import FUNCTIONS, Unit

_WIDTH = 100


def source(unit: Unit) -> str:
    """The three functions."""
    pieces = [f'{unit.title} */\n#include "{unit.symbol}.h"']
    if unit.send.size or unit.step.size:
        pieces.append(
            f"static {unit.dtype} {unit.symbol}_dot(const {unit.dtype} *a, const {unit.dtype} *b, "
            f"int length)\n{{\n    {unit.dtype} sum = 0;\n"
            "    for (int k = 0; k < length; k++) sum += a[k] * b[k];\n    return sum;\n}"
        )
    pieces += [
        _function(unit, "send", unit.send, [], []),
        _function(unit, "step", unit.step, [], _saturation(unit)),
        _function(unit, "start", unit.start, _takeover(unit), []),
    ]
    if unit.external != unit.symbol:
        pieces.append(_full_names(unit))
    return "\n\n".join(pieces) + "\n"


def _function(unit: Unit, name: str, gains: Floats, before: list[str], after: list[str]) -> str:
    """``outputs = gains @ in``, with more lines `before` and `after` the product.

    Strict C has no empty arrays, and no unused arguments.
    """
    (inputs, outputs), (height, width) = unit.arrays(name), gains.shape
    lengths = unit.lengths | {"state": len(unit.start)}
    read = [array for array in inputs if lengths[array] and (height or before)]
    written = [array for array in outputs if lengths[array]]
    body = []
    if gains.size:
        body.append(f"/* [{'; '.join(written)}] = gains [{'; '.join(read)}] */")
        body += _table(unit, "gains", gains)
    if read:
        body.append(f"{unit.dtype} in[{width}];")
    body += [f"(void){array};" for array in unit.arguments(name) if array not in read + written]
    for arrays, following in (read, before), (written, after):
        start = 0
        for array in arrays:
            at = f"{start} + k" if start else "k"
            value = f"{unit.symbol}_dot(gains[{at}], in, {width})" if width else "0"
            statement = f"in[{at}] = {array}[k]" if arrays is read else f"{array}[k] = {value}"
            end = unit.macro(array) if lengths[array] == unit.lengths[array] else lengths[array]
            body.append(f"for (int k = 0; k < {end}; k++) {statement};")
            start += lengths[array]
        body += following
    return "\n".join([unit.signature(name), "{", *(f"    {line}" for line in body), "}"])


def _saturation(unit: Unit) -> list[str]:
    """The end of ``step``: limit `u`, and take back what the integrators pushed into a limit."""
    actuators, n, real, lines = unit.actuators, len(unit.start), unit.dtype, []
    if len(unit.held):
        lines.append(f"{real} excess[{unit.macro('u')}];")
        lines.append(f"for (int k = 0; k < {unit.macro('u')}; k++) excess[k] = u[k];")
    for k, last in enumerate(_last_places(unit)):
        if actuators.slow[k]:
            step = _number(actuators.step[k])
            lines += _clip(f"u[{k}]", f"{last} - {step}", f"{last} + {step}")
        lines += _within_limits(unit, k, f"u[{k}]")
        lines += [f"{last} = u[{k}];"] * bool(actuators.slow[k])
    if not len(unit.held):
        return lines
    controls = _row(unit.held)
    return [
        *lines,
        f"for (int k = 0; k < {unit.macro('u')}; k++) excess[k] -= u[k];",
        "/* Anti-windup: undo what the integrators have just added to a control's excess. */",
        f"static const int controls[{len(unit.held)}] =",
        *controls[:-1],
        controls[-1].removesuffix(",") + ";",
        *_table(unit, "pushes", unit.pushes),
        *_table(unit, "releases", unit.releases),
        f"for (int r = 0; r < {len(unit.held)}; r++) {{",
        f"    const {real} over = excess[controls[r]];",
        f"    const {real} low = over < 0 ? over : 0, high = over > 0 ? over : 0;",
        f"    {real} held = 0;",
        f"    for (int k = 0; k < {n}; k++) held += pushes[r][k] * (state[k] - in[k]);",
        *(f"    {line}" for line in _clip("held", "low", "high")),
        f"    for (int k = 0; k < {n}; k++) state[k] -= releases[r][k] * held;",
        "}",
    ]


def _takeover(unit: Unit) -> list[str]:
    """The lines of ``start`` that limit the given `u`, and note it as the last."""
    lines, first = [], unit.lengths["y"] + unit.lengths["s"]
    for k, last in enumerate(_last_places(unit)):
        if len(unit.start) or unit.actuators.slow[k]:
            lines += _within_limits(unit, k, f"in[{first + k}]")
        lines += [f"{last} = in[{first + k}];"] * bool(unit.actuators.slow[k])
    return lines


def _last_places(unit: Unit) -> list[str]:
    """Where the state holds the last value of each control that has a rate."""
    return [f"state[{len(unit.start) + count - 1}]" for count in unit.actuators.slow.cumsum()]


def _within_limits(unit: Unit, control: int, value: str) -> list[str]:
    bounds = unit.actuators.low[control], unit.actuators.high[control]
    return _clip(value, *(_number(bound) if np.isfinite(bound) else "" for bound in bounds))


def _clip(value: str, low: str, high: str) -> list[str]:
    sides = ("<", low), (">", high)
    return [f"if ({value} {sign} {bound}) {value} = {bound};" for sign, bound in sides if bound]


def _full_names(unit: Unit) -> str:
    """The functions under their full names too, for callers that do not use the header."""
    lines = [
        "/* These compilers tell names of any length apart. */",
        "#if defined(__GNUC__) || defined(_MSC_VER)",
    ]
    for name in FUNCTIONS:
        head = unit.signature(name, unit.symbol)
        call = f"{unit.external}_{name}({', '.join(unit.arguments(name))});"
        lines += [f"#undef {unit.symbol}_{name}", f"{head};", f"{head}\n{{\n    {call}\n}}"]
    return "\n".join([*lines, "#endif"])


def _table(unit: Unit, name: str, values: Floats) -> list[str]:
    head = f"static const {unit.dtype} {name}[{len(values)}][{values.shape[1]}] = {{"
    return [head, *(line for row in values for line in _row(row)), "};"]


def _row(row: Floats) -> list[str]:
    """A row's initialiser."""
    words = [_number(value) for value in row]
    each = (_WIDTH - 10) // (max(map(len, words)) + 2)
    lines = [", ".join(words[first : first + each]) for first in range(0, len(words), each)]
    return ("    {" + ",\n     ".join(lines) + "},").split("\n")


def _number(value: Any) -> str:
    """A NumPy scalar, with as many digits as give it back exactly."""
    if not value:
        return "0"
    return f"{value.item():.8e}f" if value.dtype == np.float32 else repr(value.item())
