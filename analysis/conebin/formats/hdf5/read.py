"""HDF5 and NetCDF-4 files: a table is a group of equally long arrays, or one array of rows."""

import math
from collections import Counter
from collections.abc import Generator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from conebin.formats.confinement import current_confinement
from conebin.formats.hdf5.damage import has_endless_heap, is_safe_to_open
from conebin.formats.reading import Reading
from conebin.formats.tables.arrays import MAX_WIDTH, Array, array_table
from conebin.formats.tables.table import Table
from conebin.support.errors import InputError
from conebin.support.text_encoding import decode

_UNIT_KEYS = ("units", "unit")


def hdf5_tables(path: Path, reading: Reading) -> Generator[Table]:
    import h5py

    if has_endless_heap(path) or (current_confinement().folder and not is_safe_to_open(path)):
        raise InputError(
            f"{reading.name}: its HDF5 structure is damaged or cut off. Copy it again."
        )
    with h5py.File(path, "r", locking=False) as file:
        if "conebin" in file.attrs:
            reading.recall(_text(file.attrs["conebin"]))
        groups = [file]
        # `visit` follows hard links only, so it stays in the file.
        file.visititems(
            lambda _, item: groups.append(item) if isinstance(item, h5py.Group) else None
        )
        for group in groups:
            arrays = _arrays(group, reading)
            place = reading.name if group is file else f"{reading.name}, group {group.name}"
            if "block0_items" in arrays:
                yield _pandas_table(arrays, place, reading)
                continue
            if len(arrays) > 1:
                yield _group_table(arrays, place, reading)
            for array in arrays.values():
                if array.dtype.names and array.ndim == 1:
                    yield _record_table(array, reading)
                elif array.ndim == 2 and 5 <= array.shape[1] <= MAX_WIDTH:
                    yield _matrix_table(array, reading)


def _arrays(group: Any, reading: Reading) -> dict[str, Any]:
    """A group's arrays. Links and storage that lead to other files are never followed."""
    import h5py

    arrays, elsewhere = {}, []
    for name in group:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            elsewhere.append(name)
        elif isinstance(link, h5py.HardLink) and isinstance(item := group[name], h5py.Dataset):
            if item.is_virtual or item.external:
                elsewhere.append(name)
            elif item.ndim in (1, 2):
                # A chunk is decompressed whole, however little of it is wanted.
                reading.check_size(math.prod(item.chunks or (1,)) * item.dtype.itemsize)
                arrays[name] = item
    if elsewhere:
        reading.warn(
            f"{', '.join(map(repr, elsewhere[:10]))} in {group.name} point to other files, and "
            "are not read. Give those files themselves."
        )
    return arrays


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return decode(value) if isinstance(value, bytes) else str(value)


def _unit(array: Any) -> str:
    return next((_text(array.attrs[key]) for key in _UNIT_KEYS if key in array.attrs), "")


def _texts(array: Any, keys: Sequence[str], width: int) -> list[str]:
    """The first of these attributes that has a text for each column."""
    for key in keys:
        value = np.atleast_1d(array.attrs.get(key, ()))
        texts = _text(value).split(",") if value.size == 1 else [_text(item) for item in value]
        if len(texts) == width:
            return texts
    return [""] * width


def _group_table(arrays: dict[str, Any], place: str, reading: Reading) -> Table:
    rows = Counter(len(array) for array in arrays.values()).most_common(1)[0][0]
    columns = [
        Array(name, partial(_unpacked, array), _unit(array), _cell(array))
        for name, array in arrays.items()
        if len(array) == rows
    ]
    return array_table(place, columns, rows, reading)


def _cell(array: Any) -> np.dtype:
    return np.dtype((array.dtype, array.shape[1:]))


def _unpacked(array: Any, rows: slice) -> Any:
    """NetCDF marks missing values with a number, and may store scaled integers."""
    values, attrs = array[rows], array.attrs
    if values.dtype.kind not in "fiu":
        return values
    if "_FillValue" in attrs:
        values = np.where(values == attrs["_FillValue"], np.nan, values)
    return values * attrs.get("scale_factor", 1.0) + attrs.get("add_offset", 0.0)


def _matrix_column(array: Any, index: int, name: str, unit: str = "") -> Array:
    return Array(name, lambda rows: array[rows, index], unit, array.dtype)


def _record_table(array: Any, reading: Reading) -> Table:
    names = array.dtype.names
    place = f"{reading.name}, dataset {array.name}"
    if "values_block_0" in names:
        raise InputError(
            f"{place}: pandas keeps the names of this table as a pickle, which is never opened. "
            'Save it with format="fixed" or data_columns=True, or as Parquet.'
        )
    columns = [
        Array(name, array.fields(name).__getitem__, unit, array.dtype[name])
        for name, unit in zip(names, _texts(array, _UNIT_KEYS, len(names)), strict=True)
    ]
    return array_table(place, columns, len(array), reading)


def _matrix_table(array: Any, reading: Reading) -> Table:
    width = array.shape[1]
    names = _texts(array, ("columns", "column_names", "names"), width)
    units = _texts(array, _UNIT_KEYS, width)
    columns = [_matrix_column(array, k, names[k], units[k]) for k in range(width)]
    return array_table(f"{reading.name}, dataset {array.name}", columns, len(array), reading)


def _pandas_table(arrays: dict[str, Any], place: str, reading: Reading) -> Table:
    """pandas stores the columns of one type side by side, in numbered blocks."""

    def names(key: str) -> list[str]:
        reading.check_size(arrays[key].nbytes)
        return [_text(name) for name in arrays[key][:MAX_WIDTH]]

    by_name = {
        name: _matrix_column(values, index, name)
        for key in arrays
        if key.endswith("_items") and (values := arrays[key.replace("_items", "_values")]).ndim == 2
        for index, name in enumerate(names(key))
    }
    columns = [by_name[name] for name in names("axis0") if name in by_name]
    return array_table(place, columns, len(arrays["axis1"]), reading)
