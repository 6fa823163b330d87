"""Put a finished store in place of an old one, so that a kill at any moment loses neither."""

import ctypes
import os
import sys
from pathlib import Path

_CURRENT_FOLDER = -100  # AT_FDCWD
_EXCHANGE = 2  # RENAME_EXCHANGE


def staging_folder(destination: Path) -> Path:
    """Where the store is built: beside its destination, so that moving it is a rename."""
    return destination.with_name(f".{destination.name}.partial")


def replace_store(new: Path, destination: Path) -> None:
    """Move `new` to `destination`; the old store ends up in the staging folder."""
    if _exchange(new, destination):
        return
    try:
        destination.rename(_set_aside(destination))
        new.rename(destination)
    finally:
        restore_old_store(destination)


def restore_old_store(destination: Path) -> None:
    """Undo a replacement that stopped between its two renames."""
    if is_set_aside(destination):
        _set_aside(destination).rename(destination)


def is_set_aside(destination: Path) -> bool:
    return bool(destination.name) and not destination.exists() and _set_aside(destination).is_dir()


def flush_to_disk(file: Path) -> None:
    """The old copy must not go while the new one is only in the system's buffers."""
    with file.open("r+b") as opened:
        os.fsync(opened.fileno())


def _set_aside(destination: Path) -> Path:
    return staging_folder(destination) / "old"


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, if the system and the file system can."""
    if sys.platform != "linux":
        return False
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    paths = (_CURRENT_FOLDER, os.fsencode(first), _CURRENT_FOLDER, os.fsencode(second))
    return rename is not None and rename(*paths, _EXCHANGE) == 0
