"""An HTML page that needs no other file. Every text is escaped here, and nowhere else."""

import base64
import html
import io
from collections.abc import Callable
from typing import Any

import control as ct
import matplotlib.pyplot as plt

from ..._table import printable

# Pictures have this many pixels to the inch, and are shown at the second number, so they are sharp.
_RESOLUTION = 130
_SHOWN_RESOLUTION = 88
# Whatever the page holds, a browser runs no script and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 76rem; margin: 2rem auto; padding: 0 1.5rem; }
h1 { font-size: 1.7rem; margin-bottom: 0.4rem; }
h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc; }
p { overflow-wrap: anywhere; }
nav a { margin-right: 1.2rem; }
img { display: block; max-width: 100%; height: auto; margin: 1rem 0; }
table { display: block; width: fit-content; max-width: 100%; max-height: 32rem; overflow: auto;
        border-spacing: 0; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2rem 0.7rem; }
th { position: sticky; top: 0; background: #fff; border-bottom: 1px solid #888; }
tbody tr:nth-child(even) { background: #f3f3f3; }
table + p { color: #555; font-size: 0.88rem; }
pre { overflow: auto; background: #f6f6f6; padding: 0.7rem; }
.good, .bad { padding: 0.6rem 1rem; border-left: 5px solid; font-weight: 600; }
.good { border-color: #2a7d2e; background: #edf7ed; }
.bad { border-color: #c62828; background: #fdecec; }
@media print {
  nav { display: none; }
  table { display: table; max-height: none; font-size: 0.8rem; }
  h2 { break-after: avoid; }
}
"""


def _text(words: str) -> str:
    return html.escape(printable(words))


class Page:
    """A page that grows by sections. Its `summary` stands above their list."""

    def __init__(self, title: str) -> None:
        self._title = _text(title)
        self._summary: list[str] = []
        self._links: list[str] = []
        self._body: list[str] = []

    def summary(self, words: str, good: bool | None = None) -> None:
        """Add a sentence at the top, which is marked if it is `good` or bad news."""
        mark = {None: "", True: ' class="good"', False: ' class="bad"'}[good]
        self._summary.append(f"<p{mark}>{_text(words)}</p>")

    def section(self, heading: str) -> None:
        anchor = f"section{len(self._links)}"
        self._links.append(f'<a href="#{anchor}">{_text(heading)}</a>')
        self._body.append(f'<h2 id="{anchor}">{_text(heading)}</h2>')

    def paragraph(self, words: str) -> None:
        self._body.append(f"<p>{_text(words)}</p>")

    def listing(self, text: str) -> None:
        """Add lines that keep their layout."""
        lines = "\n".join(map(_text, text.split("\n")))
        self._body.append(f"<pre>{lines}</pre>")

    def table(self, table: Any) -> None:
        """Add one of the package's tables, which escape their own cells."""
        self._body.append(table._repr_html_())

    def picture(self, plot: Callable[[], ct.ControlPlot], description: str) -> None:
        """Add what `plot` draws. No window opens, and no figure is left behind."""
        pixels = io.BytesIO()
        with plt.ioff():
            figure = plot().figure
        try:
            figure.savefig(pixels, format="png", dpi=_RESOLUTION)
        finally:
            plt.close(figure)
        source = "data:image/png;base64," + base64.b64encode(pixels.getvalue()).decode()
        width = round(figure.get_figwidth() * _SHOWN_RESOLUTION)
        self._body.append(f'<img alt="{_text(description)}" width="{width}" src="{source}">')

    def encoded(self) -> bytes:
        """The whole file."""
        lines = [
            "<!DOCTYPE html>",
            '<html lang="en">',
            "<head>",
            '<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{self._title}</title>",
            f"<style>{_STYLE}</style>",
            "</head>",
            "<body>",
            f"<h1>{self._title}</h1>",
            *self._summary,
            f"<nav>{''.join(self._links)}</nav>",
            *self._body,
            "</body>",
            "</html>\n",
        ]
        return "\n".join(lines).encode()
