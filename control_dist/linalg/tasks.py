"""Running independent NumPy and SciPy calls side by side. Most release the interpreter's lock."""

# Python refuses this import once the script's last line has run, so it cannot wait for `threads`.
import concurrent.futures.thread  # noqa: F401
from collections.abc import Callable, Sequence
from contextvars import copy_context
from typing import Any

import numpy as np

from .ragged import Floats

# With fewer numbers than this, starting a thread costs more than it saves.
_LEAST_SIZE = 20_000


def together(size: int, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    """The results of the tasks, which work on about `size` numbers each."""
    if size < _LEAST_SIZE:
        return [task() for task in tasks]
    from .threads import workers  # which imports Numba

    with workers() as team:  # the context holds NumPy's error state
        return team.map(
            lambda context, task: context.run(task), [(copy_context(), task) for task in tasks]
        )


def in_halves(function: Callable[[Floats], Floats], stack: Floats) -> Floats:
    """``function(stack)``, for one that treats each matrix of the stack alone."""
    if stack.size < _LEAST_SIZE or len(stack) < 2:
        return function(stack)
    first, second = np.array_split(stack, 2)
    return np.concatenate(together(stack.size, [lambda: function(first), lambda: function(second)]))
