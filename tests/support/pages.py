"""Reading the snippets of the README and the manual, and comparing what they print."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_SNIPPET = re.compile(r"^```(\S+)\n(.*?)^```\n(?:\n```output\n(.*?)^```\n)?", re.M | re.S)
_DECIMAL = r"-?\d+\.\d+"


class Snippet(NamedTuple):
    line: int
    code: str
    output: str | None


def snippets(page, language):
    """The page's blocks in this language, each with the `output` block that follows it."""
    text = page.read_text(encoding="utf-8")
    return [
        Snippet(text.count("\n", 0, match.start(2)), match[2], match[3])
        for match in _SNIPPET.finditer(text)
        if match[1] == language
    ]


def agrees(printed, documented, rtol=0.02):
    """Whether the texts agree up to spacing. In `documented`, "..." stands for anything.

    The solver may stop anywhere within its gap, so a decimal may be off by `rtol`, or by one in
    its last place.
    """
    pieces = re.split(rf"({_DECIMAL})", " ".join(documented.split()))
    words = [".*?".join(map(re.escape, piece.split("..."))) for piece in pieces[::2]]
    match = re.fullmatch(f"({_DECIMAL})".join(words), " ".join(printed.split()))
    return bool(match) and all(
        abs(float(found) - float(given))
        <= max(rtol * abs(float(given)), 1.001 * 10.0 ** -len(given.partition(".")[2]))
        for found, given in zip(match.groups(), pieces[1::2], strict=True)
    )
