"""Finding the columns of a table of edges, as people and spreadsheets save it."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from .labelled import as_words, is_default, is_frame, listed

# Words in the headings of the column that sends, and of the one that receives.
_SENDS = {"source", "from", "sender", "src", "start", "origin", "fbus"}
_RECEIVES = {"target", "to", "receiver", "dst", "dest", "destination", "end", "tbus"}
# A heading's words, which may be joined as in "fromBus" or "tonode".
_WORD = re.compile(r"(?i:(?:from|to)(?=bus|node))|[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
# What pandas calls a column without a heading.
_NO_HEADING = re.compile(r"(Unnamed: \d+)?")
# Titles and notes may take this many rows above the headings.
_TITLE_ROWS = 20


@dataclass(frozen=True)
class EdgeTable:
    """Columns without their empty rows. `rows` has the position that each row had at first."""

    headings: list[Any]
    columns: list[list[Any]]
    rows: list[int]

    def find(self, heading: Any) -> int | None:
        """The column with this heading, in other capitals if need be."""
        for spell in (str, folded):
            found = [k for k, own in enumerate(self.headings) if spell(own) == spell(heading)]
            if len(found) > 1:
                raise ValueError(f"the edges have two columns {heading!r}; rename or drop one")
            if found:
                return found[0]
        return None


def edge_columns(table: Any, weight: Any) -> EdgeTable | None:
    """The columns of a table of edges, or None if `table` is a matrix or a graph.

    A table is a DataFrame, a dict of columns, or a list of rows that are dicts or name their nodes.
    """
    if is_frame(table):
        return _from_frame(table, weight)
    if isinstance(table, Mapping) and len(table) and all(map(_is_row, table.values())):
        return _tidy(list(table), [list(column) for column in table.values()])
    if not isinstance(table, list | tuple) or not table:
        return None
    if all(isinstance(row, Mapping) for row in table):
        headings = list(dict.fromkeys(heading for row in table for heading in row))
        return _tidy(headings, [[row.get(heading) for row in table] for heading in headings])
    rows = all(isinstance(row, list | tuple) for row in table)
    if rows and set(map(len, table)) in ({2}, {3}) and isinstance(table[0][0], str):
        columns = [list(column) for column in zip(*table, strict=True)]
        return _tidy(["source", "target", weight][: len(columns)], columns)
    return None


def named_ends(headings: Sequence[Any]) -> list[tuple[int, int]]:
    """The pairs of columns whose headings say that one sends and the other receives."""
    words = [[word.lower() for word in _WORD.findall(str(heading))] for heading in headings]
    senders, receivers = (
        [(k, [w for w in own if w not in marks]) for k, own in enumerate(words) if marks & {*own}]
        for marks in (_SENDS, _RECEIVES)
    )
    pairs = [(a, b) for a, rest in senders for b, other in receivers if rest == other]
    # Beside "from" and "to", a pair such as "from_kv" and "to_kv" describes the ends.
    plain = [(a, b) for a, b in pairs if len(words[a]) == 1 or {"bus", "node"} & {*words[a]}]
    return plain or pairs


def _from_frame(frame: Any, weight: Any) -> EdgeTable | None:
    height, width = frame.shape
    headings = as_words(map(_cell, frame.columns))
    rows = as_words(map(_cell, frame.index))
    if set(headings) == set(rows):
        return None
    if headings and (
        headings[0].startswith("sep=") or (width == 1 and {";", "\t"} & {*headings[0]})
    ):
        raise ValueError(
            f"the weights have the heading {headings[0]!r}, so their file was not split into "
            "columns; read it with sep=, with decimal=',' for decimal commas, and with skiprows= "
            "for a line above the headings"
        )
    if width == height + 1 and set(headings[1:]) == set(as_words(map(_cell, frame.iloc[:, 0]))):
        raise ValueError(
            "the weights look like a matrix whose first column has the labels of its rows; read "
            "it with index_col=0"
        )
    # pandas moves columns into the index when asked to, and when the first line is too short.
    moved = frame.index.nlevels > 1 or named_ends([*frame.index.names, *headings]) != [
        (a + 1, b + 1) for a, b in named_ends(headings)
    ]
    levels = range(frame.index.nlevels if moved else 0)
    table = _tidy(
        [*(frame.index.names[k] for k in levels), *frame.columns],
        [frame.index.get_level_values(k).tolist() for k in levels]
        + [frame.iloc[:, k].tolist() for k in range(width)],
    )
    has_text = any(isinstance(column[0], str) for column in table.columns if column)
    has_weight = weight is not None and table.find(weight) is not None
    if has_text or has_weight or named_ends(table.headings) or len(table.columns) == 2 != height:
        return table
    if (
        height == width > 2
        and is_default(rows)
        and not is_default(headings)
        and _lists_pairs(table)
    ):
        raise ValueError(
            f"the weights may be a matrix for the nodes {listed(headings)}, or a table of {height} "
            "edges; give a matrix those labels as its index, or call two columns 'from' and 'to'"
        )
    return None


def _lists_pairs(table: EdgeTable) -> bool:
    """Whether a square table starts with distinct pairs of nodes, and has no empty diagonal."""
    count = len(table.rows)
    pairs = list(zip(*table.columns[:2], strict=True))
    return (
        all(a != b and {a, b} <= set(range(count + 1)) for a, b in pairs)
        and len(set(pairs)) == count
        and any(column[k] for k, column in enumerate(table.columns[:count]))
    )


def _tidy(headings: list[Any], columns: list[list[Any]]) -> EdgeTable:
    """The table without titles, padding, empty rows, repeated headings and empty margins."""
    if len(set(map(len, columns))) > 1:
        raise ValueError("the columns of the edges differ in length; give each edge a whole row")
    headings = [_cell(heading) for heading in headings]
    rows = dict(
        enumerate(zip(*([_cell(item) for item in column] for column in columns), strict=True))
    )
    if not named_ends(headings):
        found = (k for k in range(min(_TITLE_ROWS, len(rows))) if _are_headings(rows[k]))
        first = next(found, None)
        if first is not None:
            headings = list(rows[first])
            rows = {k: row for k, row in rows.items() if k > first}
    skipped = (None,) * len(headings), tuple(headings)
    has_text = any(isinstance(heading, str) for heading in headings)
    rows = {k: row for k, row in rows.items() if row not in skipped[: 1 + has_text]}
    columns = [[row[k] for row in rows.values()] for k in range(len(headings))]
    kept = [
        k
        for k, heading in enumerate(headings)
        if not _NO_HEADING.fullmatch("" if heading is None else str(heading))
        or not (set(columns[k]) <= {None} or (k == 0 and columns[k] == list(rows)))
    ]
    return EdgeTable([headings[k] for k in kept], [columns[k] for k in kept], list(rows))


def _are_headings(row: tuple[Any, ...]) -> bool:
    # A row of two cells may as well be an edge between nodes called "source" and "target".
    cells = [cell for cell in row if cell is not None]
    texts = all(isinstance(cell, str) and any(map(str.isalpha, cell)) for cell in cells)
    return texts and bool(named_ends(cells)) and (len(cells) > 2 or folded(cells[0]) == "from")


def _cell(item: Any) -> Any:
    """A cell without its padding, or None if it is empty."""
    if isinstance(item, str):
        return item.strip().strip('\ufeff"').strip() or None
    missing = item != item if isinstance(item, Real) else type(item).__name__ == "NAType"
    return None if missing else item


def folded(word: Any) -> str:
    """A heading or a name without the differences of spelling that a reader would not notice."""
    return " ".join(unicodedata.normalize("NFKC", str(word)).casefold().split())


def _is_row(items: Any) -> bool:
    return hasattr(items, "__iter__") and not isinstance(items, str | Mapping)
