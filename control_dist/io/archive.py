"""Writing ``.npz`` archives atomically, and reading ones that cannot be trusted.

NumPy and `zipfile` do the writing and the parsing. `numpy.savez` alone would leave half a file
after a failure, and `numpy.load` allocates whatever a header claims, so the sizes are checked here.
"""

import io
import math
import os
import shutil
import tokenize
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

# An archive may unpack to this many times its size, or to this many bytes if that is more.
_MOST_EXPANSION, _ALWAYS_ALLOWED = 100, 2**24
_HEADER_READERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}
# The record that ends a ZIP archive, and how far from the end a comment can push it.
_END_SIGNATURE, _END_REACH = b"PK\x05\x06", 22 + 0xFFFF
# What zipfile and NumPy's header parser raise for damaged input.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
)


def require_writable(path: Path) -> None:
    """Raise for a protected file, which renaming another over it would replace all the same."""
    # The administrator may write to any file, but one that nobody may write to is meant to stay.
    if not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
        raise PermissionError(
            f"{str(path)!r} is write-protected; make it writable, or write somewhere else"
        )


def require_replaceable(path: Path) -> None:
    """Raise OSError unless a file may be written at `path`."""
    target = path.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {str(path)!r}: its folder does not exist")
    if target.exists() and not target.is_file():
        raise OSError(f"cannot save to {str(path)!r}: it exists and is not an ordinary file")
    if target.exists():
        require_writable(target)


@contextmanager
def replaced(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete. Until then that is untouched."""
    require_replaceable(path)
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """Write an uncompressed archive. If that fails, what was at `path` is untouched."""
    with replaced(path) as file:
        np.savez(file, **arrays)


def read_arrays(path: Path, max_bytes: float) -> dict[str, NDArray[Any]]:
    """Every array of an archive. Each size is checked before anything is allocated for it."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        try:
            with zipfile.ZipFile(file) as archive:
                members = archive.infolist()
                # zipfile skips the entries that a damaged length in the directory swallows.
                if min(len(members), 0xFFFF) != _stated_count(file, size):
                    raise zipfile.BadZipFile("its directory has lost arrays")
                unpacked = sum(member.file_size for member in members)
                if unpacked > max(_MOST_EXPANSION * size, _ALWAYS_ALLOWED):
                    raise ValueError(
                        f"it is too large: its {size:,} bytes would unpack to {unpacked:,}, more "
                        f"than {_MOST_EXPANSION} times as many"
                    )
                if unpacked > max_bytes:
                    raise ValueError(
                        f"it is too large: it holds {unpacked:,} bytes, and max_bytes is "
                        f"{max_bytes:,}; raise max_bytes if you trust it"
                    )
                arrays = {m.filename.removesuffix(".npy"): _read(archive, m) for m in members}
        except _DAMAGE as error:
            raise ValueError(
                f"it is truncated or damaged, or not an .npz archive ({error})"
            ) from None
    if len(arrays) != len(members):
        raise ValueError("it has two arrays of one name")
    return arrays


def _stated_count(file: BinaryIO, size: int) -> int:
    """How many members the archive's end record says there are."""
    file.seek(max(size - _END_REACH, 0))
    record = file.read().rpartition(_END_SIGNATURE)[2]
    return int.from_bytes(record[6:8], "little")


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    name = member.filename
    if not name.endswith(".npy"):
        raise ValueError(f"it is not an .npz archive: it holds {name!r}")
    # zipfile unpacks the other methods without a limit on the result.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name!r} is compressed in a way that .npz archives are not")
    # Reading to the end tests the checksum, so no damaged header is ever parsed.
    with archive.open(member) as source:
        data = source.read(member.file_size)
    if len(data) != member.file_size:
        raise EOFError(f"{name!r} ends early")
    stream = io.BytesIO(data)
    reader = _HEADER_READERS.get(npy.read_magic(stream))
    if reader is None:
        raise ValueError(f"{name!r} has an unknown kind of header")
    shape, _, dtype = reader(stream)
    if dtype.kind not in "biuf":
        raise ValueError(f"{name!r} does not hold real numbers, and nothing else is ever read")
    claimed, held = math.prod(shape) * dtype.itemsize, len(data) - stream.tell()
    if claimed != held:
        raise ValueError(f"{name!r} is damaged: it claims {claimed:,} bytes but holds {held:,}")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False).astype(dtype.newbyteorder("="), copy=False)
