"""Tables whose columns are arrays that can be sliced, and pandas DataFrames."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from conebin.arrays import Vector
from conebin.errors import InputError
from conebin.events.formats.cells import NumberStyle, is_date, parse_date
from conebin.events.formats.reading import Columns, Reading
from conebin.events.formats.tables import PIECE_ROWS, Table
from conebin.events.formats.text import decode, excerpt


def array_table(
    place: str,
    names: Sequence[str],
    rows: int,
    column: Callable[[int, slice], Any],
    reading: Reading | None,
    units: Mapping[int, str] | None = None,
) -> Table:
    """`column(index, rows)` reads part of a column. `reading` limits a file's declared size."""

    def pieces(wanted: Mapping[str, int]) -> Iterator[Columns]:
        if reading:
            reading.expand(8 * rows * len(wanted))
        for start in range(0, rows, PIECE_ROWS):
            part = slice(start, min(start + PIECE_ROWS, rows))
            yield {
                key: as_floats(column(index, part), key, f"{place}, column {names[index]!r}", start)
                for key, index in wanted.items()
            }

    return Table(place, names, pieces, units=units or {})


def as_floats(values: Any, key: str, place: str, start: int) -> Vector:
    """Numbers, whether a column holds them as such, as text, or (for time) as dates."""
    values = np.asarray(values)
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
    return array_table(name, names, len(frame), lambda k, rows: frame.iloc[rows, k], None)
