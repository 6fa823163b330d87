"""What a dashboard serves. Visitors choose by name, and never give a path."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import xarray as xr

from conebin.cameras.load import load_camera
from conebin.formats.load import load, load_saved
from conebin.formats.observations import observation_files
from conebin.serving.upload import without_upload_folders
from conebin.storage.header import read_header
from conebin.storage.location import is_url, locate
from conebin.storage.store import is_store
from conebin.support.errors import InputError
from conebin.support.schema import KINDS, require_kind

Served = str | os.PathLike[str] | xr.Dataset

_KIND_BY_SUFFIX = {".ori": "orientation", ".toml": "camera"}
# A served folder offers only these; a file that is named itself may have any suffix.
_EVENT_SUFFIXES = {
    ".tra", ".csv", ".tsv", ".txt", ".dat", ".parquet", ".xlsx", ".h5", ".hdf5", ".fits", ".root",
    ".nc",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Entry:
    """A path, a URL or a dataset in memory. Its kind is a dataset's, camera or orientation."""

    name: str
    kind: str
    origin: str | xr.Dataset
    is_default: bool = True
    """Whether it may be used unasked. A camera that merely lies in a served folder may not."""

    def __str__(self) -> str:
        return self.name

    def opened(self) -> xr.Dataset:
        return self.origin if isinstance(self.origin, xr.Dataset) else load(self.origin)


class Catalogue:
    def __init__(self, served: Iterable[Served] = ()) -> None:
        self._entries: dict[str, Entry] = {}
        for each in served:
            for entry in _describe(each):
                unique, count = entry.name, 1
                while unique in self._entries:
                    count += 1
                    unique = f"{entry.name} ({count})"
                self._entries[unique] = replace(entry, name=unique)

    def names(self, *kinds: str) -> list[str]:
        return [name for name, entry in self._entries.items() if entry.kind in kinds]

    def find(self, name: str, *kinds: str) -> Entry:
        if name not in self.names(*kinds):
            raise InputError(f"{name!r} is not served here. Pick one from the list.")
        return self._entries[name]

    def without_paths(self, text: str) -> str:
        """`text` with each served or uploaded path cut to its name, as visitors know it."""
        paths = {e.origin: e.name for e in self._entries.values() if isinstance(e.origin, str)}
        # An observation file names its neighbours.
        folders = {Path(path).parent for path in paths if not is_url(path)}
        paths |= {f"{folder}{os.sep}": "" for folder in folders if folder != folder.parent}
        for path in sorted(paths, key=len, reverse=True):
            text = text.replace(path, paths[path])
        return without_upload_folders(text)


def _describe(served: Served) -> Iterator[Entry]:
    if isinstance(served, xr.Dataset):
        kind = served.attrs.get("kind")
        require_kind(served, kind if kind in KINDS else "events")
        yield Entry(f"{kind}.zarr", str(kind), served)
        return
    location = locate(served)
    if is_url(location):
        name = location.partition("?")[0].rstrip("/").rpartition("/")[2]
        yield Entry(name, read_header(location).attrs["kind"], location)
        return
    path = Path(location).resolve()
    if not path.exists():
        raise InputError(f"{served}: there is no such file or store. Check the path.")
    members = [path] if path.is_file() or is_store(path) else _members(path)
    if not members:
        raise InputError(f"{served}: this folder holds no event files or stores to serve.")
    for member in members:
        if is_store(member):
            yield Entry(member.name, read_header(str(member)).attrs["kind"], str(member))
        elif _suffix(member) == ".nc" and (saved := load_saved(member)) is not None:
            yield Entry(member.name, saved.attrs["kind"], saved)
        elif observation_files(member):
            yield Entry(member.name, "events", str(member))
        else:
            kind = _KIND_BY_SUFFIX.get(_suffix(member), "events")
            yield Entry(member.name, kind, str(member), kind != "camera" or member == path)


def _members(folder: Path) -> list[Path]:
    """The folder's own files and stores: not its subfolders', hidden ones, or links.

    Observation files come first, since the files that they name may be of no use alone.
    """
    own = (path for path in folder.iterdir() if not (path.name[0] == "." or path.is_symlink()))
    return sorted(filter(_is_offered, own), key=lambda path: (_suffix(path) != ".toml", path))


def _is_offered(path: Path) -> bool:
    if not path.is_file():
        return is_store(path)
    if _suffix(path) != ".toml":
        return _suffix(path) in {*_EVENT_SUFFIXES, ".ori"}
    try:
        return bool(observation_files(path) or load_camera(path))
    except (InputError, OSError):
        return False


def _suffix(path: Path) -> str:
    """The suffix before that of any compression."""
    return Path(re.sub(r"\.(gz|bz2|xz|zst|zip)$", "", path.name.lower())).suffix
