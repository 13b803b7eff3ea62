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


def with_more_digits(code):
    """The code, with three more places in each format such as ``{x:.2f}`` or ``{x:.1%}``.

    A value near 1.35 prints as 1.3 on one processor and 1.4 on another. Compared before it is
    rounded, it agrees with either, and a true 1.4 still does not pass for 1.3.
    """
    return re.sub(r"(?<=\.)[1-9](?=[f%]\})", lambda places: str(int(places[0]) + 3), code)


def agrees(printed, documented, rtol=0.01):
    """Whether the texts agree up to spacing. In `documented`, "..." stands for anything.

    A solver may stop anywhere within its gap, so a decimal may be `rtol` from a value that rounds
    to the documented one. A computed number that `with_more_digits` cannot reach, as in a script
    or a table, needs three digits, or else the processor's rounding of its last could decide.
    """
    pieces = re.split(rf"({_DECIMAL})", " ".join(documented.split()))
    words = [".*?".join(map(re.escape, piece.split("..."))) for piece in pieces[::2]]
    match = re.fullmatch(f"({_DECIMAL})".join(words), " ".join(printed.split()))
    return bool(match) and all(
        abs(float(found) - float(given)) <= rtol * abs(float(given)) + _last_place(given) / 2
        for found, given in zip(match.groups(), pieces[1::2], strict=True)
    )


def _last_place(decimal):
    return 10.0 ** -len(decimal.partition(".")[2])
