"""Tables whose columns are arrays that can be sliced: among them DataFrames and NumPy files."""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from conebin.formats.reading import Columns, Reading
from conebin.formats.tables.names import is_position
from conebin.formats.tables.table import PIECE_ROWS, Table
from conebin.formats.text.cells import NumberStyle, is_date, parse_date, vector_parts
from conebin.formats.text.lines import excerpt
from conebin.support.arrays import Vector
from conebin.support.errors import InputError
from conebin.support.text_encoding import decode

MAX_WIDTH = 1000


class Array(NamedTuple):
    """`read(rows)` gives a part of the column. `cell` is the type and shape of one row's values."""

    name: str
    read: Callable[[slice], Any]
    unit: str = ""
    cell: np.dtype = np.dtype(float)


def array_table(place: str, arrays: Sequence[Array], rows: int, reading: Reading | None) -> Table:
    """`reading` limits the size that a file may declare."""
    arrays = [part for array in arrays for part in _components(array)]

    def pieces(wanted: Mapping[str, int]) -> Iterator[Columns]:
        chosen = {key: arrays[index] for key, index in wanted.items()}
        if reading:
            reading.expand(rows * sum(max(array.cell.itemsize, 8) for array in chosen.values()))
        for start in range(0, rows, PIECE_ROWS):
            part = slice(start, min(start + PIECE_ROWS, rows))
            yield {
                key: as_floats(array.read(part), key, f"{place}, column {array.name!r}", start)
                for key, array in chosen.items()
            }

    units = {index: array.unit for index, array in enumerate(arrays)}
    return Table(place, [array.name for array in arrays], pieces, units=units)


def _components(array: Array) -> list[Array]:
    """A column of vectors, such as "pos1", becomes "x pos1", "y pos1" and "z pos1"."""
    if array.cell.shape != (3,) and not (
        array.cell.kind == "O" and is_position(array.name) and has_vectors(array.read(slice(0, 30)))
    ):
        return [array]

    def read(axis: int, rows: slice) -> Any:
        return component(array.read(rows), axis)

    return [
        Array(f"{axis} {array.name}", partial(read, index), array.unit, array.cell.base)
        for index, axis in enumerate("xyz")
    ]


def _parts(cell: Any) -> Any:
    if isinstance(cell, str | bytes):
        return vector_parts(decode(cell) if isinstance(cell, bytes) else cell)
    return cell if hasattr(cell, "__len__") and len(cell) == 3 else None


def has_vectors(cells: Any) -> bool:
    return any(_parts(cell) is not None for cell in cells)


def component(cells: Any, axis: int) -> Any:
    """One axis of a column of vectors, lists or their text. Other cells stay, to be reported."""
    cells = np.asarray(cells)
    if cells.ndim == 2:
        return cells[:, axis]
    return np.array([str(c) if (parts := _parts(c)) is None else parts[axis] for c in cells])


def as_floats(values: Any, key: str, place: str, start: int) -> Vector:
    """Numbers, whether a column holds them as such, as text, or (for time) as dates."""
    values = np.asarray(values)
    if values.shape[1:] == (1,):
        values = values[:, 0]
    if values.dtype.kind in "fiub":
        with np.errstate(all="ignore"):
            return values.astype(float)
    if values.dtype.kind in "mM" and key == "time":
        since = values - np.datetime64(0, "s") if values.dtype.kind == "M" else values
        return since / np.timedelta64(1, "s")
    cells = [decode(value) if isinstance(value, bytes) else str(value) for value in values]
    style = NumberStyle.of(cells[:1000])
    numbers = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            numbers[row] = (
                parse_date(cell) if key == "time" and is_date(cell) else style.parse(cell)
            )
        except ValueError:
            raise InputError(
                f"{place}, row {start + row + 1}: {excerpt(cell)} is not a plain number. "
                "The column must hold one number an event."
            ) from None
    return numbers


def frame_table(frame: Any, name: str) -> Table:
    unnamed = list(frame.columns) == list(range(frame.shape[1]))
    names = [
        "" if unnamed else " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        for label in frame.columns
    ]
    arrays = [
        Array(label, frame.iloc[:, k].array.__getitem__, cell=np.dtype(object))
        for k, label in enumerate(names)
    ]
    return array_table(name, arrays, len(frame), None)


def numpy_tables(path: Path, reading: Reading) -> Generator[Table]:
    """An array of records, as GATE writes it, or a matrix whose columns the user names."""
    with path.open("rb") as file:
        if b"|O" in file.read(1 << 16).partition(b"\n")[0]:
            raise InputError(
                f"{reading.name}: a NumPy array of pickled objects, which is never opened. "
                "Save it as an array of numbers, or as Parquet or CSV."
            )
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.dtype.names and array.ndim == 1:
        columns = [Array(n, array[n].__getitem__, cell=array.dtype[n]) for n in array.dtype.names]
    elif array.ndim == 2 and array.shape[1] <= MAX_WIDTH:
        columns = [Array("", column.__getitem__) for column in array.T]
    else:
        raise InputError(
            f"{reading.name}: a NumPy array of shape {array.shape}, not a table of events."
        )
    yield array_table(reading.name, columns, len(array), reading)
