"""The text of one node's header."""

import textwrap

import numpy as np

from .unit import FUNCTIONS, Run, Unit, quoted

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
    if unit.external != unit.symbol:
        macros.append("\n/* C99 tells external names apart by only 31 characters. */")
        macros += [f"#define {unit.symbol}_{name} {unit.external}_{name}" for name in FUNCTIONS]
    lines = [
        unit.title,
        *(f" * {line}".rstrip() for line in comment),
        " */",
        f"#ifndef {guard}\n#define {guard}\n",
        *macros,
        '\n#ifdef __cplusplus\nextern "C" {\n#endif\n',
        *(f"{unit.signature(name)};" for name in FUNCTIONS),
        "\n#ifdef __cplusplus\n}\n#endif\n\n#endif\n",
    ]
    return "\n".join(lines)


def _instructions(unit: Unit) -> list[str]:
    period = "" if unit.dt is None or unit.dt is True else f", of length {float(unit.dt)!r},"
    exchange = (
        "receive s, call send, pass on o" if unit.relays else "call send, pass on o, receive s"
    )
    paragraphs = [
        f"Start with a state of zeros. In each sample{period} measure y, {exchange}, call step "
        "with the same y, and apply u. An array of length 0 may be null.",
        "To take over without a bump, first call start with the present y, s and u. It sets the "
        "state so that the next step gives that u, as nearly as this node can.",
    ]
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
            when = f"{max(delays)} sample(s) before" if len(delays) == 1 else "as listed below"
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


def _signals(unit: Unit) -> list[tuple[str, str]]:
    """Each place in the arrays, and what it holds."""
    signals = [(f"y[{k}]", quoted(label)) for k, label in enumerate(unit.y)]
    limits = zip(unit.u, unit.actuators.low, unit.actuators.high, unit.actuators.step, strict=True)
    for k, (label, *values) in enumerate(limits):
        forms = "at least {!s}", "at most {!s}", "moves at most {!s} a sample"
        words = [form.format(v) for form, v in zip(forms, values, strict=True) if np.isfinite(v)]
        signals.append((f"u[{k}]", ", ".join([quoted(label), *words])))
    unequal = len({run.delay for run in unit.s}) > 1
    for run in unit.s:
        age = f", sent {run.delay} sample(s) before" * unequal
        signals.append((_place("s", run), f"from {unit.describe(run.neighbour)}{age}"))
    return signals + [(_place("o", run), f"to {unit.describe(run.neighbour)}") for run in unit.o]


def _place(array: str, run: Run) -> str:
    return f"{array}[{run.start}]" + f" to {array}[{run.start + run.length - 1}]" * (run.length > 1)
