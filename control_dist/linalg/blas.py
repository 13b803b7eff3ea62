"""Holding BLAS to one thread where more would be slower.

NumPy and SciPy each bring a BLAS, whose idle threads spin. Work that goes back and forth between
them, or runs on threads of our own, then takes several times as long.
"""

import threading
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property

from threadpoolctl import ThreadpoolController

# From about this many states on, the spinning costs little, and more cores may help.
_THREADED_STATES = 1000


class _SerialBlas:
    """Counts its users, so that work which overlaps gives the threads back only at its end."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @cached_property
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController()

    def _borrowing(self) -> AbstractContextManager[object]:
        """Since threadpoolctl 3.8, a thread that sets a limit shuts all others out of doing so.

        That lasts until it leaves a ``with`` block of limits, even one that limits nothing.
        """
        return self._libraries.select(user_api=[]).limit()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                with self._borrowing():
                    self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                with self._borrowing():
                    self._limit.restore_original_limits()


SERIAL_BLAS = _SerialBlas()


def blas_for(states: int) -> AbstractContextManager[None]:
    """The threads that suit dense work on a system of so many states."""
    return SERIAL_BLAS if states < _THREADED_STATES else nullcontext()
