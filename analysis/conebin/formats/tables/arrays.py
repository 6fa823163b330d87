"""Tables whose columns are arrays that can be sliced, and pandas DataFrames."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from conebin.formats.reading import Columns, Reading
from conebin.formats.tables.table import PIECE_ROWS, Table
from conebin.formats.text.cells import NumberStyle, is_date, parse_date
from conebin.formats.text.lines import excerpt
from conebin.support.arrays import Vector
from conebin.support.errors import InputError
from conebin.support.text_encoding import decode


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
    if array.cell.shape != (3,):
        return [array]

    def component(index: int, rows: slice) -> Any:
        return array.read(rows)[:, index]

    return [
        Array(f"{axis} {array.name}", partial(component, index), array.unit, array.cell.base)
        for index, axis in enumerate("xyz")
    ]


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
    arrays = [Array(label, frame.iloc[:, k].array.__getitem__) for k, label in enumerate(names)]
    return array_table(name, arrays, len(frame), None)
