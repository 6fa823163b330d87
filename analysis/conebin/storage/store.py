"""Save a dataset as a store, load it again, and find what is wrong with it."""

import hashlib
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from conebin.storage.arrays import TEXT, BadChunk, StoredArray
from conebin.storage.header import HEADER_FILE, read_header, to_json
from conebin.storage.location import is_url, locate, read_bytes
from conebin.storage.staging import recover, staged_store
from conebin.storage.writing import write_dataset
from conebin.support.errors import InputError, warn
from conebin.support.limits import require_memory
from conebin.support.parallel import run_tasks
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
        warn(f"{location}: the attributes in {HEADER_FILE} were changed after it was written.")
    eager = sum(array.chunk_bytes for array in header.arrays if len(array.positions) == 1)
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


def verify_store(path: PathOrUrl) -> list[str]:
    """Read the whole store, and return one sentence for each problem: none if it is sound."""
    location = locate(path)
    recover(location)
    try:
        header = read_header(location)
    except InputError as error:
        return [str(error).removeprefix(f"{location}: ")]
    problems = [_metadata_problem(location, array) for array in header.arrays]
    if not header.attrs_intact:
        problems.insert(0, f"the attributes in {HEADER_FILE} were changed after it was written")
    reads = [partial(a.read, location, at) for a in header.arrays for at in a.positions]
    problems += run_tasks(_chunk_problem, reads, "Verifying")
    return [problem for problem in problems if problem]


def _data(location: str, array: StoredArray, lazy: bool) -> Any:
    reads = [partial(array.read, location, position) for position in array.positions]
    if not reads or (len(reads) == 1 and not lazy):
        values = reads[0]() if reads else np.empty(array.shape, array.dtype)
        return values.astype(str) if array.data_type == TEXT else values

    import dask.array as da

    # The same name for the same content, so that a cluster reads each chunk once.
    token = hashlib.sha256(repr((location, array.shape, array.checksums)).encode()).hexdigest()
    name = f"{array.name}-{token[:32]}"
    graph = {(name, *at): (read,) for at, read in zip(array.positions, reads, strict=True)}
    sizes = da.core.normalize_chunks(array.chunk_shape, array.shape)
    return da.Array(graph, name, sizes, meta=np.empty((0,) * len(array.shape), array.dtype))


def _chunk_problem(read: Callable[[], object]) -> str | None:
    try:
        read()
    except BadChunk as error:
        return error.problem
    return None


def _metadata_problem(location: str, array: StoredArray) -> str | None:
    """conebin reads only the root's copy of this file, but other software may read this one."""
    key = f"{array.name}/{HEADER_FILE}"
    if (content := read_bytes(location, key)) is None:
        return f"{key} is missing"
    try:
        found = to_json(json.loads(content), sort_keys=True)
    except (RecursionError, ValueError):
        return f"{key} is corrupt"
    if found != to_json(array.metadata(), sort_keys=True):
        return f"{key} differs from its copy in the store's {HEADER_FILE}"
    return None
