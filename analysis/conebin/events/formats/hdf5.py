"""HDF5 and NetCDF-4 files: a table is a group of equally long arrays, or one array of rows."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from conebin.errors import InputError
from conebin.events.formats.arrays import array_table
from conebin.events.formats.reading import Reading
from conebin.events.formats.tables import Table
from conebin.events.formats.text import decode

_MAX_WIDTH = 1000


def hdf5_tables(path: Path, reading: Reading) -> Iterator[Table]:
    import h5py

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
                elif array.ndim == 2 and 5 <= array.shape[1] <= _MAX_WIDTH:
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
    return next((_text(array.attrs[key]) for key in ("units", "unit") if key in array.attrs), "")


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
    chosen = {name: array for name, array in arrays.items() if len(array) == rows}
    columns = list(chosen.values())
    units = dict(enumerate(map(_unit, columns)))

    def column(index: int, part: slice) -> Any:
        array = columns[index]
        if array.ndim == 2 and array.shape[1] > 3:
            raise InputError(f"{place}: {array.name} holds several values a row. Give it one.")
        return _unpacked(array, array[part])

    return array_table(place, list(chosen), rows, column, reading, units)


def _unpacked(array: Any, values: Any) -> Any:
    """NetCDF marks missing values with a number, and may store scaled integers."""
    attrs = array.attrs
    if values.dtype.kind not in "fiu":
        return values
    if "_FillValue" in attrs:
        values = np.where(values == attrs["_FillValue"], np.nan, values)
    return values * attrs.get("scale_factor", 1.0) + attrs.get("add_offset", 0.0)


def _record_table(array: Any, reading: Reading) -> Table:
    names = array.dtype.names
    place = f"{reading.name}, dataset {array.name}"
    if "values_block_0" in names:
        raise InputError(
            f"{place}: pandas keeps the names of this table as a pickle, which is never opened. "
            'Save it with format="fixed" or data_columns=True, or as Parquet.'
        )
    units = dict(enumerate(_texts(array, ("units", "unit"), len(names))))
    return array_table(
        place, names, len(array), lambda k, rows: array.fields(names[k])[rows], reading, units
    )


def _matrix_table(array: Any, reading: Reading) -> Table:
    width = array.shape[1]
    names = _texts(array, ("columns", "column_names", "names"), width)
    units = dict(enumerate(_texts(array, ("units", "unit"), width)))
    place = f"{reading.name}, dataset {array.name}"
    return array_table(place, names, len(array), lambda k, rows: array[rows, k], reading, units)


def _pandas_table(arrays: dict[str, Any], place: str, reading: Reading) -> Table:
    """pandas stores the columns of one type side by side, in numbered blocks."""
    sources = {
        _text(name): (values, index)
        for key, items in arrays.items()
        if key.endswith("_items") and (values := arrays[key.replace("_items", "_values")]).ndim == 2
        for index, name in enumerate(items[:_MAX_WIDTH])
    }
    names = [name for name in map(_text, arrays["axis0"][:_MAX_WIDTH]) if name in sources]

    def column(index: int, rows: slice) -> Any:
        values, position = sources[names[index]]
        return values[rows, position]

    return array_table(place, names, len(arrays["axis1"]), column, reading)
