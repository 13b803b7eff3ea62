"""How much more memory this process may take, and refusing work that needs more."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_PROC, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
# For versions 2 and 1 of control groups: the folder, the limit, and the usage that cannot be freed.
_CGROUP_FILES = {
    "": ("memory.max", ("anon", "shmem")),
    "memory": ("memory.limit_in_bytes", ("total_rss", "total_shmem")),
}
# Address space that is mapped but hardly touched: the compiler, and each thread's stack, heap and
# BLAS buffer.
_COMPILER_SPACE = 300 * 2**20
_THREAD_SPACE = 150 * 2**20
# Less than this is granted without a look, which would slow the smallest designs down.
_SMALL = 2**24


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Raise ValueError unless `needed` more bytes fit.

    The message is "`what` needs about ... of memory, and this process has ... left; `remedy`".
    """
    if needed > _SMALL and needed > (left := available_memory()):
        raise ValueError(
            f"{what} needs about {_in_words(needed)} of memory, and this process has "
            f"{_in_words(left)} left; {remedy}"
        )


def _in_words(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:.0f} MiB"


def available_memory() -> int:
    """In bytes: the least that the machine, any container and the process's own limits leave."""
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # a MEMORYSTATUSEX, which starts with its length
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return int(min(status[1], status[4]))  # the physical memory, and what can be committed
    import resource

    used = {name: 1024 * size for name, size in _table(_PROC / "status").items()}
    left = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") - used.get("RssAnon:", 0)]
    for kind, name in (resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:"):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left.append(limit - used.get(name, 0) - _space_still_to_map())
    return max(0, min([*left, *_left_in_cgroups()]))


def _space_still_to_map() -> int:
    if numba := sys.modules.get("numba"):
        return int(_THREAD_SPACE * numba.config.NUMBA_NUM_THREADS)
    threads = os.environ.get("NUMBA_NUM_THREADS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _COMPILER_SPACE + _THREAD_SPACE * (int(threads) if threads.isdigit() else cores or 1)


def _left_in_cgroups() -> Iterator[int]:
    """What is left in the process's control group and in each above it.

    A container may see its own group at the root, so folders that do not exist are passed over.
    """
    for line in _text(_PROC / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        for version in _CGROUP_FILES.keys() & controllers.split(","):
            limit_file, usage = _CGROUP_FILES[version]
            own = Path(group.lstrip("/"))
            for folder in (_CGROUPS / version / part for part in (own, *own.parents)):
                if (limit := _text(folder / limit_file).strip()).isdigit():  # it may be "max"
                    counts = _table(folder / "memory.stat")
                    yield int(limit) - sum(counts.get(name, 0) for name in usage)


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""


def _table(path: Path) -> dict[str, int]:
    """The lines of a file that start with a name and a number."""
    rows = (line.split() for line in _text(path).splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}
