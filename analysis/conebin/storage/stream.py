"""Write events that arrive in blocks, holding no more than a block and a chunk in memory."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import xarray as xr

from conebin.storage.chunks import StoredArray
from conebin.storage.location import make_folder
from conebin.storage.staging import staged_store
from conebin.storage.writing import CHUNK_EVENTS, plan_array, write_dataset
from conebin.support.errors import InputError
from conebin.support.typed import PathOrUrl


def save_blocks(blocks: Iterable[xr.Dataset], path: PathOrUrl, *, overwrite: bool = False) -> None:
    """Write event tables of any lengths, one after the other, as one store.

    The store takes the attributes of the last block, so give running totals there. A block may
    be empty. The files are those that `save_store` writes for the joined table.
    """
    with staged_store(path, overwrite=overwrite) as staging:
        arrays: dict[str, StoredArray] = {}
        for index, chunk in enumerate(_in_chunks(blocks)):
            for name, variable in chunk.variables.items():
                if not index:
                    arrays[str(name)] = replace(plan_array(name, variable), shape=(0,))
                    make_folder(staging.store, str(name))
                arrays[str(name)] = _append(staging.store, arrays[str(name)], variable)
        write_dataset(staging.store, xr.Dataset(attrs=chunk.attrs), *arrays.values())


def _append(location: str, array: StoredArray, values: xr.Variable) -> StoredArray:
    if not values.size:
        return array
    if values.dtype.name != array.data_type:
        raise ValueError(f"{array.name} changed from {array.data_type} to {values.dtype}")
    array = replace(array, shape=(array.shape[0] + values.size,))
    checksum = array.chunk(location, (len(array.checksums),)).write(values.values)
    return replace(array, checksums=(*array.checksums, checksum))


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
