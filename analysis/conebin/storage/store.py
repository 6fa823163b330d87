"""Save a dataset as a store, and load it again."""

import hashlib
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from conebin.storage.chunks import TEXT, StoredArray, dtype_of
from conebin.storage.header import HEADER_FILE, read_header
from conebin.storage.location import is_url, locate
from conebin.storage.staging import recover, staged_store
from conebin.storage.writing import write_dataset
from conebin.support.errors import ConebinWarning, InputError
from conebin.support.limits import require_memory
from conebin.support.typed import PathOrUrl


def save_store(dataset: xr.Dataset, path: PathOrUrl, *, overwrite: bool = False) -> None:
    """Write events, a response or images. Dask-backed variables go a chunk at a time."""
    with staged_store(path, overwrite=overwrite) as staging:
        write_dataset(staging.store, dataset)


def load_store(path: PathOrUrl, *, lazy: bool = False) -> xr.Dataset:
    """Open a store. Variables are Dask arrays, but unless `lazy`, those of one chunk are read now.

    A chunk that is missing or corrupt raises an InputError that names it, when it is read.
    """
    location = locate(path)
    recover(location)
    header = read_header(location)
    if not header.attrs_intact:
        warnings.warn(
            f"{location}: the attributes in {HEADER_FILE} were changed after it was written.",
            ConebinWarning,
            stacklevel=2,
        )
    eager = sum(array.chunk_bytes for array in header.arrays if len(array.checksums) == 1)
    require_memory(eager, f"Opening {location}", "Open it on a machine with more memory.")
    variables = {
        array.name: xr.Variable(
            array.dims, _data(location, array, lazy), array.attrs, {"chunks": array.chunk_shape}
        )
        for array in header.arrays
    }
    try:
        dataset = xr.Dataset(variables, attrs=header.attrs).set_coords(header.coordinates)
    except ValueError as error:
        raise InputError(f"{location}: {HEADER_FILE} is damaged ({error}).") from None
    dataset.encoding["source"] = location
    return dataset


def is_store(path: PathOrUrl) -> bool:
    """Whether `path` is for `load_store`, which says what is wrong with a damaged store."""
    location = locate(path)
    if is_url(location):
        return True
    recover(location)
    folder = Path(location)
    marked = any((folder / name).is_file() for name in (HEADER_FILE, ".zgroup"))
    return marked or (folder.is_dir() and folder.suffix.lower() == ".zarr")


def _data(location: str, array: StoredArray, lazy: bool) -> Any:
    dtype = dtype_of(array.data_type)
    chunks = dict(array.written_chunks(location))
    if not chunks or (len(chunks) == 1 and not lazy):
        values = chunks.popitem()[1].read() if chunks else np.empty(array.shape, dtype)
        return values.astype(str) if array.data_type == TEXT else values

    import dask.array as da

    # The same name for the same content, so that a cluster reads each chunk once.
    token = hashlib.sha256(repr((location, array.shape, array.checksums)).encode()).hexdigest()
    name = f"{array.name}-{token[:32]}"
    graph = {(name, *position): (chunk.read,) for position, chunk in chunks.items()}
    sizes = da.core.normalize_chunks(array.chunk_shape, array.shape)
    return da.Array(graph, name, sizes, meta=np.empty((0,) * len(array.shape), dtype))
