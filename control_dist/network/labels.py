"""Signal labels, kept short until someone reads them."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import control as ct


class Numbered(NamedTuple):
    """The labels ``prefix[0]`` to ``prefix[length - 1]``."""

    prefix: str
    length: int


Labels: TypeAlias = tuple[str | Numbered, ...]


def spelled_out(labels: Labels) -> list[str]:
    """One distinct string a signal. python-control loses a signal whose label is repeated."""
    words: list[str] = []
    for piece in labels:
        if isinstance(piece, str):
            words.append(piece)
        else:
            words += [f"{piece.prefix}[{k}]" for k in range(piece.length)]
    taken = set(words)
    if len(taken) == len(words):
        return words
    copies: Counter[str] = Counter()
    for position, word in enumerate(words):
        copies[word] += 1
        if copies[word] > 1:
            while f"{word}_{copies[word]}" in taken:
                copies[word] += 1
            words[position] = f"{word}_{copies[word]}"
            taken.add(words[position])
    return words


def _by_position(index: dict[str, int], length: int, prefix: str) -> tuple[str, ...]:
    """A system's labels, with the default wherever a repeated label has displaced one."""
    if len(index) == length:
        return tuple(index)
    known = {position: label for label, position in index.items()}
    return tuple(known.get(k, f"{prefix}[{k}]") for k in range(length))


def labels_of(system: ct.StateSpace) -> tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]:
    """The labels of a system's states, inputs and outputs."""
    return (
        _by_position(system.state_index, system.nstates, "x"),
        _by_position(system.input_index, system.ninputs, "u"),
        _by_position(system.output_index, system.noutputs, "y"),
    )


def by_kind(system: ct.StateSpace, nmeas: int, ncon: int) -> dict[str, Labels]:
    """The labels of a generalized plant's ``x``, ``d``, ``u``, ``z`` and ``y``."""
    states, inputs, outputs = labels_of(system)
    nd, nz = len(inputs) - ncon, len(outputs) - nmeas
    return {"x": states, "d": inputs[:nd], "u": inputs[nd:], "z": outputs[:nz], "y": outputs[nz:]}


def undotted(name: str) -> str:
    """A name that python-control accepts for a system or a signal."""
    return name.replace(".", "_")


def index_of(words: Sequence[str]) -> dict[str, int]:
    """The position of each label."""
    return {word: position for position, word in enumerate(words)}
