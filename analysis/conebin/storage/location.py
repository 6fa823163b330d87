"""Files below a location, which is a local folder or an fsspec URL."""

import os
import re
import shutil
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from conebin.support.errors import InputError
from conebin.support.typed import PathOrUrl, in_home

_URL = re.compile(r"[A-Za-z][\w+.-]+(://|::)")


def is_url(path: PathOrUrl) -> bool:
    return isinstance(path, str) and _URL.match(path) is not None


def locate(path: PathOrUrl) -> str:
    """The URL, or the absolute path, so that a worker in another folder finds the same place."""
    text = os.fspath(path)
    if text.startswith("file://"):
        text = _remote(unquote(text))[1]
    return text.rstrip("/") if is_url(text) else os.path.realpath(in_home(text))


def read_bytes(location: str, key: str, start: int = 0, stop: int | None = None) -> bytes | None:
    """The file's bytes, or a range of them; None if there is no such file."""
    try:
        if is_url(location):
            return _fetch(f"{location}/{key}", start, stop)
        with Path(location, key).open("rb") as file:
            file.seek(start)
            return file.read(-1 if stop is None else stop - start)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None


def write_bytes(location: str, key: str, content: bytes) -> None:
    """Write a file in one step, as a task that Dask runs twice may race with itself."""
    if is_url(location):
        filesystem, path = _remote(f"{location}/{key}")
        filesystem.pipe_file(path, bytes(content))
        return
    target = Path(location, key)
    temporary = target.with_name(f"{uuid.uuid4().hex}.tmp")
    temporary.write_bytes(content)
    temporary.replace(target)


def make_folder(location: str, key: str) -> None:
    if is_url(location):
        filesystem, path = _remote(f"{location}/{key}")
        filesystem.makedirs(path, exist_ok=True)
    else:
        Path(location, key).mkdir(exist_ok=True)


def remove_folder(location: str) -> None:
    if not is_url(location):
        shutil.rmtree(location, ignore_errors=True)
        return
    filesystem, path = _remote(location)
    if filesystem.exists(path):
        filesystem.rm(path, recursive=True)


def staging_folder(destination: Path) -> Path:
    """Where a store is built: beside its destination, so that moving it is a rename."""
    return destination.with_name(f".{destination.name}.partial")


def folder_size(folder: Path) -> int:
    """The bytes of all files below a local folder; 0 if there is none."""
    size = 0
    for file in folder.rglob("*"):
        with suppress(OSError):  # Renamed by a build that is under way.
            size += file.stat().st_size if file.is_file() else 0
    return size


def _remote(url: str) -> tuple[Any, str]:
    import fsspec

    try:
        return fsspec.core.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise InputError(f"{url}: fsspec cannot open this kind of URL. {error}") from None


def _fetch(url: str, start: int, stop: int | None) -> bytes:
    filesystem, path = _remote(url)
    try:
        return filesystem.cat_file(path, start=start or None, end=stop)
    except FileNotFoundError:
        raise
    except Exception as error:  # Every file system has errors of its own.
        raise InputError(
            f"{url}: could not be fetched ({str(error) or type(error).__name__}). "
            "Check the address and the connection."
        ) from None
