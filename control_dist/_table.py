"""Rows that are looked up by name, and shown as text or as HTML."""

import html
from collections.abc import Sequence
from typing import Any, TypeVar

RowT = TypeVar("RowT", bound=tuple[Any, ...])


class Table(Sequence[RowT]):
    """Named tuples by position or by their first field, and the way in which they are shown.

    `cells` has the text of each row's other fields, and `notes` the lines under the table. Rows
    whose first field is no name get `names`.
    """

    def __init__(
        self,
        rows: list[RowT],
        headings: tuple[str, ...],
        cells: list[tuple[str, ...]],
        notes: list[str],
        names: list[str] | None = None,
    ) -> None:
        names = [row[0] for row in rows] if names is None else names
        self._rows, self._headings, self._notes = rows, headings, list(map(printable, notes))
        self._cells = [(printable(name), *rest) for name, rest in zip(names, cells, strict=True)]
        self._by_name = dict(zip(reversed(names), reversed(rows), strict=True))

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, key: Any) -> Any:
        return self._by_name[key] if isinstance(key, str) else self._rows[key]

    def __repr__(self) -> str:
        lines = [self._headings, *self._cells]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, tuple("-" * width for width in widths))
        table = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])])
            for name, *figures in lines
        ]
        return "\n".join([*table, "", *self._notes])

    def _repr_html_(self) -> str:
        def line(tag: str, cells: tuple[str, ...]) -> str:
            sides = ["left"] + ["right"] * (len(cells) - 1)
            return "".join(
                f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            )

        body = "".join(f"<tr>{line('td', cells)}</tr>" for cells in self._cells)
        notes = "<br>".join(map(html.escape, self._notes))
        # These classes keep a notebook from typesetting dollar signs in names.
        return (
            '<div class="tex2jax_ignore mathjax_ignore"><table>'
            f"<thead><tr>{line('th', self._headings)}</tr></thead><tbody>{body}</tbody>"
            f"</table><p>{notes}</p></div>"
        )


def printable(text: str) -> str:
    """The text with its control characters spelled out, so that a terminal obeys none."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
