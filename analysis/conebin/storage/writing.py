"""Write a dataset as a store, whole or as blocks of events."""

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from conebin.storage.arrays import DATA_TYPES, TEXT, VARIABLE_NAME, Position, StoredArray
from conebin.storage.header import Header, write_header
from conebin.storage.location import make_folder
from conebin.storage.staging import staged_store
from conebin.support.errors import InputError
from conebin.support.parallel import thread_map
from conebin.support.schema import KINDS
from conebin.support.typed import PathOrUrl

CHUNK_EVENTS = 1 << 19
CHUNK_BYTES = 32 << 20


def write_dataset(location: str, dataset: xr.Dataset, *written: StoredArray) -> None:
    """Make the empty folder a store. The chunks of the `written` variables are there already."""
    if dataset.attrs.get("kind") not in KINDS:
        raise InputError(
            f'A store holds {", ".join(KINDS)}; this dataset\'s attrs["kind"] says '
            f"{dataset.attrs.get('kind')!r}. Save other datasets with xarray's to_zarr."
        )
    arrays = {name: plan_array(name, v) for name, v in dataset.variables.items()}
    lazy = {}
    for name, array in arrays.items():
        make_folder(location, array.name)
        variable = dataset.variables[name]
        if variable.chunks is None or not variable.size or not variable.ndim:
            write = partial(_write_part, location, array, variable.values)
            array.checksums = "".join(thread_map(write, array.positions))
        else:
            lazy[name] = variable.data.rechunk(array.chunk_shape).map_blocks(
                partial(_write_block, location, array),
                chunks=(1,) * variable.ndim,
                meta=np.empty((0,) * variable.ndim, "U8"),
            )
    if lazy:
        import dask

        # One computation, so that variables with a common source read it once.
        for name, checksums in dask.compute(lazy)[0].items():
            arrays[name].checksums = "".join(checksums.flat)
    coordinates = tuple(str(name) for name in dataset.coords if name not in dataset.dims)
    write_header(location, Header(dataset.attrs, (*written, *arrays.values()), coordinates))


def plan_array(name: Hashable, variable: xr.Variable) -> StoredArray:
    data_type = TEXT if variable.dtype.kind in "OTU" else variable.dtype.name
    if not VARIABLE_NAME.fullmatch(str(name)):
        raise InputError(f"A store cannot keep a variable named {name!r}. Rename it.")
    if data_type not in DATA_TYPES or (
        variable.dtype.kind == "O" and not all(isinstance(x, str) for x in variable.values.flat)
    ):
        raise InputError(
            f"A store cannot keep {name}, of type {variable.dtype}. Convert it to numbers or text."
        )
    shape = variable.shape
    wanted = [CHUNK_EVENTS] if variable.dims == ("event",) else variable.encoding.get("chunks")
    if not wanted or len(wanted) != variable.ndim:
        # Whole trailing dimensions, and as much of the one before them as fits.
        items = CHUNK_BYTES // max(variable.dtype.itemsize, 1)
        wanted = [items // max(math.prod(shape[axis + 1 :]), 1) for axis in range(len(shape))]
    chunks = tuple(max(1, min(int(w), n)) for w, n in zip(wanted, shape, strict=True))
    dims = tuple(map(str, variable.dims))
    return StoredArray(str(name), dims, shape, chunks, data_type, variable.attrs)


def _write_part(location: str, array: StoredArray, whole: Any, position: Position) -> str:
    return array.write(location, position, whole[(*array.region(position), ...)])


def _write_block(
    location: str, array: StoredArray, values: np.ndarray, block_id: Position = ()
) -> np.ndarray:
    return np.full((1,) * len(block_id), array.write(location, block_id, values))


def save_blocks(blocks: Iterable[xr.Dataset], path: PathOrUrl, *, overwrite: bool = False) -> None:
    """Write event tables of any lengths as one store, with a block and a chunk in memory.

    The store takes the attributes of the last block, so give running totals there. A block may
    be empty. The files are those that `save_store` writes for the joined table.
    """
    with staged_store(path, overwrite=overwrite) as staging:
        arrays: dict[object, StoredArray] = {}
        for index, chunk in enumerate(_in_chunks(blocks)):
            for name, variable in chunk.variables.items():
                array = arrays.get(name) or plan_array(name, variable)
                if variable.dtype.name != array.data_type:
                    raise ValueError(f"{name} changed from {array.data_type} to {variable.dtype}")
                arrays[name] = array = replace(array, shape=(index * CHUNK_EVENTS + variable.size,))
                make_folder(staging.store, array.name)
                if variable.size:
                    array.checksums += array.write(staging.store, (index,), variable.values)
        write_dataset(staging.store, xr.Dataset(attrs=chunk.attrs), *arrays.values())


def _in_chunks(blocks: Iterable[xr.Dataset]) -> Iterator[xr.Dataset]:
    """Whole chunks, and then always the rest, which carries the last attributes."""
    waiting: list[xr.Dataset] = []
    count = 0
    for block in blocks:
        if waiting and (odd := block.variables.keys() ^ waiting[0].variables.keys()):
            raise InputError(
                f"Only some of the events have {', '.join(sorted(map(str, odd)))}. "
                "Save them in separate stores."
            )
        waiting.append(block)
        count += block.sizes["event"]
        if count >= CHUNK_EVENTS:
            joined = _join(waiting)
            whole = count - count % CHUNK_EVENTS
            for start in range(0, whole, CHUNK_EVENTS):
                yield joined.isel(event=slice(start, start + CHUNK_EVENTS))
            waiting, count = [joined.isel(event=slice(whole, None))], count - whole
    if not waiting:
        raise InputError("There are no events to save.")
    yield _join(waiting)


def _join(blocks: list[xr.Dataset]) -> xr.Dataset:
    joined = xr.concat(blocks, "event", data_vars="all")
    joined.attrs = blocks[-1].attrs
    return joined
