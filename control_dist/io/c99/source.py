"""The text of the source file of one node or one group."""

import re

import numpy as np

from ...controllers.limits import CANCELLED
from ...linalg.ragged import Floats
from .precision import TYPES
from .syntax import clip, each, indented, index, initialiser, number, table
from .unit import FUNCTIONS, Unit


def source(unit: Unit) -> str:
    """The three functions."""
    pieces = [f'{unit.title} */\n#include "{unit.symbol}.h"']
    if unit.tables.send.size or unit.tables.step.size:
        pieces.append(
            f"static {unit.dtype} {unit.symbol}_dot(const {unit.dtype} *a, const {unit.dtype} *b, "
            f"int length)\n{{\n    {unit.dtype} sum = 0;\n"
            "    for (int k = 0; k < length; k++) sum += a[k] * b[k];\n    return sum;\n}"
        )
    if unit.settings:
        pieces.append("\n".join(_settings(unit)))
    for name, body in zip(FUNCTIONS, (_send, _step, _start), strict=True):
        pieces.append(_function(unit, name, body(unit)))
    if unit.external != unit.symbol:
        pieces.append(_full_names(unit))
    return "\n\n".join(pieces) + "\n"


def _function(unit: Unit, name: str, body: list[str]) -> str:
    """Strict C has no unused arguments."""
    code = " ".join(line for line in body if not line.startswith("/*"))
    unused = [word for word in unit.arguments(name) if not re.search(rf"\b{word}\b", code)]
    lines = [*(f"(void){word};" for word in unused), *body]
    return "\n".join([unit.signature(name), "{", *(f"    {line}" for line in lines), "}"])


def _length(unit: Unit, array: str) -> int | str:
    """The length of an array as C writes it, or 0. That of the state is the length of `x`."""
    return unit.nstates if array == "state" else unit.lengths[array] and unit.macro(array)


def _gather(unit: Unit, name: str, gains: Floats, on_failure: str = "") -> list[str]:
    """The lines that declare `gains`, and copy a function's inputs into ``in``."""
    lengths = unit.lengths | {"state": unit.nstates}
    read = [array for array in unit.arrays(name)[0] if lengths[array]]
    width = gains.shape[1]
    if not width:
        return []
    lines = []
    if gains.size:
        lines = [f"/* gains acts on [{'; '.join(read)}]. */", *table(unit.dtype, "gains", gains)]
    lines.append(f"{unit.dtype} in[{width}];")
    start = 0
    for array in read:
        if array == "s" and unit.group:
            lines += _sum_of_messages(unit, name, f"in[{index(start)}]")
        else:
            lines += each(_length(unit, array), f"in[{index(start)}] = {array}[k]")
        start += lengths[array]
    first = unit.nstates * ("state" in read)
    if first < width:
        lines.append("/* Only NaN and infinity fail this test. */")
        lines.append(f"for (int k = {first}; k < {width}; k++)")
        lines.append(f"    if (in[k] - in[k] != 0) {{ in[k] = 0;{on_failure} }}")
    return lines


def _sum_of_messages(unit: Unit, name: str, total: str) -> list[str]:
    count = unit.macro("s")
    lines = each(count, f"{total} = 0")
    term = f"s[j * {count} + k]"
    if unit.group and unit.group.diffusive:
        if name == "start":
            return ["/* The neighbours are taken to agree with this node. */", *lines]
        lines += [f"{unit.dtype} own[{count}];", f"{unit.external}_send(state, y, own);"]
        term += " - own[k]"
    return [
        *lines,
        "for (int j = 0; j < neighbours; j++)",
        *indented(each(count, f"{total} += {term}")),
    ]


def _product(unit: Unit, row: str, first: int, last: int) -> str:
    """Part of a row of `gains` times the same part of ``in``."""
    offset = f" + {first}" * bool(first)
    dot = f"{unit.symbol}_dot(gains[{row}]{offset}, in{offset}, {last - first})"
    return dot if last > first else "0"


def _send(unit: Unit) -> list[str]:
    gains = unit.tables.send
    product = each(_length(unit, "o"), f"o[k] = {_product(unit, 'k', 0, gains.shape[1])}")
    return _gather(unit, "send", gains) + product if len(gains) else []


def _step(unit: Unit) -> list[str]:
    gains = unit.tables.step
    if not len(gains):
        return []
    n = unit.nstates
    width = gains.shape[1]
    lines = ["int valid = 1;", f"{unit.dtype} change[{n}];"] * bool(n)
    lines += _gather(unit, "step", gains, " valid = 0;" * bool(n))
    lines += each(n, f"change[k] = {_product(unit, 'k', 0, width)}")
    asked = _product(unit, index(n), 0, width)
    if _share(unit):
        of_state = _product(unit, index(n), 0, n)
        asked = f"{_share(unit)} * {of_state} + {_product(unit, index(n), n, width)}"
    lines += each(_length(unit, "u"), f"u[k] = {asked}")
    lines += _saturation(unit)
    if not n:
        return lines
    lines += each(n, "if ((in[k] + change[k]) * 0 != 0) valid = 0")
    lines.append("if (!valid) return;")
    if not unit.tables.compensated:
        return lines + each(n, "state[k] += change[k]")
    lost = f"state[{index(unit.lengths['state'] - n)}]"
    return [
        *lines,
        "/* What rounding leaves out of a sum is added to the next, so small changes count. */",
        *each(n, f"change[k] += {lost}"),
        *each(n, "state[k] += change[k]"),
        *each(n, f"{lost} = change[k] - (state[k] - in[k])"),
    ]


def _saturation(unit: Unit) -> list[str]:
    """The lines of ``step`` that limit `u`, and take back what the state pushes into a limit."""
    count = _length(unit, "u")
    winds_up = len(unit.tables.held) or unit.tables.feedback.any()
    lines = []
    if winds_up:
        lines += [f"{unit.dtype} excess[{count}];", *each(count, "excess[k] = u[k]")]
    lines += each(count, "if (u[k] != u[k]) u[k] = 0")
    for k, last in enumerate(_last_places(unit)):
        if unit.actuators.slow[k]:
            step = _limit(unit, "step", k)
            lines += clip(f"u[{k}]", f"{last} - {step}", f"{last} + {step}")
        lines += _within_limits(unit, k, f"u[{k}]")
        lines += [f"{last} = u[{k}];"] * bool(unit.actuators.slow[k])
    if winds_up:
        lines += each(count, "excess[k] -= u[k]")
        lines += each(count, f"excess[k] /= {_share(unit)}") * bool(_share(unit))
        lines += _anti_windup(unit)
    return lines


def _anti_windup(unit: Unit) -> list[str]:
    tables = unit.tables
    n = unit.nstates
    real = unit.dtype
    dot = f"{unit.symbol}_dot"
    lines = [f"{real} undone[{n}] = {{0}};"]
    if tables.feedback.any():
        lines += [
            "/* Anti-windup: the excess keeps the unstable modes from running away. */",
            *table(unit.dtype, "feedback", tables.feedback),
            *each(n, f"undone[k] = {dot}(feedback[k], excess, {unit.macro('u')})"),
        ]
    if len(tables.held):
        controls = initialiser(tables.held)
        lines += [
            "/* Anti-windup: undo what the integrators would add to a control's excess. */",
            f"static const int controls[{len(tables.held)}] =",
            *controls[:-1],
            controls[-1].removesuffix(",") + ";",
            *table(unit.dtype, "drives", tables.drives),
            *table(unit.dtype, "pushes", tables.pushes),
            *table(unit.dtype, "releases", tables.releases),
            f"for (int r = 0; r < {len(tables.held)}; r++) {{",
            f"    const {real} over = excess[controls[r]];",
            f"    const {real} low = over < 0 ? over : 0, high = over > 0 ? over : 0;",
            f"    {real} held = {dot}(drives[r], in, {tables.drives.shape[1]});",
            f"    held -= {dot}(pushes[r], undone, {n});",
            *indented(clip("held", "low", "high")),
            *indented(each(n, "undone[k] += releases[r][k] * held")),
            "}",
        ]
    rounding = number(CANCELLED * np.finfo(TYPES[real]).eps)
    return [
        *lines,
        "/* The rounding of a vast change that is taken back must not stay in the state. */",
        f"for (int k = 0; k < {n}; k++) {{",
        f"    const {real} rounding = {rounding} * (change[k] < 0 ? -change[k] : change[k]);",
        "    change[k] -= undone[k];",
        "    if (-rounding < change[k] && change[k] < rounding) change[k] = 0;",
        "}",
    ]


def _start(unit: Unit) -> list[str]:
    """It limits the given `u`, notes it as the last, and sets the state."""
    n = unit.nstates
    gains = unit.tables.start
    if not unit.lengths["state"]:
        return []
    lines = _gather(unit, "start", gains)
    first = unit.lengths["y"] + unit.lengths["s"]
    for k, last in enumerate(_last_places(unit)):
        lines += _within_limits(unit, k, f"in[{first + k}]")
        lines += [f"{last} = in[{first + k}];"] * bool(unit.actuators.slow[k])
    share = f" / {_share(unit)}" * bool(_share(unit))
    lines += each(n, f"state[k] = {_product(unit, 'k', 0, gains.shape[1])}{share}")
    if unit.tables.compensated:
        lines += each(n, f"state[{index(unit.lengths['state'] - n)}] = 0")
    return lines


def _settings(unit: Unit) -> list[str]:
    """The table of what differs among the nodes of a group."""
    sizes = f"[{unit.macro('nodes')}][{unit.macro('settings')}]"
    lines = [f"const {unit.dtype} {unit.external}_settings{sizes} = {{"]
    rows = np.column_stack(list(unit.settings.values()))
    for node, row in zip(unit.group.members if unit.group else [], rows, strict=True):
        lines += initialiser(row)
        lines[-1] += f" /* {unit.describe(node)} */"
    return [*lines, "};"]


def _share(unit: Unit) -> str:
    """The C for a node's share, or nothing if it has none."""
    return "settings[0]" * (("share", 0) in unit.settings)


def _limit(unit: Unit, field: str, control: int) -> str:
    """The C for one field of `Actuators`, or nothing if there is no such limit."""
    if (field, control) in unit.settings:
        return f"settings[{list(unit.settings).index((field, control))}]"
    value = getattr(unit.actuators, field)[control]
    return number(value) if np.isfinite(value) else ""


def _last_places(unit: Unit) -> list[str]:
    """Where the state holds the last value of each control that has a rate."""
    return [f"state[{unit.nstates + count - 1}]" for count in unit.actuators.slow.cumsum()]


def _within_limits(unit: Unit, control: int, value: str) -> list[str]:
    return clip(value, _limit(unit, "low", control), _limit(unit, "high", control))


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
