"""The text of the header of one node or one group."""

import textwrap

import numpy as np

from .unit import FUNCTIONS, Group, LinkSlice, Unit, quoted

_WIDTH = 96


def header(unit: Unit) -> str:
    """The lengths and the prototypes, under a comment that says how to call them."""
    comment = [line for text in _instructions(unit) for line in ["", *textwrap.wrap(text, _WIDTH)]]
    signals = _signals(unit)
    width = max((len(place) for place, _ in signals), default=0)
    comment += [""] * bool(signals) + [f"{place:{width}}  {what}" for place, what in signals]
    guard = f"{unit.symbol.upper()}_H"
    macros = [f"#define {unit.macro(array)} {length}" for array, length in unit.lengths.items()]
    if unit.rounds:
        rounds = " \\\n    ".join(textwrap.wrap(", ".join(map(str, unit.rounds)), _WIDTH // 2))
        macros.append(f"#define {unit.macro('rounds')} {len(unit.rounds)}")
        macros.append(f"#define {unit.symbol.upper()}_ROUNDS {{{rounds}}}")
    table = []
    if unit.group and unit.settings:
        macros.append(f"#define {unit.macro('nodes')} {len(unit.group.members)}")
        sizes = f"[{unit.macro('nodes')}][{unit.macro('settings')}]"
        table.append(f"extern const {unit.dtype} {unit.external}_settings{sizes};")
    if unit.external != unit.symbol:
        macros.append("\n/* C99 tells external names apart by only 31 characters. */")
        names = [*FUNCTIONS, *["settings"] * bool(table)]
        macros += [f"#define {unit.symbol}_{name} {unit.external}_{name}" for name in names]
    lines = [
        unit.title,
        *(f" * {line}".rstrip() for line in comment),
        " */",
        f"#ifndef {guard}\n#define {guard}\n",
        *macros,
        '\n#ifdef __cplusplus\nextern "C" {\n#endif\n',
        *table,
        *(f"{unit.signature(name)};" for name in FUNCTIONS),
        "\n#ifdef __cplusplus\n}\n#endif\n\n#endif\n",
    ]
    return "\n".join(lines)


def _instructions(unit: Unit) -> list[str]:
    period = "" if unit.dt is None or unit.dt is True else f", of length {float(unit.dt)!r},"
    relays = unit.tables.relays
    exchange = "receive s, call send, pass on o" if relays else "call send, pass on o, receive s"
    paragraphs = [
        f"Start with a state of zeros. In each sample{period} measure y, {exchange}, call step "
        "with the same y, and apply u. An array of length 0 may be null.",
        "To take over without a bump, first call start with the present y, s and u. It sets the "
        "state so that the next step gives that u, as nearly as this node can.",
        "An input that is NaN or infinite counts as zero, and the state stands still in that "
        "sample. Do not compile with -ffast-math, which removes that test.",
    ]
    if unit.group:
        paragraphs += _of_group(unit, unit.group)
    if unit.actuators.limited.any():
        paragraphs.append(
            "step keeps u within the limits below, and holds an integrator while it would push a "
            "control further into one."
            + " A rate counts from the last u, which is at first zero or that given to start."
            * bool(unit.actuators.slow.any())
        )
    if unit.s:
        delays = {run.delay for run in unit.s}
        if any(delays):
            listed = "as long before as K.delay says" if unit.group else "as listed below"
            when = f"{max(delays)} sample(s) before" if len(delays) == 1 else listed
            paragraphs.append(f"s must be what was sent {when}, and at first zero.")
        paragraphs.append("While a link is down, repeat the last message. Zeros kick the plant.")
    if unit.rounds:
        rounds = f"round{'s' * (len(unit.rounds) > 1)} {', '.join(map(str, unit.rounds))}"
        paragraphs.append(
            "Some nodes pass on what they receive in the same sample, so the calls of send have an "
            f"order. They go in rounds from 0, and this node calls send in {rounds}. Deliver the "
            "messages of each round before the next, and call step after the last. Until a message "
            f"arrives, leave its part of s as it was, at first zero. {unit.order}"
        )
    return paragraphs


def _of_group(unit: Unit, group: Group) -> list[str]:
    paragraphs = [
        f"Each of the {len(group.members)} node(s) of this group runs this code on a state of its "
        f"own. The labels below are those of {unit.describe(group.members[0])}."
    ]
    if group.width:
        paragraphs.append(
            "Pass the same o to every node that hears this one. s has the messages of the "
            "neighbours that it hears, one after the other in any order, each of "
            f"{unit.macro('s')} numbers. Count a neighbour whose link is down among them."
        )
    if unit.tables.relays and unit.order:
        paragraphs.append(f"A node sends after those that it hears without delay. {unit.order}")
    if group.settings:
        paragraphs.append(
            f"settings has what differs among the nodes. {unit.symbol}_settings has a row of them "
            "for each node of the group, in ascending order."
        )
    return paragraphs


def _signals(unit: Unit) -> list[tuple[str, str]]:
    """Each place in the arrays, and what it holds."""
    signals = [(f"y[{k}]", quoted(label)) for k, label in enumerate(unit.y)]
    places = {key: f"settings[{k}]" for k, key in enumerate(unit.settings)}
    limits = zip(unit.u, unit.actuators.low, unit.actuators.high, unit.actuators.step, strict=True)
    for k, (label, *values) in enumerate(limits):
        forms = "at least {!s}", "at most {!s}", "moves at most {!s} a sample"
        words = [
            form.format(places.get((field, k), value))
            for field, form, value in zip(("low", "high", "step"), forms, values, strict=True)
            if np.isfinite(value)
        ]
        signals.append((f"u[{k}]", ", ".join([quoted(label), *words])))
    if unit.group:
        return signals + [("settings[0]", "the node's share")] * (("share", 0) in places)
    unequal = len({run.delay for run in unit.s}) > 1
    for run in unit.s:
        age = f", sent {run.delay} sample(s) before" * unequal
        signals.append((_place("s", run), f"from {unit.describe(run.neighbour)}{age}"))
    return signals + [(_place("o", run), f"to {unit.describe(run.neighbour)}") for run in unit.o]


def _place(array: str, run: LinkSlice) -> str:
    return f"{array}[{run.start}]" + f" to {array}[{run.start + run.length - 1}]" * (run.length > 1)
