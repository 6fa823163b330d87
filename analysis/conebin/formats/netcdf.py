"""NetCDF-4 files, which hold the whole of any dataset and open with plain xarray."""

import io
import json
from collections.abc import Iterator
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from conebin.formats.hdf5.damage import has_endless_heap
from conebin.formats.record import RECORD_KEY, record
from conebin.storage.arrays import TEXT
from conebin.storage.writing import plan_array
from conebin.support.errors import InputError
from conebin.support.limits import require_memory
from conebin.support.progress import track
from conebin.support.schema import KINDS
from conebin.support.version import __version__

Region = tuple[slice, ...]


class _PatientFile(io.FileIO):
    """Holds an error back until `check` or the end: HDF5 crashes if it has to close after one."""

    error: OSError | None = None

    def write(self, content: Any) -> int:
        rest = whole = memoryview(content).cast("B")
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0

    def check(self) -> None:
        if self.error:
            raise self.error

    def __exit__(self, *_: object) -> None:
        self.close()
        self.check()


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Variables that are still on disk go a chunk at a time, through this process."""
    with (
        _PatientFile(path, "w+") as stream,
        h5netcdf.File(stream, "w") as file,
        track("Writing", total=sum(v.size for v in dataset.variables.values())) as advance,
    ):
        file.dimensions = dict(dataset.sizes)
        file.attrs["source"] = f"conebin {__version__}"
        file.attrs[RECORD_KEY] = record(dataset)
        if others := [str(name) for name in dataset.coords if name not in dataset.dims]:
            file.attrs["coordinates"] = " ".join(others)
        for name, variable in dataset.variables.items():
            target = _create(file, str(name), variable)
            for region in _regions(variable):
                values = variable[region].values
                target[region] = values.astype(np.int8 if values.dtype == bool else target.dtype)
                stream.check()
                advance(values.size)


def _create(file: h5netcdf.File, name: str, variable: xr.Variable) -> Any:
    plan = plan_array(name, variable)
    dtype = {TEXT: h5py.string_dtype(), "bool": np.int8}.get(plan.data_type, variable.dtype)
    storage: dict[str, Any] = {}
    if variable.ndim and variable.size and plan.data_type != TEXT:
        storage = {"chunks": plan.chunk_shape, "fletcher32": True}
        if variable.ndim > 1:  # Images and responses are mostly zeros; events hardly compress.
            storage |= {"compression": "gzip", "compression_opts": 1}
    target = file.create_variable(name, plan.dims, dtype, **storage)
    target.attrs.update(variable.attrs)
    if plan.data_type == "bool":
        target.attrs["dtype"] = "bool"  # As xarray marks it: NetCDF has no such type.
    return target


def _regions(variable: xr.Variable) -> Iterator[Region]:
    if variable.size:
        chunks = variable.chunks or [(size,) for size in variable.shape]
        edges = [np.cumsum((0, *sizes)).tolist() for sizes in chunks]
        yield from product(*([slice(*ends) for ends in pairwise(axis)] for axis in edges))


def recorded_attrs(path: Path) -> dict[str, Any] | None:
    """The attributes of the dataset that `write_netcdf` put in this file; None for other files."""
    if has_endless_heap(path):  # The reader of events names the damage.
        return None
    try:
        with h5py.File(path, "r", locking=False) as file:
            attrs = json.loads(file.attrs[RECORD_KEY])
    except (OSError, KeyError, TypeError, ValueError, RecursionError):
        return None
    return attrs if isinstance(attrs, dict) and attrs.get("kind") in KINDS else None


def read_netcdf(path: Path, attrs: dict[str, Any]) -> xr.Dataset:
    """Images or a response, in memory."""
    try:
        with path.open("rb") as stream:
            with h5py.File(stream, "r") as file:
                size = sum(_own_array(file, name, path).nbytes for name in file)
            require_memory(size, f"Opening {path}", "Convert it to .zarr on a larger machine.")
            dataset = xr.load_dataset(
                stream, engine="h5netcdf", decode_times=False, decode_timedelta=False
            )
    except InputError:
        raise
    except Exception as error:  # On a damaged file, HDF5 raises errors of every kind.
        raise InputError(
            f"{path}: cannot be read as NetCDF ({str(error)[:200] or type(error).__name__}). "
            "It may be damaged: copy it again."
        ) from error
    dataset = dataset.drop_encoding()
    dataset.attrs = attrs
    return dataset


def _own_array(file: h5py.File, name: str, path: Path) -> h5py.Dataset:
    if isinstance(file.get(name, getlink=True), h5py.HardLink):
        array = file[name]
        if isinstance(array, h5py.Dataset) and not (array.is_virtual or array.external):
            return array
    raise InputError(
        f"{path}: {name!r} is a group or points to another file, which conebin never writes "
        "and does not follow. Save the dataset again."
    )
