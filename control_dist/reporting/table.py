"""Rows that are looked up by name, and shown as text or as HTML."""

import html
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

RowT = TypeVar("RowT", bound=tuple[Any, ...])


class Table(Sequence[RowT]):
    """Named tuples by position or by their first field, and the way in which they are shown.

    `cells` has the text of each row's other fields, and `notes` the lines under the table.
    """

    def __init__(
        self,
        rows: list[RowT],
        headings: tuple[str, ...],
        cells: list[tuple[str, ...]],
        notes: list[str],
    ) -> None:
        self._rows, self._headings, self._notes = rows, headings, list(map(_printable, notes))
        self._cells = [(_printable(row[0]), *rest) for row, rest in zip(rows, cells, strict=True)]
        self._by_name = {row[0]: row for row in reversed(rows)}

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


def _printable(text: str) -> str:
    """The text with its control characters spelled out, so that a terminal obeys none."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


class Row(NamedTuple):
    """One controller. `compare` describes the fields."""

    name: str
    norm: float
    standard_error: float
    bound: float | None
    ratio: float | None
    states: int
    sent: int


class Comparison(Table[Row]):
    """Rows by position or by name, and the centralized `optimum`, which is None if unknown."""

    def __init__(self, rows: list[Row], optimum: float | None, why_not: str) -> None:
        if optimum is None:
            notes = [f"No centralized optimum: {why_not}."]
        else:
            notes = [f"Centralized optimum: {optimum:#.5g}"]
        if any(row.standard_error for row in rows):
            notes.append("Norms with ± are estimated from random probes, with that standard error.")
        if any(math.isinf(row.norm) for row in rows):
            notes.append("inf: unstable, ill-posed, or with feedthrough in continuous time.")
        headings = ("controller", "H2 norm", "bound", "norm / optimum", "states", "sent a sample")
        super().__init__(rows, headings, list(map(_cells, rows)), notes)
        self.optimum = optimum


def _cells(row: Row) -> tuple[str, ...]:
    return (
        f"{row.norm:#.5g}" + (f" ± {row.standard_error:.2g}" if row.standard_error else ""),
        "-" if row.bound is None else f"{row.bound:#.5g}",
        "-" if row.ratio is None else f"{row.ratio:.3f}",
        f"{row.states:,}",
        f"{row.sent:,}",
    )
