"""Writing ``.npz`` archives atomically, and reading ones that cannot be trusted."""

import math
import os
import shutil
import tokenize
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

# An archive may unpack to this many times its size, or to this many bytes if that is more.
_MOST_EXPANSION, _ALWAYS_ALLOWED = 100, 2**24
_HEADER_READERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}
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


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """Write an uncompressed archive. If that fails, what was at `path` is untouched."""
    target = path.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {str(path)!r}: its folder does not exist")
    if target.exists() and not target.is_file():
        raise OSError(f"cannot save to {str(path)!r}: it exists and is not an ordinary file")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read_arrays(path: Path, max_bytes: float) -> dict[str, NDArray[Any]]:
    """Every array of an archive. Each size is checked before anything is allocated for it."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        try:
            with zipfile.ZipFile(file) as archive:
                members = archive.infolist()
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


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    name = member.filename
    if not name.endswith(".npy"):
        raise ValueError(f"it is not an .npz archive: it holds {name!r}")
    # zipfile unpacks the other methods without a limit on the result.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name!r} is compressed in a way that .npz archives are not")
    with archive.open(member) as stream:
        reader = _HEADER_READERS.get(npy.read_magic(stream))
        if reader is None:
            raise ValueError(f"{name!r} has an unknown kind of header")
        shape, fortran_order, dtype = reader(stream)
        if dtype.kind not in "biuf":
            raise ValueError(f"{name!r} does not hold real numbers, and nothing else is ever read")
        claimed, held = math.prod(shape) * dtype.itemsize, member.file_size - stream.tell()
        if claimed != held:
            raise ValueError(f"{name!r} is damaged: it claims {claimed:,} bytes but holds {held:,}")
        data = stream.read(held)
    if len(data) != held:
        raise EOFError(f"{name!r} ends early")
    array = np.frombuffer(data, dtype).reshape(shape, order="F" if fortran_order else "C")
    return array.astype(dtype.newbyteorder("="))
