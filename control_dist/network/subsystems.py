"""A network's nodes as python-control systems, made one at a time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, overload
from weakref import WeakKeyDictionary

import control as ct
import numpy as np

from ..linalg.ragged import Floats, inverse, offsets, owners
from .labels import spelled_out, undotted
from .nodes import COLUMNS, ROWS
from .parts import KINDS, Parts


def state_space(matrix: Floats, nstates: int, **keywords: Any) -> ct.StateSpace:
    """The system ``[A B; C D]``, of any shape."""
    if not nstates:
        # python-control's own way with a static system is deprecated from NumPy 2.5 on.
        system = state_space(np.pad(matrix, (1, 0)), 1, **{"dt": None} | keywords | {"states": 1})
        system.A, system.B, system.C = system.A[:0, :0], system.B[:0], system.C[:, :0]
        system.set_states(0)
        return system
    n, no_inputs = nstates, matrix.shape[1] == nstates
    if no_inputs:
        # python-control misreads a matrix of shape (1, 0), so build with a spare input.
        matrix, keywords = np.pad(matrix, ((0, 0), (0, 1))), keywords | {"inputs": 1}
    blocks = matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:]
    system = ct.StateSpace(*blocks, remove_useless_states=False, **keywords)
    if no_inputs:
        system.B, system.D = system.B[:, :0], system.D[:, :0]
        system.set_inputs(0)
    return system


class Subsystems(Sequence[ct.StateSpace]):
    """A read-only list whose every item is a new `StateSpace`, so that none can go stale."""

    def __init__(self, parts: Parts) -> None:
        # A copy, so that `_made` does not keep its own keys alive.
        self._parts, nodes = replace(parts), parts.nodes
        rows, columns = nodes.axis(ROWS), nodes.axis(COLUMNS)
        self._matrix = nodes.matrix[rows.by_owner]
        self._local_column = columns.local
        self._first_row, self._widths = offsets(rows.sizes), columns.sizes
        self._starts = {kind: offsets(counts) for kind, counts in nodes.counts.items()}
        self._words = {
            kind: np.array(parts.words(kind), object)[inverse(parts.order[kind])] for kind in KINDS
        }
        links = nodes.links
        channel = owners(links.width)
        self._ends = {"s": channel, "o": channel[inverse(links.route)]}

    def __len__(self) -> int:
        return len(self._parts.nodes)

    def __repr__(self) -> str:
        return f"<sequence of {len(self):,} StateSpace subsystems>"

    @overload
    def __getitem__(self, index: int) -> ct.StateSpace: ...

    @overload
    def __getitem__(self, index: slice) -> list[ct.StateSpace]: ...

    def __getitem__(self, index: int | slice) -> ct.StateSpace | list[ct.StateSpace]:
        try:
            chosen = range(len(self))[index]
        except IndexError:
            raise IndexError(f"there is no node {index} among {len(self)} nodes") from None
        return self._build(chosen) if isinstance(chosen, int) else [*map(self._build, chosen)]

    def _build(self, node: int) -> ct.StateSpace:
        parts, source = self._parts, self._matrix
        pointers = source.indptr[self._first_row[node] : self._first_row[node + 1] + 1]
        entries = slice(pointers[0], pointers[-1])
        matrix = np.zeros((len(pointers) - 1, self._widths[node]))
        columns = self._local_column[source.indices[entries]]
        matrix[owners(np.diff(pointers)), columns] = source.data[entries]
        return state_space(
            matrix,
            int(parts.nodes.own["x"][node]),
            dt=parts.dt,
            name=undotted(parts.names[node]) or None if parts.names else None,
            states=self._labels(node, "x"),
            inputs=self._labels(node, "sdu"),
            outputs=self._labels(node, "ozy"),
        )

    def _labels(self, node: int, kinds: str) -> list[str]:
        links = self._parts.nodes.links
        words: list[str] = []
        for kind in kinds:
            start, stop = self._starts[kind][node : node + 2]
            if kind in KINDS:
                words += self._words[kind][start:stop].tolist()
                continue
            way, neighbour, first = (
                ("from", links.sender, links.s_start)
                if kind == "s"
                else ("to", links.receiver, links.o_start)
            )
            for at, link in enumerate(self._ends[kind][start:stop], start):
                words.append(f"{way}{neighbour[link]}[{at - first[link]}]")
        return spelled_out(tuple(words))


_made: WeakKeyDictionary[Parts, Subsystems] = WeakKeyDictionary()


def subsystems_of(parts: Parts) -> Subsystems:
    """The subsystems of a network. Only the first call takes time that grows with it."""
    if parts not in _made:
        _made[parts] = Subsystems(parts)
    return _made[parts]
