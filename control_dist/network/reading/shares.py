"""Reading which states and signals a user gives to each node."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from ...linalg.ragged import Ints, offsets, owners, tally
from ..labels import index_of
from ..parts import KEYWORDS, KINDS, Names
from .graphs import read_count
from .labelled import Words, first_names, in_node_order, is_frame

Shares: TypeAlias = Iterable[int | str | Iterable[int | str]] | Mapping[Any, Any] | None


def read_lists(arguments: Sequence[Shares]) -> tuple[dict[str, list[Any]], Names]:
    """The lists that were given, by kind and in one order of the nodes, and the nodes' names."""
    lists: dict[str, list[Any]] = {}
    given = {k: shares for k, shares in zip(KINDS, arguments, strict=True) if shares is not None}
    for kind, shares in given.items():
        what = KEYWORDS[kind]
        if isinstance(shares, str) or is_frame(shares) or not np.iterable(shares):
            found = "a DataFrame" if is_frame(shares) else repr(shares)
            raise TypeError(f"{what} must be a list with one entry a node, not {found}")
        lists[kind] = list(shares)
        first = next(iter(lists))
        if not lists[kind] or len(lists[kind]) != len(lists[first]):
            raise ValueError(
                f"{what} has {len(lists[kind])} entries; it needs one for each node"
                + (kind != first) * f", and {KEYWORDS[first]} has {len(lists[first])}"
            )
    count = max(map(len, lists.values()), default=0)
    names = first_names(given.values(), count)
    for kind, shares in given.items():
        if (matched := in_node_order(shares, names, count, KEYWORDS[kind])) is not shares:
            lists[kind] = matched
    return lists, names


def assign(entries: Sequence[Any], words: Words, before: int, kind: str) -> tuple[Ints, Ints]:
    """Each node's number of signals of a kind, and those signals, node by node.

    `before` signals of another kind come first in the plant, and indices may count them. Only a
    measurement can be at several nodes.
    """
    what, total = KEYWORDS[kind], len(words)
    sizes, lists = _sizes_and_lists(entries, what)

    def miscount(given: int) -> ValueError:
        return ValueError(
            f"{what} gives the nodes {given} signals in all, but P has {total}; each must belong "
            + ("to a node" if kind == "y" else "to exactly one node")
            + ("" if kind == "x" else " (check nmeas and ncon too)")
        )

    if sizes.sum() < total or (sizes.sum() > total and kind != "y"):
        raise miscount(sizes.sum())
    index, items = index_of(words), [item for items in lists.values() for item in items]
    numbers = [int(item) for item in items if isinstance(item, Integral)]
    shift = before if max(numbers, default=0) >= total else 0
    if kind == "y":
        # `assignment` calls the later copies of a shared sensor "gauge_2", "gauge_3".
        labels = {item for item in items if isinstance(item, str)}
        for label in labels - index.keys():
            stem, _, copy = label.rpartition("_")
            if copy.isdigit() and stem in labels and stem in index:
                index[label] = index[stem]

    signals, holder, starts = np.full(sizes.sum(), -1), np.full(total, -1), offsets(sizes)
    for node, items in lists.items():
        for place, item in enumerate(items, starts[node]):
            if isinstance(item, bool) or not isinstance(item, str | Integral):
                raise TypeError(f"{what} of node {node} must be indices or labels, not {item!r}")
            signal = index.get(item, -1) if isinstance(item, str) else int(item) - shift
            if not 0 <= signal < total:
                known = (
                    f"{shift} to {shift + total - 1}, labelled {words[0]!r} to {words[-1]!r}"
                    if total
                    else "none"
                )
                raise ValueError(
                    f"{what} of node {node} has {item!r}, which is not among P's {what}: "
                    f"those are {known}"
                )
            if holder[signal] == node or (holder[signal] >= 0 and kind != "y"):
                raise ValueError(
                    f"{what} gives {words[signal]!r} to node {holder[signal]} and again to node "
                    f"{node}; "
                    + (
                        "list it once a node"
                        if kind == "y"
                        else "each signal must belong to exactly one node"
                    )
                )
            signals[place], holder[signal] = signal, node
    counted, unnamed = signals < 0, np.flatnonzero(holder < 0)
    if counted.sum() != len(unnamed):
        raise miscount(total - len(unnamed) + counted.sum())
    signals[counted] = unnamed
    return sizes, signals


def assign_variables(entries: Sequence[Any], variables: Words, kept: Ints) -> tuple[Ints, Ints]:
    """`assign` for the states that are `kept` among the variables of a descriptor model.

    The entries have all variables, or else leave out all the algebraic ones.
    """
    count, state = len(entries), np.full(len(variables), -1)
    state[kept] = np.arange(len(kept))
    if len(kept) < len(variables) and _sizes_and_lists(entries, "states")[0].sum() == len(kept):
        try:
            sizes, signals = assign([*entries, np.flatnonzero(state < 0)], variables, 0, "x")
        except ValueError as error:
            if f"again to node {count};" not in str(error):
                raise
        else:
            return sizes[:-1], state[signals[: len(kept)]]
    sizes, signals = assign(entries, variables, 0, "x")
    is_state = state[signals] >= 0
    return tally(owners(sizes)[is_state], count), state[signals][is_state]


def _sizes_and_lists(entries: Sequence[Any], what: str) -> tuple[Ints, dict[int, list[Any]]]:
    sizes = np.zeros(len(entries), np.int64)
    lists: dict[int, list[Any]] = {}
    for node, entry in enumerate(entries):
        if isinstance(entry, str) or np.iterable(entry):
            lists[node] = [entry] if isinstance(entry, str) else list(entry)
            sizes[node] = len(lists[node])
        else:
            sizes[node] = read_count(entry, f"the count of {what} for node {node}")
    return sizes, lists
