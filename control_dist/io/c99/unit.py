"""What the C of one node is made from, and the names in it."""

import json
import re
import zlib
from dataclasses import dataclass
from typing import NamedTuple

from ...controllers.actuators import Actuators
from ...linalg.ragged import Floats, Ints
from ...network.parts import Names, Timebase

FUNCTIONS = "send", "step", "start"

# Could open or close a comment, or start a trigraph.
_DANGEROUS = re.compile(r"(?<=/)\*|\*(?=/)|\?(?=\?)")
# python-control's counter, which would make two exports of one controller differ.
_COUNTER = re.compile(r"sys\[\d+\]")
_DEFAULT_NAME = re.compile(r"sys\[\d+\](\$\w+)*")
# C99 promises lines of only 4,095 characters, and tells external names apart by only 31.
_LONGEST_NAME, _SIGNIFICANT = 200, 31


class Run(NamedTuple):
    """The part of `s` or of `o` that belongs to one link."""

    neighbour: int
    start: int
    length: int
    delay: int


@dataclass(frozen=True)
class Unit:
    """A node with ``o = send @ [x; y; s]`` and ``[next x; u] = step @ [x; y; s]``.

    `send` has no columns for `s` unless the node `relays`. ``x = start @ [y; s; u]`` gives that
    `u`. The state is `x`, and then the last value of each control that has a rate. `pushes` and
    `releases` are rows of `LocalControllers.holds`, for the controls `held`. Where the order of
    the nodes matters, this one sends in its `rounds`, and `order` is all of it in words.
    """

    prefix: str
    dtype: str
    controller: str
    node: int
    names: Names
    dt: Timebase
    y: list[str]
    u: list[str]
    s: list[Run]
    o: list[Run]
    relays: bool
    rounds: list[int]
    order: str
    send: Floats
    step: Floats
    start: Floats
    actuators: Actuators
    held: Ints
    pushes: Floats
    releases: Floats

    @property
    def symbol(self) -> str:
        """What the names of the files, functions and macros start with."""
        return f"{self.prefix}{self.node}"

    @property
    def external(self) -> str:
        """What the linker's names start with: `symbol`, unless that leaves them too alike."""
        if len(f"{self.symbol}_sta") <= _SIGNIFICANT:
            return self.symbol
        return f"{self.prefix[:9]}_{zlib.crc32(self.symbol.encode()):08x}_{self.node}"

    @property
    def lengths(self) -> dict[str, int]:
        """The length of each array that the functions take."""
        ns, no = (sum(run.length for run in runs) for runs in (self.s, self.o))
        nstates = len(self.start) + int(self.actuators.slow.sum())
        return {"state": nstates, "y": len(self.y), "u": len(self.u), "s": ns, "o": no}

    def macro(self, array: str) -> str:
        """The macro that gives an array's length."""
        return f"{self.symbol}_N{'states' if array == 'state' else array}".upper()

    def arrays(self, function: str) -> tuple[list[str], list[str]]:
        """The arrays that one of `FUNCTIONS` reads, and those that it writes."""
        return {
            "send": (["state", "y", *["s"] * self.relays], ["o"]),
            "step": (["state", "y", "s"], ["state", "u"]),
            "start": (["y", "s", "u"], ["state"]),
        }[function]

    def arguments(self, function: str) -> list[str]:
        """The arrays that a function takes."""
        inputs, outputs = self.arrays(function)
        return list(dict.fromkeys(["state", *inputs, *outputs]))

    def signature(self, function: str, stem: str | None = None) -> str:
        """The head of a function."""
        outputs = self.arrays(function)[1]
        arguments = (
            f"{'const ' * (array not in outputs)}{self.dtype} *{array}"
            for array in self.arguments(function)
        )
        return f"void {stem or self.external}_{function}({', '.join(arguments)})"

    def describe(self, node: int) -> str:
        """A node as comments call it."""
        return f"node {node}{_name(self.names[node] if self.names else '')}"

    @property
    def title(self) -> str:
        """The first line of both files, which leaves a comment open."""
        node = self.describe(self.node)
        return f"/* Controller{_name(self.controller)}, {node}. Written by control_dist.export_c."


def quoted(text: str) -> str:
    """A user's text as a JSON string in ASCII, which is inert in a C comment.

    The closing quote keeps a backslash from the end of the line, where it would join the next.
    """
    text = _COUNTER.sub("sys", text)
    text = text if len(text) <= _LONGEST_NAME else text[:_LONGEST_NAME] + "..."
    return _DANGEROUS.sub(lambda found: f"\\u{ord(found[0]):04x}", json.dumps(text))


def _name(name: str) -> str:
    return f" {quoted(name)}" if name and not _DEFAULT_NAME.fullmatch(name) else ""
