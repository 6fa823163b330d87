"""What may be written where, and single files that appear whole or not at all."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from conebin.storage.header import HEADER_FILE, read_header
from conebin.storage.location import folder_size, is_url, locate, read_bytes, staging_folder
from conebin.support.errors import InputError
from conebin.support.limits import format_bytes
from conebin.support.typed import PathOrUrl

_OWN_FILE = re.compile(r"zarr\.json|c(\.\d+)*|[0-9a-f]{32}\.tmp")
# Left in folders by file managers, and nobody's work.
_LITTER = frozenset([".DS_Store", "Thumbs.db", "desktop.ini"])


class DiskTooSmall(InputError, OSError):
    """Bad input to a user, and a full disk to code that has somewhere else to write."""


def check_destination(
    path: PathOrUrl, *, overwrite: bool, inputs: Iterable[PathOrUrl] = (), store: bool | None = None
) -> None:
    """Raise an InputError unless `path` can be written without a loss. Call before long work.

    `store` says whether a store or a single file is to be written. By default it is a store if
    the name ends in .zarr or is that of a folder.
    """
    location = locate(path)
    if is_url(location):
        _check_url(location, store)
        return
    target = Path(location)
    for source in map(locate, inputs):
        if not is_url(source) and _overlap(target, Path(source)):
            raise InputError(
                f"{path}: writing here would change the input {source}. Choose another output."
            )
    _check_parent(path, existing_parent(location))
    if not target.exists():
        return
    if store is None:
        store = target.suffix.lower() == ".zarr" or target.is_dir()
    if store:
        _check_own_store(path, target)
    elif not target.is_file():
        raise InputError(f"{path} exists and is not a plain file. Choose another output.")
    if not overwrite:
        raise InputError(f"{path} exists. Choose another output, or replace it with --overwrite.")


def require_disk(size: float, path: PathOrUrl, what: str, remedy: str) -> None:
    """Raise an InputError with the estimate and the remedy unless `size` bytes fit at `path`."""
    location = locate(path)
    if is_url(location):
        return
    # What an interrupted build has left is either used again or removed.
    free = shutil.disk_usage(existing_parent(location)).free
    free += folder_size(staging_folder(Path(location)))
    if size > free:
        raise DiskTooSmall(
            f"{path}: {what} needs {format_bytes(size)} or more on disk, "
            f"and {format_bytes(free)} is free. {remedy}"
        )


def existing_parent(location: str) -> Path:
    """The nearest thing above a local path that exists."""
    target = Path(location)
    return next((folder for folder in target.parents if folder.exists()), target)


@contextmanager
def staged_file(path: PathOrUrl, *, overwrite: bool = False) -> Iterator[Path]:
    """Give a temporary path with the same name; what is written there then moves to `path`."""
    check_destination(path, overwrite=overwrite, store=False)
    target = Path(locate(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    with (
        reporting_failed_writes(path),
        tempfile.TemporaryDirectory(".partial", ".conebin-", target.parent) as folder,
    ):
        temporary = Path(folder, Path(path).name)
        yield temporary
        check_destination(path, overwrite=overwrite, store=False)
        if target.exists():
            flush_to_disk(temporary)
        temporary.replace(target)


def flush_to_disk(file: Path) -> None:
    """An old copy must not go while the new one is only in the system's buffers."""
    with file.open("r+b") as opened:
        os.fsync(opened.fileno())


@contextmanager
def reporting_failed_writes(path: PathOrUrl) -> Iterator[None]:
    """Name the output in errors such as a full disk, which name no file of their own."""
    try:
        yield
    except OSError as error:
        if error.filename is None and error.errno is not None:
            error.filename = os.fspath(path)
        raise


def _check_url(url: str, store: bool | None) -> None:
    if store is False or url.lower().startswith(("http:", "https:")):
        raise InputError(f"{url}: this cannot be written to a URL. Choose a local output.")
    if read_bytes(url, HEADER_FILE) is not None:
        raise InputError(
            f"{url} exists, and a store at a URL cannot be replaced in one safe step. "
            "Choose another output, or remove it first."
        )


def _overlap(first: Path, second: Path) -> bool:
    """Whether one is, or lies within, the other, also under another spelling or a hard link."""
    return any(
        outer.exists() and folder.exists() and folder.samefile(outer)
        for inner, outer in ((first, second), (second, first))
        for folder in (inner, *inner.parents)
    )


def _check_parent(path: PathOrUrl, parent: Path) -> None:
    if not parent.is_dir():
        raise InputError(f"{path}: {parent} is not a folder. Choose another output.")
    if not os.access(parent, os.W_OK):
        raise InputError(f"{path}: the folder {parent} is read-only. Choose another output.")


def _check_own_store(path: PathOrUrl, target: Path) -> None:
    remedy = "Choose another output, or remove it yourself."
    try:
        variables = {array.name for array in read_header(str(target)).arrays}
    except InputError:
        raise InputError(
            f"{path} exists and is not a store that this conebin can read, "
            f"so not even --overwrite replaces it. {remedy}"
        ) from None
    entries = [entry for entry in target.iterdir() if entry.name not in variables]
    entries += [entry for name in variables for entry in (target / name).glob("*")]
    for entry in entries:
        if entry.name not in _LITTER and not (_OWN_FILE.fullmatch(entry.name) and entry.is_file()):
            raise InputError(
                f"{path} exists and holds {entry.relative_to(target)}, which is no part of the "
                f"store and would be lost. {remedy}"
            )
