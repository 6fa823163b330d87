"""The user's cache: responses that are built once, and the checkpoints of long solves."""

import logging
import os
import re
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

import platformdirs
import xarray as xr
from filelock import AcquireReturnProxy, FileLock, Timeout

from conebin.storage.header import Header, read_header
from conebin.storage.location import folder_size, remove_folder, staging_folder
from conebin.storage.store import load_store
from conebin.support.errors import InputError, warn
from conebin.support.parallel import thread_map
from conebin.support.progress import track
from conebin.support.typed import in_home

logger = logging.getLogger(__name__)

KEY_LENGTH = 32
_CHECKPOINTS = "checkpoints"

# CONEBIN_CACHE may name a folder that holds other things; only these are ours.
_ENTRY = re.compile(rf"\.?(response-[0-9a-f]{{{KEY_LENGTH}}}\.zarr)(\.partial)?")
_CHECKPOINT = re.compile(rf"solve-[0-9a-f]{{{KEY_LENGTH}}}\.npz|\.conebin-\w+\.partial")


@dataclass(frozen=True)
class CacheEntry:
    path: Path
    state: str  # "ready", "unfinished" or "damaged" for a response, else "checkpoint"
    size: int
    header: Header | None = None


def cache_folder() -> Path:
    folder = os.environ.get("CONEBIN_CACHE") or platformdirs.user_cache_dir("conebin", False)
    return Path(os.path.realpath(in_home(folder)))


def checkpoint_file(key: str) -> Path:
    """Where the solve of this key keeps its state until it ends."""
    return cache_folder() / _CHECKPOINTS / f"solve-{key}.npz"


def fetch_or_build(key: str, build: Callable[[Path], object]) -> xr.Dataset:
    """The cached store of this key. If there is no sound one, `build(path)` makes it first.

    Of several processes that want it, one builds and the others wait. Raises OSError if the
    cache cannot be written.
    """
    path = cache_folder() / f"response-{key}.zarr"
    if not _is_sound(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with _waiting_for(_lock(path)):
            if not _is_sound(path):
                if path.exists():
                    logger.warning("The cached %s is damaged, so it is built again.", path)
                    _remove(path)
                build(path)
    return load_store(path)


def cached_or_built(key: str, build: Callable[[Path | None], xr.Dataset]) -> xr.Dataset:
    """`fetch_or_build`, or `build(None)` in memory where the cache cannot be written."""
    try:
        return fetch_or_build(key, build)
    except OSError as error:
        warn(
            f"The cache at {cache_folder()} cannot be written ({error.strerror or error}), so the "
            "response is built in memory and not kept. Set CONEBIN_CACHE to another folder."
        )
        return build(None)


def list_cache() -> list[CacheEntry]:
    folder = cache_folder()
    matches = (_ENTRY.fullmatch(path.name) for path in folder.glob("*"))
    names = sorted({match[1] for match in matches if match})
    return [*(_describe(folder / name) for name in names), *_checkpoints()]


def clear_cache() -> list[CacheEntry]:
    """Remove every entry that is not being built right now, and return those removed."""
    removed = []
    for entry in list_cache():
        lock = nullcontext() if entry.state == "checkpoint" else _lock(entry.path)
        try:
            with lock:
                _remove(entry.path)
                remove_folder(str(staging_folder(entry.path)))
        except Timeout:
            logger.warning("%s is being built, so it stays.", entry.path)
        else:
            removed.append(entry)
    return removed


def _checkpoints() -> list[CacheEntry]:
    entries = []
    for path in sorted((cache_folder() / _CHECKPOINTS).glob("*")):
        if _CHECKPOINT.fullmatch(path.name):
            with suppress(FileNotFoundError):  # Its solve has just ended.
                size = folder_size(path) if path.is_dir() else path.stat().st_size
                entries.append(CacheEntry(path, "checkpoint", size))
    return entries


def _is_sound(path: Path) -> bool:
    """Checks every chunk now, while building again is still an option."""
    try:
        header = read_header(str(path))
        chunks = [(array, position) for array in header.arrays for position in array.positions]
        thread_map(lambda chunk: len(chunk[0].checked_bytes(str(path), chunk[1])), chunks)
        return header.attrs_intact
    except (InputError, OSError):
        return False


def _describe(path: Path) -> CacheEntry:
    size = folder_size(path) + folder_size(staging_folder(path))
    if not path.exists():
        return CacheEntry(path, "unfinished", size)
    if not _is_sound(path):
        return CacheEntry(path, "damaged", size)
    return CacheEntry(path, "ready", size, read_header(str(path)))


def _remove(path: Path) -> None:
    if path.is_dir():
        remove_folder(str(path))
    else:
        path.unlink(missing_ok=True)
    if path.exists():
        raise PermissionError(f"{path} cannot be removed")


def _lock(path: Path) -> FileLock:
    return FileLock(path.with_name(f".{path.name}.lock"), timeout=0)


def _waiting_for(lock: FileLock) -> AcquireReturnProxy:
    with suppress(Timeout):
        return lock.acquire(timeout=0.2)
    logger.info("Another process is building this response, so this one waits for it.")
    with track("Waiting for the response") as advance:
        while True:
            with suppress(Timeout):
                return lock.acquire(timeout=0.2)
            advance(0)  # Lets a listener cancel.
