"""Matching pandas data, dicts and graphs to nodes or signals by their labels.

Labels are compared as text, since a CSV file gives numbers for rows and strings for columns.
pandas' default index 0, 1, 2, ... is no label, unless the nodes are called just that.
"""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from ...linalg.ragged import Ints
from ..labels import index_of, shared_names

Words: TypeAlias = tuple[str, ...]

_MOST_LISTED = 5


def _is_a(value: Any, module: str, name: str) -> bool:
    """`isinstance` for a library that is not imported unless the user did so."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_series(value: Any) -> bool:
    """Whether this is a pandas Series."""
    return _is_a(value, "pandas", "Series")


def is_frame(value: Any) -> bool:
    """Whether this is a pandas DataFrame."""
    return _is_a(value, "pandas", "DataFrame")


def is_graph(value: Any) -> bool:
    """Whether this is a networkx graph."""
    return _is_a(value, "networkx", "Graph")


def as_words(labels: Iterable[Any]) -> Words:
    """Labels as text. A table of floats turns the label 7 into 7.0, which is undone."""
    return tuple(
        str(int(label) if isinstance(label, float) and label.is_integer() else label)
        for label in labels
    )


def numbering(count: int) -> Words:
    """The labels of things that have only their positions."""
    return tuple(map(str, range(count)))


def is_default(labels: Words) -> bool:
    """Whether the labels are just the positions."""
    return labels == numbering(len(labels))


def labels_in(value: Any) -> Words | None:
    """The labels of a Series, a dict, a graph or a square DataFrame. Other values have none."""
    if is_frame(value):
        rows, columns = as_words(value.index), as_words(value.columns)
        return columns if is_default(rows) and set(columns) != set(rows) else rows
    if is_series(value):
        return as_words(value.index)
    return as_words(value) if isinstance(value, Mapping) or is_graph(value) else None


def first_names(values: Iterable[Any], count: int) -> Words | None:
    """The labels of the first of `values` that calls `count` nodes by more than their numbers."""
    for labels in map(labels_in, values):
        if labels is not None and len(labels) == count and set(labels) != set(numbering(count)):
            return labels
    return None


def listed(words: Iterable[str]) -> str:
    """A few labels for a message, and how many more there are."""
    words = list(words)
    more = len(words) - _MOST_LISTED
    return ", ".join(map(repr, words[:_MOST_LISTED])) + (f" and {more:,} more" if more > 0 else "")


def node_words(names: Sequence[str] | None, count: int) -> Words:
    """What each node is called in labelled data: its name, or else its number."""
    return tuple(name or str(node) for node, name in enumerate(names or count * ("",)))


def positions_of(
    labels: Words,
    wanted: Sequence[str],
    what: str,
    noun: str,
    *,
    numbers: bool = False,
    complete: bool = True,
) -> Ints:
    """Where each of `wanted` stands among the `labels` of the argument `what`.

    With `numbers`, the labels may be positions in any order. That is not for pandas data, whose
    index is often left over from sorting. Unless `complete`, one that is absent is at -1.
    """
    wanted, index = tuple(wanted), index_of(labels)
    known, positions = set(wanted), numbering(len(wanted))
    if labels == wanted:
        return np.arange(len(wanted))
    if len(index) < len(labels):
        repeated = (label for label, uses in Counter(labels).items() if uses > 1)
        raise ValueError(f"{what} repeats the label {listed(repeated)}; each {noun} needs its own")
    by_number = labels == positions or (numbers and index.keys() <= set(positions))
    if by_number and not index.keys() <= known:
        wanted, known = positions, set(positions)
    unknown = [label for label in labels if label not in known]
    missing = [word for word in wanted if word not in index] if complete else []
    faults = []
    if unknown:
        faults.append(f"no {noun} is called {listed(unknown)}")
    if missing:
        faults.append(f"there is nothing for {listed(missing)}")
    if len(known) < len(wanted):
        shared = (word for word, uses in Counter(wanted).items() if uses > 1)
        faults.append(f"several {noun}s are called {listed(shared)}")
    if faults:
        raise ValueError(
            f"the labels of {what} do not match the {noun}s: {', and '.join(faults)}. Use the "
            f"{noun}s' labels, or give a plain list or array in their order"
        )
    return np.array([index.get(word, -1) for word in wanted], np.int64)


def chosen_positions(
    wanted: Any, words: Sequence[str], what: str, noun: str, names: Sequence[str] | None = None
) -> Ints:
    """The positions among `words` of an index, a name, a slice, a list of them, or None.

    A name is a label, or one of the `shared_names` on nodes called `names`. No signal may come
    twice. Every argument that chooses signals is read here.
    """
    if isinstance(wanted, slice):
        return np.arange(len(words))[wanted]
    if wanted is None:
        wanted = []
    if isinstance(wanted, str) or not np.iterable(wanted):
        wanted = [wanted]
    wanted = list(wanted)
    index = index_of(words)
    all_labels = all(item in index for item in wanted if isinstance(item, str))
    shared = {} if all_labels else shared_names(words, names)
    positions: list[int] = []
    for item in wanted:
        if isinstance(item, bool) or not isinstance(item, str | Integral):
            raise TypeError(f"{what} must hold indices or labels, not {item!r}")
        if isinstance(item, str):
            found = [index[item]] if item in index else shared.get(item, [])
        else:
            found = [int(item) % len(words)] if -len(words) <= int(item) < len(words) else []
        if not found:
            raise ValueError(
                f"{what} has {item!r}, which is not one of the {len(words):,} {noun}s; "
                f"those are {listed(words) or 'none'}"
            )
        positions += found
    if repeated := [words[k] for k, uses in Counter(positions).items() if uses > 1]:
        raise ValueError(f"{what} has the {noun} {listed(repeated)} twice; list each once")
    return np.array(positions, np.int64)


def in_order(
    values: Any,
    wanted: Sequence[str],
    what: str,
    noun: str,
    default: Any = None,
    names: Sequence[str] | None = None,
) -> Any:
    """A Series or a dict as a list in the order of `wanted`, and any other value as it is.

    A dict may leave some out if there is a `default`. One of the `shared_names`, on nodes called
    `names`, gives its value to each of its signals that has no entry of a narrower name.
    """
    if is_series(values):
        labels, items = _spread(as_words(values.index), values.tolist(), wanted, names)
        return [items[k] for k in positions_of(labels, wanted, what, noun)]
    if not isinstance(values, Mapping):
        return values
    labels, items = _spread(as_words(values), list(values.values()), wanted, names)
    at = positions_of(labels, wanted, what, noun, numbers=True, complete=default is None)
    items.append(default)
    return [items[k] for k in at]


def _spread(
    labels: Words, items: list[Any], words: Sequence[str], names: Sequence[str] | None
) -> tuple[Words, list[Any]]:
    """The labels and their items, with each shared name replaced by those of its signals."""
    unknown = set(labels) - set(words)
    if not unknown or len(set(labels)) < len(labels):
        return labels, items
    shared = shared_names(words, names)
    given = dict(zip(labels, items, strict=True))
    for label in sorted(unknown & shared.keys(), key=lambda name: (len(shared[name]), name)):
        item = given.pop(label)
        for position in shared[label]:
            given.setdefault(words[position], item)
    return tuple(given), list(given.values())


def in_node_order(values: Any, names: Sequence[str] | None, count: int, what: str) -> Any:
    """`in_order` for one value a node."""
    if is_series(values) or isinstance(values, Mapping):
        return in_order(values, node_words(names, count), what, "node")
    return values


def square_in_order(frame: Any, wanted: Sequence[str], what: str, noun: str) -> Any:
    """A DataFrame with its rows and its columns in the order of `wanted`."""
    rows, columns = as_words(frame.index), as_words(frame.columns)
    if len(rows) == len(columns) and set(rows) != set(columns):
        # With labels on one side only, the other side runs in the same order.
        if is_default(rows):
            rows = columns
        elif is_default(columns):
            columns = rows
    down = positions_of(rows, wanted, f"the rows of {what}", noun)
    return frame.iloc[down, positions_of(columns, wanted, f"the columns of {what}", noun)]


def named_models(net: Any) -> dict[int | str, Any]:
    """One plant, or those of a list or a dict, by number or by name."""
    if isinstance(net, Mapping):
        if not all(isinstance(name, str) for name in net):
            raise TypeError("the names of the models must be strings; a list numbers them")
        named = dict(net)
    else:
        several = isinstance(net, Sequence) and not isinstance(net, str)
        named = dict(enumerate(net if several else [net]))
    if not named:
        raise ValueError(f"net is an empty {type(net).__name__}; give at least one model")
    return named
