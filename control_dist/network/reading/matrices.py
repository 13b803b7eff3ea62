"""Reading a whole plant as one sparse matrix."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Sparse, entry_rows
from ..labels import spelled_out, undotted
from ..parts import Timebase
from .graphs import real_array, real_sparse
from .labelled import Words, as_words, is_default, is_frame, labels_in, positions_of

# What the rows and the columns of each matrix stand for.
_SIDES = {
    "A": ("state", "state"),
    "B": ("state", "input"),
    "C": ("output", "state"),
    "D": ("output", "input"),
}
_PREFIXES = {"state": "x", "input": "u", "output": "y"}


def read_timebase(dt: Any) -> Timebase:
    """A timebase as python-control writes it: 0, a sampling time, or True."""
    if not isinstance(dt, Real | np.bool_) or not 0 <= float(dt) < math.inf:
        raise ValueError(f"dt must be 0 for continuous time, a sampling time or True, not {dt!r}")
    return (bool(dt) or 0) if isinstance(dt, bool | np.bool_) else float(dt) or 0


def read_matrices(matrices: Any) -> tuple[Sparse, tuple[Words, ...]]:
    """``[A B; C D]`` in CSR form, and the labels of the states, the inputs and the outputs.

    A DataFrame gives labels, and is matched by them. `D` may be the number 0.
    """
    if len(matrices) != len(_SIDES):
        raise ValueError(f"P must be a system or (A, B, C, D), but it has {len(matrices)} items")
    words: dict[str, Words] = {}
    sizes: dict[str, int] = {}
    blocks = []
    for (letter, nouns), block in zip(_SIDES.items(), matrices, strict=True):
        if is_frame(block):
            block = _in_order(block, letter, words)
        if not sp.issparse(block):
            block = real_array(block, letter)
            if letter == "D" and not block.ndim and not block:
                block = sp.csr_array((sizes["output"], sizes["input"]))
        if block.ndim != 2:
            raise ValueError(f"{letter} must be a matrix; its shape is {block.shape}")
        shape = tuple(map(sizes.setdefault, nouns, block.shape))
        if block.shape != shape:
            raise ValueError(
                f"{letter} must be {shape[0]} by {shape[1]}, with a row for each {nouns[0]} and a "
                f"column for each {nouns[1]}; its shape is {block.shape}"
            )
        block = real_sparse(block, letter)
        if (wrong := ~np.isfinite(block.data)).any():
            at = wrong.argmax()
            raise ValueError(
                f"{letter}[{entry_rows(block)[at]}, {block.indices[at]}] is {block.data[at]:g}; "
                "all entries must be finite"
            )
        blocks.append(block)
    labels = tuple(
        words.get(noun) or tuple(f"{prefix}[{k}]" for k in range(sizes[noun]))
        for noun, prefix in _PREFIXES.items()
    )
    return sp.block_array([blocks[:2], blocks[2:]], format="csr"), labels


def read_labels(labels: Any, own: tuple[Words, ...]) -> tuple[Words, ...]:
    """The labels of the states, inputs and outputs: those in a dict, and else the plant's `own`."""
    words = dict(zip(("states", "inputs", "outputs"), own, strict=True))
    if not isinstance(labels, Mapping | None):
        raise TypeError(
            "labels must be a dict with lists under 'inputs', 'outputs' or 'states', not "
            f"{type(labels).__name__}"
        )
    for key, given in (labels or {}).items():
        if key not in words:
            raise ValueError(f"labels has {key!r}, but takes only 'inputs', 'outputs' and 'states'")
        several = np.iterable(given) and not isinstance(given, str)
        names = list(given) if several else [given]
        wrong = [name for name in names if not isinstance(name, str) or not name]
        if wrong:
            raise TypeError(f"labels[{key!r}] must hold names as text, not {wrong[0]!r}")
        if len(names) != len(words[key]):
            raise ValueError(
                f"labels[{key!r}] has {len(names):,} names, but P has {len(words[key]):,} {key}; "
                "give one for each" + (key == "states") * ", algebraic variables included"
            )
        words[key] = tuple(spelled_out(tuple(undotted(str(name)) for name in names)))
    return tuple(words.values())


def _in_order(frame: Any, letter: str, words: dict[str, Words]) -> Any:
    """A DataFrame in the order of the labels met so far, to which its own are added."""
    if letter == "A" and not is_default(states := labels_in(frame) or ()):
        words["state"] = states
    places: list[Any] = []
    for side, noun, index in zip(("rows", "columns"), _SIDES[letter], frame.axes, strict=True):
        labels = as_words(index)
        if is_default(labels) and set(labels) != set(words.get(noun, ())):
            places.append(slice(None))
        else:
            wanted = words.setdefault(noun, labels)
            places.append(positions_of(labels, wanted, f"the {side} of {letter}", noun))
    return frame.iloc[tuple(places)]
