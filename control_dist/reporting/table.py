"""The result of `compare`, and how it is shown."""

import html
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

_HEADINGS = ("controller", "H2 norm", "bound", "norm / optimum", "states", "sent a sample")


class Row(NamedTuple):
    """One controller. `compare` describes the fields."""

    name: str
    norm: float
    standard_error: float
    bound: float | None
    ratio: float | None
    states: int
    sent: int


class Comparison(Sequence[Row]):
    """Rows by position or by name, and the centralized `optimum`, which is None if unknown."""

    def __init__(self, rows: list[Row], optimum: float | None, why_not: str) -> None:
        self._rows, self.optimum, self._why_not = rows, optimum, why_not

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return {row.name: row for row in reversed(self._rows)}[key]
        return self._rows[key]

    def __repr__(self) -> str:
        lines = [_HEADINGS, *map(_cells, self._rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, tuple("-" * width for width in widths))
        table = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])])
            for name, *figures in lines
        ]
        return "\n".join([*table, "", *self._notes()])

    def _repr_html_(self) -> str:
        def line(tag: str, cells: tuple[str, ...]) -> str:
            sides = ["left"] + ["right"] * (len(cells) - 1)
            return "".join(
                f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            )

        body = "".join(f"<tr>{line('td', _cells(row))}</tr>" for row in self._rows)
        notes = "<br>".join(map(html.escape, self._notes()))
        # These classes keep a notebook from typesetting dollar signs in names.
        return (
            '<div class="tex2jax_ignore mathjax_ignore"><table>'
            f"<thead><tr>{line('th', _HEADINGS)}</tr></thead><tbody>{body}</tbody>"
            f"</table><p>{notes}</p></div>"
        )

    def _notes(self) -> list[str]:
        if self.optimum is None:
            notes = [f"No centralized optimum: {self._why_not}."]
        else:
            notes = [f"Centralized optimum: {self.optimum:#.5g}"]
        if any(row.standard_error for row in self._rows):
            notes.append("Norms with ± are estimated from random probes, with that standard error.")
        if any(math.isinf(row.norm) for row in self._rows):
            notes.append("inf: unstable, ill-posed, or with feedthrough in continuous time.")
        return notes


def _cells(row: Row) -> tuple[str, ...]:
    return (
        "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in row.name),
        f"{row.norm:#.5g}" + (f" ± {row.standard_error:.2g}" if row.standard_error else ""),
        "-" if row.bound is None else f"{row.bound:#.5g}",
        "-" if row.ratio is None else f"{row.ratio:.3f}",
        f"{row.states:,}",
        f"{row.sent:,}",
    )
