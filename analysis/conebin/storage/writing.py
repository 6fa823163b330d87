"""Cut a dataset's variables into chunks and write them."""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from conebin.storage.chunks import DATA_TYPES, TEXT, Position, StoredArray
from conebin.storage.header import VARIABLE_NAME, Header, write_header
from conebin.storage.location import make_folder
from conebin.support.errors import InputError
from conebin.support.parallel import thread_map
from conebin.support.schema import KINDS

CHUNK_EVENTS = 1 << 19
CHUNK_BYTES = 32 << 20


def write_dataset(location: str, dataset: xr.Dataset, *written: StoredArray) -> None:
    """Make the empty folder a store. The chunks of the `written` variables are there already."""
    if dataset.attrs.get("kind") not in KINDS:
        raise InputError(
            f'A store holds {", ".join(KINDS)}; this dataset\'s attrs["kind"] says '
            f"{dataset.attrs.get('kind')!r}. Save other datasets with xarray's to_zarr."
        )
    arrays = {name: plan_array(name, variable) for name, variable in dataset.variables.items()}
    lazy = {}
    for name, array in arrays.items():
        make_folder(location, array.name)
        data = dataset.variables[name].data
        if isinstance(data, np.ndarray) or not data.size or not hasattr(data, "dask"):
            arrays[name] = _write_array(location, array, np.asarray(data))
        else:
            lazy[name] = data.rechunk(array.chunk_shape).map_blocks(
                partial(_write_block, location, array),
                chunks=(1,) * data.ndim,
                meta=np.empty((0,) * data.ndim, "U8"),
            )
    if lazy:
        import dask

        # One computation, so that variables with a common source read it once.
        for name, checksums in dask.compute(lazy)[0].items():
            arrays[name] = replace(arrays[name], checksums=tuple(checksums.flat))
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
    dims = tuple(map(str, variable.dims))
    chunk_shape = _chunk_shape(variable)
    return StoredArray(str(name), dims, variable.shape, chunk_shape, data_type, variable.attrs)


def _chunk_shape(variable: xr.Variable) -> Position:
    wanted = variable.encoding.get("chunks")
    if variable.dims == ("event",):
        wanted = (CHUNK_EVENTS,)
    elif not wanted or len(wanted) != variable.ndim:
        # Whole trailing dimensions, and as much of the one before them as fits.
        items = CHUNK_BYTES // max(variable.dtype.itemsize, 1)
        rows = (math.prod(variable.shape[axis + 1 :]) for axis in range(variable.ndim))
        wanted = [items // max(row, 1) for row in rows]
    return tuple(max(1, min(int(w), n)) for w, n in zip(wanted, variable.shape, strict=True))


def _write_array(location: str, array: StoredArray, values: np.ndarray) -> StoredArray:
    def write(position: Position) -> str:
        return array.chunk(location, position).write(values[array.region(position)])

    return replace(array, checksums=tuple(thread_map(write, list(np.ndindex(array.chunk_grid)))))


def _write_block(
    location: str, array: StoredArray, values: np.ndarray, block_id: Position = ()
) -> np.ndarray:
    return np.full((1,) * len(block_id), array.chunk(location, block_id).write(values))
