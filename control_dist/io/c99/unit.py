"""What the C of one node or one group is made from, and the names in it."""

import json
import re
import zlib
from dataclasses import dataclass
from typing import NamedTuple

from ...controllers.actuators import Actuators
from ...linalg.ragged import Floats
from ...network.parts import Names, Timebase
from .tables import Tables

FUNCTIONS = "send", "step", "start"
WRITTEN_BY = "Written by control_dist.export_c."

# Could open or close a comment, or start a trigraph.
_DANGEROUS = re.compile(r"(?<=/)\*|\*(?=/)|\?(?=\?)")
# python-control's counter, which would make two exports of one controller differ.
_COUNTER = re.compile(r"sys\[\d+\]")
_DEFAULT_NAME = re.compile(r"sys\[\d+\](\$\w+)*")
# C99 promises lines of only 4,095 characters, and tells external names apart by only 31.
_LONGEST_NAME, _SIGNIFICANT = 200, 31


class LinkSlice(NamedTuple):
    """The part of `s` or of `o` that belongs to one link."""

    neighbour: int
    start: int
    length: int
    delay: int


class Group(NamedTuple):
    """The `members` that run one program, whose messages have `width` numbers.

    `settings` has each member's value of what differs among them, by its name and its control.
    """

    label: str
    members: list[int]
    width: int
    diffusive: bool
    settings: dict[tuple[str, int], Floats]


@dataclass(frozen=True)
class Unit:
    """The node or the `group` of this `number`, whose files and names start with `symbol`.

    The state is `x`, then the last value of each control that has a rate, and then what rounding
    has left out of `x`, if that is kept. Where the order of the nodes matters, this one sends in
    its `rounds`, and `order` is all of it in words. A group has a `LinkSlice` for each delay.
    """

    prefix: str
    symbol: str
    dtype: str
    controller: str
    number: int
    names: Names
    dt: Timebase
    y: list[str]
    u: list[str]
    s: list[LinkSlice]
    o: list[LinkSlice]
    rounds: list[int]
    order: str
    tables: Tables
    actuators: Actuators
    group: Group | None = None

    @property
    def nstates(self) -> int:
        """The length of `x`."""
        return len(self.tables.start)

    @property
    def settings(self) -> dict[tuple[str, int], Floats]:
        """What differs among the nodes of a group."""
        return self.group.settings if self.group else {}

    @property
    def external(self) -> str:
        """What the linker's names start with: `symbol`, unless that leaves them too alike."""
        if len(f"{self.symbol}_sta") <= _SIGNIFICANT:
            return self.symbol
        return f"{self.prefix[:9]}_{zlib.crc32(self.symbol.encode()):08x}_{self.number}"

    @property
    def lengths(self) -> dict[str, int]:
        """The length of each array that the functions take."""
        ns, no = (
            self.group.width if self.group else sum(run.length for run in runs)
            for runs in (self.s, self.o)
        )
        nstates = self.nstates * (1 + self.tables.compensated) + int(self.actuators.slow.sum())
        lengths = {"state": nstates, "y": len(self.y), "u": len(self.u), "s": ns, "o": no}
        return lengths | ({"settings": len(self.settings)} if self.settings else {})

    def macro(self, array: str) -> str:
        """The macro that gives an array's length."""
        return f"{self.symbol}_N{'states' if array == 'state' else array}".upper()

    def arrays(self, function: str) -> tuple[list[str], list[str]]:
        """The arrays that one of `FUNCTIONS` reads, and those that it writes."""
        return {
            "send": (["state", "y", *["s"] * self.tables.relays], ["o"]),
            "step": (["state", "y", "s"], ["state", "u"]),
            "start": (["y", "s", "u"], ["state"]),
        }[function]

    def arguments(self, function: str) -> list[str]:
        """What a function takes."""
        inputs, outputs = self.arrays(function)
        names = list(dict.fromkeys(["state", *inputs, *outputs]))
        if self.group and "s" in names:
            names.insert(names.index("s") + 1, "neighbours")
        return names + ["settings"] * (bool(self.settings) and function != "send")

    def signature(self, function: str, stem: str | None = None) -> str:
        """The head of a function."""
        outputs = self.arrays(function)[1]
        arguments = (
            "int neighbours"
            if array == "neighbours"
            else f"{'const ' * (array not in outputs)}{self.dtype} *{array}"
            for array in self.arguments(function)
        )
        return f"void {stem or self.external}_{function}({', '.join(arguments)})"

    def describe(self, node: int) -> str:
        """A node as comments call it."""
        return f"node {node}{_name(self.names[node] if self.names else '')}"

    @property
    def title(self) -> str:
        """The first line of both files, which leaves a comment open."""
        who = f"group {quoted(self.group.label)}" if self.group else self.describe(self.number)
        return f"/* Controller{_name(self.controller)}, {who}. {WRITTEN_BY}"


def quoted(text: str) -> str:
    """A user's text as a JSON string in ASCII, which is inert in a C comment.

    The closing quote keeps a backslash from the end of the line, where it would join the next.
    """
    text = _COUNTER.sub("sys", text)
    text = text if len(text) <= _LONGEST_NAME else text[:_LONGEST_NAME] + "..."
    return _DANGEROUS.sub(lambda found: f"\\u{ord(found[0]):04x}", json.dumps(text))


def _name(name: str) -> str:
    return f" {quoted(name)}" if name and not _DEFAULT_NAME.fullmatch(name) else ""
