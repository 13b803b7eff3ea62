"""How much memory this process may use."""

import os
import sys
from contextlib import suppress
from pathlib import Path

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"
_WHEN_UNKNOWN = 64 * 2**30


def memory_limit() -> int:
    """In bytes: the least of the machine's memory, the container's and the process's limit."""
    if sys.platform == "win32":
        return _WHEN_UNKNOWN
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(Path(path).read_text()))
    return min((limit for limit in limits if limit > 0), default=_WHEN_UNKNOWN)
