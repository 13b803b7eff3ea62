"""Progress bars for long work, drawn by tqdm.

tqdm's own ``disable=None`` would hide them in notebooks, and even a bar that it hides starts a
thread and takes a lock between processes. So it is only called where someone is watching.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Work that ends sooner than this never shows a bar, unless one was asked for.
_DELAY_SECONDS = 1.5


class Progress:
    """A counter of steps, shown or not."""

    def __init__(self, bar: Any = None) -> None:
        self._bar = bar

    def step(self, note: str = "", count: int = 1) -> None:
        """Count finished steps, and show `note` beside them."""
        if self._bar is not None:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update(count)


def _someone_is_watching() -> bool:
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


@contextmanager
def progress_bar(title: str, wanted: bool | None, total: int | None = None) -> Iterator[Progress]:
    """A bar on standard error: always, never, or (None) at a terminal and in a notebook."""
    if wanted is not None and wanted not in (True, False):
        raise TypeError(f"progress must be True, False or None, not {wanted!r}")
    if not (_someone_is_watching() if wanted is None else wanted):
        yield Progress()
        return
    from tqdm import tqdm

    delay = 0 if wanted else _DELAY_SECONDS
    with tqdm(desc=title, total=total, delay=delay, leave=False, unit=" steps") as bar:
        yield Progress(bar)
