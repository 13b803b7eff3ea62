"""Signal labels, kept short until someone reads them."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple, TypeAlias

import control as ct

_UNNAMED_NODE = re.compile(r"node\d+")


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


def signal_labels(system: ct.LTI) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The labels of a system's inputs and outputs."""
    return (
        _by_position(system.input_index, system.ninputs, "u"),
        _by_position(system.output_index, system.noutputs, "y"),
    )


def labels_of(system: ct.StateSpace) -> tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]:
    """The labels of a system's states, inputs and outputs."""
    return _by_position(system.state_index, system.nstates, "x"), *signal_labels(system)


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


def shared_names(words: Sequence[str], names: Sequence[str] | None) -> dict[str, list[int]]:
    """The positions that each name for several signals stands for, on nodes with these `names`.

    Such a name is a base name, as ``r`` is of ``r[0]``, or a node's own name for a signal, as
    ``flow`` is of ``pump_flow`` and ``e_flow`` of ``e_node3_flow``.
    """
    stems = {undotted(name) for name in names or () if name}
    found: dict[str, list[int]] = {}
    for position, word in enumerate(words):
        forms = {word, *_without_node(word, stems)}
        forms |= {form.rpartition("[")[0] for form in forms if form.endswith("]")}
        for form in forms - {word}:
            found.setdefault(form, []).append(position)
    return found


def _without_node(word: str, stems: set[str]) -> list[str]:
    """A label without the name of a node, wherever one stands before an underscore."""
    pieces = word.split("_")
    forms = []
    for start, stop in combinations(range(len(pieces)), 2):
        stem = "_".join(pieces[start:stop])
        if stem in stems or _UNNAMED_NODE.fullmatch(stem):
            forms.append("_".join(pieces[:start] + pieces[stop:]))
    return forms
