"""Running kernels on all cores."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numba
import numpy as np

from .blas import SERIAL_BLAS
from .ragged import Floats

# In multiplications. Less than the first is not worth waking a thread for. No call does much
# more than the second, so that Ctrl-C is answered quickly.
_LEAST_WORK = 2e5
MOST_WORK = 5e8


def split(work: Floats, threads: int = 1) -> list[tuple[int, int]]:
    """Cut a list of tasks into runs of about equal work."""
    if not len(work):
        return []
    total = np.cumsum(work, dtype=float)
    count = threads if total[-1] > threads * _LEAST_WORK else 1
    count *= 1 + int(total[-1] / (count * MOST_WORK))
    cuts = np.searchsorted(total, total[-1] * np.arange(1, count) / count) + 1
    return list(pairwise(np.unique([0, *cuts, len(work)]).tolist()))


class Workers:
    """The calling thread and its helpers. Kernels release the interpreter's lock."""

    def __init__(self, executor: ThreadPoolExecutor, count: int) -> None:
        self._executor = executor
        self.count = count

    def alone(self) -> "Workers":
        """The calling thread without its helpers, for work that they already share."""
        return Workers(self._executor, 1)

    def map(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """The results of all calls, in order."""
        results = []
        for start in range(0, len(calls), self.count):
            others = [
                self._submit(function, call) for call in calls[start + 1 : start + self.count]
            ]
            results += [function(*calls[start]), *(future.result() for future in others)]
        return results

    def _submit(self, function: Callable[..., Any], call: tuple[Any, ...]) -> Future[Any]:
        try:
            return self._executor.submit(function, *call)
        except RuntimeError as error:
            if "cannot schedule" not in str(error):
                raise
        # Executors take no work once the script's last line has run, though its threads go on.
        done: Future[Any] = Future()
        done.set_result(function(*call))
        return done

    def map_on_threads(
        self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]
    ) -> list[Any]:
        """`map`, with a first argument below `count` that no call running beside it has."""
        return self.map(function, [(k % self.count, *call) for k, call in enumerate(calls)])


@contextmanager
def workers() -> Iterator[Workers]:
    """As many threads as there are cores, or as ``NUMBA_NUM_THREADS`` says."""
    count = numba.config.NUMBA_NUM_THREADS
    with SERIAL_BLAS, ThreadPoolExecutor(max(count - 1, 1)) as executor:
        yield Workers(executor, count)
