"""Writing the files of one export into a folder: all of them or none, and over no one's work."""

import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from .archive import require_writable
from .c99.unit import WRITTEN_BY

_STAMP = re.compile(rb"/\* Prefix (\w+), checksum ([0-9a-f]{8})\. \*/")


def write_files(folder: Path, prefix: str, files: Iterable[tuple[str, str]]) -> list[Path]:
    """Write each text under its name, and remove the other files of an export with this `prefix`.

    After a failure or Ctrl-C, the folder is as it was.
    """
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"cannot write into {str(folder)!r}: it is not a folder")
    with ExitStack() as undo:
        for place in reversed([folder, *folder.parents]):
            if not place.exists():
                place.mkdir()
                undo.callback(_remove_if_empty, place)
        staging = Path(tempfile.mkdtemp(".tmp", ".", folder))
        undo.callback(shutil.rmtree, staging, ignore_errors=True)
        targets = []
        for name, text in files:
            targets.append(folder / name)
            _require_own(targets[-1], prefix)
            (staging / name).write_bytes(_stamped(text.encode("ascii"), prefix))
        others = sorted(set(folder.glob(f"{prefix}*.[ch]")) - set(targets))
        for path in others:
            if path.is_file() and _prefix_of(path) == prefix:
                _require_own(path, prefix)
                undo.callback(shutil.move, shutil.move(path, staging / path.name), path)
        for target in targets:
            if target.exists():
                # Writing in place keeps the file's owner, permissions and links.
                earlier = shutil.copyfile(target, staging / f"{target.name}.earlier")
                undo.callback(shutil.copyfile, earlier, target)
                shutil.copyfile(staging / target.name, target)
            else:
                undo.callback(target.unlink, missing_ok=True)
                os.replace(staging / target.name, target)
        undo.pop_all()
    shutil.rmtree(staging, ignore_errors=True)
    return targets


def _checksum(text: bytes) -> bytes:
    """Of all but the white space, which editors and version control change by themselves."""
    return b"%08x" % zlib.crc32(b"".join(text.split()))


def _stamped(text: bytes, prefix: str) -> bytes:
    return text + b"\n/* Prefix %s, checksum %s. */\n" % (prefix.encode(), _checksum(text))


def _prefix_of(path: Path) -> str | None:
    """The prefix of the export that wrote a file, or None if none did."""
    text = path.read_bytes()
    title = text.partition(b"\n")[0]
    if WRITTEN_BY.encode() not in title:
        return None
    stamps = _STAMP.findall(text)
    if stamps:
        return str(stamps[-1][0].decode())
    # Without the last line, the number of the node still tells where the prefix ends.
    node = re.search(rb", node (\d+)", title)
    return node and path.stem.removesuffix(node[1].decode())


def _require_own(path: Path, prefix: str) -> None:
    """Raise unless there is no such file, or it is as an export with this prefix left it."""
    if path.is_dir():
        raise IsADirectoryError(f"cannot write {str(path)!r}: it is a folder")
    if not os.path.lexists(path):
        return
    remedy = "move it away, or give another folder or prefix"
    if not path.is_file() or _prefix_of(path) != prefix:
        raise FileExistsError(
            f"{str(path)!r} was not written by export_c with the prefix {prefix!r}; {remedy}"
        )
    text = path.read_bytes()
    for stamp in list(_STAMP.finditer(text))[-1:]:
        if stamp[2] != _checksum(text[: stamp.start()] + text[stamp.end() :]):
            raise FileExistsError(f"{str(path)!r} was edited after export_c wrote it; {remedy}")
    require_writable(path)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
