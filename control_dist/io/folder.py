"""Writing several text files into a folder: all of them, or none."""

import os
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path


def write_files(folder: Path, files: Iterable[tuple[str, str]]) -> list[Path]:
    """Write each text under its name. After a failure or Ctrl-C, the folder is as it was."""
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
            if targets[-1].is_dir():
                raise IsADirectoryError(f"cannot write {str(targets[-1])!r}: it is a folder")
            (staging / name).write_bytes(text.encode("ascii"))
        for target in targets:
            if target.exists():
                earlier = shutil.copy2(target, staging / f"{target.name}.earlier")
                undo.callback(shutil.move, earlier, target)
            else:
                undo.callback(target.unlink, missing_ok=True)
            os.replace(staging / target.name, target)
        undo.pop_all()
    shutil.rmtree(staging, ignore_errors=True)
    return targets


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
