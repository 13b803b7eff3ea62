"""Users' words in a picture, where they stay text."""

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.legend import Legend

from .._table import printable

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# A longer name in a legend loses its middle.
_LONGEST = 44


def literal_legend(
    owner: Any, handles: Sequence[Artist], names: Sequence[str], **options: Any
) -> Legend:
    """The legend of some axes or of a figure."""
    # Matplotlib would drop a name that starts with an underscore, so names are set afterwards.
    legend = owner.legend(handles, [" "] * len(names), **options)
    for text, name in zip(legend.get_texts(), map(printable, names), strict=True):
        half = _LONGEST // 2
        text.set(text=name if len(name) <= _LONGEST else f"{name[:half]}…{name[-half:]}", **LITERAL)
    return legend
