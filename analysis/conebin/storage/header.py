"""A store's root `zarr.json`: its kind, format version, attributes, variables and checksums."""

import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from conebin.storage.arrays import DATA_TYPES, VARIABLE_NAME, StoredArray, checksum
from conebin.storage.location import is_url, read_bytes, write_bytes
from conebin.support.errors import InputError
from conebin.support.limits import format_bytes
from conebin.support.schema import KINDS
from conebin.support.version import __version__

FORMAT_VERSION = 1
HEADER_FILE = "zarr.json"
MAX_CHUNK_BYTES = 1 << 30

_FORMAT_ATTRS = ("software", "format_version", "checksums", "coordinates")
_CODECS = ("bytes", "zstd", "vlen-utf8")
_ADOPT = "If other software wrote it on purpose, adopt it: cb.save(xarray.open_zarr(OLD), NEW)."


@dataclass(frozen=True)
class Header:
    attrs: dict[str, Any]
    arrays: tuple[StoredArray, ...]
    coordinates: tuple[str, ...]
    format_version: int = FORMAT_VERSION
    attrs_intact: bool = True


def write_header(location: str, header: Header) -> None:
    """Write all metadata, the root last: until it is there, the folder is no store."""
    arrays = {array.name: array.metadata() for array in header.arrays}
    for name, metadata in arrays.items():
        write_bytes(location, f"{name}/{HEADER_FILE}", to_json(metadata))
    attrs = {key: value for key, value in header.attrs.items() if key not in _FORMAT_ATTRS}
    checksums = {
        "attributes": _attrs_checksum(attrs, header.arrays),
        "layout": _layout_checksum(header.arrays),
        "chunks": {array.name: array.checksums for array in header.arrays},
    }
    attrs |= {"software": f"conebin {__version__}", "format_version": FORMAT_VERSION}
    if header.coordinates:
        attrs["coordinates"] = " ".join(header.coordinates)
    root = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": attrs | {"checksums": checksums},
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
    }
    write_bytes(location, HEADER_FILE, to_json(root))


def read_header(location: str) -> Header:
    """The header of the store, or an InputError that says why this is no store we can read."""
    root = _read_root(location)
    attrs = root["attributes"]
    version = attrs.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{location}: the store has format version {version}, and conebin {__version__} "
            f"reads up to version {FORMAT_VERSION}. Upgrade conebin."
        )
    try:
        if version != FORMAT_VERSION or attrs["kind"] not in KINDS:
            raise ValueError(f"kind {attrs.get('kind')!r}, format version {version!r}")
        checksums, described = attrs["checksums"], root["consolidated_metadata"]["metadata"]
        arrays = tuple(
            _parse_array(name, described[name], chunks)
            for name, chunks in checksums["chunks"].items()
        )
        if _layout_checksum(arrays) != checksums["layout"]:
            raise ValueError("the variables' shapes or types are not those written")
        own = {key: value for key, value in attrs.items() if key not in _FORMAT_ATTRS}
        intact = _attrs_checksum(own, arrays) == checksums["attributes"]
        return Header(own, arrays, tuple(attrs.get("coordinates", "").split()), version, intact)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"{location}: {HEADER_FILE} is damaged or was changed ({cause}). "
            f"Restore the store from a copy, or make it again. {_ADOPT}"
        ) from None


def to_json(value: Any, *, sort_keys: bool = False) -> bytes:
    return json.dumps(value, default=_plain, sort_keys=sort_keys, indent=1).encode()


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise InputError(
        f"An attribute holds a {type(value).__name__}, which a store cannot keep. "
        "Use text, numbers, lists and dictionaries."
    )


def _read_root(location: str) -> dict[str, Any]:
    content = read_bytes(location, HEADER_FILE)
    if content is None:
        if not is_url(location) and not Path(location).exists():
            raise InputError(f"{location}: no such store. Check the path.")
        raise InputError(
            f"{location}: {HEADER_FILE} is missing, so this is not a conebin store, or not a "
            "whole one. Name the store's own folder, such as response.zarr."
        )
    try:
        root = json.loads(content)
        software = str(root.get("attributes", {}).get("software"))
    except (AttributeError, RecursionError, ValueError):
        raise InputError(
            f"{location}: {HEADER_FILE} is corrupt. "
            "Restore the store from a copy, or make it again."
        ) from None
    if not software.startswith("conebin"):
        raise InputError(f"{location}: a Zarr store, but not one that conebin wrote. {_ADOPT}")
    return root


def _parse_array(name: str, metadata: dict[str, Any], checksums: str) -> StoredArray:
    if not VARIABLE_NAME.fullmatch(name):
        raise ValueError(f"{name!r} is no name for a variable")
    for codec in metadata["codecs"]:
        if codec["name"] not in _CODECS:
            raise ValueError(f"{name} asks for the codec {codec['name']!r}, which is never run")
    array = StoredArray(
        name,
        tuple(metadata.get("dimension_names") or ()),
        tuple(metadata["shape"]),
        tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]),
        metadata["data_type"],
        dict(metadata["attributes"]),
        str(checksums),
    )
    if array.data_type not in DATA_TYPES:
        raise ValueError(f"{name} has the data type {array.data_type!r}")
    lengths = (*array.shape, *array.chunk_shape)
    if not all(isinstance(n, int) and n >= 0 for n in lengths) or 0 in array.chunk_shape:
        raise ValueError(f"{name} has an impossible shape")
    if array.chunk_bytes > MAX_CHUNK_BYTES:
        raise ValueError(
            f"a chunk of {name} would take {format_bytes(array.chunk_bytes)}, "
            f"and the limit is {format_bytes(MAX_CHUNK_BYTES)}"
        )
    digits = 8 * math.prod(array.chunk_grid)
    if len(array.dims) != len(array.shape) or len(array.checksums) != digits:
        raise ValueError(f"the shape of {name} does not match its chunks")
    return array


def _layout_checksum(arrays: tuple[StoredArray, ...]) -> str:
    return _json_checksum({a.name: [a.dims, a.shape, a.chunk_shape, a.data_type] for a in arrays})


def _attrs_checksum(attrs: dict[str, Any], arrays: tuple[StoredArray, ...]) -> str:
    return _json_checksum([attrs, {array.name: array.attrs for array in arrays}])


def _json_checksum(value: Any) -> str:
    # Through JSON and back first, which turns every key into text that can be sorted.
    return checksum(to_json(json.loads(to_json(value)), sort_keys=True))
