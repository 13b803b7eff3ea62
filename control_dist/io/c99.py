"""The text of one node's C header and source file."""

import json
import re
from dataclasses import dataclass

import numpy as np

from ..linalg.ragged import Floats
from ..network.parts import Names, Timebase

# Could open or close a comment, or start a trigraph.
_DANGEROUS = re.compile(r"(?<=/)\*|\*(?=/)|\?(?=\?)")
# python-control's counter, which would make two exports of one controller differ.
_DEFAULT_NAME = re.compile(r"sys\[\d+\]")
# C99 promises lines of only 4,095 characters.
_LONGEST_NAME = 200
_WIDTH = 100


@dataclass(frozen=True)
class Unit:
    """A node with ``o = send @ [state; y]`` and ``[next state; u] = step @ [state; y; s]``.

    `y` and `u` are labels. `s` and `o` have each neighbour, and the start and length of its part.
    """

    symbol: str
    dtype: str
    controller: str
    node: int
    names: Names
    dt: Timebase
    delay: int
    y: list[str]
    u: list[str]
    s: list[tuple[int, int, int]]
    o: list[tuple[int, int, int]]
    nstates: int
    send: Floats
    step: Floats

    @property
    def lengths(self) -> dict[str, int]:
        """The length of each array that the functions take."""
        ns, no = (sum(length for *_, length in runs) for runs in (self.s, self.o))
        return {"state": self.nstates, "y": len(self.y), "u": len(self.u), "s": ns, "o": no}

    def macro(self, array: str) -> str:
        """The macro that gives an array's length."""
        return f"{self.symbol}_N{'states' if array == 'state' else array}".upper()

    def signature(self, function: str) -> str:
        """The head of ``send`` or ``step``."""
        arguments = {
            "send": "const {0} *state, const {0} *y, {0} *o",
            "step": "{0} *state, const {0} *y, const {0} *s, {0} *u",
        }
        return f"void {self.symbol}_{function}({arguments[function].format(self.dtype)})"

    def describe(self, node: int) -> str:
        """A node as comments call it."""
        return f"node {node}" + (
            f" {_quoted(self.names[node])}" if self.names and self.names[node] else ""
        )


def _quoted(text: str) -> str:
    """A user's text as a JSON string in ASCII, which is inert in a C comment.

    The closing quote keeps a backslash from the end of the line, where it would join the next.
    """
    text = text if len(text) <= _LONGEST_NAME else text[:_LONGEST_NAME] + "..."
    return _DANGEROUS.sub(lambda found: f"\\u{ord(found[0]):04x}", json.dumps(text))


def _title(unit: Unit) -> str:
    name = f" {_quoted(unit.controller)}" * (not _DEFAULT_NAME.fullmatch(unit.controller))
    return f"/* Controller{name}, {unit.describe(unit.node)}. Written by control_dist.export_c."


def header(unit: Unit) -> str:
    """The lengths and the prototypes, under a comment that says what each signal is."""
    period = "" if unit.dt is None or unit.dt is True else f", of length {float(unit.dt)!r},"
    comment = [
        f"Start with a state of zeros. In each sample{period} measure y, call send, pass on o,",
        "receive s, call step with the same y, and apply u. An array of length 0 may be null.",
    ]
    if unit.delay and unit.s:
        comment.append(f"s must be what was sent {unit.delay} sample(s) before, and at first zero.")
    signals = [
        (f"{array}[{k}]", _quoted(label))
        for array, labels in (("y", unit.y), ("u", unit.u))
        for k, label in enumerate(labels)
    ] + [
        (
            f"{array}[{start}]" + f" to {array}[{start + length - 1}]" * (length > 1),
            f"{way} {unit.describe(neighbour)}",
        )
        for array, way, runs in (("s", "from", unit.s), ("o", "to", unit.o))
        for neighbour, start, length in runs
    ]
    width = max((len(place) for place, _ in signals), default=0)
    comment += [""] * bool(signals) + [f"{place:{width}}  {what}" for place, what in signals]
    guard = f"{unit.symbol.upper()}_H"
    lines = [
        _title(unit),
        *(f" * {line}".rstrip() for line in ["", *comment]),
        " */",
        f"#ifndef {guard}\n#define {guard}\n",
        *(f"#define {unit.macro(array)} {length}" for array, length in unit.lengths.items()),
        '\n#ifdef __cplusplus\nextern "C" {\n#endif\n',
        f"{unit.signature('send')};\n{unit.signature('step')};",
        "\n#ifdef __cplusplus\n}\n#endif\n\n#endif\n",
    ]
    return "\n".join(lines)


def source(unit: Unit) -> str:
    """The two functions."""
    pieces = [f'{_title(unit)} */\n#include "{unit.symbol}.h"']
    if unit.send.size or unit.step.size:
        pieces.append(
            f"static {unit.dtype} {unit.symbol}_dot(const {unit.dtype} *a, const {unit.dtype} *b, "
            f"int length)\n{{\n    {unit.dtype} sum = 0;\n"
            "    for (int k = 0; k < length; k++) sum += a[k] * b[k];\n    return sum;\n}"
        )
    pieces.append(_function(unit, "send", unit.send, ["state", "y"], ["o"]))
    pieces.append(_function(unit, "step", unit.step, ["state", "y", "s"], ["state", "u"]))
    return "\n\n".join(pieces) + "\n"


def _function(unit: Unit, name: str, gains: Floats, inputs: list[str], outputs: list[str]) -> str:
    """``outputs = gains @ inputs``. Strict C has no empty arrays, and no unused arguments."""
    lengths, (height, width) = unit.lengths, gains.shape
    read = [array for array in inputs if lengths[array] and height]
    written = [array for array in outputs if lengths[array]]
    body = []
    if gains.size:
        body += [
            f"/* [{'; '.join(written)}] = gains [{'; '.join(read)}] */",
            f"static const {unit.dtype} gains[{height}][{width}] = {{",
            *(line for row in gains for line in _row(row)),
            "};",
            f"{unit.dtype} in[{width}];",
        ]
    unused = [array for array in dict.fromkeys(inputs + outputs) if array not in read + written]
    body += [f"(void){array};" for array in unused]
    for arrays in read, written:
        start = 0
        for array in arrays:
            at = f"{start} + k" if start else "k"
            value = f"{unit.symbol}_dot(gains[{at}], in, {width})" if width else "0"
            statement = f"in[{at}] = {array}[k]" if arrays is read else f"{array}[k] = {value}"
            body.append(f"for (int k = 0; k < {unit.macro(array)}; k++) {statement};")
            start += lengths[array]
    return "\n".join([unit.signature(name), "{", *(f"    {line}" for line in body), "}"])


def _row(row: Floats) -> list[str]:
    """A row's initialiser, with as many digits as give each number back exactly."""
    if row.dtype == np.float32:
        words = [f"{value:.8e}f" if value else "0" for value in row.tolist()]
    else:
        words = [repr(value) if value else "0" for value in row.tolist()]
    each = (_WIDTH - 10) // (max(map(len, words)) + 2)
    lines = [", ".join(words[first : first + each]) for first in range(0, len(words), each)]
    return ("    {" + ",\n     ".join(lines) + "},").split("\n")
