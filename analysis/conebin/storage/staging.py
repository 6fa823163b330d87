"""The folder in which a store is built, resumed after an interruption, and moved into place."""

import ctypes
import logging
import os
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from conebin.storage.destination import check_destination, flush_to_disk, reporting_failed_writes
from conebin.storage.location import (
    is_url,
    locate,
    make_folder,
    read_bytes,
    remove_folder,
    staging_folder,
    write_bytes,
)
from conebin.support.errors import InputError
from conebin.support.typed import PathOrUrl

logger = logging.getLogger(__name__)

_LOCK = "lock"
_FLUSHED_AT_ONCE = 16  # The disk then commits them together.
_RECIPE = "recipe"
_CURRENT_FOLDER = -100  # AT_FDCWD
_EXCHANGE = 2  # RENAME_EXCHANGE


@dataclass(frozen=True)
class Staging:
    store: str  # Becomes the store.
    scratch: str  # Holds what a build needs to resume, and goes when the store is whole.


@contextmanager
def staged_store(path: PathOrUrl, *, overwrite: bool, recipe: str = "") -> Iterator[Staging]:
    """Build a store beside `path`, and move it there if the block ends without an error.

    A `recipe` names everything that decides the content. With one, what a failed build leaves
    is kept, and the next build of the same recipe finds it in place.
    """
    location = locate(path)
    recover(location)
    check_destination(path, overwrite=overwrite, store=True)
    if is_url(location):
        # Object stores cannot rename, but nothing opens before the header, which comes last.
        staging = Staging(location, f"{location}.partial")
        _prepare(staging, recipe, path, stale=[staging.scratch])
        yield staging
        remove_folder(staging.scratch)
        return
    destination = Path(location)
    folder = staging_folder(destination)
    staging = Staging(str(folder / "store"), str(folder / "scratch"))
    with reporting_failed_writes(path), _only_writer(folder, path):
        try:
            _prepare(staging, recipe, path, stale=_contents(destination))
            yield staging
        except BaseException:
            if not recipe:
                _clear(destination)
            raise
        check_destination(path, overwrite=overwrite, store=True)
        _publish(staging, destination)


def recover(location: str) -> None:
    """Put back a store whose replacement was killed midway, where that takes two steps."""
    if not is_url(location) and _is_set_aside(Path(location)):
        with FileLock(staging_folder(Path(location)) / _LOCK):
            _restore_old_store(Path(location))


def _prepare(staging: Staging, recipe: str, path: PathOrUrl, stale: list[str]) -> None:
    if recipe and read_bytes(staging.scratch, _RECIPE) == recipe.encode():
        logger.info("Resuming the interrupted build of %s.", path)
    else:
        for folder in stale:
            remove_folder(folder)
    make_folder(staging.store, "")
    make_folder(staging.scratch, "")
    write_bytes(staging.scratch, _RECIPE, recipe.encode())


def _publish(staging: Staging, destination: Path) -> None:
    store = Path(staging.store)
    replacing = destination.exists()
    for file in list(store.rglob("*.tmp")):  # Left by a writer that was killed.
        file.unlink()
    if replacing:
        with ThreadPoolExecutor(_FLUSHED_AT_ONCE) as pool:
            list(pool.map(flush_to_disk, filter(Path.is_file, store.rglob("*"))))
    # Without its recipe, no later build takes the old store for its own unfinished work.
    Path(staging.scratch, _RECIPE).unlink()
    if not replacing:
        store.rename(destination)
    elif not _exchange(store, destination):
        try:
            destination.rename(staging_folder(destination) / "old")
            store.rename(destination)
        finally:
            _restore_old_store(destination)
    _clear(destination)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, if the system and the file system can."""
    if sys.platform != "linux":
        return False
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    paths = (_CURRENT_FOLDER, os.fsencode(first), _CURRENT_FOLDER, os.fsencode(second))
    return rename is not None and rename(*paths, _EXCHANGE) == 0


def _restore_old_store(destination: Path) -> None:
    """Undo a replacement that stopped between its two renames."""
    if _is_set_aside(destination):
        (staging_folder(destination) / "old").rename(destination)


def _is_set_aside(destination: Path) -> bool:
    return not destination.exists() and (staging_folder(destination) / "old").is_dir()


def _clear(destination: Path) -> None:
    for folder in _contents(destination):
        remove_folder(folder)


def _contents(destination: Path) -> list[str]:
    return [str(staging_folder(destination) / name) for name in ("scratch", "store", "old")]


@contextmanager
def _only_writer(folder: Path, path: PathOrUrl) -> Iterator[None]:
    """Hold a lock that the system drops if this process dies."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{path} is being written by another process. Wait for it, or choose another output."
        ) from None
    try:
        yield
    finally:
        finished = {entry.name for entry in folder.iterdir()} <= {_LOCK}
        if finished:
            # Still holding the lock where an open file can be removed, so no one else takes it.
            remove_folder(str(folder))
        lock.release()
        if finished:
            with suppress(OSError):
                folder.rmdir()
