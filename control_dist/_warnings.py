"""Ignoring a library's warnings in one thread alone.

`warnings.catch_warnings` swaps the filters of the whole process. It hides other threads' warnings,
and when two threads overlap, the later one puts back a list that holds the earlier one's filter.
"""

import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _ThreadPattern(threading.local):
    """Stands for a filter's pattern, and matches nothing but in a thread that sets `match`."""

    match: Any = re.compile("(?!)").match


@contextmanager
def ignoring(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore the warnings of this category that the calling thread raises meanwhile."""
    if getattr(sys.flags, "context_aware_warnings", False):  # an option of Python 3.14
        with warnings.catch_warnings(action="ignore", category=category):
            yield
        return
    pattern, filters = _ThreadPattern(), _filters()
    pattern.match = re.compile("").match
    entry = ("ignore", pattern, category, None, 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        del pattern.match
        for holder in filters, _filters():  # another thread may have swapped in a copy
            with suppress(ValueError):
                holder.remove(entry)


def _filters() -> Any:
    return warnings.filters
